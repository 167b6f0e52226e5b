//! Many producers: one CAS on a slot's stamp claims it, and a second commits.
//!
//! The stamps alone decide who has a sequence number. The head is a hint, stored without a locked
//! instruction, and `Ring::head` corrects it. A producer that finds a slot still held from an
//! earlier lap marks the new sequence number void there and moves on. The mark makes the holder's
//! commit fail, and nobody else writes the payload until the holder has let go.

use super::state::Handle;
use crate::abi::{SQ_OK, sq_status};
use crate::broadcast::layout::Ring;
use crate::broadcast::layout::stamp::{self, MULTI_BITS};
use crate::copy::Copier;
use crate::error::{Error, Result, status_of};
use crate::region::Role;
use crate::sync::{AcqRel, Acquire, MAX_RETRIES, Relaxed, Release, fence};

/// How often an enqueue that is off its hit path writes its message before it reports `Lapped`.
const ATTEMPTS: u32 = 8;

/// Whether `stamp` is from before `seq`, which makes `seq` the head if all below it are taken.
#[inline(always)]
fn is_before(stamp: u64, seq: u64) -> bool {
    stamp & MULTI_BITS < stamp::held(seq)
}

#[inline(always)]
fn try_hold(ring: &Ring, seq: u64, seen: u64, id: u8) -> bool {
    let (slot, mine) = (ring.slot(seq), stamp::owned_by(stamp::held(seq), id));
    // Acquire pairs with the last holder's commit: its payload stores come before ours.
    // Release pairs with `Slot::load`: who sees this claim sees every earlier one.
    if slot.stamp().compare_exchange(seen, mine, AcqRel, Relaxed).is_err() {
        return false;
    }
    // A late store moves the hint back, which only costs time.
    ring.advance(seq + 1);
    // Pairs with the fence in `Slot::still`.
    fence(Release);
    true
}

/// Claims the slot that the hint names, if that is right and free.
#[inline(always)]
fn try_claim(handle: &Handle, id: u8) -> Option<u64> {
    let ring = handle.ring();
    // Acquire pairs with `Ring::advance`.
    let seq = ring.hint().load(Acquire) / 4;
    let seen = ring.slot(seq).stamp().load(Relaxed);
    // Acquire as in `Handle::room`.
    let free = seq < handle.gate.load(Acquire) && !stamp::is_held(seen) && is_before(seen, seq);
    (free && try_hold(ring, seq, seen, id)).then_some(seq)
}

/// Takes the next sequence number and holds its slot.
#[inline]
pub(super) fn claim(handle: &Handle, id: u8) -> Result<u64> {
    try_claim(handle, id).map_or_else(|| claim_contended(handle, id), Ok)
}

#[cold]
#[inline(never)]
fn claim_contended(handle: &Handle, id: u8) -> Result<u64> {
    let ring = handle.ring();
    let available = |stamp| {
        let owner = stamp::owner(stamp);
        !stamp::is_held(stamp)
            || (owner != id && handle.watch.is_dead(&handle.queue.segment, owner))
    };
    let (mut seq, mut next_available) = (0, 0);
    for _ in 0..MAX_RETRIES + ring.capacity() {
        seq = ring.head(seq);
        handle.room(seq)?;
        let slot = ring.slot(seq);
        let seen = slot.load();
        if !is_before(seen, seq) {
            seq += 1;
        } else if available(seen) {
            if try_hold(ring, seq, seen, id) {
                if stamp::is_held(seen) {
                    // Readers may be asleep behind the dead holder.
                    handle.notify();
                }
                return Ok(seq);
            }
        } else {
            // Stepping over a holder costs it its message, so first see that there is somewhere to go.
            if next_available <= seq {
                let mut ahead =
                    (seq + 1..seq + ring.capacity()).map(|at| (at, ring.slot(at).load()));
                let (at, stamp) = ahead
                    .find(|&(at, stamp)| !is_before(stamp, at) || available(stamp))
                    .ok_or(Error::Full)?;
                if !is_before(stamp, at) {
                    // The head has moved on, at least to the number in that stamp.
                    seq = (stamp & MULTI_BITS) / 4;
                    continue;
                }
                handle.room(at)?;
                next_available = at;
            }
            let void = stamp::owned_by(stamp::held_void(seq), stamp::owner(seen));
            // Release as in `try_hold`. If this fails, the next round looks again.
            if slot.stamp().compare_exchange(seen, void, Release, Relaxed).is_ok() {
                // Readers may be asleep behind the holder, and our own commit may be long in coming.
                handle.notify();
            }
        }
    }
    Err(Error::Corrupt)
}

