//! `sq_queue`: creating a broadcast queue, and writing to it.

use super::args::{self, construct, guard, hot, object, object_mut, optional, output};
use crate::abi::*;
use crate::broadcast::write::{Handle, Lengths};
use crate::heap::Shared;
use crate::{Access, Config, Error, Place, Queue, Result};
use std::ffi::{c_char, c_void};
use std::ptr::NonNull;

/// A handle on a broadcast queue: every reader sees every message, unless it is lapped.
pub struct sq_queue;

#[inline(always)]
unsafe fn handle<'a>(queue: *const sq_queue) -> Result<&'a Handle> {
    // SAFETY: an `sq_queue` is a `Handle`.
    unsafe { object(queue) }
}

fn open(place: Place<'_>, access: Option<Access>, config: &Config) -> Result<*mut Handle> {
    Handle::open(place, access, config).map(Shared::into_raw)
}

/// Creates a broadcast queue on the heap, and touches all its memory. Any thread; blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_create(config: *const sq_config, out: *mut *mut sq_queue) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { construct(out, || open(Place::HEAP, Some(Access::Create), &args::config(config)?)) }
}

/// Creates or opens a broadcast queue by name, by path or in your memory. To open, `config` is what
/// you expect, or NULL. A second writable handle on a single-producer queue gets `SQ_ERR_BUSY`
/// while the first lives. Once that is closed or dead, the new one continues the sequence.
/// Any thread; blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_open(
    place: *const sq_place,
    access: u32,
    config: *const sq_config,
    out: *mut *mut sq_queue,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { construct(out, || args::open(place, access, config, open)) }
}

/// `sq_open` of a name with `SQ_CREATE`. The queue appears whole or not at all.
/// Any thread; blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_shm_create(
    name: *const c_char,
    config: *const sq_config,
    out: *mut *mut sq_queue,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        construct(out, || open(args::shm(name)?, Some(Access::Create), &args::config(config)?))
    }
}

/// `sq_open` of a name with `SQ_READ_ONLY` or `SQ_READ_WRITE`, and no expectations.
/// Any thread; blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_shm_open(
    name: *const c_char,
    access: u32,
    out: *mut *mut sq_queue,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        construct(out, || match args::access(access)? {
            access @ (None | Some(Access::ReadWrite)) => {
                open(args::shm(name)?, access, &Config::default())
            }
            _ => Err(Error::Invalid),
        })
    }
}

/// Removes a shared-memory name, of any kind of object. Open handles keep working.
/// Any thread; blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_shm_unlink(name: *const c_char) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { guard(|| args::shm(name)?.unlink()) }
}

/// Closes a handle, and gives up its producer role. Readers keep working, and a name stays.
/// Commit or abort every claim first. No other call may be using the handle; blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_destroy(queue: *mut sq_queue) {
    // SAFETY: the contract in `sq.h`.
    unsafe { drop(NonNull::new(queue).map(|queue| Shared::<Handle>::from_raw(queue.cast()))) }
}

/// The bytes that a broadcast queue of this config takes. Any thread; wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_footprint(config: *const sq_config, bytes: *mut usize) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { guard(|| output(bytes, || Queue::footprint(&args::config(config)?))) }
}

/// The queue's sizes as they are in effect, stored flags and type tag. Any thread; wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_geometry(queue: *const sq_queue, out: *mut sq_config) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { hot(|| output(out, || Ok(args::geometry(handle(queue)?.queue.geometry())))) }
}

/// The next sequence number, which is also how many have been used. Any thread; wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_sequence(queue: *const sq_queue) -> u64 {
    // SAFETY: the contract in `sq.h`.
    unsafe { handle(queue).map_or(0, |handle| handle.queue.sequence()) }
}

/// Sets `SQ_PRODUCER_ALIVE`, `SQ_REMOVED` and `SQ_REPLACED` in `bits`. In your own memory, a dead
/// producer counts as alive until `SQ_TAKE_OVER`. Any thread; makes system calls.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_health(queue: *const sq_queue, bits: *mut u32) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { guard(|| output(bits, || handle(queue)?.queue.health().map(args::health))) }
}

/// Publishes one message, over the oldest if the ring is full. If a lossless subscriber has not
/// consumed that one, the result is `SQ_FULL`, after a system call if that subscriber could be evicted.
///
/// One producer: one thread at a time; wait-free.
/// `SQ_MULTI_PRODUCER`: any thread; lock-free. The message is not published if the result is
/// `SQ_FULL` (every slot is held by another producer) or `SQ_LAPPED` (lapped in each of 8 tries or more).
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_enqueue(
    queue: *mut sq_queue,
    data: *const c_void,
    len: usize,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        match handle(queue) {
            Ok(handle) if !data.is_null() => handle.enqueue_chosen(data.cast(), len),
            _ => enqueue_null(queue, len),
        }
    }
}

