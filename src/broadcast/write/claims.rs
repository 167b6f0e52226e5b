//! Which claims of a many-producer handle are open.
//!
//! A stamp that was stepped over no longer says which message its holder was writing. Without this
//! record, a copy of an old claim on the same slot could free it under that holder.

use crate::config::Flags;
use crate::error::Result;
use crate::os::memory::Mapping;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// For each slot, the lap of the open claim on it plus one, or 0. Only the slot's holder stores it.
pub(super) struct OpenClaims {
    laps: Mapping,
    capacity: u64,
}

impl OpenClaims {
    pub(super) fn new(capacity: u64, asked: Flags) -> Result<Self> {
        let flags = if asked.contains(Flags::MLOCK) { Flags::MLOCK } else { Flags::NONE };
        let laps = Mapping::private((4 * capacity as usize).next_multiple_of(8), flags)?;
        Ok(Self { laps, capacity })
    }

    /// The entry of the slot of `seq`, and what it holds while `seq` is open.
    fn entry(&self, seq: u64) -> (&AtomicU32, u32) {
        let (index, lap) = (seq & (self.capacity - 1), seq >> self.capacity.trailing_zeros());
        // SAFETY: the index is below the capacity, and the memory is only used as such entries.
        let entry = unsafe { &*self.laps.base().cast::<AtomicU32>().add(index as usize) };
        (entry, (lap % u64::from(u32::MAX)) as u32 + 1)
    }

    /// Relaxed, here and below: the stamp orders one holder of a slot after the last.
    pub(super) fn open(&self, seq: u64) {
        let (entry, open) = self.entry(seq);
        entry.store(open, Relaxed);
    }

    pub(super) fn is_open(&self, seq: u64) -> bool {
        let (entry, open) = self.entry(seq);
        entry.load(Relaxed) == open
    }

    /// Call it while the slot is still held.
    pub(super) fn close(&self, seq: u64) {
        self.entry(seq).0.store(0, Relaxed);
    }
}
