//! Where a lapped reader resumes.
//!
//! On an idle queue that is the oldest message. Under a busy producer the oldest is about to go
//! too, so the reader leaves a margin. A reader that is slower than its producer is lapped again
//! whatever it does, and loses as much in the end. It remembers its margin and widens it, so that
//! it gets a few large gaps, and does not spend its time recovering from small ones.

use crate::broadcast::layout::Ring;
use crate::sync::{Relaxed, pause};

/// For how many pauses a reader that is lapped again watches the head, to learn whether it moves.
const WATCH: u32 = if cfg!(loom) { 0 } else { 64 };
/// After how many rings without being lapped a reader forgets its margin.
const MEMORY: u64 = 4;

#[derive(Clone, Copy, Default)]
pub(super) struct Recovery {
    /// Where the reader last resumed, or 0, and with what margin.
    resumed: u64,
    margin: u64,
}

impl Recovery {
    /// The message to try now that `seq` has been overwritten. `last_head` is the head at the last
    /// try of this same call.
    pub(super) fn resume(&mut self, ring: &Ring, seq: u64, last_head: &mut Option<u64>) -> u64 {
        let (capacity, mut head) = (ring.capacity(), ring.head(seq + 1));
        let recent = self.is_recent(ring, seq);
        let margin = match *last_head {
            Some(last) if head > last => 2 * (self.margin + (head - last).min(capacity)),
            Some(_) => 0,
            None if recent && is_moving(ring, &mut head) => {
                (8 * self.margin).max(capacity / 8).min(capacity - capacity / 16)
            }
            None => 0,
        };
        (*last_head, self.margin) = (Some(head), margin.min(ring.mask));
        self.resumed = (head + self.margin).saturating_sub(capacity).max(seq + 1);
        self.resumed
    }

    /// The same, where only the bytes of `seq` have been. The margin is half the arena.
    pub(super) fn resume_in_arena(&mut self, ring: &Ring, seq: u64, just_now: bool) -> u64 {
        let mut head = ring.head(seq + 1);
        let busy = just_now || (self.is_recent(ring, seq) && is_moving(ring, &mut head));
        let safe = ring.arena().filter(|_| busy).and_then(|arena| {
            let floor = arena.reach().load(Relaxed).saturating_sub(arena.size / 2);
            // The last one before that, since a small arena may have none after it.
            ring.long_ones(seq + 1..head).take_while(|long| long.1 < floor).last()
        });
        self.resumed = safe.map_or(seq + 1, |(last, _)| last);
        self.resumed
    }

    fn is_recent(&self, ring: &Ring, seq: u64) -> bool {
        self.resumed != 0 && seq.wrapping_sub(self.resumed) < MEMORY * ring.capacity()
    }
}

/// Whether the head moves on in the next moment. Only that tells a busy producer from one that has
/// stopped, however much it has sent since the last read.
fn is_moving(ring: &Ring, head: &mut u64) -> bool {
    let before = *head;
    (0..WATCH).any(|_| {
        pause();
        *head = ring.head(before);
        *head > before
    })
}
