//! Subscribers: readers with a name and a seat.

use super::args::{self, construct, guard, hot, object, object_mut, optional, output};
use super::queue::sq_queue;
use super::reader::sq_reader;
use crate::abi::*;
use crate::broadcast::read::Cursor;
use crate::broadcast::write::Handle;
use crate::{Error, Flags, Subscriber};
use std::ffi::{c_char, c_void};

/// Makes a reader with a name, whose position lives in one of the queue's seats. `flags` are any of
/// `SQ_LOSSLESS`, `SQ_DURABLE` and `SQ_GROUP`. `from` counts only if the seat is new. A message is
/// consumed at the reader's next read, or when the reader is freed. In a group, it is at once.
/// A producer may learn of that up to 64 messages late, but not once the reader has found the queue
/// empty. Beside a live producer, a lossless `SQ_FROM_OLDEST` starts up to an eighth of the ring late.
/// A group's reads and moves are lock-free, where those of other readers are wait-free.
///
/// It needs write permission on the object, but works on an `SQ_READ_ONLY` handle. It fails with
/// `SQ_ERR_NO_SEAT`, `SQ_ERR_BUSY` (a reader has the name), `SQ_ERR_MISMATCH` (the seat has other
/// flags), `SQ_ERR_INVALID` (an empty name), `SQ_ERR_RANGE` (one beyond `SQ_MAX_NAME`) or
/// `SQ_ERR_UNSUPPORTED` (the queue has no seats). Any thread; blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_subscribe(
    queue: *const sq_queue,
    name: *const c_char,
    from: u32,
    flags: u32,
    out: *mut *mut sq_reader,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        construct(out, || {
            let queue = object::<_, Handle>(queue)?.unforked()?;
            Cursor::subscribe(queue, args::text(name)?, args::from(from)?, Flags(flags))
                .map(Box::into_raw)
        })
    }
}

/// Frees the seat with this name, which then holds no producer back. `SQ_ERR_BUSY` while a reader
/// has it, and `SQ_ERR_NOT_FOUND` if there is none. In your own memory nobody can tell that a reader
/// has died, so its name stays busy, even if durable, until you vouch for that with this call. Any thread; blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_unsubscribe(queue: *const sq_queue, name: *const c_char) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { guard(|| object::<_, Handle>(queue)?.unforked()?.unsubscribe(args::text(name)?)) }
}

fn describe(subscriber: Subscriber) -> sq_subscriber {
    let Subscriber { name, flags, pid, alive, holding, position, lag, lost } = subscriber;
    sq_subscriber {
        name: name.0.map(|byte| byte as c_char),
        flags: flags.0,
        pid,
        alive: alive.into(),
        holding: holding.into(),
        position,
        lag,
        lost,
        reserved: [0; 3],
    }
}

/// Describes the seats that are taken in `out`, which has room for `max_count`, and sets `count` to
/// their number. If that is more, the result is `SQ_ERR_BUFFER_TOO_SMALL`. It needs only read
/// access, and writes nothing to the queue. Any thread; makes a system call for each.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_subscribers(
    queue: *const sq_queue,
    out: *mut sq_subscriber,
    max_count: usize,
    count: *mut usize,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        guard(|| {
            let (handle, mut found) = (object::<_, Handle>(queue)?, 0);
            args::start(out.cast(), max_count)?;
            output(count, || {
                for subscriber in handle.queue.subscribers() {
                    if found < max_count {
                        out.add(found).write(describe(subscriber));
                    }
                    found += 1;
                }
                Ok(found)
            })?;
            if found > max_count { Err(Error::BufferTooSmall(found)) } else { Ok(()) }
        })
    }
}

/// Lends the next message where it lies, aligned to 8, or returns `SQ_EMPTY`. The loan lasts until
/// `sq_consume`, or any other call that moves or frees the reader. Until then, this gives the same
/// message. `info` may be NULL. For a subscriber with `SQ_LOSSLESS` and without `SQ_GROUP`. Wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_peek(
    reader: *mut sq_reader,
    data: *mut *const c_void,
    info: *mut Message,
) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe {
        hot(|| {
            output(data, || {
                let (bytes, message) = object_mut::<_, Cursor>(reader)?.peek()?;
                optional(info, message);
                Ok(bytes.cast())
            })
        })
    }
}

/// Moves past the message that `sq_peek` has lent, or gives `SQ_ERR_INVALID` if there is none. Wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_consume(reader: *mut sq_reader) -> sq_status {
    // SAFETY: the contract in `sq.h`.
    unsafe { hot(|| object_mut::<_, Cursor>(reader)?.consume()) }
}
