//! Vector copies for x86-64. The parent module says why they are sound.
//!
//! No function here touches a byte outside `len` on either side. Each has the safety contract of
//! `Copier`.

use super::Copier;
use std::arch::asm;
use std::arch::x86_64::__m128i;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Whether to use 32-byte moves. Processors with AVX but not AVX2 split them, and gain nothing.
static WIDE: AtomicBool = AtomicBool::new(false);

#[inline(always)]
pub(crate) fn is_wide() -> bool {
    cfg!(target_feature = "avx2") || WIDE.load(Relaxed)
}

/// Asks the processor. Until then, copies are only slower.
pub(super) fn detect() {
    if !WIDE.load(Relaxed) && is_x86_feature_detected!("avx2") {
        WIDE.store(true, Relaxed);
    }
}

/// The 16-byte move. Amid AVX code, the older encoding would cost a change of state.
#[cfg(target_feature = "avx")]
macro_rules! movups {
    () => {
        "vmovups"
    };
}
#[cfg(not(target_feature = "avx"))]
macro_rules! movups {
    () => {
        "movups"
    };
}

/// Moves one register's worth at an offset that is a constant, or a variable and a constant.
macro_rules! piece {
    ($to:ident, $from:ident, $op:expr, $class:ident, $register:literal, $at:literal $(+ $more:expr)?) => {
        asm!(
            concat!($op, " ", $register, ", [{from} + ", piece!(@more $($more)?), $at, "]"),
            concat!($op, " [{to} + ", piece!(@more $($more)?), $at, "], ", $register),
            to = in(reg) $to, from = in(reg) $from, r = out($class) _, $(more = in(reg) $more,)?
            options(nostack, preserves_flags),
        )
    };
    (@more) => { "" };
    (@more $more:expr) => { "{more} + " };
}

/// The text that moves 64 bytes at the offset `$at`.
#[rustfmt::skip]
macro_rules! move_64 {
    ($at:literal) => {
        concat!(
            "vmovups ymm0, [{from} + ", $at, "]\n",
            "vmovups ymm1, [{from} + ", $at, " + 32]\n",
            "vmovups [{to} + ", $at, "], ymm0\n",
            "vmovups [{to} + ", $at, " + 32], ymm1",
        )
    };
}

/// An AVX block. It ends with `vzeroupper`, which spares the caller's SSE code a penalty and
/// changes every vector register.
macro_rules! avx {
    ([$($line:expr),+ $(,)?] $($operands:tt)+) => {
        asm!(
            $($line,)+ "vzeroupper", $($operands)+,
            out("xmm0") _, out("xmm1") _, out("xmm2") _, out("xmm3") _,
            out("xmm4") _, out("xmm5") _, out("xmm6") _, out("xmm7") _,
            out("xmm8") _, out("xmm9") _, out("xmm10") _, out("xmm11") _,
            out("xmm12") _, out("xmm13") _, out("xmm14") _, out("xmm15") _,
            options(nostack),
        )
    };
}

/// More than 64 bytes: whole lines from the start, then the last 64 bytes, which may overlap them.
#[inline(always)]
unsafe fn long(to: *mut u8, from: *const u8, len: usize) {
    // SAFETY: the caller's contract, and `is_wide` holds only where the processor has AVX.
    unsafe {
        if !is_wide() {
            return narrow(to, from, len);
        }
        avx!(
            ["2:", move_64!("{at}"), "add {at}, 64", "cmp {at}, {last}", "jb 2b", move_64!("{last}")]
            to = in(reg) to, from = in(reg) from, last = in(reg) len - 64, at = inout(reg) 0usize => _
        );
    }
}

/// Two or four cache lines, with no loop. It needs [`is_wide`].
pub(crate) struct Lines<const N: usize>;

impl<const N: usize> Copier for Lines<N> {
    const LEN: usize = 64 * N;

    #[inline(always)]
    unsafe fn store(to: *mut u8, from: *const u8, _: usize) {
        // SAFETY: the trait's contract.
        unsafe {
            if N == 2 {
                avx!([move_64!(0), move_64!(64)] to = in(reg) to, from = in(reg) from);
            } else {
                avx!([move_64!(0), move_64!(64), move_64!(128), move_64!(192)] to = in(reg) to, from = in(reg) from);
            }
        }
    }

    #[inline(always)]
    unsafe fn load(to: *mut u8, payload: *const u8, len: usize) {
        // SAFETY: the trait's contract.
        unsafe { Self::store(to, payload, len) }
    }
}

/// 16 bytes or more, without AVX.
#[inline(always)]
unsafe fn narrow(to: *mut u8, from: *const u8, len: usize) {
    let mut at = 0;
    // SAFETY: the caller's contract; each move ends at or before `len`.
    unsafe {
        while at < len - 16 {
            piece!(to, from, movups!(), xmm_reg, "{r}", 0 + at);
            at += 16;
        }
        piece!(to, from, movups!(), xmm_reg, "{r}", -16 + len);
    }
}

