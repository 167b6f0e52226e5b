//! The safe Rust API of a reader.

use super::moves::Start;
use super::state::{Buffer, Cursor};
use crate::abi::{Batch, Message};
use crate::broadcast::Queue;
use crate::config::Flags;
use crate::error::Result;
use std::ops::Deref;
use std::time::Duration;

/// One position in a broadcast queue. Unless it is a subscriber, it writes nothing that a
/// producer touches.
///
/// Every read gives [`Empty`](crate::Error::Empty) if there is nothing new, and
/// [`BufferTooSmall`](crate::Error::BufferTooSmall) without consuming the message. After any error
/// the buffer's contents mean nothing.
pub struct Reader(pub(crate) Box<Cursor>);

#[inline(always)]
fn buffer(buf: &mut [u8]) -> Buffer {
    // SAFETY: each caller uses the result only while it borrows the slice.
    unsafe { Buffer::new(buf.as_mut_ptr(), buf.len()) }
}

impl Queue {
    /// A new reader, which keeps the queue's memory alive.
    pub fn reader(&self, start: Start) -> Result<Reader> {
        Cursor::new(self, start).map(Reader)
    }

    /// A reader with a name of 1 to 63 bytes, whose position lives in one of the queue's seats. The
    /// flags are any of [`Flags::LOSSLESS`], [`Flags::DURABLE`] and [`Flags::GROUP`]. `start` counts
    /// only if the seat is new. It needs write permission on the object, and no producer's role.
    ///
    /// A message counts as consumed at the reader's next read, or when the reader is dropped.
    /// In a group it is at once, and reads are lock-free rather than wait-free. Beside a live producer,
    /// a lossless [`Start::Oldest`] starts up to an eighth of the ring late.
    ///
    /// ```
    /// use sq::{Config, Error, Flags, Producer, Start};
    ///
    /// let mut producer = Producer::new(&Config::new(64, 1).with_subscribers(1))?;
    /// let mut risk = producer.queue().subscribe("risk", Start::Next, Flags::LOSSLESS)?;
    /// producer.enqueue(b"buy")?;
    /// assert_eq!(producer.enqueue(b"sell"), Err(Error::Full));
    ///
    /// let order = risk.peek()?;
    /// assert_eq!(*order, *b"buy");
    /// order.consume();
    /// producer.enqueue(b"sell")?;
    /// # Ok::<(), sq::Error>(())
    /// ```
    pub fn subscribe(&self, name: impl AsRef<[u8]>, start: Start, flags: Flags) -> Result<Reader> {
        Cursor::subscribe(self, name.as_ref(), start, flags).map(Reader)
    }
}

/// A message that is still in the queue, aligned to 8. Dropped unconsumed, it stays the next.
///
/// ```compile_fail
/// # fn keep(reader: &mut sq::Reader) -> sq::Result<u8> {
/// let peeked = reader.peek()?;
/// let bytes: &[u8] = &peeked;
/// peeked.consume();
/// Ok(bytes[0])
/// # }
/// ```
pub struct Peeked<'a> {
    cursor: &'a mut Cursor,
    data: *const u8,
    message: Message,
}

impl Peeked<'_> {
    /// Its sequence number, its length, and how many were lost before it.
    pub fn message(&self) -> Message {
        self.message
    }

    /// Moves the reader past it, which lets a producer overwrite it.
    #[inline]
    pub fn consume(self) {
        // It fails only in a child of `fork`, which has no seat to move.
        let _ = self.cursor.consume();
    }
}

impl Deref for Peeked<'_> {
    type Target = [u8];
    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: the range is in the segment, and no producer that keeps to the protocol writes
        // it until the seat moves, which takes the cursor that this borrows.
        unsafe { std::slice::from_raw_parts(self.data, self.message.len) }
    }
}

impl Reader {
    /// Copies the next message into `buf`. Wait-free.
    #[inline(always)]
    pub fn read_next(&mut self, buf: &mut [u8]) -> Result<Message> {
        self.0.read(buffer(buf))
    }

    /// Spins, then sleeps, until a message, the timeout or a signal. `None` waits for ever.
    pub fn read_wait(&mut self, buf: &mut [u8], timeout: Option<Duration>) -> Result<Message> {
        self.0.read_wait(buffer(buf), timeout)
    }

    /// Copies consecutive messages end to end into `buf`, and their lengths into `lens`, until
    /// either is full. Only a fixed-size queue can do without `lens`. Wait-free.
    pub fn read_batch(&mut self, buf: &mut [u8], lens: Option<&mut [usize]>) -> Result<Batch> {
        let (lens, max) =
            lens.map_or((std::ptr::null_mut(), usize::MAX), |lens| (lens.as_mut_ptr(), lens.len()));
        // SAFETY: `lens` is NULL or holds `max` lengths.
        unsafe { self.0.read_batch(buffer(buf), lens, max) }
    }

    /// Jumps to the newest complete message, and counts those before it as lost. Wait-free.
    /// `Empty` leaves the buffer as it was. [`Again`](crate::Error::Again) means that producers
    /// overwrote each message that it tried.
    pub fn read_latest(&mut self, buf: &mut [u8]) -> Result<Message> {
        self.0.read_latest(buffer(buf))
    }

    /// Jumps to the newest message that a producer has started, and waits until it is complete.
    /// A zero timeout only tries. `Empty` and `Again` are as for `read_latest`.
    pub fn read_started(&mut self, buf: &mut [u8], timeout: Option<Duration>) -> Result<Message> {
        self.0.read_started(buffer(buf), timeout)
    }

    /// Lends the next message with no copy. For a lossless subscriber that is in no group. The
    /// bytes hold still as long as every process that can write the queue keeps to the protocol.
    #[inline]
    pub fn peek(&mut self) -> Result<Peeked<'_>> {
        let (data, message) = self.0.peek()?;
        Ok(Peeked { cursor: &mut self.0, data, message })
    }

    /// The sequence number that this reader reads next.
    pub fn position(&self) -> u64 {
        self.0.position()
    }

    /// The sum of every `lost` that this reader has reported.
    pub fn lost(&self) -> u64 {
        self.0.lost
    }

    /// How many sequence numbers lie ahead. Above the capacity, the reader has been lapped.
    pub fn lag(&self) -> u64 {
        self.0.lag()
    }

    /// Skips up to `count` messages, and gives how many. The next read reports them as lost.
    pub fn skip(&mut self, count: u64) -> u64 {
        self.0.skip(count)
    }

    /// Skips just enough that `margin` more enqueues cannot lap this reader, and gives how many.
    pub fn catch_up(&mut self, margin: u64) -> u64 {
        self.0.catch_up(margin)
    }

    /// Starts afresh at `seq`, before or after the position, but not past the queue's sequence.
    pub fn seek(&mut self, seq: u64) -> Result<()> {
        self.0.seek(seq)
    }

    /// An independent reader at the same position. A subscriber cannot be cloned.
    pub fn try_clone(&self) -> Result<Self> {
        self.0.try_clone().map(Self)
    }

    /// The queue that this reader reads.
    pub fn queue(&self) -> &Queue {
        &self.0.queue
    }
}
