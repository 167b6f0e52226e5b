//! `sq_workq`: the work queue.

use super::args::{self, construct, guard, hot, object, object_mut, optional, output};
use crate::abi::*;
use crate::heap::try_box;
use crate::work::queue::Bytes;
use crate::{Access, Config, Error, Place, Result, WorkQueue};
use std::ffi::c_void;
use std::ptr::NonNull;
use std::slice;

/// A handle on a work queue: each message goes to exactly one consumer, in FIFO order. A slot counts
/// against the capacity until the call or the loan that holds it ends.
pub struct sq_workq;

#[inline(always)]
unsafe fn handle<'a>(queue: *const sq_workq) -> Result<&'a WorkQueue> {
    // SAFETY: an `sq_workq` is a `WorkQueue`.
    unsafe { object(queue) }
}

fn open(place: Place<'_>, access: Option<Access>, config: &Config) -> Result<*mut WorkQueue> {
    try_box(WorkQueue::open_as(place, access, config)?).map(Box::into_raw)
}

#[inline(always)]
unsafe fn message<'a>(data: *const c_void, len: usize) -> Result<&'a Bytes> {
    if len > SQ_MAX_SLOT_SIZE {
        return Err(Error::TooLarge);
    }
    // SAFETY: the contract in `sq.h`.
    Ok(unsafe { slice::from_raw_parts(args::start(data, len)?.cast(), len) })
}

/// Runs a call that may move a message to `buf`. If it does, the status is `moved`.
#[inline(always)]
unsafe fn receive(
    buf: *mut c_void,
    buf_len: usize,
    len: *mut usize,
    moved: sq_status,
    call: impl FnOnce(&mut Bytes) -> Result<Option<usize>>,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        let buffer =
            |start: *mut u8| slice::from_raw_parts_mut(start.cast(), buf_len.min(SQ_MAX_SLOT_SIZE));
        let (status, count) = match args::start(buf, buf_len).map(buffer).and_then(call) {
            Ok(Some(count)) => (moved, count),
            Ok(None) => (SQ_OK, 0),
            Err(Error::BufferTooSmall(needed)) => (SQ_ERR_BUFFER_TOO_SMALL, needed),
            Err(error) => return error.status(),
        };
        optional(len, count);
        status
    }
}

/// Creates a work queue on the heap, for exactly `capacity` messages. `SQ_MULTI_PRODUCER` is implied.
/// Any thread; blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_workq_create(
    config: *const sq_config,
    out: *mut *mut sq_workq,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { construct(out, || open(Place::HEAP, Some(Access::Create), &args::config(config)?)) }
}

/// As `sq_open`, for a work queue. Consumers write too: a read-only handle can only ask for sizes.
/// Opening for writing frees the loans of dead processes. If no other writable handle is open, it
/// also frees the slots that they held inside a call. Any thread; blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_workq_open(
    place: *const sq_place,
    access: u32,
    config: *const sq_config,
    out: *mut *mut sq_workq,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { construct(out, || args::open(place, access, config, open)) }
}

/// Closes a handle. End every loan first. No other call may be using the handle; blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_workq_destroy(queue: *mut sq_workq) {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        drop(NonNull::new(queue).map(|queue| Box::from_raw(queue.cast::<WorkQueue>().as_ptr())))
    }
}

/// The bytes that a work queue of this config takes. Any thread; wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_workq_footprint(
    config: *const sq_config,
    bytes: *mut usize,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { guard(|| output(bytes, || WorkQueue::footprint(&args::config(config)?))) }
}

/// The slot size, the capacity at creation, the stored flags and the type tag. Any thread; wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_workq_geometry(
    queue: *const sq_workq,
    out: *mut sq_config,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { hot(|| output(out, || Ok(args::geometry(handle(queue)?.geometry())))) }
}

/// As `sq_health`. Any thread; makes system calls.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_workq_health(queue: *const sq_workq, bits: *mut u32) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { guard(|| output(bits, || handle(queue)?.health().map(args::health))) }
}

/// Appends a message, or returns `SQ_FULL`. Any thread; lock-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_workq_push(
    queue: *mut sq_workq,
    data: *const c_void,
    len: usize,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { hot(|| handle(queue)?.push_bytes(message(data, len)?)) }
}

/// As `sq_workq_push`, but waits for a free slot as `sq_read_wait` waits. Any thread; blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_workq_push_wait(
    queue: *mut sq_workq,
    data: *const c_void,
    len: usize,
    timeout_ns: i64,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        hot(|| handle(queue)?.push_wait_bytes(message(data, len)?, args::timeout(timeout_ns)))
    }
}

