//! One producer: plain stores, and the head in the segment as its only cursor.

use super::state::Handle;
use crate::abi::{SQ_OK, sq_status};
use crate::broadcast::layout::{Ring, Slot, stamp, stride_of};
use crate::copy::{Any, Copier};
use crate::error::{Error, Result, status_of};
use crate::region::Role;
use crate::sync::{Relaxed, Release, cold};
use std::sync::atomic::AtomicU64;

/// # Safety
/// As for `Slot::fill`, and the caller is the producer.
#[inline(always)]
pub(super) unsafe fn publish<C: Copier, const FIXED: bool>(
    ring: &Ring,
    seq: u64,
    data: *const u8,
    len: usize,
) {
    let start = ring.start_of(seq, stride_of::<C>(ring.stride));
    let slot = Slot::starting_at::<FIXED>(start, len);
    slot.begin(seq);
    // SAFETY: the caller's contract.
    unsafe { slot.fill::<C, FIXED>(data, len) };
    slot.finish(seq);
    ring.prepare::<FIXED>(start, len);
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
    let ring = *ring;
    // Relaxed: only this thread stores the head.
    let hint = ring.hint().load(Relaxed);
    if hint >= limit.load(Relaxed) {
        return false;
    }
    // SAFETY: the caller's contract.
    unsafe { publish::<C, FIXED>(&ring, hint / 4, data, len) };
    ring.advance(hint / 4 + 1);
    true
}

impl Handle {
    /// The hit path, for the caller to inline, and for any other case the chosen path.
    ///
    /// # Safety
    /// As for `enqueue_chosen`.
    #[inline(always)]
    pub(crate) unsafe fn enqueue(&self, data: *const u8, len: usize) -> sq_status {
        let ring = self.ring();
        // SAFETY: the caller's contract, and the length is checked before it is used.
        unsafe {
            let published = match len {
                _ if len < ring.sized_below => hit::<Any, false>(ring, &self.limit, data, len),
                1.. if len == ring.fixed_size => hit::<Any, true>(ring, &self.limit, data, len),
                _ => false,
            };
            if published {
                SQ_OK
            } else {
                cold();
                self.enqueue_chosen(data, len)
            }
        }
    }
}

/// The chosen path, with the hit path compiled for one size class and for messages of up to `MOST`
/// bytes. Kept apart from long ones, short ones need no stack.
///
/// # Safety
/// As for `Handle::enqueue_chosen`, and `C` and `FIXED` suit the queue.
#[inline(never)]
pub(super) unsafe extern "C" fn enqueue<C: Copier, const FIXED: bool, const MOST: usize>(
    handle: &Handle,
    data: *const u8,
    len: usize,
) -> sq_status {
    let ring = handle.ring();
    // SAFETY: the caller's contract, and the length is checked before it is used.
    unsafe {
        if len > MOST {
            enqueue::<C, FIXED, { usize::MAX }>(handle, data, len)
        } else if ring.fits::<C, FIXED>(len) && hit::<C, FIXED>(ring, &handle.limit, data, len) {
            SQ_OK
        } else {
            enqueue_checked(handle, data, len)
        }
    }
}

/// Finds out why the hit path is closed, and publishes if it was only to wake readers.
#[cold]
#[inline(never)]
unsafe extern "C" fn enqueue_checked(handle: &Handle, data: *const u8, len: usize) -> sq_status {
    let ring = handle.ring();
    let next = Role::check(&handle.role).and(ring.config.check_len(len)).and(next(handle, 1));
    status_of(next.map(|seq| {
        let slot = ring.slot(seq);
        slot.begin(seq);
        // SAFETY: the contract of `enqueue`, and the length has passed.
        unsafe { ring.fill(slot, data, len) };
        slot.finish(seq);
        ring.advance(seq + 1);
        handle.notify();
    }))
}

/// The next sequence number, if `count` messages can be published now.
#[inline]
pub(super) fn next(handle: &Handle, count: usize) -> Result<u64> {
    let seq = handle.ring().hint().load(Relaxed) / 4;
    if handle.claiming.load(Relaxed) {
        Err(Error::Busy)
    } else if seq.saturating_add(count as u64) > stamp::SINGLE_LIMIT {
        Err(Error::Exhausted)
    } else {
        Ok(seq)
    }
}

/// Gives up the slot held for `seq`. The number is used again; the slot's old message is gone.
pub(super) fn abort(ring: &Ring, seq: u64) {
    let old = seq.checked_sub(ring.capacity()).map_or(0, stamp::void);
    // Release pairs with `Slot::load`, as in `Slot::begin`.
    ring.slot(seq).stamp().store(old, Release);
}

/// Continues where the last producer stopped, at whatever instruction that was. Idempotent.
pub(super) fn repair(ring: &Ring) {
    let head = ring.head(0);
    if ring.slot(head).load() == stamp::held(head) {
        abort(ring, head);
    }
    ring.advance(head);
}