/// Kept apart, so that `sq_enqueue` needs no stack.
#[cold]
#[inline(never)]
unsafe extern "C" fn enqueue_null(queue: *mut sq_queue, len: usize) -> sq_status {
    // SAFETY: the contract of `sq_enqueue`; an empty message needs no bytes.
    unsafe {
        match handle(queue) {
            Ok(handle) if len == 0 => handle.enqueue_chosen(NonNull::dangling().as_ptr(), 0),
            _ => SQ_ERR_NULL,
        }
    }
}

/// As `sq_enqueue`, but while that gives `SQ_FULL` or `SQ_LAPPED`, waits as `sq_read_wait` does.
/// Blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_enqueue_wait(
    queue: *mut sq_queue,
    data: *const c_void,
    len: usize,
    timeout_ns: i64,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        hot(|| handle(queue)?.enqueue_wait(args::start(data, len)?, len, args::timeout(timeout_ns)))
    }
}

/// Makes `seq` the next sequence number, so that a copy of a stream can keep its source's. Readers
/// count those passed over as lost, and each takes the slot of an old message, as if it had been
/// published. `SQ_FULL` if a lossless subscriber has not consumed such a message; `SQ_ERR_RANGE` below
/// `sq_sequence`. One with nothing left to read is passed by any distance, and then holds the next
/// message back until it has read across the gap. For a single producer. Wait-free, in at most one step for each slot.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_skip_to(queue: *mut sq_queue, seq: u64) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { hot(|| handle(queue)?.skip_to(seq)) }
}

/// Publishes `count` messages that lie end to end in the `len` bytes at `data`. `lens` gives their
/// lengths, or is NULL if each has `slot_size` bytes. A bad length, or lengths that do not add up
/// to `len`, publishes nothing. `published`, which may be NULL, gets the number published,
/// which with `SQ_FULL` can be some and not all. With many producers, other messages can come between.
/// Threads and progress as for `sq_enqueue`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_enqueue_batch(
    queue: *mut sq_queue,
    data: *const c_void,
    len: usize,
    lens: *const usize,
    count: usize,
    published: *mut usize,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        hot(|| {
            optional(published, 0);
            let lengths = match lens.is_null() {
                true => Lengths::Whole(count),
                false if count > isize::MAX as usize / 8 => return Err(Error::Range),
                false => Lengths::Each(std::slice::from_raw_parts(lens, count)),
            };
            let (count, result) =
                handle(queue)?.enqueue_batch(args::start(data, len)?, len, lengths);
            optional(published, count);
            result
        })
    }
}

/// Takes the next slot, so that you can build a message in it. Its old message is gone from now on,
/// though its bytes remain. A single producer gets `SQ_ERR_BUSY` from every other write until it
/// commits or aborts.
///
/// A lapped reader may still be copying the slot, and will discard what it gets. So relaxed atomic
/// stores are race-free, while plain stores are a data race to the letter of the standard, though a
/// harmless one: see docs/protocol.md. Do not use non-temporal stores without `sfence`.
/// Threads and progress as for `sq_enqueue`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_claim(queue: *mut sq_queue, slot: *mut sq_slot) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        hot(|| {
            output(slot, || {
                let handle = handle(queue)?;
                handle.claim(handle.queue.geometry().slot_size)
            })
        })
    }
}

/// As `sq_claim`, with room for only `len` bytes. In an arena, `sq_claim` would overwrite `slot_size`
/// bytes of older messages. Commit `len` or less.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_claim_len(
    queue: *mut sq_queue,
    len: usize,
    slot: *mut sq_slot,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { hot(|| output(slot, || handle(queue)?.claim(len))) }
}

/// Publishes the first `len` bytes of a claimed slot. A bad `len` leaves the claim open. With many
/// producers, `SQ_LAPPED` ends the claim and publishes nothing.
/// Threads and progress as for `sq_enqueue`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_commit(
    queue: *mut sq_queue,
    slot: *mut sq_slot,
    len: usize,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { hot(|| handle(queue)?.commit(object_mut(slot)?, len)) }
}

/// Ends a claim and publishes nothing. A single producer uses the sequence number again; with many,
/// readers count it as lost. Threads and progress as for `sq_enqueue`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_abort(queue: *mut sq_queue, slot: *mut sq_slot) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { hot(|| handle(queue)?.abort(object_mut(slot)?)) }
}
