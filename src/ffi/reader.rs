//! `sq_reader`: reading a broadcast queue.

use super::args::{self, construct, guard, hot, object, object_mut, output};
use super::queue::sq_queue;
use crate::abi::*;
use crate::broadcast::read::next::report;
use crate::broadcast::read::{Buffer, Cursor};
use crate::broadcast::write::Handle;
use crate::{Error, Result};
use std::ffi::c_void;
use std::ptr::NonNull;

/// One position in a broadcast queue. Every call on a reader is for one thread at a time.
pub struct sq_reader;

#[inline(always)]
unsafe fn cursor<'a>(reader: *const sq_reader) -> Result<&'a Cursor> {
    // SAFETY: an `sq_reader` is a `Cursor`.
    unsafe { object(reader) }
}

#[inline(always)]
unsafe fn cursor_mut<'a>(reader: *mut sq_reader) -> Result<&'a mut Cursor> {
    // SAFETY: as above, and one thread uses it at a time.
    unsafe { object_mut(reader) }
}

#[inline(always)]
unsafe fn read(
    reader: *mut sq_reader,
    buf: *mut c_void,
    buf_len: usize,
    info: *mut Message,
    how: impl FnOnce(&mut Cursor, Buffer) -> Result<Message>,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        let attempt = || how(cursor_mut(reader)?, Buffer::new(args::start(buf, buf_len)?, buf_len));
        report(attempt(), info)
    }
}

/// Makes a reader that starts at `SQ_FROM_OLDEST`, `SQ_FROM_LATEST` or `SQ_FROM_NEXT`, with nothing
/// lost. It keeps the queue's memory alive. Any thread, also beside a producer; allocates.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_reader_new(
    queue: *const sq_queue,
    from: u32,
    out: *mut *mut sq_reader,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        construct(out, || {
            let handle: &Handle = object(queue)?;
            Cursor::new(&handle.queue, args::from(from)?).map(Box::into_raw)
        })
    }
}

/// Makes an independent reader at the same position, unless it is a subscriber. Allocates.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_reader_clone(
    reader: *const sq_reader,
    out: *mut *mut sq_reader,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { construct(out, || cursor(reader)?.try_clone().map(Box::into_raw)) }
}

/// Frees a reader, before or after its queue's handle. What a subscriber has read now counts as
/// consumed. Blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_reader_free(reader: *mut sq_reader) {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        drop(NonNull::new(reader).map(|reader| Box::from_raw(reader.cast::<Cursor>().as_ptr())))
    }
}

/// Copies the next message into `buf`, or returns `SQ_EMPTY`. After a gap the result is `SQ_OK`, and
/// `info->lost` is its size. `SQ_ERR_BUFFER_TOO_SMALL` sets `info->len` and consumes nothing.
/// `info` may be NULL. Unless the result is `SQ_OK`, the contents of `buf` mean nothing. Wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_read_next(
    reader: *mut sq_reader,
    buf: *mut c_void,
    buf_len: usize,
    info: *mut Message,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        match cursor_mut(reader) {
            Ok(cursor) if !buf.is_null() => cursor.read_chosen(buf.cast(), buf_len, info),
            _ => read_null(reader, buf, buf_len, info),
        }
    }
}

/// Kept apart, so that `sq_read_next` needs no stack.
#[cold]
#[inline(never)]
unsafe extern "C" fn read_null(
    reader: *mut sq_reader,
    buf: *mut c_void,
    buf_len: usize,
    info: *mut Message,
) -> sq_status {
    // SAFETY: the contract of `sq_read_next`.
    unsafe { read(reader, buf, buf_len, info, Cursor::read) }
}

/// As `sq_read_next`, but waits: it spins for 50 microseconds, then sleeps until a message,
/// `SQ_TIMEOUT`, or a signal handler (`SQ_INTERRUPTED`). A negative timeout waits for ever, so clamp
/// the time left to a deadline at 0. Without `SQ_WAKE`, or without write permission, a sleeper looks
/// every 4 ms at the longest. Blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_read_wait(
    reader: *mut sq_reader,
    buf: *mut c_void,
    buf_len: usize,
    info: *mut Message,
    timeout_ns: i64,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        read(reader, buf, buf_len, info, |cursor, buf| {
            cursor.read_wait(buf, args::timeout(timeout_ns))
        })
    }
}

