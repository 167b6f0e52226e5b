//! The state behind `sq_reader` and `Reader`, and the read that handles every case.

use super::hit::{self, ReadOne, ReadRun};
use super::ring::Ring;
use super::{Queue, Start, stamp};
use crate::abi::{Message, sq_reader_inline};
use crate::copy::with_copier;
use crate::error::{Error, Result};
use crate::heap::try_box;
use crate::region::Watch;
use crate::sync::{AtomicU64, Relaxed, pause};
use static_assertions::{const_assert, const_assert_eq};
use std::mem::offset_of;

/// How often one call starts again because a producer overtook it.
pub(super) const MAX_LAPS: u32 = 24;

/// A stamp that is newer than any sequence number, and equal to none. Loom cannot have a static.
#[cfg(not(loom))]
static NEVER: AtomicU64 = AtomicU64::new(u64::MAX);
#[cfg(loom)]
loom::lazy_static! {
    static ref NEVER: AtomicU64 = AtomicU64::new(u64::MAX);
}

/// Aligned, so that two readers never share a cache line.
#[repr(C, align(64))]
pub(crate) struct Cursor {
    /// All that the hit paths need. While `pending` is non-zero it leads to `NEVER`, so that they
    /// do not have to look at `pending`.
    pub(super) hot: sq_reader_inline,
    pub(super) read_one: ReadOne,
    pub(super) read_run: ReadRun,
    pub(crate) queue: Queue,
    /// Sequence numbers skipped since the last message, and not yet reported.
    pub(super) pending: u64,
    /// The sum of every `lost` reported.
    pub(crate) lost: u64,
    /// The held stamp that this reader last gave its producer a moment to finish.
    waited_for: u64,
    /// Whether the last batch ended for want of messages.
    pub(super) chasing: bool,
    watch: Watch,
}

const_assert_eq!(offset_of!(Cursor, hot), 0);
const_assert!(size_of::<Cursor>() <= 256);

// SAFETY: the pointer in `hot` leads into the segment that `queue` keeps alive, or to a static.
unsafe impl Send for Cursor {}
// SAFETY: as above, and nothing changes through a shared reference.
unsafe impl Sync for Cursor {}

/// What one look at a slot found.
pub(super) enum Found {
    /// The message, now in the buffer, with its length.
    Message(usize),
    /// The message has not been started.
    Nothing,
    /// It is being written, under this stamp.
    Held(u64),
    /// There will be no such message.
    Void,
    /// It has been overwritten.
    Lapped,
}

/// How a read that does not wait has ended.
pub(super) enum Read {
    Message(Message),
    /// There is nothing to read.
    Nothing,
    /// There are messages, but producers overwrote each one that was tried.
    GaveUp,
}

/// A caller's buffer, which may be uninitialised.
#[derive(Clone, Copy)]
pub(crate) struct Buffer {
    pub(super) start: *mut u8,
    pub(super) len: usize,
}

impl Buffer {
    /// # Safety
    /// `start` may be written for `len` bytes while the result is in use.
    #[inline(always)]
    pub(crate) unsafe fn new(start: *mut u8, len: usize) -> Self {
        Self { start, len }
    }
}

impl Ring {
    pub(super) fn look(&self, seq: u64, buf: Buffer) -> Result<Found> {
        let (slot, done, size) = (self.slot(seq), stamp::done(seq), self.config.slot_size);
        let seen = slot.load();
        if seen != done {
            return Ok(match self.state(seen) {
                state if state < stamp::held(seq) => Found::Nothing,
                state if state == stamp::held(seq) => Found::Held(seen),
                state if state <= done => Found::Void,
                _ => Found::Lapped,
            });
        }
        let len = if self.is_fixed() { size } else { slot.len().load(Relaxed) as usize };
        if len <= size.min(buf.len) {
            // SAFETY: `len` fits both the slot and the buffer.
            unsafe { self.method.load(buf.start, self.payload(slot), 0, len) };
        }
        // Only now can the length be believed.
        match slot.still(done) {
            false => Ok(Found::Lapped),
            true if len > size => Err(Error::Corrupt),
            true if len > buf.len => Err(Error::BufferTooSmall(len)),
            true => Ok(Found::Message(len)),
        }
    }

    fn start(&self, start: Start) -> u64 {
        let head = self.head(0);
        let live = head.saturating_sub(self.capacity())..head;
        let state = |seq| self.state(self.slot(seq).load());
        let oldest = || {
            let coming = |&seq: &u64| [stamp::held(seq), stamp::done(seq)].contains(&state(seq));
            live.clone().find(coming).unwrap_or(head)
        };
        match start {
            Start::Next => head,
            Start::Oldest => oldest(),
            Start::Latest => live
                .clone()
                .rev()
                .find(|&seq| state(seq) == stamp::done(seq))
                .unwrap_or_else(oldest),
        }
    }
}

impl Cursor {
    pub(crate) fn new(queue: &Queue, start: Start) -> Result<Box<Self>> {
        Self::at(queue, queue.ring.start(start), 0, 0)
    }

    pub(crate) fn try_clone(&self) -> Result<Box<Self>> {
        Self::at(&self.queue, self.hot.next, self.pending, self.lost)
    }

