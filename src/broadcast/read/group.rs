//! What a seat adds to any read or move.
//!
//! A member of a group reads as a plain reader would from the seat's position, and then takes what
//! it has read with one CAS. So it never holds a slot, and a stopped member blocks nobody.

use super::state::Cursor;
use crate::error::{Error, Result};
use crate::sync::{AcqRel, Acquire, MAX_RETRIES, Relaxed};

impl Cursor {
    /// Counts whatever this reader has been given as consumed. A child of `fork` may not.
    #[inline(always)]
    pub(super) fn settle(&self) -> Result<()> {
        self.seated().map(|seated| seated.check()).transpose()?;
        self.own_seat().inspect(|seated| seated.publish(self.hot.next));
        Ok(())
    }

    /// Settles, and runs `step`. For a member of a group, that starts from the group's position, and
    /// runs again if another moves it first.
    #[inline(always)]
    pub(super) fn with_seat<T>(
        &mut self,
        mut step: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.settle()?;
        let (group, pending, lost) = (self.group(), self.pending, self.lost);
        // Acquire pairs with the CAS below: a member that sees a position sees the stamps before it.
        let mut seen = group.map_or(self.hot.next, |group| group.position().load(Acquire));
        for _ in 0..MAX_RETRIES {
            // A stored position is untrusted.
            let from = seen.min(self.ring().limit());
            self.hot.next = from;
            let result = step(self);
            let Some(group) = group else { return result };
            let to = self.hot.next;
            let taken = match group.position() {
                position if to == from => Some(position.load(Acquire)).filter(|&now| now != seen),
                // Release pairs with `Seats::lossless`: our reads come before the producer's writes.
                position => position.compare_exchange(seen, to, AcqRel, Acquire).err(),
            };
            let Some(now) = taken else {
                if to != from {
                    group.count_lost(self.lost - lost);
                    if let pending @ 1.. = std::mem::take(&mut self.pending) {
                        group.unreported().fetch_add(pending, Relaxed);
                    }
                    group.tenancy.moved();
                }
                return result;
            };
            (seen, self.pending, self.lost) = (now, pending, lost);
        }
        Err(Error::Corrupt)
    }

    /// Adds to the `lost` of a message that a member has taken any gap that another has passed.
    #[inline(always)]
    pub(super) fn with_group_losses(&mut self, lost: u64) -> u64 {
        let Some(group) = self.group().filter(|group| group.unreported().load(Relaxed) != 0) else {
            return lost;
        };
        let more = group.unreported().swap(0, Relaxed);
        group.count_lost(more);
        self.lost = self.lost.saturating_add(more);
        lost.saturating_add(more)
    }

    /// For the calls that make no sense in a group.
    pub(super) fn check_alone(&self) -> Result<()> {
        self.group().map_or(Ok(()), |_| Err(Error::Unsupported))
    }
}
