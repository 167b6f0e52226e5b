//! Passing over sequence numbers, so that a copy of a stream keeps its source's.

use super::single;
use super::state::Handle;
use crate::error::{Error, Result};
use crate::region::Role;
use crate::sync::{Relaxed, Release};

impl Handle {
    /// # Safety
    /// No other thread is writing.
    pub(crate) unsafe fn skip_to(&self, target: u64) -> Result<()> {
        let ring = self.ring();
        Role::check(&self.role)?;
        if ring.is_multi() {
            return Err(Error::Unsupported);
        }
        let head = single::position(self)?;
        if !(head..=ring.limit()).contains(&target) {
            return Err(Error::Range);
        }
        if let Some(seats) = self.seats.filter(|_| target > head.max(self.gate.load(Relaxed))) {
            // A subscriber with nothing left to read can be passed by any distance.
            let allowed = |slowest: Option<u64>| match slowest {
                Some(position) if position < head => target.min(position + ring.capacity()),
                _ => target,
            };
            self.grant(seats, target, allowed, |limit| seats.granted().store(limit, Release))?;
        }
        // The head first: from here on, a new producer finishes what this one leaves.
        ring.advance(target);
        single::void_skipped(ring, head..target);
        self.notify();
        Ok(())
    }
}
