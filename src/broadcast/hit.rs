//! Reads in order. Their hit paths are compiled once for each size class.

use super::cursor::{Buffer, Cursor, Read};
use super::ring::{Slot, stride_of};
use super::stamp;
use crate::abi::{Batch, Message, SQ_EMPTY, SQ_OK, sq_status};
use crate::copy::Copier;
use crate::error::{Error, Result};
use crate::sync::pause;
use crate::wait::{Polled, pending_if_empty, wait};
use std::time::Duration;

/// A batch reader at the producer's heels takes each cache line from it in mid-write, which slows
/// both. So a batch that emptied the queue makes the next one stand back for this many pauses.
const CHASE_PAUSES: u32 = if cfg!(loom) { 0 } else { 32 };

/// It has the C ABI, so that `sq_read_next` can jump straight to it.
pub(super) type ReadOne =
    unsafe extern "C" fn(&mut Cursor, *mut u8, usize, *mut Message) -> sq_status;
pub(super) type ReadRun = unsafe fn(&mut Cursor, Buffer, *mut usize, usize, &mut Batch);

/// # Safety
/// As for `Cursor::read_next`, and `C` and `FIXED` suit the queue.
#[inline(always)]
pub(super) unsafe extern "C" fn read_one<C: Copier, const FIXED: bool>(
    cursor: &mut Cursor,
    buf: *mut u8,
    room: usize,
    info: *mut Message,
) -> sq_status {
    let seq = cursor.hot.next;
    let slot = Slot::at(cursor.hot.stamps, cursor.hot.mask, stride_of::<C>(cursor.hot.stride), seq);
    let (seen, done) = (slot.load(), stamp::done(seq));
    // SAFETY: the caller's contract. `NEVER` is not `done`, so `take` sees only real slots.
    unsafe {
        if seen == done {
            if let Some(len) = slot.take::<C, FIXED>(done, cursor.ring().size::<C>(), buf, room) {
                cursor.hot.next = seq + 1;
                if !info.is_null() {
                    info.write(Message { seq, lost: 0, len });
                }
                return SQ_OK;
            }
        } else if seen <= stamp::held(seq) {
            return SQ_EMPTY;
        }
        read_missed(cursor, buf, room, info)
    }
}

#[cold]
#[inline(never)]
unsafe extern "C" fn read_missed(
    cursor: &mut Cursor,
    buf: *mut u8,
    room: usize,
    info: *mut Message,
) -> sq_status {
    // SAFETY: the contract of `read_one`.
    let result =
        cursor.read_slowly(unsafe { Buffer::new(buf, room) }).and_then(|read| match read {
            Read::Message(message) => Ok(message),
            // Programs poll this call while it says `SQ_EMPTY`, which is also the cure for giving up.
            Read::Nothing | Read::GaveUp => Err(Error::Empty),
        });
    // SAFETY: as above.
    unsafe { report(result, info) }
}

/// The status of a read, with the message or the length that it needs stored in `info`.
///
/// # Safety
/// `info` is NULL or writable.
#[inline]
pub(crate) unsafe fn report(result: Result<Message>, info: *mut Message) -> sq_status {
    let (status, message) = match result {
        Ok(message) => (SQ_OK, message),
        Err(error @ Error::BufferTooSmall(len)) => {
            (error.status(), Message { len, ..Message::default() })
        }
        Err(error) => return error.status(),
    };
    if !info.is_null() {
        // SAFETY: the caller's contract.
        unsafe { info.write(message) };
    }
    status
}