/// As `sq_read_next`, but jumps to the newest complete message, and counts those before it as lost.
/// `SQ_EMPTY` means that there is none newer than the last one read, and leaves `buf` as it was.
/// `SQ_AGAIN` means that producers overwrote each one that it tried. Not for a group. Wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_read_latest(
    reader: *mut sq_reader,
    buf: *mut c_void,
    buf_len: usize,
    info: *mut Message,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { read(reader, buf, buf_len, info, Cursor::read_latest) }
}

/// As `sq_read_latest`, but for the newest message that a live producer has started. If that is not
/// complete, waits for it as `sq_read_wait` does. Blocking; with a timeout of 0 it only tries,
/// and is wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_read_started(
    reader: *mut sq_reader,
    buf: *mut c_void,
    buf_len: usize,
    info: *mut Message,
    timeout_ns: i64,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        read(reader, buf, buf_len, info, |cursor, buf| {
            cursor.read_started(buf, args::timeout(timeout_ns))
        })
    }
}

/// Copies 1 to `max_count` consecutive messages end to end into `buf`, and their lengths into `lens`,
/// which may be NULL on a fixed-size queue. It stops at a gap, which the next call reports, and at
/// a message that does not fit. Results are those of `sq_read_next` for the first message, and
/// `batch->count` is 0 unless the result is `SQ_OK`. Wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_read_batch(
    reader: *mut sq_reader,
    buf: *mut c_void,
    buf_len: usize,
    lens: *mut usize,
    max_count: usize,
    batch: *mut Batch,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        hot(|| {
            output(batch, || Ok(Batch::default()))?;
            let buf = Buffer::new(args::start(buf, buf_len)?, buf_len);
            match cursor_mut(reader)?.read_batch(buf, lens, max_count) {
                Ok(read) => {
                    batch.write(read);
                    Ok(())
                }
                Err(error) => {
                    if let Error::BufferTooSmall(needed) = error {
                        (*batch).len = needed;
                    }
                    Err(error)
                }
            }
        })
    }
}

/// The sequence number that the reader reads next. Wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_reader_position(reader: *const sq_reader) -> u64 {
    // SAFETY: the contract in `sq.h`.
    unsafe { cursor(reader).map_or(0, Cursor::position) }
}

/// The sum of every `lost` that the reader has reported, with or without `info`. Wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_reader_lost(reader: *const sq_reader) -> u64 {
    // SAFETY: the contract in `sq.h`.
    unsafe { cursor(reader).map_or(0, |cursor| cursor.lost) }
}

/// How many sequence numbers lie ahead. Above the capacity, the reader has been lapped. Wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_reader_lag(reader: *const sq_reader) -> u64 {
    // SAFETY: the contract in `sq.h`.
    unsafe { cursor(reader).map_or(0, Cursor::lag) }
}

/// Skips `count` messages, or as many as there are, and returns how many. The next read reports them
/// as lost. Wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_reader_skip(reader: *mut sq_reader, count: u64) -> u64 {
    // SAFETY: the contract in `sq.h`.
    unsafe { cursor_mut(reader).map_or(0, |cursor| cursor.skip(count)) }
}

/// Skips just enough that `margin` more enqueues cannot lap the reader, and returns how many. A margin
/// of the capacity or more skips everything. The next read reports them as lost. Wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_reader_catch_up(reader: *mut sq_reader, margin: u64) -> u64 {
    // SAFETY: the contract in `sq.h`.
    unsafe { cursor_mut(reader).map_or(0, |cursor| cursor.catch_up(margin)) }
}

/// Starts the reader afresh at `seq`, before or after its position, with nothing lost. If `seq` has
/// been overwritten, the next read reports the gap. Past `sq_sequence` is `SQ_ERR_RANGE`, as is
/// further back than a lossless subscriber could stay lossless. Not for a group. Wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_reader_seek(reader: *mut sq_reader, seq: u64) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { hot(|| cursor_mut(reader)?.seek(seq)) }
}

/// `sq_health` of the reader's queue. Makes system calls.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_reader_health(reader: *const sq_reader, bits: *mut u32) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { guard(|| output(bits, || cursor(reader)?.queue.health().map(args::health))) }
}
