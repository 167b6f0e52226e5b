//! What to do differently on different processors.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

/// Asked once, since a hypervisor takes microseconds to answer.
fn is_amd() -> bool {
    static ANSWER: AtomicU8 = AtomicU8::new(0);
    #[cfg(target_arch = "x86_64")]
    if ANSWER.load(Relaxed) == 0 {
        // SAFETY: every x86-64 processor has this leaf.
        #[allow(unused_unsafe)]
        let vendor = unsafe { std::arch::x86_64::__cpuid(0) }.ebx.to_le_bytes();
        ANSWER.store(1 + u8::from(&vendor == b"Auth"), Relaxed);
    }
    ANSWER.load(Relaxed) == 2
}

/// How many bytes ahead a producer should ask for cache lines, with slots of this stride.
pub(crate) fn ahead(stride: usize) -> usize {
    // Further ahead, an AMD reader's own prefetcher takes one-line slots back.
    if stride <= 64 && is_amd() { 4 * 64 } else { 16 * stride.max(64) }
}

/// About as many pause instructions as last a microsecond.
pub(crate) fn pauses_a_microsecond() -> u64 {
    match () {
        _ if cfg!(loom) => 0,
        _ if is_amd() => 64,
        _ => 24,
    }
}
