//! Every payload access that may race.
//!
//! A reader copies a slot while a producer may be overwriting it, and throws the copy away if the
//! stamp has moved. A plain or volatile copy would be a data race, which is undefined behaviour
//! even when the result is discarded. There are two sound ways, and both live here:
//!
//! * [`words`] uses relaxed 64-bit atomics, which is also what loom checks.
//! * `x86` uses vector moves in inline assembly. The compiler must treat an `asm!` block as some
//!   sequence of Rust operations with the same effect, and here that sequence is a relaxed atomic
//!   load and store of each byte: x86 never tears a byte, and ordinary moves obey the same order
//!   as atomic ones. No block that copies is `pure` or `nomem`, so none moves across a fence.
//!   Non-temporal and string stores, which are weakly ordered, are never used.
//!
//!   A short store is plain code between two empty blocks, so that the compiler can take a value's
//!   fields from registers. There the sequence is: the first block returns a private buffer, and the
//!   second stores each of its bytes to the slot atomically. Nobody else writes a held slot, so
//!   nothing can show that the buffer is the slot itself. That would not hold for a load.
//!
//! The source may be a C struct with uninitialised padding. In `x86` the bytes are moved untyped.
//! In `words` they are read as `MaybeUninit` and frozen by an empty `asm!` block.
//!
//! One object uses one of the two ways throughout, so access sizes are not mixed.

pub(crate) mod words;
#[cfg(all(target_arch = "x86_64", not(loom)))]
mod x86;

use crate::config::Flags;

/// How an object copies, chosen once when its handle is made.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) enum Method {
    Words,
    #[cfg(all(target_arch = "x86_64", not(loom)))]
    Vectors,
}

impl Method {
    pub(crate) fn choose(flags: Flags) -> Self {
        if flags.contains(Flags::ATOMIC_COPY) {
            return Self::Words;
        }
        #[cfg(all(target_arch = "x86_64", not(loom)))]
        return (x86::detect(), Self::Vectors).1;
        #[cfg(not(all(target_arch = "x86_64", not(loom))))]
        Self::Words
    }

    /// Copies `len` private bytes to `offset` in a payload, and keeps the rest of the payload.
    ///
    /// # Safety
    /// As for [`Copier`], for the payload up to `offset + len`. The caller is its only writer.
    #[inline]
    pub(crate) unsafe fn store(self, payload: *mut u8, offset: usize, from: *const u8, len: usize) {
        // SAFETY: the caller's contract.
        unsafe {
            match self {
                Self::Words => words::store_at(payload, offset, from, len),
                #[cfg(all(target_arch = "x86_64", not(loom)))]
                Self::Vectors => Any::store(payload.add(offset), from, len),
            }
        }
    }

    /// Copies `len` bytes from `offset` in a payload to private memory.
    ///
    /// # Safety
    /// As for [`Copier`], for the payload up to `offset + len`.
    #[inline]
    pub(crate) unsafe fn load(self, to: *mut u8, payload: *const u8, offset: usize, len: usize) {
        // SAFETY: the caller's contract.
        unsafe {
            match self {
                Self::Words => words::load_at(to, payload, offset, len),
                #[cfg(all(target_arch = "x86_64", not(loom)))]
                Self::Vectors => Any::load(to, payload.add(offset), len),
            }
        }
    }
}

/// The longest copy that has no loop.
pub(crate) const SHORT: usize = 64;

/// A size class: a copy of whole messages that is compiled into the hot path that uses it.
///
/// # Safety of the functions
/// `payload` is 8-aligned, and valid for `len` rounded up to 8. The private side is valid for
/// exactly `len` bytes and needs no alignment. `len` is in the class that [`with_copier`] chose.
pub(crate) trait Copier {
    /// The one length of this class, or 0 if it has many.
    const LEN: usize = 0;
    unsafe fn store(payload: *mut u8, from: *const u8, len: usize);
    unsafe fn load(to: *mut u8, payload: *const u8, len: usize);
}

