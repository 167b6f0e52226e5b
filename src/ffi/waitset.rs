//! `sq_waitset`: one wait for many queues. Unlike the Rust one, it keeps its members.

use super::args::{self, construct, guard, object, object_mut, output};
use super::reader::sq_reader;
use super::workq::sq_workq;
use crate::abi::*;
use crate::broadcast::read::Cursor;
use crate::heap::{Presence, Shared, try_box, try_push};
use crate::waitset::Source;
use crate::{Error, Member, Result, WaitSet, WorkQueue};
use std::ffi::c_void;
use std::os::fd::AsRawFd;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// One wait for up to `SQ_MAX_MEMBERS` readers, subscribers and work queues. Every call on a set is
/// for one thread at a time, and counts as a call on each of its readers. Freeing a member takes it
/// out of the set, and must not happen during such a call. A child of `fork` gets `SQ_ERR_FORKED`.
pub struct sq_waitset;

struct Entry {
    handle: *const c_void,
    /// Borrows the object behind `handle`.
    borrow: unsafe fn(*const c_void) -> Member<'static>,
    token: u64,
    present: Shared<AtomicBool>,
}

struct Keeper {
    set: WaitSet,
    entries: Vec<Entry>,
    /// Empty between calls, and kept for its memory.
    borrowed: Vec<Member<'static>>,
}

/// The set, without the members that have been freed.
unsafe fn keeper<'a>(set: *mut sq_waitset) -> Result<&'a mut Keeper> {
    // SAFETY: an `sq_waitset` is a `Keeper`, which one thread uses at a time.
    let keeper: &mut Keeper = unsafe { object_mut(set)? };
    keeper.set.check()?;
    keeper.entries.retain(|entry| entry.present.load(Relaxed));
    Ok(keeper)
}

impl Keeper {
    fn add(
        &mut self,
        handle: *const c_void,
        borrow: unsafe fn(*const c_void) -> Member<'static>,
        presence: &Presence,
        token: u64,
    ) -> Result<()> {
        if self.entries.iter().any(|entry| entry.handle == handle) {
            return Err(Error::Exists);
        } else if self.entries.len() == SQ_MAX_MEMBERS {
            return Err(Error::Range);
        }
        try_push(&mut self.entries, Entry { handle, borrow, token, present: presence.flag()? })?;
        self.set.disarm();
        Ok(())
    }
}

/// Makes an empty set, which takes three file descriptors, and later up to two more. Any thread; blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_waitset_create(out: *mut *mut sq_waitset) -> sq_status {
    let make =
        || try_box(Keeper { set: WaitSet::new()?, entries: Vec::new(), borrowed: Vec::new() });
    // SAFETY: the contract in `sq.h`.
    unsafe { construct(out, || make().map(Box::into_raw)) }
}

/// Frees a set, before or after its members. Take its descriptor out of your event loop first. Blocking.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_waitset_destroy(set: *mut sq_waitset) {
    // SAFETY: the contract in `sq.h`.
    unsafe { drop(NonNull::new(set).map(|set| Box::from_raw(set.cast::<Keeper>().as_ptr()))) }
}

/// Adds a reader or subscriber, whose events will carry `token`. `SQ_ERR_EXISTS` if the set has it,
/// and `SQ_ERR_RANGE` if the set is full. Allocates.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_waitset_add_reader(
    set: *mut sq_waitset,
    reader: *const sq_reader,
    token: u64,
) -> sq_status {
    // SAFETY: the contract in `sq.h`, and the set borrows only what is present.
    unsafe {
        let borrow = |handle: *const c_void| Member(Source::Reader(&*handle.cast(), None));
        guard(|| {
            keeper(set)?.add(reader.cast(), borrow, &object::<_, Cursor>(reader)?.presence, token)
        })
    }
}

/// The same for a work queue, which may be in the sets of many threads.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_waitset_add_workq(
    set: *mut sq_waitset,
    queue: *const sq_workq,
    token: u64,
) -> sq_status {
    // SAFETY: as above.
    unsafe {
        let borrow = |handle: *const c_void| Member(Source::Work(&*handle.cast()));
        guard(|| {
            keeper(set)?.add(queue.cast(), borrow, &object::<_, WorkQueue>(queue)?.presence, token)
        })
    }
}

/// Takes a reader or a work queue out of the set, or gives `SQ_ERR_NOT_FOUND`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_waitset_remove(
    set: *mut sq_waitset,
    member: *const c_void,
) -> sq_status {
    guard(|| {
        // SAFETY: the contract in `sq.h`.
        let entries = unsafe { &mut keeper(set)?.entries };
        let count = entries.len();
        args::start(member, 1)?;
        entries.retain(|entry| entry.handle != member);
        if entries.len() < count { Ok(()) } else { Err(Error::NotFound) }
    })
}

/// Waits as `sq_read_wait` does, until there is news of a member. Then it writes 1 to `max_count`
/// events, and sets `count`, which is 0 unless the result is `SQ_OK`. It takes no message. Members
/// that do not fit come first next time.
///
/// Members with `SQ_WAKE` wake it. Others, and any in your own memory or without write permission,
/// are looked at every 4 ms at the longest. A name that is removed or replaced is reported within a
/// second. Blocking; with a timeout of 0 it only makes system calls.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_waitset_wait(
    set: *mut sq_waitset,
    events: *mut sq_event,
    max_count: usize,
    count: *mut usize,
    timeout_ns: i64,
) -> sq_status {
    // SAFETY: the contract in `sq.h`, and the set borrows only what is present.
    unsafe {
        guard(|| {
            output(count, || Ok(0))?;
            args::start(events.cast(), max_count)?;
            let Keeper { set, entries, borrowed } = keeper(set)?;
            let lent = entries.iter().try_for_each(|it| try_push(borrowed, (it.borrow)(it.handle)));
            let found = lent
                .and_then(|()| set.wait_for_some(borrowed, max_count, args::timeout(timeout_ns)));
            borrowed.clear();
            for event in found? {
                let bits = (u32::from(event.ready) * SQ_READY)
                    | (u32::from(event.removed) * SQ_REMOVED)
                    | (u32::from(event.replaced) * SQ_REPLACED);
                let token = entries.get(event.index).map_or(0, |entry| entry.token);
                events.add(*count).write(sq_event { token, bits, reserved: 0 });
                *count += 1;
            }
            Ok(())
        })
    }
}

/// A descriptor for `epoll`, Asio or libuv, which stays the set's: never read it or close it. -1 for NULL.
///
/// Whenever it is readable, call `sq_waitset_wait` with a timeout of 0. It stays readable until
/// that gives `SQ_TIMEOUT`, and from then on becomes so when a member does, so no message is
/// missed. An edge-triggered loop must go on until that result. Wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sq_waitset_fd(set: *const sq_waitset) -> i32 {
    // SAFETY: the contract in `sq.h`.
    unsafe { object::<_, Keeper>(set).map_or(-1, |keeper| keeper.set.as_raw_fd()) }
}