/// Adds to `batch` until it has `max` messages or the next one is no plain hit.
///
/// # Safety
/// As for `Cursor::read_batch`, and `C` and `FIXED` suit the queue.
pub(super) unsafe fn read_run<C: Copier, const FIXED: bool>(
    cursor: &mut Cursor,
    buf: Buffer,
    lens: *mut usize,
    max: usize,
    batch: &mut Batch,
) {
    let (stamps, mask, stride) =
        (cursor.hot.stamps, cursor.hot.mask, stride_of::<C>(cursor.hot.stride));
    let size = cursor.ring().size::<C>();
    let (mut seq, mut count, mut used) = (cursor.hot.next, batch.count, batch.len);
    while count < max {
        let (slot, done) = (Slot::at(stamps, mask, stride, seq), stamp::done(seq));
        if slot.load() != done {
            break;
        }
        // SAFETY: the caller's contract; `used` is within the buffer and `count` within `lens`.
        unsafe {
            let Some(len) = slot.take::<C, FIXED>(done, size, buf.start.add(used), buf.len - used)
            else {
                break;
            };
            if !lens.is_null() {
                lens.add(count).write(len);
            }
            (seq, count, used) = (seq + 1, count + 1, used + len);
        }
    }
    (cursor.hot.next, batch.count, batch.len) = (seq, count, used);
}

/// Turns what a hit path returned into a `Result`.
#[inline(always)]
pub(super) fn outcome(read: impl FnOnce(*mut Message) -> sq_status) -> Result<Message> {
    let mut info = Message::default();
    match read(&mut info) {
        SQ_OK => Ok(info),
        SQ_EMPTY => Err(Error::Empty),
        status => Err(Error::from_status(status, info.len)),
    }
}

impl Cursor {
    /// # Safety
    /// `buf` is writable for `room` bytes, and `info` is NULL or writable.
    #[inline(always)]
    pub(crate) unsafe fn read_next(
        &mut self,
        buf: *mut u8,
        room: usize,
        info: *mut Message,
    ) -> sq_status {
        // SAFETY: the caller's contract; the path was chosen for this queue.
        unsafe { (self.read_one)(self, buf, room, info) }
    }

    #[inline(always)]
    pub(crate) fn read(&mut self, buf: Buffer) -> Result<Message> {
        // SAFETY: the contract of `Buffer`.
        outcome(|info| unsafe { self.read_next(buf.start, buf.len, info) })
    }

    /// Polls this cursor until `poll` finds something.
    pub(super) fn wait_for<T>(
        &mut self,
        timeout: Option<Duration>,
        mut poll: impl FnMut(&mut Self) -> Polled<T>,
    ) -> Result<T> {
        // SAFETY: the segment is a separate allocation that lives as long as the cursor. A clone
        // would write the reference count, which all readers share.
        let segment = unsafe { &*std::ptr::from_ref(&*self.queue.segment) };
        wait(segment.bell(), timeout, &mut || poll(self))
    }

    pub(crate) fn read_wait(&mut self, buf: Buffer, timeout: Option<Duration>) -> Result<Message> {
        self.wait_for(timeout, |cursor| pending_if_empty(cursor.read(buf)))
    }

    /// # Safety
    /// `lens` is NULL or writable for `max` lengths.
    pub(crate) unsafe fn read_batch(
        &mut self,
        buf: Buffer,
        lens: *mut usize,
        max: usize,
    ) -> Result<Batch> {
        if max == 0 {
            return Err(Error::Range);
        }
        if lens.is_null() && !self.ring().is_fixed() {
            return Err(Error::Null);
        }
        if std::mem::take(&mut self.chasing) {
            (0..CHASE_PAUSES).for_each(|_| pause());
        }
        // The first message deals with any gap; the batch ends before the next.
        let Message { seq, lost, len } = self.read(buf)?;
        let mut batch = Batch { seq, lost, len, count: 1 };
        // SAFETY: the caller's contract; the path was chosen for this queue.
        unsafe {
            if !lens.is_null() {
                lens.write(len);
            }
            (self.read_run)(self, buf, lens, max, &mut batch);
        }
        self.chasing = batch.count < max && buf.len - batch.len >= self.ring().config.slot_size;
        Ok(batch)
    }
}
