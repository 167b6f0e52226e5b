//! The safe Rust API of a reader.

use super::moves::Start;
use super::state::{Buffer, Cursor};
use crate::abi::{Batch, Message};
use crate::broadcast::Queue;
use crate::error::Result;
use std::time::Duration;

/// One position in a broadcast queue. It writes nothing that a producer touches.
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

    /// An independent reader at the same position.
    pub fn try_clone(&self) -> Result<Self> {
        self.0.try_clone().map(Self)
    }

    /// The queue that this reader reads.
    pub fn queue(&self) -> &Queue {
        &self.0.queue
    }
}
