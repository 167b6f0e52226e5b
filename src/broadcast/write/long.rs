//! Finding room in the arena for a long message.

use super::state::Handle;
use crate::broadcast::layout::arena::{Arena, Extent};
use crate::error::{Error, Result};
use crate::sync::Relaxed;

/// No place reaches this in centuries. Past it, sums could wrap.
const LAST_PLACE: u64 = 1 << 63;

impl Handle {
    /// Where `len` bytes would go, and the place after them.
    #[inline(always)]
    fn next_extent(&self, arena: Arena, len: usize) -> (Extent, u64) {
        let end = Extent {
            place: self.arena.place.load(Relaxed),
            offset: self.arena.offset.load(Relaxed),
        };
        let extent = arena.fit(end, len);
        (extent, extent.place.saturating_add(len.next_multiple_of(8) as u64))
    }

    /// Room for `len` bytes, if that needs no new grant. The messages there are gone from now on.
    #[inline(always)]
    pub(super) fn reserve_granted(&self, arena: Arena, len: usize) -> Option<(*mut u8, Extent)> {
        let (extent, until) = self.next_extent(arena, len);
        let bytes = arena.bytes(extent, len).filter(|_| until <= self.arena.limit.load(Relaxed))?;
        arena.touch(until);
        Some((bytes, extent))
    }

    /// The same for message `seq`, with a new grant if need be.
    pub(super) fn reserve(&self, arena: Arena, seq: u64, len: usize) -> Result<(*mut u8, Extent)> {
        let (_, until) = self.next_extent(arena, len);
        if until > self.arena.limit.load(Relaxed) {
            self.reach(arena, seq, until)?;
        }
        self.reserve_granted(arena, len).ok_or(Error::Corrupt)
    }

    /// Gets leave to write up to `until`, and tells the readers.
    #[cold]
    fn reach(&self, arena: Arena, seq: u64, until: u64) -> Result<()> {
        let end = self.arena.place.load(Relaxed);
        if until > LAST_PLACE {
            return Err(Error::Exhausted);
        }
        // It never covers the place of a message that is still to come.
        let wanted = (until + arena.size / 32).min(end + arena.size);
        let announce = |limit| arena.announce(limit);
        let limit = match self.seats {
            None => (announce(wanted), wanted).1,
            Some(seats) => {
                let floor = |position| self.first_long(position, seq);
                let allowed = |slowest: Option<u64>| {
                    slowest
                        .and_then(floor)
                        .map_or(wanted, |it| wanted.min(it.saturating_add(arena.size)))
                };
                self.grant(seats, until, allowed, announce)?
            }
        };
        self.arena.limit.store(limit, Relaxed);
        Ok(())
    }

    /// The place of the first long message from `position` on. It goes on from the last search
    /// where it can, so that short messages are passed over once.
    fn first_long(&self, position: u64, head: u64) -> Option<u64> {
        let (from, to) = &self.arena.searched;
        let known = (from.load(Relaxed)..=to.load(Relaxed)).contains(&position);
        let start = if known { to.load(Relaxed) } else { position };
        let found = self.ring().long_ones(start..head).next();
        from.store(position, Relaxed);
        to.store(found.map_or(head, |long| long.0), Relaxed);
        found.map(|long| long.1)
    }

    /// Keeps `len` bytes of what `reserve` gave. It comes before the slot's stamp, so that a new
    /// producer starts after every message that was published.
    #[inline]
    pub(super) fn keep(&self, arena: Arena, extent: Extent, len: usize) {
        let len = len.next_multiple_of(8) as u64;
        self.arena.place.store(extent.place + len, Relaxed);
        self.arena.offset.store(extent.offset + len, Relaxed);
        arena.end().store(extent.place + len, Relaxed);
    }
}
