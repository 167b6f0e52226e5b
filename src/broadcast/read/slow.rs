//! The read that handles every case: laps, gaps, and producers that have stalled or died.

use super::look::Found;
use super::state::{Buffer, Cursor};
use crate::abi::Message;
use crate::broadcast::layout::stamp;
use crate::cpu;
use crate::error::Result;
use crate::sync::{Relaxed, pause};

/// How often one call starts again because a producer overtook it.
pub(super) const MAX_LAPS: u32 = 24;

/// How a read that does not wait has ended.
pub(super) enum Read {
    Message(Message),
    /// There is nothing to read.
    Nothing,
    /// There are messages, but producers overwrote each one that was tried.
    GaveUp,
}

/// What became of the producer that holds a slot.
pub(super) enum Holder {
    Moved,
    Alive,
    Dead,
}

impl Cursor {
    /// The next message, whatever has happened to the ring. An error moves nothing.
    pub(super) fn read_slowly(&mut self, buf: Buffer) -> Result<Read> {
        self.stand_back();
        let (ring, mut seq) = (*self.ring(), self.hot.next);
        let (mut laps, mut last_head) = (0, None);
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
                    seq = self.recovery.resume(&ring, seq, &mut last_head);
                    laps += 1;
                }
            }
        }
        self.skip_to(seq);
        Ok(if laps == MAX_LAPS { Read::GaveUp } else { Read::Nothing })
    }

    /// A reader at the heels of a streaming producer takes each cache line from it in mid-write,
    /// which slows both severalfold. So one that ends a run of messages at a slot that is being
    /// written pauses, for a small part of the time that the run took.
    fn stand_back(&mut self) {
        let (ring, seq) = (self.ring(), self.hot.next);
        let run = self.run_until(seq);
        if ring.state(ring.slot(seq).stamp().load(Relaxed)) == stamp::held(seq) && run > 0 {
            let pauses = run.saturating_add(4) / if ring.stride > 64 { 1 } else { 4 };
            (0..pauses.min(cpu::pauses_a_microsecond())).for_each(|_| pause());
            self.waiting_for = stamp::done(seq);
        }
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
}
