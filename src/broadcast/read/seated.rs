//! A subscriber's side of its seat: when it says how far it has come.

use crate::abi::sq_seat_inline;
use crate::broadcast::layout::{Ring, Slot, stamp};
use crate::broadcast::seat::Tenancy;
use crate::config::Flags;
use crate::error::{Error, Result};
use crate::sync::{self, Relaxed, Release, SeqCst, fence};
use static_assertions::const_assert_eq;
use std::cell::Cell;
use std::mem::{MaybeUninit, offset_of};
use std::sync::atomic::AtomicU64;

/// Begins with the fields of `sq_seat_inline`.
#[repr(C)]
pub(crate) struct Seated {
    /// Non-zero while a hit path may read for this subscriber. `fork` zeroes it.
    open: AtomicU64,
    stamps: *const u8,
    mask: u64,
    position: *const sync::AtomicU64,
    /// A busy reader publishes the positions that have none of these bits.
    lazy: u64,
    /// Whether a store is all that publishing takes.
    plain: bool,
    /// The message on loan, and its length.
    pub(super) peeked: Cell<Option<(u64, usize)>>,
    pub(super) tenancy: Tenancy,
}

const_assert_eq!(offset_of!(Seated, open), offset_of!(sq_seat_inline, open));
const_assert_eq!(offset_of!(Seated, stamps), offset_of!(sq_seat_inline, stamps));
const_assert_eq!(offset_of!(Seated, mask), offset_of!(sq_seat_inline, mask));
const_assert_eq!(offset_of!(Seated, position), offset_of!(sq_seat_inline, position));
const_assert_eq!(offset_of!(Seated, lazy), offset_of!(sq_seat_inline, lazy));

impl Seated {
    pub(super) fn new(
        mut place: Box<MaybeUninit<Self>>,
        ring: &Ring,
        tenancy: Tenancy,
    ) -> Box<Self> {
        let flags = tenancy.flags | ring.config.flags;
        let seated = place.write(Self {
            open: AtomicU64::new(0),
            stamps: ring.stamps,
            mask: ring.mask,
            position: tenancy.seat.position(),
            lazy: (ring.capacity() / 16).clamp(1, 64) - 1,
            plain: ![Flags::GROUP, Flags::ATOMIC_COPY, Flags::WAKE | Flags::LOSSLESS]
                .into_iter()
                .any(|more| flags.contains(more)),
            peeked: Cell::new(None),
            tenancy,
        });
        // SAFETY: the gate and the tenancy are in one allocation, which never moves, and is filled.
        unsafe {
            seated.tenancy.close_on_fork(&seated.open);
            place.assume_init()
        }
    }

    /// A subscriber's first step on a hit path, in place of the look at a closed `hot`. Gives the
    /// slot if it has message `seq`, or else the stamp that it has seen.
    #[inline(always)]
    pub(super) fn detour(&self, seq: u64, stride: u64) -> Result<Slot, u64> {
        if self.open.load(Relaxed) == 0 {
            return Err(u64::MAX);
        }
        let slot = Slot::at(self.stamps, self.mask, stride, seq);
        let seen = slot.load();
        if (seen != stamp::done(seq) || seq & self.lazy == 0)
            && self.position().load(Relaxed) != seq
        {
            self.store(seq);
        }
        if seen == stamp::done(seq) { Ok(slot) } else { Err(seen) }
    }

    /// Opens the hit paths, unless the reader has losses to report. The seat keeps those for its next
    /// reader. Not for a group.
    #[inline]
    pub(super) fn reopen(&self, pending: u64) {
        let ours = !self.tenancy.is_forked();
        self.open.store((ours && self.plain && pending == 0).into(), Relaxed);
        if ours && self.unreported().load(Relaxed) != pending {
            self.unreported().store(pending, Relaxed);
        }
    }

    /// Sends the next read to the library, which publishes the position.
    pub(super) fn close(&self) {
        self.open.store(0, Relaxed);
    }

    #[inline(always)]
    pub(super) fn unreported(&self) -> &sync::AtomicU64 {
        self.tenancy.seat.unreported()
    }

    #[inline(always)]
    pub(super) fn is(&self, flag: Flags) -> bool {
        self.tenancy.flags.contains(flag)
    }

    #[inline(always)]
    pub(super) fn check(&self) -> Result<&Self> {
        if self.tenancy.is_forked() { Err(Error::Forked) } else { Ok(self) }
    }

    #[inline(always)]
    pub(super) fn position(&self) -> &sync::AtomicU64 {
        // SAFETY: the tenancy keeps the seat mapped.
        unsafe { &*self.position }
    }

    /// Says that all before `seq` has been consumed.
    #[inline(always)]
    fn store(&self, seq: u64) {
        // Release pairs with `Seats::lossless`: our reads come before the producer's writes.
        self.position().store(seq, Release);
    }

    /// The same, and wakes a producer that waits for it. Not for a group, which moves by CAS.
    #[inline]
    pub(super) fn publish(&self, seq: u64) {
        if self.position().load(Relaxed) != seq && !self.tenancy.is_forked() {
            self.store(seq);
            self.tenancy.moved();
        }
    }

    /// Publishes any position. A lossless one goes back only as far as no producer may overwrite.
    pub(super) fn move_to(&self, ring: &Ring, seq: u64) -> Result<()> {
        let old = self.position().load(Relaxed);
        self.publish(seq);
        if seq < old && self.is(Flags::LOSSLESS) {
            // As when it joined.
            fence(SeqCst);
            if ring.first_safe(seq, self.tenancy.seat.seats()) > seq {
                self.publish(old);
                return Err(Error::Range);
            }
        }
        Ok(())
    }

    pub(super) fn count_lost(&self, lost: u64) {
        if lost > 0 {
            self.tenancy.seat.lost().fetch_add(lost, Relaxed);
        }
    }
}
