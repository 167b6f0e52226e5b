//! Reading the next message. The hit path is compiled once for each size class.

use super::seated::Seated;
use super::state::{Buffer, Cursor};
use crate::abi::{Message, SQ_OK, sq_reader_inline, sq_status};
use crate::broadcast::layout::arena::IN_SLOT;
use crate::broadcast::layout::{Slot, stamp, stride_of};
use crate::copy::{Any, Copier, SHORT};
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

/// The hit path, from the position in `hot`. If that finds another stamp, `detour` may know of a
/// better slot. `take` copies the message out of a slot that has the given stamp, and gives its length.
#[inline(always)]
pub(crate) fn hit<C: Copier>(
    hot: &mut sq_reader_inline,
    detour: impl FnOnce(u64, u64) -> Result<Slot, u64>,
    take: impl FnOnce(Slot, u64) -> Option<usize>,
) -> Hit {
    let seq = hot.next;
    let mut slot = Slot::at(hot.stamps, hot.mask, stride_of::<C>(hot.stride), seq);
    let (seen, done) = (slot.load(), stamp::done(seq));
    // `stamp::never` is not `done`, so `take` sees only real slots.
    if seen != done {
        cold();
        slot = match detour(seq, seen) {
            Ok(slot) => slot,
            Err(seen) => return Hit::Other(seen),
        };
    }
    let Some(len) = take(slot, done) else {
        cold();
        return Hit::Refused;
    };
    // Not from the stamp, or the next read could not start before this one's cache miss had ended.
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
    // SAFETY: the caller's contract.
    unsafe { hit_or_miss::<C, FIXED, MOST>(cursor, buf, room, info) }
}

#[inline(always)]
unsafe fn hit_or_miss<C: Copier, const FIXED: bool, const MOST: usize>(
    cursor: &mut Cursor,
    buf: *mut u8,
    room: usize,
    info: *mut Message,
) -> sq_status {
    // The size is loaded where it is used, which leaves enough registers to do without a stack.
    let ring = &cursor.queue.ring;
    // SAFETY: the caller's contract.
    unsafe {
        // `take` would refuse it too. Asked first, it spares the hit path a padding instruction.
        if FIXED && room < ring.size::<C>() {
            return read_missed(cursor, buf, room, info);
        }
        match hit::<C>(
            &mut cursor.hot,
            |_, seen| Err(seen),
            #[inline(always)]
            |slot, done| slot.take::<C, FIXED>(done, ring.size::<C>().min(MOST), buf, room),
        ) {
            Hit::Message(message) => report(Ok(message), info),
            Hit::Other(seen) if cursor.is_still_empty(cursor.hot.next, seen) => {
                cursor.keep_waiting(cursor.hot.next)
            }
            Hit::Refused if MOST == SHORT => {
                read_one::<C, FIXED, { usize::MAX }>(cursor, buf, room, info)
            }
            Hit::Refused if MOST == IN_SLOT => read_long::<C>(cursor, buf, room, info),
            _ => read_missed(cursor, buf, room, info),
        }
    }
}

/// The hit path for a message in the arena, whose slot has just been seen to be done.
#[inline(never)]
unsafe extern "C" fn read_long<C: Copier>(
    cursor: &mut Cursor,
    buf: *mut u8,
    room: usize,
    info: *mut Message,
) -> sq_status {
    let (ring, seq) = (cursor.ring(), cursor.hot.next);
    // SAFETY: the contract of `read_one`.
    unsafe {
        let Some(len) = ring.take_long::<C>(ring.slot(seq), stamp::done(seq), buf, room) else {
            return read_missed(cursor, buf, room, info);
        };
        cursor.hot.next = seq + 1;
        report(Ok(Message { seq, lost: 0, len }), info)
    }
}

/// Every case but a hit.
#[cold]
#[inline(never)]
pub(super) unsafe extern "C" fn read_missed(
    cursor: &mut Cursor,
    buf: *mut u8,
    room: usize,
    info: *mut Message,
) -> sq_status {
    // SAFETY: the contract of `read_one`.
    unsafe {
        let read = cursor.with_seat(|it| it.read_directly(Buffer::new(buf, room)));
        report(read.map(|it| Message { lost: cursor.with_group_losses(it.lost), ..it }), info)
    }
}

/// The `detour` of `hit`, for a reader that may have a seat.
#[inline(always)]
pub(super) fn by_seat(
    seat: Option<&Seated>,
    seq: u64,
    seen: u64,
    stride: u64,
) -> Result<Slot, u64> {
    // Not `map_or`, which stays a call on a cold branch.
    match seat {
        Some(seated) => seated.detour(seq, stride),
        None => Err(seen),
    }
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
        unsafe {
            match self.read_one {
                Some(read) => read(self, buf, room, info),
                None => hit_or_miss::<Any, false, SHORT>(self, buf, room, info),
            }
        }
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

    /// The `detour` of a hit path that keeps its own position. A subscriber's must be right when it
    /// is dropped, so this moves it on, and a caller that then fails moves it back.
    #[inline(always)]
    pub(crate) fn detour(&mut self, seq: u64, seen: u64) -> Result<Slot, u64> {
        let slot = by_seat(self.seated(), seq, seen, self.hot.stride)?;
        self.hot.next = seq + 1;
        Ok(slot)
    }

    /// The hit path, for the caller to inline, and for any other case the chosen path.
    #[inline(always)]
    pub(crate) fn read(&mut self, buf: Buffer) -> Result<Message> {
        let Self { hot, fixed_size, sized_below, seat, .. } = self;
        let stride = hot.stride;
        // SAFETY: the contract of `Buffer`, the cursor owns its seat, and the sizes are those of the queue.
        let found = hit::<Any>(
            hot,
            #[inline(always)]
            |seq, seen| by_seat(seat.map(|seat| unsafe { seat.as_ref() }), seq, seen, stride),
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
