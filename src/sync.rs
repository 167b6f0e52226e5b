//! The atomics that the protocols run on: the processor's, or loom's in the model checker.

#[cfg(loom)]
pub(crate) use loom::sync::atomic::{AtomicU64, fence};
#[cfg(not(loom))]
pub(crate) use std::sync::atomic::{AtomicU64, fence};

pub(crate) use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

static_assertions::assert_eq_size!(AtomicU64, u64);

/// How often a lock-free loop retries before it calls the segment corrupt. Honest contention
/// never gets near this; a process that scribbles on the segment could go on for ever.
pub(crate) const MAX_RETRIES: u64 = 1 << 24;

/// The word at `address`.
///
/// # Safety
/// `address` is 8-aligned and lies in memory that went through [`zero`] or came zeroed from the
/// kernel, and that lives for `'a`. Read-only memory may only be loaded from: 8-byte loads are
/// plain load instructions on both supported architectures, whatever their ordering.
#[inline(always)]
pub(crate) unsafe fn word<'a>(address: *const u8) -> &'a AtomicU64 {
    // SAFETY: the caller's contract.
    unsafe { &*address.cast() }
}

/// Fills `len` bytes with words that hold zero. Under loom each word is a handle into the model.
///
/// # Safety
/// The range is writable, 8-aligned, a multiple of 8 long, and not in use.
pub(crate) unsafe fn zero(base: *mut u8, len: usize) {
    for index in 0..len / 8 {
        // SAFETY: the caller's contract.
        unsafe { base.cast::<AtomicU64>().add(index).write(AtomicU64::new(0)) };
    }
}

/// Marks the branch that calls it as rare.
#[cold]
#[inline(always)]
pub(crate) fn cold() {}

/// One step of a spin loop.
#[inline(always)]
pub(crate) fn pause() {
    #[cfg(loom)]
    loom::thread::yield_now();
    #[cfg(not(loom))]
    std::hint::spin_loop();
}

/// The first position from `start` on that has not `passed`, given that all positions up to some
/// point have and the rest have not. One probe if `start` is right, and at most 128 on any input.
#[inline]
pub(crate) fn frontier(start: u64, passed: impl Fn(u64) -> bool) -> u64 {
    let (mut low, mut step) = (start, 1u64);
    while step < 1 << 62 && passed(low.wrapping_add(step - 1)) {
        low = low.wrapping_add(step);
        step *= 2;
    }
    while step > 1 {
        step /= 2;
        if passed(low.wrapping_add(step - 1)) {
            low = low.wrapping_add(step);
        }
    }
    low
}

#[cfg(all(test, not(loom)))]
mod tests {
    #[test]
    fn frontier_is_exact_from_any_start() {
        for end in 0..200 {
            for start in 0..=end {
                assert_eq!(super::frontier(start, |at| at < end), end);
            }
        }
    }
}
