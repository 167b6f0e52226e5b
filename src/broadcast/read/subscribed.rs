//! The chosen paths of subscribers, compiled for each size class as a plain reader's is.

use super::next::{by_seat, read_missed, report};
use super::state::Cursor;
use crate::abi::{Message, SQ_EMPTY, sq_status};
use crate::broadcast::layout::{Ring, Slot, stamp, stride_of};
use crate::copy::{self, Copier};
use crate::sync::{AcqRel, Acquire, Relaxed, cold};

/// How many slots ahead a member that has a backlog asks for a cache line.
const AHEAD: u64 = 16;

/// # Safety
/// As for `Slot::take`.
#[inline(always)]
unsafe fn take<C: Copier, const FIXED: bool>(
    ring: &Ring,
    slot: Slot,
    seq: u64,
    buf: *mut u8,
    room: usize,
) -> Option<usize> {
    let (done, size) = (stamp::done(seq), if FIXED { ring.size::<C>() } else { ring.in_slot() });
    // SAFETY: the caller's contract.
    unsafe {
        match slot.take::<C, FIXED>(done, size, buf, room) {
            None if !FIXED => ring.take_long::<C>(slot, done, buf, room),
            taken => taken,
        }
    }
}

/// For one that has a seat to itself.
///
/// # Safety
/// As for `Cursor::read_chosen`, and `C` and `FIXED` suit the queue.
pub(super) unsafe extern "C" fn read_alone<C: Copier, const FIXED: bool>(
    cursor: &mut Cursor,
    buf: *mut u8,
    room: usize,
    info: *mut Message,
) -> sq_status {
    let (seq, stride) = (cursor.hot.next, stride_of::<C>(cursor.hot.stride));
    // SAFETY: the caller's contract.
    unsafe {
        match by_seat(cursor.seated(), seq, u64::MAX, stride) {
            Ok(slot) => {
                if let Some(len) = take::<C, FIXED>(cursor.ring(), slot, seq, buf, room) {
                    cursor.hot.next = seq + 1;
                    return report(Ok(Message { seq, lost: 0, len }), info);
                }
            }
            Err(seen) if cursor.is_empty(seq, seen) => return SQ_EMPTY,
            Err(_) => {}
        }
        cold();
        read_missed(cursor, buf, room, info)
    }
}

/// For a member of a group: one try at the steps of `Cursor::with_seat`.
///
/// # Safety
/// As for `read_alone`.
pub(super) unsafe extern "C" fn read_shared<C: Copier, const FIXED: bool>(
    cursor: &mut Cursor,
    buf: *mut u8,
    room: usize,
    info: *mut Message,
) -> sq_status {
    let plain =
        cursor.seated().filter(|it| it.check().is_ok() && it.unreported().load(Relaxed) == 0);
    // SAFETY: the caller's contract.
    unsafe {
        if let Some(group) = plain {
            let (ring, seq) = (cursor.ring(), group.position().load(Acquire));
            let (slot, next) = (ring.slot(seq), seq.wrapping_add(1));
            let seen = slot.load();
            if seen != stamp::done(seq) {
                if cursor.is_empty(seq, seen) {
                    return SQ_EMPTY;
                }
            } else if let Some(len) = take::<C, FIXED>(ring, slot, seq, buf, room) {
                if cursor.run_until(seq) > AHEAD {
                    // The CAS keeps the processor from overlapping its misses.
                    let later = ring.start_of(seq.wrapping_add(AHEAD), ring.stride);
                    copy::prefetch(later.wrapping_sub(64), ring.stride.max(64) as usize);
                }
                if group.position().compare_exchange(seq, next, AcqRel, Acquire).is_ok() {
                    group.tenancy.moved();
                    return report(Ok(Message { seq, lost: 0, len }), info);
                }
            }
        }
        cold();
        read_missed(cursor, buf, room, info)
    }
}