    fn at(queue: &Queue, next: u64, pending: u64, lost: u64) -> Result<Box<Self>> {
        let ring = &queue.ring;
        let (read_one, read_run) = with_copier!(ring.method, &ring.config, |C, FIXED| (
            hit::read_one::<C, FIXED> as ReadOne,
            hit::read_run::<C, FIXED> as ReadRun,
        ));
        let mut cursor = try_box(Self {
            hot: sq_reader_inline {
                next,
                stamps: ring.stamps,
                mask: ring.mask,
                stride: ring.stride,
            },
            read_one,
            read_run,
            queue: queue.clone(),
            pending,
            lost,
            waited_for: 0,
            chasing: false,
            watch: Watch::default(),
        })?;
        cursor.place(next, pending);
        Ok(cursor)
    }

    #[inline(always)]
    pub(super) fn ring(&self) -> &Ring {
        &self.queue.ring
    }

    #[inline]
    pub(crate) fn position(&self) -> u64 {
        self.hot.next
    }

    fn place(&mut self, next: u64, pending: u64) {
        let never: &AtomicU64 = &NEVER;
        (self.hot.stamps, self.hot.mask) = match pending {
            0 => (self.ring().stamps.cast_const(), self.ring().mask),
            _ => (std::ptr::from_ref(never).cast(), 0),
        };
        (self.hot.next, self.pending) = (next, pending);
    }

    /// Moves forward to `seq`, if that is forward, and gives the distance.
    pub(super) fn skip_to(&mut self, seq: u64) -> u64 {
        let distance = seq.saturating_sub(self.hot.next);
        self.place(self.hot.next + distance, self.pending + distance);
        distance
    }

    /// Accounts for message `seq`, which is in the caller's buffer.
    pub(super) fn deliver(&mut self, seq: u64, len: usize) -> Message {
        let lost = self.pending + (seq - self.hot.next);
        self.lost = self.lost.saturating_add(lost);
        self.place(seq + 1, 0);
        Message { seq, lost, len }
    }

    pub(super) fn head(&self) -> u64 {
        self.ring().head(self.hot.next)
    }

    /// The next message, whatever has happened to the ring. An error moves nothing.
    pub(super) fn read_slowly(&mut self, buf: Buffer) -> Result<Read> {
        let (ring, mut seq) = (*self.ring(), self.hot.next);
        let (mut laps, mut margin, mut last_head) = (0, 0, None);
        for _ in 0..ring.capacity() + u64::from(MAX_LAPS) {
            match ring.look(seq, buf)? {
                _ if seq >= ring.limit() => break,
                Found::Message(len) => return Ok(Read::Message(self.deliver(seq, len))),
                Found::Void => seq += 1,
                Found::Held(stamp) if self.is_blocking(seq) => match self.outwait(seq, stamp) {
                    Holder::Moved => {}
                    Holder::Dead => seq += 1,
                    Holder::Alive => break,
                },
                Found::Nothing | Found::Held(_) => break,
                Found::Lapped if laps == MAX_LAPS => break,
                Found::Lapped => {
                    // Go to the oldest message. If the head has moved since the last try, the
                    // producer is busy and will get there first again, so leave it a growing margin.
                    let head = ring.head(seq + 1);
                    let moved = head.saturating_sub(last_head.replace(head).unwrap_or(head));
                    if moved > 0 {
                        margin = (2 * (margin + moved)).min(ring.mask);
                    }
                    seq = (head + margin).saturating_sub(ring.capacity()).max(seq + 1);
                    laps += 1;
                }
            }
        }
        self.skip_to(seq);
        Ok(if laps == MAX_LAPS { Read::GaveUp } else { Read::Nothing })
    }

    /// Whether later messages wait behind held slot `seq`, whose producer could have died.
    fn is_blocking(&self, seq: u64) -> bool {
        let ring = self.ring();
        ring.is_multi()
            && self.queue.segment.tracks_writers()
            && ring.state(ring.slot(seq + 1).load()) >= stamp::held(seq + 1)
    }

    /// Gives the holder of `seq` a few microseconds, once, and then asks the kernel about it.
    pub(super) fn outwait(&mut self, seq: u64, held: u64) -> Holder {
        let slot = self.ring().slot(seq);
        if std::mem::replace(&mut self.waited_for, held) != held {
            for _ in 0..256 {
                pause();
                if slot.load() != held {
                    return Holder::Moved;
                }
            }
        }
        let id = if self.ring().is_multi() { stamp::owner(held) } else { 1 };
        match self.watch.is_dead(&self.queue.segment, id) {
            false => Holder::Alive,
            // It may have committed and closed since we looked.
            true if slot.load() != held => Holder::Moved,
            true => Holder::Dead,
        }
    }

    pub(crate) fn lag(&self) -> u64 {
        self.head().saturating_sub(self.hot.next)
    }

    pub(crate) fn skip(&mut self, count: u64) -> u64 {
        self.skip_to(self.hot.next + count.min(self.lag()))
    }

    pub(crate) fn catch_up(&mut self, margin: u64) -> u64 {
        self.skip_to(self.head().saturating_sub(self.ring().capacity().saturating_sub(margin)))
    }

    pub(crate) fn seek(&mut self, seq: u64) -> Result<()> {
        if seq > self.head() {
            return Err(Error::Range);
        }
        self.place(seq, 0);
        Ok(())
    }
}

/// What became of the producer that holds a slot.
pub(super) enum Holder {
    Moved,
    Alive,
    Dead,
}
