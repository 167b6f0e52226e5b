//! The seqlock on one slot.
//!
//! A fixed-size slot is its payload and then its stamp, so that the payload is aligned. A sized
//! slot is stamp, length, payload, so that a short message shares a line with its stamp.

use super::stamp;
use crate::copy::{self, Copier};
use crate::sync::{Acquire, AtomicU64, Relaxed, Release, fence, word};

pub(crate) const SIZED_HEADER: usize = 16;

/// One slot, known by the address of its stamp. It is valid while its segment lives.
#[derive(Clone, Copy)]
pub(crate) struct Slot(pub(super) *mut u8);

impl Slot {
    /// The mask keeps every `seq`, however it was come by, inside the ring.
    #[inline(always)]
    pub(crate) fn at(stamps: *const u8, mask: u64, stride: u64, seq: u64) -> Self {
        Self(stamps.cast_mut().wrapping_add(((seq & mask) * stride) as usize))
    }

    /// The slot that starts at `start`, where a fixed-size message has `len` bytes.
    #[inline(always)]
    pub(crate) fn starting_at<const FIXED: bool>(start: *mut u8, len: usize) -> Self {
        Self(start.wrapping_add(if FIXED { (len + 7) & !7 } else { 0 }))
    }

    /// The same sized slot, reached from the one register that its copy needs anyway.
    #[inline(always)]
    fn by_payload(self) -> Self {
        Self(copy::pinned(self.0.wrapping_add(SIZED_HEADER)).wrapping_sub(SIZED_HEADER))
    }

    #[inline(always)]
    pub(crate) fn stamp(&self) -> &AtomicU64 {
        // SAFETY: a slot is only made from its ring's geometry.
        unsafe { word(self.0) }
    }

    /// The length word of a sized slot.
    #[inline(always)]
    pub(crate) fn len(&self) -> &AtomicU64 {
        // SAFETY: as for `stamp`; callers ask only on a sized queue.
        unsafe { word(self.0.add(8)) }
    }

    #[inline(always)]
    pub(crate) fn payload(self, fixed: bool, size: usize) -> *mut u8 {
        if fixed { self.0.wrapping_sub((size + 7) & !7) } else { self.0.wrapping_add(SIZED_HEADER) }
    }

    /// A single producer's first step. `position` is four times the sequence number, as the head is.
    #[inline(always)]
    pub(crate) fn begin(self, position: u64) {
        // Release pairs with `load`: who sees this stamp sees the earlier slots' too.
        self.stamp().store(position + stamp::held(0), Release);
        // Pairs with the fence in `still`: who reads a byte written after this sees the stamp move.
        fence(Release);
    }

    /// Writes the length and payload of a slot that the caller holds.
    ///
    /// # Safety
    /// `len` suits the queue and the copier, and `from` is valid for it.
    #[inline(always)]
    pub(crate) unsafe fn fill<C: Copier, const FIXED: bool>(self, from: *const u8, len: usize) {
        if !FIXED {
            self.len().store(len as u64, Relaxed);
        }
        let payload = self.payload(FIXED, len);
        // SAFETY: the caller's contract, and a sized queue's copier takes any length.
        unsafe {
            if !FIXED && len > 128 {
                // After 16 bytes of a sized payload, no wide store straddles two cache lines.
                C::store(payload, from, 16);
                C::store(payload.add(16), from.add(16), len - 16);
            } else {
                C::store(payload, from, len);
            }
        }
    }

    /// A single producer's last step.
    #[inline(always)]
    pub(crate) fn finish(self, position: u64) {
        // Release pairs with `load`: who sees this stamp sees the payload.
        self.stamp().store(position + stamp::done(0), Release);
    }

    /// A reader's first step.
    #[inline(always)]
    pub(crate) fn load(self) -> u64 {
        // Acquire pairs with `finish`, and with the commit of one of many producers.
        self.stamp().load(Acquire)
    }

    /// A reader's last step: whether all that it read since `load` belongs to `stamp`.
    #[inline(always)]
    pub(crate) fn still(self, stamp: u64) -> bool {
        // Pairs with the fence in `begin`, and with the one after a claim by CAS.
        fence(Acquire);
        self.stamp().load(Relaxed) == stamp
    }

    /// Copies out the message of a slot just seen to be `done`. Gives its length, or `None` if it
    /// does not fit or was overwritten meanwhile.
    ///
    /// # Safety
    /// `size` is the slot size, `C` suits the queue, and `to` is valid for `room` bytes.
    #[inline(always)]
    pub(crate) unsafe fn take<C: Copier, const FIXED: bool>(
        self,
        done: u64,
        size: usize,
        to: *mut u8,
        room: usize,
    ) -> Option<usize> {
        let slot = if FIXED { self } else { self.by_payload() };
        // SAFETY: the caller's contract.
        unsafe { slot.copy_out::<C, FIXED>(size, to, room) }.filter(|_| slot.still(done))
    }

    /// The same, but leaves it to the caller to find out whether the copy can be believed.
    ///
    /// # Safety
    /// As for `take`.
    #[inline(always)]
    pub(crate) unsafe fn copy_out<C: Copier, const FIXED: bool>(
        self,
        size: usize,
        to: *mut u8,
        room: usize,
    ) -> Option<usize> {
        let len = if FIXED { size } else { self.len().load(Relaxed) as usize };
        // A stored length is untrusted, so it is bounded before the copy.
        if len > room || len > size {
            return None;
        }
        // SAFETY: `len` fits both the slot and the buffer.
        unsafe { C::load(to, self.payload(FIXED, size), len) };
        Some(len)
    }
}
