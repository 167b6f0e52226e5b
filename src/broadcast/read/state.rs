//! The state behind `sq_reader` and `Reader`, and how it counts what it loses.

use super::lapped::Recovery;
use super::seated::Seated;
use crate::abi::{Message, SQ_EMPTY, sq_reader_inline, sq_reader_inline_2, sq_status};
use crate::broadcast::Queue;
use crate::broadcast::layout::{Ring, stamp};
use crate::config::Flags;
use crate::heap::Presence;
use crate::region::Watch;
use crate::sync::Acquire;
use static_assertions::{const_assert, const_assert_eq};
use std::mem::offset_of;
use std::ptr::NonNull;

/// Fields on which every hit path misses.
#[inline]
fn closed(hot: sq_reader_inline) -> sq_reader_inline {
    sq_reader_inline { stamps: stamp::never(), mask: 0, ..hot }
}

/// It has the C ABI, so that `sq_read_next` can jump straight to it.
pub(super) type ReadOne =
    unsafe extern "C" fn(&mut Cursor, *mut u8, usize, *mut Message) -> sq_status;

/// Aligned, so that two readers never share a cache line.
#[repr(C, align(64))]
pub(crate) struct Cursor {
    /// All that the hit paths need. While `pending` is non-zero it leads to `stamp::never`, so that they
    /// do not have to look at `pending`. For a subscriber it always does.
    pub(crate) hot: sq_reader_inline,
    /// The rest of `sq_reader_inline_2`.
    pub(super) fixed_size: usize,
    pub(super) sized_below: usize,
    pub(super) waiting_for: u64,
    /// A box that the cursor owns.
    pub(super) seat: Option<NonNull<Seated>>,
    /// `None` for a plain reader of a sized queue with no arena, whose path is in `sq_read_next`.
    pub(super) read_one: Option<ReadOne>,
    pub(crate) queue: Queue,
    /// Sequence numbers skipped since the last message, and not yet reported.
    pub(super) pending: u64,
    /// The sum of every `lost` reported.
    pub(crate) lost: u64,
    /// The held stamp that this reader last gave its producer a moment to finish.
    pub(super) waited_for: u64,
    pub(super) recovery: Recovery,
    /// Whether the last batch ended for want of messages.
    pub(super) chasing: bool,
    /// Whether it ended for want of room.
    pub(super) behind: bool,
    pub(super) watch: Watch,
    pub(crate) presence: Presence,
}

const_assert_eq!(offset_of!(Cursor, hot), 0);
const_assert_eq!(offset_of!(Cursor, fixed_size), offset_of!(sq_reader_inline_2, fixed_size));
const_assert_eq!(offset_of!(Cursor, sized_below), offset_of!(sq_reader_inline_2, sized_below));
const_assert_eq!(offset_of!(Cursor, waiting_for), offset_of!(sq_reader_inline_2, waiting_for));
const_assert_eq!(offset_of!(Cursor, seat), offset_of!(sq_reader_inline_2, seat));
const_assert!(size_of::<Cursor>() <= 256);

// SAFETY: the pointer in `hot` leads into the segment that `queue` keeps alive, or to a static.
unsafe impl Send for Cursor {}
// SAFETY: as above, and nothing changes through a shared reference.
unsafe impl Sync for Cursor {}

/// A caller's buffer, which may be uninitialised.
#[derive(Clone, Copy)]
pub(crate) struct Buffer {
    pub(super) start: *mut u8,
    pub(super) len: usize,
}

impl Buffer {
    /// # Safety
    /// `start` may be written for `len` bytes while the result is in use.
    #[inline(always)]
    pub(crate) unsafe fn new(start: *mut u8, len: usize) -> Self {
        Self { start, len }
    }
}

impl Cursor {
    #[inline(always)]
    pub(super) fn ring(&self) -> &Ring {
        &self.queue.ring
    }

    /// The seat, for the length of a call on this cursor.
    #[inline(always)]
    pub(super) fn seated<'a>(&self) -> Option<&'a Seated> {
        // SAFETY: only `drop` frees it, and nothing borrows it mutably.
        self.seat.map(|seat| unsafe { seat.as_ref() })
    }

