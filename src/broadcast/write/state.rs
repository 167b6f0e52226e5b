//! The handle behind `sq_queue` and `Producer`.

use super::claims::OpenClaims;
use crate::abi::{sq_queue_inline_2, sq_status};
use crate::broadcast::Queue;
use crate::broadcast::layout::Ring;
use crate::broadcast::layout::arena::{Arena, Extent};
use crate::broadcast::layout::seats::Seats;
use crate::config::Flags;
use crate::error::{Error, Result};
use crate::region::{Role, Watch};
use crate::sync;
use static_assertions::const_assert_eq;
use std::cell::Cell;
use std::mem::offset_of;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Hot paths have the C ABI, so that an exported function can jump straight to one.
pub(super) type Enqueue = unsafe extern "C" fn(&Handle, *const u8, usize) -> sq_status;
pub(super) type EnqueueBatch = unsafe fn(&Handle, *const u8, Lengths<'_>) -> (usize, Result<()>);

/// The lengths of the messages in a batch.
#[derive(Clone, Copy)]
pub(crate) enum Lengths<'a> {
    /// This many messages, each of the slot size.
    Whole(usize),
    Each(&'a [usize]),
}

impl Lengths<'_> {
    #[inline(always)]
    pub(super) fn count(self) -> usize {
        match self {
            Self::Whole(count) => count,
            Self::Each(lens) => lens.len(),
        }
    }

    #[inline(always)]
    pub(super) fn get<const FIXED: bool>(self, index: usize, size: usize) -> usize {
        match self {
            Self::Each(lens) if !FIXED => lens.get(index).map_or(0, |&len| len),
            _ => size,
        }
    }
}

/// What the single producer remembers of the arena. The fields are atomic only so that the handle
/// can be shared with threads that do not write.
#[derive(Default)]
pub(super) struct ArenaCursor {
    /// The extent after the last long message, which the segment has too, but not to be trusted.
    pub(super) place: AtomicU64,
    pub(super) offset: AtomicU64,
    /// The place up to which it may write without a new grant.
    pub(super) limit: AtomicU64,
    /// No message from the slowest subscriber's position up to this one is long.
    pub(super) searched: (AtomicU64, AtomicU64),
}

impl ArenaCursor {
    /// Continues where the last producer stopped.
    pub(super) fn after(arena: Arena) -> Self {
        let place = arena.end().load(Relaxed) & !7;
        Self { place: place.into(), offset: (place % arena.size.max(1)).into(), ..Self::default() }
    }
}

/// A single producer's open claim.
#[derive(Clone, Copy)]
pub(super) struct Claimed {
    pub(super) data: *mut u8,
    pub(super) len: usize,
    /// Where it is in the arena, unless it is in its slot.
    pub(super) extent: Option<Extent>,
}

/// Begins with the fields of `sq_queue_inline_2`: all but two open `queue`.
#[repr(C)]
pub(crate) struct Handle {
    /// A single producer's hit path runs while the head is below this, which is `gate` in fours.
    /// Zero closes it: on a read-only, forked, waking or many-producer handle, and during a claim.
    pub(crate) limit: AtomicU64,
    /// `None` for the default queue: sized, with one producer and no arena. Its path is in `sq_enqueue`
    /// itself, since an indirect jump takes several cycles more once it has had two targets.
    pub(super) enqueue: Option<Enqueue>,
    pub(crate) queue: Queue,
    pub(super) enqueue_batch: EnqueueBatch,
    /// The first sequence number that may not be published without a look at the seats.
    pub(super) gate: sync::AtomicU64,
    pub(super) seats: Option<Seats>,
    pub(super) arena: ArenaCursor,
    /// Only the thread that writes for a single producer touches it.
    pub(super) claimed: Cell<Option<Claimed>>,
    /// The open claims of one of many.
    pub(super) claims: Option<OpenClaims>,
    pub(super) role: Option<Role>,
    pub(super) watch: Watch,
}

// SAFETY: `claimed` leads into the segment, and every other field is both.
unsafe impl Send for Handle {}
// SAFETY: as above, and one thread at a time uses `claimed`.
unsafe impl Sync for Handle {}

const_assert_eq!(offset_of!(Handle, queue.ring.head), offset_of!(sq_queue_inline_2, first.head));
const_assert_eq!(offset_of!(Handle, limit), offset_of!(sq_queue_inline_2, first.limit));
const_assert_eq!(offset_of!(Handle, queue.ring.mask), offset_of!(sq_queue_inline_2, first.mask));
const_assert_eq!(
    offset_of!(Handle, queue.ring.stride),
    offset_of!(sq_queue_inline_2, first.stride)
);
const_assert_eq!(
    offset_of!(Handle, queue.ring.fixed_size),
    offset_of!(sq_queue_inline_2, fixed_size)
);
const_assert_eq!(
    offset_of!(Handle, queue.ring.sized_below),
    offset_of!(sq_queue_inline_2, sized_below)
);
const_assert_eq!(offset_of!(Handle, queue.ring.ahead), offset_of!(sq_queue_inline_2, ahead));

impl Handle {
    #[inline(always)]
    pub(super) fn ring(&self) -> &Ring {
        &self.queue.ring
    }

    pub(super) fn open_hit_path(&self) {
        let ring = self.ring();
        if !ring.is_multi() && !ring.config.flags.contains(Flags::WAKE) {
            self.limit.store(4 * self.gate.load(Relaxed), Relaxed);
        }
    }

    /// The queue, for calls that need no role but that a child of `fork` must not make.
    pub(crate) fn unforked(&self) -> Result<&Queue> {
        match Role::check(&self.role) {
            Err(Error::Forked) => Err(Error::Forked),
            _ => Ok(&self.queue),
        }
    }

    /// Wakes sleeping readers, if the queue does that.
    #[inline]
    pub(super) fn notify(&self) {
        self.queue.segment.notify();
    }
}
