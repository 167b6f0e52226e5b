//! Reading the next message. The hit path is compiled once for each size class.

use super::slow::Read;
use super::state::{Buffer, Cursor};
use crate::abi::{Message, SQ_EMPTY, SQ_OK, sq_reader_inline, sq_status};
use crate::broadcast::layout::{Slot, stamp, stride_of};
use crate::copy::{Any, Copier};
use crate::error::{Error, Result};
use crate::sync::cold;

/// What a hit path found.
pub(crate) enum Hit {
    Message(Message),
    /// The slot has this stamp, and not that of the next message.
    Other(u64),
    /// The message does not fit, was overwritten meanwhile, or is for another path to copy.
    Refused,
}

/// The hit path, from the position in `hot`. `take` copies the message out of a slot that has the
/// given stamp, and gives its length.
#[inline(always)]
pub(crate) fn hit<C: Copier>(
    hot: &mut sq_reader_inline,
    take: impl FnOnce(Slot, u64) -> Option<usize>,
) -> Hit {
    let seq = hot.next;
    let slot = Slot::at(hot.stamps, hot.mask, stride_of::<C>(hot.stride), seq);
    let (seen, done) = (slot.load(), stamp::done(seq));
    // `NEVER` is not `done`, so `take` sees only real slots.
    if seen != done {
        cold();
        return Hit::Other(seen);
    }
    let Some(len) = take(slot, done) else {
        cold();
        return Hit::Refused;
    };
    hot.next = seq + 1;
    Hit::Message(Message { seq, lost: 0, len })
}

/// The chosen path, with the hit path compiled for one size class and for messages of up to `MOST`
/// bytes. Kept apart from long ones, short ones need no stack.
///
/// # Safety
/// As for `Cursor::read_chosen`, and `C` and `FIXED` suit the queue.
#[inline(never)]
pub(super) unsafe extern "C" fn read_one<C: Copier, const FIXED: bool, const MOST: usize>(
    cursor: &mut Cursor,
    buf: *mut u8,
    room: usize,
    info: *mut Message,
) -> sq_status {
    let size = cursor.ring().size::<C>();
    // SAFETY: the caller's contract.
    unsafe {
        match hit::<C>(&mut cursor.hot, |slot, done| {
            slot.take::<C, FIXED>(done, size.min(MOST), buf, room)
        }) {
            Hit::Message(message) => report(Ok(message), info),
            Hit::Other(seen) if cursor.is_still_empty(cursor.hot.next, seen) => SQ_EMPTY,
            Hit::Refused if MOST < usize::MAX => {
                read_one::<C, FIXED, { usize::MAX }>(cursor, buf, room, info)
            }
            _ => read_missed(cursor, buf, room, info),
        }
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
    let seq = cursor.hot.next;
    if cursor
        .is_empty(seq, Slot::at(cursor.hot.stamps, cursor.hot.mask, cursor.hot.stride, seq).load())
    {
        return SQ_EMPTY;
    }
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
#[inline(always)]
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

impl Cursor {
    /// Reads by the path that was chosen for this queue, which handles every case.
    ///
    /// # Safety
    /// `buf` is writable for `room` bytes, and `info` is NULL or writable.
    #[inline(always)]
    pub(crate) unsafe fn read_chosen(
        &mut self,
        buf: *mut u8,
        room: usize,
        info: *mut Message,
    ) -> sq_status {
        // SAFETY: the caller's contract; the path was chosen for this queue.
        unsafe { (self.read_one)(self, buf, room, info) }
    }

    /// Whether this reader, which wants `seq` and has seen this stamp, found nothing last time too.
    #[inline(always)]
    fn is_still_empty(&self, seq: u64, seen: u64) -> bool {
        seen <= stamp::held(seq) && self.waiting_for == stamp::done(seq)
    }

    /// Whether it can say that the queue is empty. One that has just caught up with a producer in
    /// mid-write goes the slow way, which may stand back a little.
    #[inline(always)]
    pub(crate) fn is_empty(&mut self, seq: u64, seen: u64) -> bool {
        if self.is_still_empty(seq, seen) {
            return true;
        }
        let empty = seen < stamp::held(seq);
        if empty {
            self.waiting_for = stamp::done(seq);
        }
        empty
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn read_aside(&mut self, buf: Buffer) -> Result<Message> {
        let mut info = Message::default();
        // SAFETY: the contract of `Buffer`.
        match unsafe { self.read_chosen(buf.start, buf.len, &mut info) } {
            SQ_OK => Ok(info),
            status => Err(Error::from_status(status, info.len)),
        }
    }

    /// The hit path, for the caller to inline, and for any other case the chosen path.
    #[inline(always)]
    pub(crate) fn read(&mut self, buf: Buffer) -> Result<Message> {
        let Self { hot, fixed_size, sized_below, .. } = self;
        // SAFETY: the contract of `Buffer`, and the sizes are those of the queue.
        let found = hit::<Any>(
            hot,
            #[inline(always)]
            |slot, done| unsafe {
                match (*sized_below, *fixed_size) {
                    (below @ 1.., _) => {
                        slot.take::<Any, false>(done, below - 1, buf.start, buf.len)
                    }
                    (0, size @ 1..) => slot.take::<Any, true>(done, size, buf.start, buf.len),
                    (0, 0) => None,
                }
            },
        );
        match found {
            Hit::Message(message) => Ok(message),
            Hit::Other(seen) if self.is_empty(self.hot.next, seen) => Err(Error::Empty),
            _ => self.read_aside(buf),
        }
    }
}