    /// The seat, if this reader has one to itself.
    #[inline(always)]
    pub(super) fn own_seat<'a>(&self) -> Option<&'a Seated> {
        self.seated().filter(|seated| !seated.is(Flags::GROUP))
    }

    #[inline(always)]
    pub(super) fn group<'a>(&self) -> Option<&'a Seated> {
        self.seated().filter(|seated| seated.is(Flags::GROUP))
    }

    #[inline]
    pub(crate) fn position(&self) -> u64 {
        // Acquire as in `with_seat`.
        self.group()
            .map_or(self.hot.next, |it| it.position().load(Acquire).min(self.ring().limit()))
    }

    /// Whether this reader, which wants `seq` and has seen this stamp, found nothing last time too.
    #[inline(always)]
    pub(super) fn is_still_empty(&self, seq: u64, seen: u64) -> bool {
        seen <= stamp::held(seq) && self.waiting_for == stamp::done(seq)
    }

    /// Gives `SQ_EMPTY`, for a reader that goes on waiting for `seq`.
    #[inline(always)]
    pub(super) fn keep_waiting(&self, seq: u64) -> sq_status {
        #[cold]
        #[inline(never)]
        extern "C" fn expect(ring: &Ring, seq: u64) -> sq_status {
            ring.expect(seq);
            // Opaque, so that a caller can jump here, and needs no stack.
            std::hint::black_box(SQ_EMPTY)
        }
        if self.ring().stride > 64 { expect(self.ring(), seq) } else { SQ_EMPTY }
    }

    /// Whether it can say that the queue is empty. One that has just caught up with a producer in
    /// mid-write goes the slow way, which may stand back a little.
    #[inline(always)]
    pub(crate) fn is_empty(&mut self, seq: u64, seen: u64) -> bool {
        if self.is_still_empty(seq, seen) {
            self.keep_waiting(seq);
            return true;
        }
        let empty = seen < stamp::held(seq);
        if empty {
            self.waiting_for = stamp::done(seq);
        }
        empty
    }

    /// How many messages this reader passes from where it last found the queue empty to `seq`.
    #[inline(always)]
    pub(super) fn run_until(&self, seq: u64) -> u64 {
        stamp::done(seq).wrapping_sub(self.waiting_for) / 4
    }

    #[inline]
    pub(super) fn place(&mut self, next: u64, pending: u64) {
        let Ring { stamps, mask, stride, .. } = *self.ring();
        let open = sq_reader_inline { next, stamps, mask, stride };
        let plain = pending == 0 && self.seat.is_none();
        (self.hot, self.pending) = (if plain { open } else { closed(open) }, pending);
        self.own_seat().inspect(|seated| seated.reopen(pending));
    }

    /// `hot`, for a hit path that copies fixed-size messages itself, and so must be closed if only
    /// the library may.
    #[inline]
    pub(crate) fn inline_fields(&self) -> sq_reader_inline {
        if self.fixed_size == 0 { closed(self.hot) } else { self.hot }
    }

    /// Moves forward to `seq`, if that is forward, and gives the distance.
    pub(super) fn skip_to(&mut self, seq: u64) -> u64 {
        let distance = seq.saturating_sub(self.hot.next);
        self.own_seat().inspect(|seated| seated.publish(self.hot.next + distance));
        self.place(self.hot.next + distance, self.pending.saturating_add(distance));
        distance
    }

    /// Accounts for message `seq`, which is in the caller's buffer.
    #[inline]
    pub(super) fn deliver(&mut self, seq: u64, len: usize) -> Message {
        let lost = self.pending.saturating_add(seq - self.hot.next);
        self.lost = self.lost.saturating_add(lost);
        if let Some(seated) = self.own_seat().filter(|_| lost > 0) {
            seated.count_lost(lost);
            seated.publish(seq);
        }
        self.place(seq + 1, 0);
        Message { seq, lost, len }
    }

    pub(super) fn head(&self) -> u64 {
        self.ring().head(self.hot.next)
    }
}

impl Drop for Cursor {
    fn drop(&mut self) {
        self.own_seat().inspect(|seated| seated.publish(self.hot.next));
        // SAFETY: the pointer came from a box, and this is its last use.
        drop(self.seat.map(|seat| unsafe { Box::from_raw(seat.as_ptr()) }));
    }
}