/// Moves `len` bytes, with `$piece!(width, offset)` for all but long ones. A constant length leaves
/// no branch. The usual lengths take moves that do not overlap, because a load that spans two
/// recent stores cannot be forwarded from them.
macro_rules! in_pieces {
    ($to:ident, $from:ident, $len:ident, $piece:ident) => {
        if $len.wrapping_sub(16) <= 32 {
            // No branch on the length here, where a feed's mixed sizes would mispredict it.
            $piece!(16, 0);
            $piece!(16, -16 + $len.min(32));
            $piece!(16, -16 + $len);
        } else if $len.wrapping_sub(49) <= 15 {
            $piece!(16, 0);
            $piece!(16, 16);
            $piece!(16, 32);
            if $len <= 56 { $piece!(8, -8 + $len) } else { $piece!(16, -16 + $len) }
        } else if $len > 64 {
            long($to, $from, $len);
        } else if $len >= 8 {
            $piece!(8, 0);
            if $len > 8 {
                $piece!(8, -8 + $len);
            }
        } else if $len >= 4 {
            $piece!(4, 0);
            $piece!(4, -4 + $len);
        } else if $len > 0 {
            $piece!(1, 0);
            if $len > 1 {
                $piece!(2, -2 + $len);
            }
        }
    };
}

/// Runs `fill` on what may be a private buffer, for all the compiler knows. See the parent module.
#[inline(always)]
unsafe fn staged(mut shared: *mut u8, fill: impl FnOnce(*mut u8)) {
    // SAFETY: both blocks are empty.
    unsafe {
        asm!("/* {0} */", inout(reg) shared, options(nostack, preserves_flags));
        fill(shared);
        asm!("/* {0} */", in(reg) shared, options(nostack, preserves_flags));
    }
}

/// See the parent module's function.
#[inline(always)]
pub(super) fn pinned(mut pointer: *mut u8) -> *mut u8 {
    // SAFETY: the block is empty.
    unsafe {
        asm!("/* {0} */", inout(reg) pointer, options(nostack, preserves_flags, pure, readonly))
    };
    pointer
}

/// Any length.
pub(crate) struct Any;

impl Copier for Any {
    #[inline(always)]
    unsafe fn store(payload: *mut u8, from: *const u8, len: usize) {
        // SAFETY: the trait's contract; each branch moves only bytes below `len`.
        unsafe {
            staged(
                payload,
                #[inline(always)]
                |to| {
                    macro_rules! plain {
                        ($width:literal, $at:literal $(+ $more:expr)?) => {{
                            type Piece = MaybeUninit<[u8; $width]>;
                            let at: isize = $at $(+ $more as isize)?;
                            to.offset(at).cast::<Piece>().write(from.offset(at).cast::<Piece>().read())
                        }};
                    }
                    in_pieces!(to, from, len, plain);
                },
            );
        }
    }

    #[inline(always)]
    unsafe fn load(to: *mut u8, from: *const u8, len: usize) {
        macro_rules! racing {
            (16, $($at:tt)+) => { piece!(to, from, movups!(), xmm_reg, "{r}", $($at)+) };
            (8, $($at:tt)+) => { piece!(to, from, "mov", reg, "{r}", $($at)+) };
            (4, $($at:tt)+) => { piece!(to, from, "mov", reg, "{r:e}", $($at)+) };
            (2, $($at:tt)+) => { piece!(to, from, "mov", reg, "{r:x}", $($at)+) };
            (1, $($at:tt)+) => { piece!(to, from, "mov", reg, "{r:l}", $($at)+) };
        }
        // SAFETY: as in `store`.
        unsafe { in_pieces!(to, from, len, racing) }
    }
}

/// The size of `T`. Up to 64 bytes, the value can come from registers, or go to them.
pub(crate) struct Exact<T>(PhantomData<T>);

impl<T> Copier for Exact<T> {
    const LEN: usize = size_of::<T>();

    #[inline(always)]
    unsafe fn store(payload: *mut u8, from: *const u8, _: usize) {
        // SAFETY: the trait's contract.
        unsafe {
            match Self::LEN {
                ..=64 => staged(payload, |to| to.copy_from_nonoverlapping(from, Self::LEN)),
                _ => long(payload, from, Self::LEN),
            }
        }
    }

    #[inline(always)]
    unsafe fn load(to: *mut u8, payload: *const u8, _: usize) {
        // A slot's stamp is there, so its reader has that address in a register already.
        let end = payload.wrapping_add(Self::LEN);
        macro_rules! get {
            ($op:expr, $class:ident, $type:ty, $at:literal) => {{
                let piece: $type;
                asm!(
                    concat!($op, " {r}, [{end} + ", $at, " - {len}]"), end = in(reg) end,
                    len = const size_of::<T>(), r = out($class) piece, options(nostack, preserves_flags),
                );
                to.add($at).cast::<$type>().write_unaligned(piece);
            }};
        }
        macro_rules! each {
            ($($at:literal)+) => {$(
                if Self::LEN >= $at + 16 {
                    get!(movups!(), xmm_reg, __m128i, $at);
                } else if Self::LEN == $at + 8 {
                    get!("mov", reg, u64, $at);
                }
            )+};
        }
        // SAFETY: the trait's contract, and every move lies within the length.
        unsafe {
            if Self::LEN % 8 != 0 || Self::LEN > 64 {
                return Any::load(to, payload, Self::LEN);
            }
            each!(0 16 32 48);
        }
    }
}

#[cfg(test)]
mod tests {
    /// A machine with AVX2 reaches this copy no other way.
    #[test]
    fn the_baseline_copy_moves_exactly_its_bytes() {
        let from: Vec<u8> = (0..600).map(|at| (at % 251) as u8 + 1).collect();
        for len in 16..=500 {
            let mut to = [0u8; 600];
            // SAFETY: both buffers hold `len` bytes past the offsets used.
            unsafe { super::narrow(to.as_mut_ptr().add(3), from.as_ptr().add(1), len) };
            assert_eq!(to[3..3 + len], from[1..1 + len]);
            assert!(to[..3].iter().chain(&to[3 + len..]).all(|&byte| byte == 0));
        }
    }
}
