//! What every exported function shares: checking arguments, mapping results, and the one panic
//! boundary. Hot calls skip the boundary, because nothing in them can panic.

use crate::Start;
use crate::abi::*;
use crate::config::{Config, Flags};
use crate::error::{Error, Result};
use crate::os;
use crate::region::Health;
use crate::region::place::{Access, Place, Site};
use std::ffi::{CStr, c_char, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{self, NonNull};
use std::time::Duration;

/// Runs a call that may allocate or enter the kernel, and sets `errno` if the system failed it.
#[cold]
pub(super) fn guard(call: impl FnOnce() -> Result<()>) -> sq_status {
    match catch_unwind(AssertUnwindSafe(call)) {
        Ok(Ok(())) => SQ_OK,
        Ok(Err(error)) => {
            if let Some(errno) = error.errno() {
                os::set_errno(errno);
            }
            error.status()
        }
        Err(_) => SQ_ERR_INTERNAL,
    }
}

/// Runs a hot call.
#[inline(always)]
pub(super) fn hot(call: impl FnOnce() -> Result<()>) -> sq_status {
    crate::error::status_of(call())
}

/// The Rust object behind a handle.
#[inline(always)]
pub(super) unsafe fn object<'a, H, T>(handle: *const H) -> Result<&'a T> {
    unsafe { handle.cast::<T>().as_ref().ok_or(Error::Null) }
}

#[inline(always)]
pub(super) unsafe fn object_mut<'a, H, T>(handle: *mut H) -> Result<&'a mut T> {
    unsafe { handle.cast::<T>().as_mut().ok_or(Error::Null) }
}

/// The start of a buffer, which may be NULL only if it is empty.
#[inline(always)]
pub(super) fn start(data: *const c_void, len: usize) -> Result<*mut u8> {
    match NonNull::new(data.cast_mut()) {
        Some(data) => Ok(data.as_ptr().cast()),
        None if len == 0 => Ok(NonNull::dangling().as_ptr()),
        None => Err(Error::Null),
    }
}

/// Stores what `make` gives in a required out-parameter. On failure that is left alone.
#[inline(always)]
pub(super) unsafe fn output<T>(out: *mut T, make: impl FnOnce() -> Result<T>) -> Result<()> {
    let out = NonNull::new(out).ok_or(Error::Null)?;
    unsafe { out.write(make()?) };
    Ok(())
}

/// Stores a value in an out-parameter that may be NULL.
#[inline(always)]
pub(super) unsafe fn optional<T>(out: *mut T, value: T) {
    if !out.is_null() {
        unsafe { out.write(value) };
    }
}

/// Makes a handle. On failure `*out` is NULL, which is safe to free.
pub(super) unsafe fn construct<H, T>(
    out: *mut *mut H,
    make: impl FnOnce() -> Result<*mut T>,
) -> sq_status {
    guard(|| unsafe {
        optional(out, ptr::null_mut());
        output(out, || Ok(make()?.cast()))
    })
}

pub(super) unsafe fn config(config: *const sq_config) -> Result<Config> {
    let config = unsafe { config.as_ref() }.ok_or(Error::Null)?;
    let &sq_config { slot_size, capacity, flags, mode, type_tag, subscribers, arena_size, unused } =
        config;
    if unused != [0; 2] {
        return Err(Error::Invalid);
    }
    Ok(Config { slot_size, capacity, flags: Flags(flags), mode, type_tag, subscribers, arena_size })
}

pub(super) fn geometry(config: Config) -> sq_config {
    let Config { slot_size, capacity, flags, mode, type_tag, subscribers, arena_size } = config;
    sq_config {
        slot_size,
        capacity,
        flags: flags.0,
        mode,
        type_tag,
        subscribers,
        arena_size,
        unused: [0; 2],
    }
}

pub(super) unsafe fn text<'a>(text: *const c_char) -> Result<&'a [u8]> {
    if text.is_null() {
        return Err(Error::Null);
    }
    Ok(unsafe { CStr::from_ptr(text) }.to_bytes())
}

pub(super) unsafe fn shm<'a>(name: *const c_char) -> Result<Place<'a>> {
    Ok(Place(Site::Shm(unsafe { text(name)? })))
}

pub(super) fn access(access: u32) -> Result<Option<Access>> {
    match access {
        SQ_READ_ONLY => Ok(None),
        SQ_READ_WRITE => Ok(Some(Access::ReadWrite)),
        SQ_CREATE => Ok(Some(Access::Create)),
        SQ_OPEN_OR_CREATE => Ok(Some(Access::OpenOrCreate)),
        SQ_TAKE_OVER => Ok(Some(Access::TakeOver)),
        _ => Err(Error::Invalid),
    }
}

/// Checks the arguments that every `*_open` takes, and passes them to `open`.
#[cold]
pub(super) unsafe fn open<T>(
    place: *const sq_place,
    how: u32,
    wanted: *const sq_config,
    open: impl FnOnce(Place<'_>, Option<Access>, &Config) -> Result<T>,
) -> Result<T> {
    let &sq_place { name, path, memory, length, reserved } =
        unsafe { place.as_ref() }.ok_or(Error::Null)?;
    let place = match (name.is_null(), path.is_null(), memory.is_null(), length) {
        _ if reserved != [0; 2] => return Err(Error::Invalid),
        (false, true, true, 0) => unsafe { shm(name)? },
        (true, false, true, 0) => Place(Site::File(unsafe { CStr::from_ptr(path) }.to_bytes())),
        (true, true, false, _) => Place(Site::Memory(memory.cast(), length)),
        (true, true, true, _) => return Err(Error::Null),
        _ => return Err(Error::Invalid),
    };
    let access = access(how)?;
    let creates = matches!(access, Some(Access::Create | Access::OpenOrCreate));
    let wanted =
        if wanted.is_null() && !creates { Config::default() } else { unsafe { config(wanted)? } };
    open(place, access, &wanted)
}

pub(super) fn from(from: u32) -> Result<Start> {
    match from {
        SQ_FROM_OLDEST => Ok(Start::Oldest),
        SQ_FROM_LATEST => Ok(Start::Latest),
        SQ_FROM_NEXT => Ok(Start::Next),
        _ => Err(Error::Invalid),
    }
}

pub(super) fn timeout(nanos: i64) -> Option<Duration> {
    u64::try_from(nanos).ok().map(Duration::from_nanos)
}

pub(super) fn health(health: Health) -> u32 {
    let bit = |set, bit| if set { bit } else { 0 };
    bit(health.producer_alive, SQ_PRODUCER_ALIVE)
        | bit(health.removed, SQ_REMOVED)
        | bit(health.replaced, SQ_REPLACED)
}