/// Appends a message. If no slot is free, the oldest message moves to `buf`, its length to
/// `evicted_len`, and the result is `SQ_EVICTED`. If `buf` is too small for it, nothing changes.
/// `SQ_FULL` means that every slot is in someone's hands. `buf` must not overlap `data`.
/// Any thread; lock-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_workq_push_evict(
    queue: *mut sq_workq,
    data: *const c_void,
    len: usize,
    buf: *mut c_void,
    buf_len: usize,
    evicted_len: *mut usize,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        let ends = (data.addr().saturating_add(len), buf.addr().saturating_add(buf_len));
        if data.addr().max(buf.addr()) < ends.0.min(ends.1) {
            return SQ_ERR_INVALID;
        }
        receive(buf, buf_len, evicted_len, SQ_EVICTED, |buf| {
            handle(queue)?.push_evict_bytes(message(data, len)?, buf)
        })
    }
}

/// Moves the oldest message to `buf` and its length to `len`, which may be NULL, or returns `SQ_EMPTY`.
/// `SQ_ERR_BUFFER_TOO_SMALL` sets `len` and leaves the message first in line. Any thread; lock-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_workq_pop(
    queue: *mut sq_workq,
    buf: *mut c_void,
    buf_len: usize,
    len: *mut usize,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { receive(buf, buf_len, len, SQ_OK, |buf| handle(queue)?.pop_bytes(buf).map(Some)) }
}

/// As `sq_workq_pop`, but waits as `sq_read_wait` does. Any thread; blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_workq_pop_wait(
    queue: *mut sq_workq,
    buf: *mut c_void,
    buf_len: usize,
    len: *mut usize,
    timeout_ns: i64,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        receive(buf, buf_len, len, SQ_OK, |buf| {
            handle(queue)?.pop_wait_bytes(buf, args::timeout(timeout_ns)).map(Some)
        })
    }
}

/// Lends you a free slot to build a message in, or returns `SQ_FULL`. Nobody else touches it, so plain
/// stores are fine. End the loan with `sq_workq_commit` or `sq_workq_release`. Any thread; lock-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_workq_claim(queue: *mut sq_workq, slot: *mut sq_slot) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { hot(|| output(slot, || handle(queue)?.claim_slot())) }
}

/// Appends the first `len` bytes of a slot on loan. A bad `len` leaves the loan open.
/// Any thread; lock-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_workq_commit(
    queue: *mut sq_workq,
    slot: *mut sq_slot,
    len: usize,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { hot(|| handle(queue)?.commit_slot(object_mut(slot)?, len)) }
}

/// Pops the oldest message by lending you its slot, or returns `SQ_EMPTY`. End the loan with
/// `sq_workq_release`. Any thread; lock-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_workq_take(queue: *mut sq_workq, slot: *mut sq_slot) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { hot(|| output(slot, || handle(queue)?.take_slot())) }
}

/// Frees a slot on loan. Any thread; lock-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_workq_release(queue: *mut sq_workq, slot: *mut sq_slot) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { hot(|| handle(queue)?.release_slot(object_mut(slot)?)) }
}

/// Moves towards `capacity`, which is from 1 to the capacity at creation. A shrink that has to drop the
/// oldest message hands it back as `sq_workq_push_evict` does: call again until `SQ_OK`.
/// If `buf` is too small for that message, the capacity stays as it was. `SQ_AGAIN` means that the
/// slots still to remove are in someone's hands. Any thread; lock-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_workq_resize(
    queue: *mut sq_workq,
    capacity: usize,
    buf: *mut c_void,
    buf_len: usize,
    evicted_len: *mut usize,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        receive(buf, buf_len, evicted_len, SQ_EVICTED, |buf| {
            handle(queue)?.resize_bytes(capacity, buf)
        })
    }
}

/// How many messages wait. Exact when no other call is in progress. Any thread; wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_workq_size(queue: *const sq_workq) -> usize {
    // SAFETY: the contract in `sq.h`.
    unsafe { handle(queue).map_or(0, WorkQueue::size) }
}

/// The capacity now. Any thread; wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_workq_capacity(queue: *const sq_workq) -> usize {
    // SAFETY: the contract in `sq.h`.
    unsafe { handle(queue).map_or(0, WorkQueue::capacity) }
}

/// Frees the slots on loan to dead processes. `count`, which may be NULL, gets how many.
/// Any thread; lock-free, and makes system calls.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_workq_recover(queue: *mut sq_workq, count: *mut usize) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { guard(|| handle(queue)?.recover().map(|freed| optional(count, freed))) }
}
