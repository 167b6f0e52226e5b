//! The ring of bytes that holds the messages too long for a slot.
//!
//! A place in it is a count of bytes that never wraps. The slot of a long message has its length
//! and its place. The bytes at a place last until the producer writes one whole arena further on,
//! and it says how far it may have written before it does so.

use super::slot::{SIZED_HEADER, Slot};
use crate::sync::{AtomicU64, Relaxed, word};

/// The longest message that lives in its slot.
pub(crate) const IN_SLOT: usize = 48;

// Offsets from the head. The first two share its line, which only the producer keeps warm.
const END: usize = 8;
const TOUCHED: usize = 16;
const REACH: usize = 128;

/// A view of an arena. It is valid while its segment lives.
#[derive(Clone, Copy)]
pub(crate) struct Arena {
    pub(super) head: *mut u8,
    pub(super) bytes: *mut u8,
    pub(crate) size: u64,
}

/// Where a long message is.
#[derive(Clone, Copy)]
pub(crate) struct Extent {
    pub(crate) place: u64,
    /// The place modulo the arena's size, which spares readers a division.
    pub(crate) offset: u64,
}

impl Slot {
    #[inline(always)]
    fn extent_word(&self, index: usize) -> &AtomicU64 {
        // SAFETY: callers ask only on a queue with an arena, whose slots have room for both.
        unsafe { word(self.0.add(SIZED_HEADER + 8 * index)) }
    }

    /// Part of the payload, and as untrusted as a length.
    #[inline(always)]
    pub(crate) fn extent(&self) -> Extent {
        Extent {
            place: self.extent_word(0).load(Relaxed),
            offset: self.extent_word(1).load(Relaxed),
        }
    }

    #[inline(always)]
    pub(crate) fn set_extent(&self, extent: Extent) {
        self.extent_word(0).store(extent.place, Relaxed);
        self.extent_word(1).store(extent.offset, Relaxed);
    }
}

impl Arena {
    #[inline(always)]
    fn word(&self, offset: usize) -> &AtomicU64 {
        // SAFETY: the words lie between the head and the slots.
        unsafe { word(self.head.add(offset)) }
    }

    /// The place after the last long message.
    #[inline(always)]
    pub(crate) fn end(&self) -> &AtomicU64 {
        self.word(END)
    }

    /// A place that the producer does not write past until it has moved this word. It moves in large
    /// steps, so readers mostly find it in their cache.
    #[inline(always)]
    pub(crate) fn reach(&self) -> &AtomicU64 {
        self.word(REACH)
    }

    /// Moves the reach, though never behind what has been written. It is ordered as `touch` is.
    pub(crate) fn announce(&self, reach: u64) {
        self.reach().store(reach.max(self.word(TOUCHED).load(Relaxed)), Relaxed);
    }

    /// Where `len` bytes go after `end`: there, or at the start if they would not be contiguous.
    #[inline(always)]
    pub(crate) fn fit(&self, end: Extent, len: usize) -> Extent {
        match self.size - end.offset {
            rest if rest < len as u64 => Extent { place: end.place.wrapping_add(rest), offset: 0 },
            _ => end,
        }
    }

    /// The bytes of a message, if a stored extent and length lie within the arena.
    #[inline(always)]
    pub(crate) fn bytes(&self, extent: Extent, len: usize) -> Option<*mut u8> {
        let room = self.size.checked_sub(extent.offset)?;
        (extent.offset % 8 == 0 && len as u64 <= room)
            .then(|| self.bytes.wrapping_add(extent.offset as usize))
    }

    /// The producer's step before it writes up to `place`, which is within the reach. The fence in
    /// `Slot::begin` comes between, so who reads one of those bytes sees both words.
    #[inline(always)]
    pub(crate) fn touch(&self, place: u64) {
        let touched = self.word(TOUCHED);
        touched.store(touched.load(Relaxed).max(place), Relaxed);
    }

    /// Whether the bytes from `place` on have not been written again. After `Slot::still`, that
    /// covers what the reader has copied of them.
    #[inline(always)]
    pub(crate) fn holds(&self, place: u64) -> bool {
        let lasts_until = place.saturating_add(self.size);
        self.reach().load(Relaxed) <= lasts_until || self.word(TOUCHED).load(Relaxed) <= lasts_until
    }
}
