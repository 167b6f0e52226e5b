//! The bytes of a work queue: three index queues, then the slots.
//!
//! Every slot's index is in exactly one of the queues, or in the hands of one caller. A slot is one
//! word, its tag, and then payload. The tag is the message's length, or describes a loan.

use super::index::{Indices, Popped};
use crate::config::{Config, Flags};
use crate::copy;
use crate::error::{Error, Result};
use crate::region::header::{BODY, Kind};
use crate::region::{Geometry, Layout};
use crate::sync::{Acquire, AtomicU64, word};

/// A view of a work queue. It is valid while its segment lives.
pub(super) struct Parts {
    /// Slots that hold no message.
    pub(super) free: Indices,
    /// Slots that hold one, oldest first.
    pub(super) used: Indices,
    /// Slots taken out of service by a shrink.
    pub(super) parked: Indices,
    slots: *mut u8,
    stride: usize,
    pub(super) config: Config,
}

// SAFETY: the slots are only touched through atomics and `copy`, or by the holder of their index.
unsafe impl Send for Parts {}
// SAFETY: as above.
unsafe impl Sync for Parts {}

impl Layout for Parts {
    const KIND: Kind = Kind::WorkQueue;

    fn geometry(config: &Config) -> Result<Geometry> {
        config.check_plain()?;
        let config = config.with_flags(config.flags | Flags::MULTI_PRODUCER);
        let (stride, indices) = (config.stride(8), Indices::footprint(config.capacity));
        Ok(Geometry::new(&config, stride, BODY + 3 * indices + config.capacity * stride))
    }

    unsafe fn format(base: *mut u8, geometry: &Geometry) {
        // SAFETY: the caller's contract.
        unsafe { Self::new(base, geometry) }.free.fill();
    }
}

impl Parts {
    /// # Safety
    /// `base` is a segment of this geometry, which outlives the view.
    pub(super) unsafe fn new(base: *mut u8, geometry: &Geometry) -> Self {
        let Geometry { config, stride, .. } = *geometry;
        let part = |number| base.wrapping_add(BODY + number * Indices::footprint(config.capacity));
        // SAFETY: the caller's contract.
        let [free, used, parked] =
            [0, 1, 2].map(|n| unsafe { Indices::new(part(n), config.capacity) });
        Self { free, used, parked, slots: part(3), stride, config }
    }

    /// `index` is below the capacity, as every popped one is.
    #[inline(always)]
    pub(super) fn payload(&self, index: u32) -> *mut u8 {
        debug_assert!((index as usize) < self.config.capacity);
        self.slots.wrapping_add(index as usize * self.stride + 8)
    }

    #[inline(always)]
    pub(super) fn tag(&self, index: u32) -> &AtomicU64 {
        // SAFETY: the word is in the slot.
        unsafe { word(self.payload(index).sub(8)) }
    }

    /// Takes a free slot.
    #[inline(always)]
    pub(super) fn take_free(&self) -> Result<Popped<()>> {
        let none_is_full = |error| if error == Error::Empty { Error::Full } else { error };
        self.free.pop_if(1, |_| Ok(())).map_err(none_is_full)
    }

    /// Takes the oldest message's slot and gives its length, unless that is more than `room`.
    #[inline(always)]
    pub(super) fn take_oldest(&self, room: usize) -> Result<Popped<usize>> {
        self.used.pop_if(1, |index| {
            // The CAS that follows would keep these misses from overlapping with the tag's.
            copy::prefetch(self.payload(index).wrapping_sub(8), self.config.slot_size);
            self.len(index, room)
        })
    }

    /// Fails as `take_oldest` would for want of room, and takes nothing.
    pub(super) fn check_oldest(&self, room: usize) -> Result<()> {
        match self.used.pop_if(1, |index| self.len(index, room).and(Err::<(), _>(Error::Empty))) {
            Err(Error::Empty) => Ok(()),
            result => result.map(drop),
        }
    }

    #[inline(always)]
    fn len(&self, index: u32, room: usize) -> Result<usize> {
        // Acquire pairs with every store of a tag: if it is a later one, `pop_if` then sees that
        // the head has moved.
        match self.tag(index).load(Acquire) as u32 as usize {
            len if self.config.check_len(len).is_err() => Err(Error::Corrupt),
            len if len > room => Err(Error::BufferTooSmall(len)),
            len => Ok(len),
        }
    }
}
