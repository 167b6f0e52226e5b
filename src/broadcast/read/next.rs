//! Reading the next message. The hit path is compiled once for each size class.

use super::slow::Read;
use super::state::{Buffer, Cursor};
use crate::abi::{Message, SQ_EMPTY, SQ_OK, sq_status};
use crate::broadcast::layout::{Slot, stamp, stride_of};
use crate::copy::Copier;
use crate::error::{Error, Result};

/// # Safety
/// As for `Cursor::read_next`, and `C` and `FIXED` suit the queue.
#[inline(always)]
pub(crate) unsafe extern "C" fn read_one<C: Copier, const FIXED: bool>(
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

/// Turns what a hit path returned into a `Result`.
#[inline(always)]
pub(crate) fn outcome(read: impl FnOnce(*mut Message) -> sq_status) -> Result<Message> {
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
}
