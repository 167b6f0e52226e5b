//! What to do differently on different processors.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

/// The family of Zen 3 and Zen 4.
const ZEN_4: u8 = 0x19;
/// The least second-level cache that they have.
const ZEN_CACHE: usize = 512 << 10;

/// The family of an AMD processor. Asked once, since a hypervisor takes microseconds to answer.
fn amd_family() -> Option<u8> {
    const OTHER: u8 = u8::MAX;
    static ANSWER: AtomicU8 = AtomicU8::new(if cfg!(target_arch = "x86_64") { 0 } else { OTHER });
    #[cfg(target_arch = "x86_64")]
    if ANSWER.load(Relaxed) == 0 {
        // SAFETY: every x86-64 processor has these leaves.
        #[allow(unused_unsafe)]
        let [vendor, model] = [0, 1].map(|leaf| unsafe { std::arch::x86_64::__cpuid(leaf) });
        let family = ((model.eax >> 8 & 0xf) + (model.eax >> 20 & 0xff)) as u8;
        ANSWER.store(if &vendor.ebx.to_le_bytes() == b"Auth" { family } else { OTHER }, Relaxed);
    }
    Some(ANSWER.load(Relaxed)).filter(|&family| family != OTHER)
}

/// How many bytes ahead a producer should ask for cache lines, or 0 if it should not. `alone` says
/// that no other producer writes the ring.
pub(crate) fn ahead(stride: usize, capacity: usize, alone: bool) -> usize {
    let bytes = stride * capacity;
    let ahead = match amd_family().filter(|_| stride <= 64) {
        // On Zen 4 it gains nothing for a line that the producer's own cache shares with a reader.
        Some(ZEN_4) if alone && bytes <= ZEN_CACHE => 0,
        // Further ahead, an AMD reader's own prefetcher takes one-line slots back.
        Some(_) => 4 * 64,
        None => 16 * stride.max(64),
    };
    // Past the last slot it asks for lines that are not ours, which a small ring would do often.
    if bytes >= 16 * ahead { ahead } else { 0 }
}

/// About as many pause instructions as last a microsecond.
pub(crate) fn pauses_a_microsecond() -> u64 {
    match () {
        _ if cfg!(loom) => 0,
        _ if amd_family().is_some() => 64,
        _ => 24,
    }
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    #[test]
    fn the_family_is_the_one_that_the_kernel_reports() {
        let info = std::fs::read_to_string("/proc/cpuinfo").unwrap();
        let family = info.lines().find_map(|line| line.strip_prefix("cpu family\t: ")).unwrap();
        let expected = info.contains("AuthenticAMD").then(|| family.parse().unwrap());
        assert_eq!(super::amd_family(), expected);
    }
}
