//! What lossless positions mean for the slots and the arena.

use super::arena::{Arena, Extent, IN_SLOT};
use super::seats::Seats;
use super::{Ring, stamp};
use crate::sync::Relaxed;
use std::ops::Range;

impl Ring {
    /// Where message `seq` is, if it is long and its slot still has it.
    pub(crate) fn place_of(&self, seq: u64) -> Option<u64> {
        let (slot, done) = (self.slot(seq), stamp::done(seq));
        let long = self.config.arena_size != 0
            && slot.load() == done
            && slot.len().load(Relaxed) > IN_SLOT as u64;
        long.then(|| slot.extent().place).filter(|_| slot.still(done))
    }

    /// The long messages among `numbers` that are still in the ring, with their places.
    pub(crate) fn long_ones(&self, numbers: Range<u64>) -> impl Iterator<Item = (u64, u64)> {
        let start = numbers.start.max(numbers.end.saturating_sub(self.capacity()));
        (start..numbers.end).filter_map(|seq| Some((seq, self.place_of(seq)?)))
    }

    /// The first number from `start` on that no producer may overwrite, under what it was granted
    /// before it could see a seat at `start`. The caller has published that seat, and fenced.
    pub(crate) fn first_safe(&self, start: u64, seats: &Seats) -> u64 {
        let granted = seats.granted().load(Relaxed);
        let reach =
            self.arena().map(|arena| arena.reach().load(Relaxed).saturating_sub(arena.size));
        // Under loom's model too, the fence makes the head at least that of the grant's time.
        let head = self.head(0);
        let start = start.max(granted.saturating_sub(self.capacity()));
        let doomed = |reach| self.long_ones(start..head).take_while(|long| long.1 < reach).last();
        reach.and_then(doomed).map_or(start, |(seq, _)| seq + 1).min(head)
    }

    /// Whether a lossless seat at `position` leaves no room for the longest message.
    pub(crate) fn is_full_for(&self, position: u64, head: u64) -> bool {
        let out_of_bytes = |arena: Arena| {
            let (end, len) = (arena.end().load(Relaxed), self.config.slot_size);
            let next = arena.fit(Extent { place: end, offset: end % arena.size.max(1) }, len).place;
            let (_, floor) = self.long_ones(position..head).next()?;
            Some(next.saturating_add(len as u64) > floor.saturating_add(arena.size))
        };
        head.saturating_sub(position) >= self.capacity()
            || self.arena().and_then(out_of_bytes) == Some(true)
    }
}
