//! The cell's protocol: one value, and a stamp that is twice its version, plus one during a write.
//!
//! Where writers can be told apart, the top byte of an odd stamp is the writer's id.

use super::layout::stamp_offset;
use crate::copy::Method;
use crate::sync::{Acquire, AtomicU64, Relaxed, Release, fence, word};

const COUNT_BITS: u64 = (1 << 56) - 1;

#[inline]
pub(super) fn is_held(stamp: u64) -> bool {
    stamp & 1 == 1
}

#[inline]
pub(super) fn version(stamp: u64) -> u64 {
    (stamp & COUNT_BITS) >> 1
}

pub(super) fn owner(stamp: u64) -> u8 {
    (stamp >> 56) as u8
}

/// A view of a cell. It is valid while the cell's memory lives.
#[derive(Clone, Copy)]
pub(super) struct Seqlock {
    pub(super) value: *mut u8,
    stamp: *const u8,
    method: Method,
}

// SAFETY: the pointers lead to memory that is only touched through atomics and `copy`.
unsafe impl Send for Seqlock {}
// SAFETY: as above.
unsafe impl Sync for Seqlock {}

impl Seqlock {
    pub(super) fn new(value: *mut u8, size: usize, method: Method) -> Self {
        Self { value, stamp: value.wrapping_add(stamp_offset(size)), method }
    }

    #[inline]
    pub(super) fn stamp(&self) -> &AtomicU64 {
        // SAFETY: the word is in the cell.
        unsafe { word(self.stamp) }
    }

    /// One try at copying `len` bytes from `offset`. Gives their version, or the stamp in the way.
    ///
    /// # Safety
    /// The range is in the value, and `buf` is writable for it.
    #[inline]
    pub(super) unsafe fn read(&self, offset: usize, buf: *mut u8, len: usize) -> Result<u64, u64> {
        // Acquire pairs with the last store in `write`: we see all of its value.
        let seen = self.stamp().load(Acquire);
        if is_held(seen) {
            return Err(seen);
        }
        // SAFETY: the caller's contract.
        unsafe { self.method.load(buf, self.value, offset, len) };
        // Pairs with the fence in `write`: if we read any newer byte, the stamp has moved.
        fence(Acquire);
        if self.stamp().load(Relaxed) == seen { Ok(version(seen)) } else { Err(seen) }
    }

    /// A single writer makes the stamp `seen` odd, and gets it.
    #[inline]
    pub(super) fn hold(&self, seen: u64) -> u64 {
        let held = seen & COUNT_BITS | 1;
        self.stamp().store(held, Relaxed);
        held
    }

    /// The same for writer `id` of many, unless another was first. Over a dead writer's odd stamp
    /// it puts a new one, so that nobody who judged the old one can act on it.
    pub(super) fn try_hold(&self, seen: u64, id: u8) -> Option<u64> {
        let held = seen.wrapping_add(1 + (seen & 1)) & COUNT_BITS | u64::from(id) << 56;
        // Acquire pairs with the last store in `write`.
        self.stamp().compare_exchange(seen, held, Acquire, Relaxed).ok().map(|_| held)
    }

    /// Writes `len` bytes at `offset`, and lets go.
    ///
    /// # Safety
    /// The caller holds the stamp `held`, the range is in the value, and `data` is valid for it.
    #[inline]
    pub(super) unsafe fn write(&self, held: u64, offset: usize, data: *const u8, len: usize) {
        // Pairs with the fence in `read`.
        fence(Release);
        // SAFETY: the caller's contract.
        unsafe { self.method.store(self.value, offset, data, len) };
        // Release pairs with the first load in `read`, and with the next writer's `try_hold`.
        self.stamp().store(held.wrapping_add(1) & COUNT_BITS, Release);
    }
}