/// Publishes the slot claimed for `seq`, or lets go of it if it was stepped over.
#[inline(always)]
pub(super) fn commit(ring: &Ring, seq: u64, id: u8) -> Result<()> {
    let (slot, mine) = (ring.slot(seq), stamp::owned_by(stamp::held(seq), id));
    // Release pairs with `Slot::load`, and with the next holder's claim.
    match slot.stamp().compare_exchange(mine, stamp::done(seq), Release, Relaxed) {
        Ok(_) => Ok(()),
        Err(_) => release(ring, seq, id).and(Err(Error::Lapped)),
    }
}

/// Whether `stamp` can be that of a slot that writer `id` claimed for `seq` and still holds.
pub(super) fn holds(stamp: u64, seq: u64, id: u8) -> bool {
    let state = stamp & MULTI_BITS;
    let stepped_over = state & 3 == 3 && state > stamp::done(seq);
    stamp::owner(stamp) == id && (state == stamp::held(seq) || stepped_over)
}

/// Lets go of the slot claimed for `seq`, and leaves it void.
#[cold]
pub(super) fn release(ring: &Ring, seq: u64, id: u8) -> Result<()> {
    let slot = ring.slot(seq);
    let mut seen = slot.stamp().load(Relaxed);
    for _ in 0..MAX_RETRIES {
        if !holds(seen, seq, id) {
            break;
        }
        // Release pairs with the next holder's claim: our payload stores come before its own.
        match slot.stamp().compare_exchange(seen, stamp::released(seen), Release, Relaxed) {
            Ok(_) => return Ok(()),
            Err(now) => seen = now,
        }
    }
    Err(Error::Corrupt)
}

/// The hit path: an uncontended first attempt.
///
/// # Safety
/// As for `Handle::enqueue`, and `C` and `FIXED` suit the queue.
pub(super) unsafe extern "C" fn enqueue<C: Copier, const FIXED: bool>(
    handle: &Handle,
    data: *const u8,
    len: usize,
) -> sq_status {
    let ring = handle.ring();
    let role = Role::check(&handle.role).ok().filter(|_| ring.fits::<C, FIXED>(len));
    // SAFETY: the caller's contract, and the length has passed.
    unsafe {
        if let Some((seq, id)) =
            role.and_then(|role| Some((try_claim(handle, role.id())?, role.id())))
        {
            ring.prepare::<FIXED>(ring.start_of(seq, ring.stride), len);
            ring.slot(seq).fill::<C, FIXED>(data, len);
            if commit(ring, seq, id).is_ok() {
                handle.notify();
                return SQ_OK;
            }
        }
        enqueue_contended(handle, data, len)
    }
}

#[cold]
#[inline(never)]
unsafe extern "C" fn enqueue_contended(handle: &Handle, data: *const u8, len: usize) -> sq_status {
    let ring = handle.ring();
    let publish = || {
        let id = Role::check(&handle.role)?.id();
        ring.config.check_len(len)?;
        for _ in 0..ATTEMPTS {
            let seq = claim(handle, id)?;
            // SAFETY: the contract of `enqueue`, and the length has passed.
            unsafe { ring.fill(ring.slot(seq), data, len) };
            match commit(ring, seq, id) {
                Err(Error::Lapped) => {}
                result => return result.map(|()| handle.notify()),
            }
        }
        Err(Error::Lapped)
    };
    status_of(publish())
}

/// Voids every slot that a dead producer holds. A slot under our own id is one, since we have
/// claimed none yet. Each step is a CAS from the stamp that was judged, so repairers may race.
pub(super) fn repair(ring: &Ring, role: &Role, alone: bool) {
    let segment = role.segment();
    if !alone && !segment.tracks_writers() {
        return;
    }
    for slot in (0..ring.capacity()).map(|index| ring.slot(index)) {
        let _ = slot.stamp().fetch_update(AcqRel, Acquire, {
            let mut retries = 0..MAX_RETRIES;
            move |seen| {
                let owner = stamp::owner(seen);
                let dead =
                    stamp::is_held(seen) && (alone || owner == role.id() || segment.is_dead(owner));
                retries.next().and(dead.then(|| stamp::released(seen)))
            }
        });
    }
}