/// The copiers of a queue without `ATOMIC_COPY`: for any length, and for values of one type.
#[cfg(all(target_arch = "x86_64", not(loom)))]
pub(crate) use x86::{Any, Exact};
#[cfg(not(all(target_arch = "x86_64", not(loom))))]
pub(crate) use {words::Words as Any, words::Words as Exact};

#[cfg(all(target_arch = "x86_64", not(loom)))]
pub(crate) use x86::{Lines, is_wide};

/// Asks for the cache lines of `len` bytes at `slot + ahead`, which will soon be written, so that no
/// store waits for them. Longer messages gain nothing from it.
#[inline(always)]
pub(crate) fn prepare(slot: *const u8, ahead: usize, len: usize) {
    #[cfg(target_arch = "x86_64")]
    {
        macro_rules! lines {
            ($($at:literal)+) => {$(
                if $at == 0 || len > $at {
                    // SAFETY: a prefetch has no effect on the program, whatever the address.
                    unsafe {
                        std::arch::asm!(
                            concat!("prefetchw [{} + {} + ", $at, "]"), in(reg) slot, in(reg) ahead,
                            options(nostack, preserves_flags, readonly),
                        );
                    }
                }
            )+};
        }
        lines!(0);
        if len.wrapping_sub(65) < 512 {
            lines!(64 128 192 256 320 384 448 512);
        }
    }
    let _ = (slot, ahead, len);
}

/// The same pointer, in one register. The compiler would otherwise keep its parts, and addresses near
/// it, in several, and an exported call would need a stack.
#[inline(always)]
pub(crate) fn pinned(pointer: *mut u8) -> *mut u8 {
    #[cfg(all(target_arch = "x86_64", not(loom)))]
    return x86::pinned(pointer);
    #[cfg(not(all(target_arch = "x86_64", not(loom))))]
    pointer
}

/// Starts fetching the lines after the first of a slot that is about to be read.
#[inline(always)]
pub(crate) fn prefetch(slot: *const u8, len: usize) {
    #[cfg(target_arch = "x86_64")]
    for line in 1..len.min(1024) / 64 + 1 {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: a prefetch has no effect on the program, whatever the address.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(slot.wrapping_add(64 * line).cast()) };
    }
    let _ = (slot, len);
}

/// Evaluates `$body` with `$copier` naming the [`Copier`], and `$fixed` the constant that says
/// whether sizes are fixed, for a method and a config.
macro_rules! with_copier {
    ($method:expr, $config:expr, |$copier:ident, $fixed:ident| $body:expr) => {{
        #[allow(unused_imports)]
        use $crate::copy::{self, Method};
        macro_rules! class {
            ($type:ty, $is_fixed:literal) => {{
                type $copier = $type;
                const $fixed: bool = $is_fixed;
                $body
            }};
        }
        let config: &$crate::Config = $config;
        match (
            $method,
            config.flags.contains($crate::Flags::FIXED_SIZE).then_some(config.slot_size),
        ) {
            (Method::Words, None) => class!(copy::words::Words, false),
            (Method::Words, Some(_)) => class!(copy::words::Words, true),
            #[cfg(all(target_arch = "x86_64", not(loom)))]
            (Method::Vectors, size) => match size {
                Some(8) => class!(copy::Exact<[u8; 8]>, true),
                Some(16) => class!(copy::Exact<[u8; 16]>, true),
                Some(24) => class!(copy::Exact<[u8; 24]>, true),
                Some(32) => class!(copy::Exact<[u8; 32]>, true),
                Some(40) => class!(copy::Exact<[u8; 40]>, true),
                Some(48) => class!(copy::Exact<[u8; 48]>, true),
                Some(56) => class!(copy::Exact<[u8; 56]>, true),
                Some(64) => class!(copy::Exact<[u8; 64]>, true),
                Some(128) if copy::is_wide() => class!(copy::Lines<2>, true),
                Some(256) if copy::is_wide() => class!(copy::Lines<4>, true),
                Some(_) => class!(copy::Any, true),
                None => class!(copy::Any, false),
            },
        }
    }};
}
pub(crate) use with_copier;
