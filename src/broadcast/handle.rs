//! The handle behind `sq_queue` and `Producer`: its hot fields, and its choice of enqueue path.

use super::claims::OpenClaims;
use super::ring::Ring;
use super::{Queue, multi, single};
use crate::abi::{sq_queue_inline, sq_status};
use crate::config::{Config, Flags};
use crate::copy::with_copier;
use crate::error::{Error, Result};
use crate::heap::Shared;
use crate::region::place::{Access, Place};
use crate::region::{self, Role, Watch};
use static_assertions::const_assert_eq;
use std::mem::offset_of;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// Hot paths have the C ABI, so that an exported function can jump straight to one.
type Enqueue = unsafe extern "C" fn(&Handle, *const u8, usize) -> sq_status;
type EnqueueBatch = unsafe fn(&Handle, *const u8, Lengths<'_>) -> (usize, Result<()>);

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
            Self::Each(lens) if !FIXED => lens[index],
            _ => size,
        }
    }
}

/// Begins with the fields of `sq_queue_inline`: the last three open `queue`.
/// All that a hit path loads is in the first cache line.
#[repr(C)]
pub(crate) struct Handle {
    /// A single producer's hit path runs while the head is below this. Zero closes it: on a
    /// read-only, forked, waking or many-producer handle, and during a claim.
    pub(super) limit: AtomicU64,
    enqueue: Enqueue,
    pub(crate) queue: Queue,
    enqueue_batch: EnqueueBatch,
    /// Whether a single producer has a claim open.
    pub(super) claiming: AtomicBool,
    /// The same for one of many.
    pub(super) claims: Option<OpenClaims>,
    pub(super) role: Option<Role>,
    pub(super) watch: Watch,
}

const_assert_eq!(offset_of!(Handle, queue.ring.head), offset_of!(sq_queue_inline, head));
const_assert_eq!(offset_of!(Handle, limit), offset_of!(sq_queue_inline, limit));
const_assert_eq!(offset_of!(Handle, queue.ring.mask), offset_of!(sq_queue_inline, mask));
const_assert_eq!(offset_of!(Handle, queue.ring.stride), offset_of!(sq_queue_inline, stride));

impl Handle {
    #[cold]
    pub(crate) fn open(
        place: Place<'_>,
        access: Option<Access>,
        config: &Config,
    ) -> Result<Shared<Self>> {
        let (segment, role) = region::open::<Ring>(place, access, config, |role, alone| {
            let ring = Ring::new(role.segment());
            if ring.is_multi() {
                multi::repair(&ring, role, alone)
            } else {
                single::repair(&ring)
            }
            Ok(())
        })?;
        let queue = Queue::new(segment);
        let ring = queue.ring;
        let (enqueue, enqueue_batch): (Enqueue, EnqueueBatch) =
            with_copier!(ring.method, &ring.config, |C, FIXED| match ring.is_multi() {
                true => (multi::enqueue::<C, FIXED>, multi::enqueue_batch),
                false => (single::enqueue::<C, FIXED>, single::enqueue_batch::<C, FIXED>),
            });
        let handle = Shared::new(Self {
            limit: AtomicU64::new(0),
            queue,
            enqueue,
            enqueue_batch,
            claiming: AtomicBool::new(false),
            claims: (ring.is_multi() && role.is_some())
                .then(|| OpenClaims::new(ring.capacity()))
                .transpose()?,
            role,
            watch: Watch::default(),
        })?;
        if let Some(role) = &handle.role {
            // SAFETY: the gate and the role are in one allocation, which never moves.
            unsafe { role.close_on_fork(&handle.limit) };
            handle.open_hit_path();
            // A reader may be asleep at a slot that the repair has freed.
            handle.notify();
        }
        Ok(handle)
    }

    #[inline(always)]
    pub(super) fn ring(&self) -> &Ring {
        &self.queue.ring
    }

    pub(super) fn open_hit_path(&self) {
        let ring = self.ring();
        if !ring.is_multi() && !ring.config.flags.contains(Flags::WAKE) {
            self.limit.store(4 * ring.limit(), Relaxed);
        }
    }

    /// Wakes sleeping readers, if the queue does that.
    #[inline]
    pub(super) fn notify(&self) {
        if let Some(bell) = self.queue.segment.bell() {
            bell.ring();
        }
    }

    /// # Safety
    /// `data` is valid for `len` bytes. On a single-producer queue, no other thread is writing.
    #[inline(always)]
    pub(crate) unsafe fn enqueue(&self, data: *const u8, len: usize) -> sq_status {
        // SAFETY: the caller's contract; the path was chosen for this queue.
        unsafe { (self.enqueue)(self, data, len) }
    }

    /// Publishes the messages that lie end to end in `data`, once all their lengths have passed.
    /// Gives the number published, and why it is not all of them.
    ///
    /// # Safety
    /// As for `enqueue`.
    pub(crate) unsafe fn enqueue_batch(
        &self,
        data: *const u8,
        len: usize,
        lengths: Lengths<'_>,
    ) -> (usize, Result<()>) {
        let config = &self.ring().config;
        let total = match lengths {
            Lengths::Whole(count) => count.checked_mul(config.slot_size).ok_or(Error::Length),
            Lengths::Each(lens) => lens.iter().try_fold(0usize, |total, &len| {
                config.check_len(len)?;
                total.checked_add(len).ok_or(Error::Length)
            }),
        };
        match Role::check(&self.role).and(total) {
            // SAFETY: every length suits the queue, and together they are `data`.
            Ok(total) if total == len => unsafe { (self.enqueue_batch)(self, data, lengths) },
            Ok(_) => (0, Err(Error::Length)),
            Err(error) => (0, Err(error)),
        }
    }
}
