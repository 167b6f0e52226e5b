//! `sq_cell`: one value under a seqlock.

use super::args::{self, construct, guard, hot, object, optional, output};
use crate::abi::*;
use crate::cell::handle::Handle;
use crate::heap::Shared;
use crate::{Access, Cell, Config, Error, Place, Result};
use std::ffi::c_void;
use std::ptr::NonNull;

/// A handle on a cell: one value of `slot_size` bytes, all zero at first.
pub struct sq_cell;

#[inline(always)]
unsafe fn handle<'a>(cell: *const sq_cell) -> Result<&'a Handle> {
    // SAFETY: an `sq_cell` is a `Handle`.
    unsafe { object(cell) }
}

fn open(place: Place<'_>, access: Option<Access>, config: &Config) -> Result<*mut Handle> {
    Handle::open(place, access, config).map(Shared::into_raw)
}

#[inline(always)]
unsafe fn load(
    cell: *const sq_cell,
    buf: *mut c_void,
    buf_len: usize,
    version: *mut u64,
    block: bool,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        hot(|| {
            handle(cell)?
                .load(args::start(buf, buf_len)?, buf_len, block)
                .map(|read| optional(version, read))
        })
    }
}

/// Creates a cell on the heap. `SQ_WAKE` is refused. Any thread; blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_cell_create(
    config: *const sq_config,
    out: *mut *mut sq_cell,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { construct(out, || open(Place::HEAP, Some(Access::Create), &args::config(config)?)) }
}

/// As `sq_open`, for a cell. In your memory a cell has the layout of `rigtorp::Seqlock<T>`, with no
/// room for a type tag or a role: `config` must give the size, and keeping to one writer is up to
/// you. Any thread; blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_cell_open(
    place: *const sq_place,
    access: u32,
    config: *const sq_config,
    out: *mut *mut sq_cell,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { construct(out, || args::open(place, access, config, open)) }
}

/// The bytes that a cell of this config takes in your memory, which must be aligned to
/// `SQ_ALIGNMENT`. Any thread; wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_cell_footprint(
    config: *const sq_config,
    bytes: *mut usize,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { guard(|| output(bytes, || Cell::footprint(&args::config(config)?))) }
}

/// `sq_cell_open` of your memory with `SQ_CREATE`. Any thread; allocates.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_cell_init(
    memory: *mut c_void,
    length: usize,
    config: *const sq_config,
    out: *mut *mut sq_cell,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        construct(out, || {
            open(Place::memory(memory.cast(), length), Some(Access::Create), &args::config(config)?)
        })
    }
}

/// `sq_cell_open` of a cell or a `rigtorp::Seqlock<T>` in your memory, whose value has `size` bytes,
/// with `SQ_READ_ONLY`, `SQ_READ_WRITE` or `SQ_TAKE_OVER`. Any thread; allocates.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_cell_attach(
    memory: *mut c_void,
    length: usize,
    size: usize,
    access: u32,
    out: *mut *mut sq_cell,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        construct(out, || match args::access(access)? {
            Some(Access::Create) => Err(Error::Invalid),
            access => open(Place::memory(memory.cast(), length), access, &Config::new(size, 1)),
        })
    }
}

/// Closes a handle. No other call may be using it; blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_cell_destroy(cell: *mut sq_cell) {
    // SAFETY: the contract in `sq.h`.
    unsafe { drop(NonNull::new(cell).map(|cell| Shared::<Handle>::from_raw(cell.cast()))) }
}

/// The value's size, the stored flags and the type tag. Any thread; wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_cell_geometry(cell: *const sq_cell, out: *mut sq_config) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { hot(|| output(out, || Ok(args::geometry(handle(cell)?.config)))) }
}

/// As `sq_health`. A cell in your memory has none: `SQ_ERR_INVALID`. Any thread; makes system calls.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_cell_health(cell: *const sq_cell, bits: *mut u32) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { guard(|| output(bits, || handle(cell)?.health().map(args::health))) }
}

/// Replaces the value. `len` is its exact size.
///
/// One writer: one thread at a time; wait-free.
/// `SQ_MULTI_PRODUCER`: any thread; BLOCKING, as `sq_cell_load` is, while another writer is in
/// mid-write. It takes over from one that has died.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_cell_store(
    cell: *mut sq_cell,
    data: *const c_void,
    len: usize,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { hot(|| handle(cell)?.store(args::start(data, len)?, len)) }
}

/// Replaces the `len` bytes at `offset`. Unless `if_version` is NULL, it does so only if that is still
/// the version, and else returns `SQ_AGAIN`: load, change and store in a loop is then atomic.
/// Threads and progress as for `sq_cell_store`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_cell_store_part(
    cell: *mut sq_cell,
    offset: usize,
    data: *const c_void,
    len: usize,
    if_version: *const u64,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        hot(|| {
            handle(cell)?.store_part(
                offset,
                args::start(data, len)?,
                len,
                if_version.as_ref().copied(),
            )
        })
    }
}

/// Copies the value into `buf`, and its version into `version`, which may be NULL. Unless the result
/// is `SQ_OK`, the contents of `buf` mean nothing.
///
/// Any thread; BLOCKING while a writer is in mid-write: it spins, and sleeps if that one is stuck.
/// By name or path it returns `SQ_ERR_ABANDONED` if that writer is dead, and `SQ_TIMEOUT` after 10
/// seconds. In your memory it returns `SQ_ERR_ABANDONED` once anyone has used `SQ_TAKE_OVER`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_cell_load(
    cell: *const sq_cell,
    buf: *mut c_void,
    buf_len: usize,
    version: *mut u64,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { load(cell, buf, buf_len, version, true) }
}

/// As `sq_cell_load`, but returns `SQ_AGAIN` after 256 retries. Any thread; wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_cell_try_load(
    cell: *const sq_cell,
    buf: *mut c_void,
    buf_len: usize,
    version: *mut u64,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { load(cell, buf, buf_len, version, false) }
}

/// As `sq_cell_load`, for the `len` bytes at `offset`. Any thread; BLOCKING.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_cell_load_part(
    cell: *const sq_cell,
    offset: usize,
    buf: *mut c_void,
    len: usize,
    version: *mut u64,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        hot(|| {
            handle(cell)?
                .load_part(offset, args::start(buf, len)?, len, true)
                .map(|read| optional(version, read))
        })
    }
}

/// The version of the last complete store: 0 at first, and higher after each, until it wraps at 2^55.
/// Any thread; wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_cell_version(cell: *const sq_cell) -> u64 {
    // SAFETY: the contract in `sq.h`.
    unsafe { handle(cell).map_or(0, Handle::version) }
}
