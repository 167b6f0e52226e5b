//! One producer: plain stores, and the head in the segment as its only cursor.

use super::state::Handle;
use crate::broadcast::layout::arena::{Extent, IN_SLOT};
use crate::broadcast::layout::seats::Seats;
use crate::broadcast::layout::{Ring, Slot, stamp, stride_of};
use crate::copy::{self, Copier};
use crate::error::{Error, Result};
use crate::region::Role;
use crate::sync::{Relaxed, Release, cold};
use std::ops::Range;
use std::sync::atomic::AtomicU64;

/// Writes the message at `position`, which is four times its sequence number. Gives its slot's start.
///
/// # Safety
/// As for `Slot::fill`, and the caller is the producer.
#[inline(always)]
pub(super) unsafe fn publish<C: Copier, const FIXED: bool>(
    ring: &Ring,
    position: u64,
    data: *const u8,
    len: usize,
) -> *const u8 {
    let start = copy::pinned(ring.start_of(position / 4, stride_of::<C>(ring.stride)));
    let slot = Slot::starting_at::<FIXED>(start, len);
    slot.begin(position);
    // SAFETY: the caller's contract.
    unsafe { slot.fill::<C, FIXED>(data, len) };
    slot.finish(position);
    start
}

/// The hit path: publishes a message, unless the library has more to do than that.
///
/// # Safety
/// As for `Handle::enqueue_chosen`, and `C`, `FIXED` and `len` suit the queue.
#[inline(always)]
pub(crate) unsafe fn hit<C: Copier, const FIXED: bool>(
    ring: &Ring,
    limit: &AtomicU64,
    data: *const u8,
    len: usize,
) -> bool {
    let (limit, head) = (limit.load(Relaxed), ring.head);
    // Relaxed: only this thread stores the head.
    let hint = ring.hint().load(Relaxed);
    if hint >= limit {
        cold();
        return false;
    }
    // A copy, so that nothing is loaded again after the stores.
    let ring = Ring { head, ..*ring };
    // A stored head is untrusted, and stray low bits would spoil every stamp from here on.
    let position = hint & !3;
    // SAFETY: the caller's contract.
    let start = unsafe { publish::<C, FIXED>(&ring, position, data, len) };
    ring.set_hint(position + 4);
    ring.prepare::<FIXED>(start, len);
    true
}

/// The next sequence number, unless a claim has it.
#[inline]
pub(super) fn position(handle: &Handle) -> Result<u64> {
    match handle.claimed.get() {
        None => Ok(handle.ring().hint().load(Relaxed) / 4),
        Some(_) => Err(Error::Busy),
    }
}

/// Holds the slot of `seq`, and gives room for `len` bytes, which suits the queue.
#[inline(always)]
pub(super) fn begin(handle: &Handle, seq: u64, len: usize) -> Result<(*mut u8, Option<Extent>)> {
    let (ring, slot) = (handle.ring(), handle.ring().slot(seq));
    handle.room(seq)?;
    let room = match ring.arena().filter(|_| len > IN_SLOT) {
        None => (ring.payload(slot), None),
        Some(arena) => {
            handle.reserve(arena, seq, len).map(|(bytes, extent)| (bytes, Some(extent)))?
        }
    };
    slot.begin(4 * seq);
    Ok(room)
}

/// Publishes the `len` bytes that are now where `begin` said.
#[inline(always)]
pub(super) fn finish(handle: &Handle, seq: u64, len: usize, extent: Option<Extent>) {
    let (ring, slot) = (handle.ring(), handle.ring().slot(seq));
    ring.set_len(slot, len);
    if let Some((arena, extent)) = ring.arena().zip(extent) {
        slot.set_extent(extent);
        handle.keep(arena, extent, len);
    }
    slot.finish(4 * seq);
    ring.advance(seq + 1);
}

/// Marks the numbers that the head has passed over, as far as they are in the ring, in order.
pub(super) fn void_skipped(ring: &Ring, skipped: Range<u64>) {
    for seq in skipped.start.max(skipped.end.saturating_sub(ring.capacity()))..skipped.end {
        let slot = ring.slot(seq);
        if slot.stamp().load(Relaxed) < stamp::held(seq) {
            // Release pairs with `Slot::load`, as in `Slot::begin`.
            slot.stamp().store(stamp::void(seq), Release);
        }
    }
}

/// Gives up the slot held for `seq`. The number is used again; the slot's old message is gone.
pub(super) fn abort(ring: &Ring, seq: u64) {
    let old = seq.checked_sub(ring.capacity()).map_or(0, stamp::void);
    // Release pairs with `Slot::load`, as in `Slot::begin`.
    ring.slot(seq).stamp().store(old, Release);
}

/// Continues where the last producer stopped, at whatever instruction that was. Idempotent.
pub(super) fn repair(ring: &Ring, seats: Option<Seats>) {
    let head = ring.head(0);
    if ring.slot(head).load() == stamp::held(head) {
        abort(ring, head);
    }
    ring.advance(head);
    if head > 0 && ring.slot(head - 1).load() < stamp::held(head - 1) {
        void_skipped(ring, 0..head);
    }
    give_back(ring, seats, head);
}

/// Says that nothing is granted beyond `head`, so that a new subscriber can have the whole ring.
pub(super) fn give_back(ring: &Ring, seats: Option<Seats>, head: u64) {
    if let Some(seats) = seats {
        seats.granted().store(head, Relaxed);
        ring.arena().inspect(|arena| arena.announce(0));
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let ring = self.ring();
        if self.seats.is_some() && !ring.is_multi() && Role::check(&self.role).is_ok() {
            // An open claim has taken a slot already.
            give_back(ring, self.seats, ring.head(0) + u64::from(self.claimed.get().is_some()));
        }
    }
}
