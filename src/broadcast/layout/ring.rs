//! Where the head and the slots of a broadcast queue are, and finding the true head.

use super::arena::{Arena, IN_SLOT};
use super::plan::{HEAD, SLOTS, arena_start};
use super::slot::{SIZED_HEADER, Slot};
use super::stamp;
use crate::config::{Config, Flags};
use crate::copy::{self, Copier, Method};
use crate::region::{Geometry, Segment};
use crate::sync::{self, Acquire, AtomicU64, Relaxed, Release, word};

/// `stride`, as a constant for the sizes that take one cache line whether packed or not.
#[inline(always)]
pub(crate) fn stride_of<C: Copier>(stride: u64) -> u64 {
    if (25..=56).contains(&C::LEN) { 64 } else { stride }
}

#[inline(always)]
fn in_slot(config: &Config) -> usize {
    if config.arena_size == 0 { config.slot_size } else { config.slot_size.min(IN_SLOT) }
}

/// A view of the ring. It is valid while its segment lives.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Ring {
    pub(crate) head: *mut u8,
    pub(crate) mask: u64,
    pub(crate) stride: u64,
    /// As in `sq_queue_inline_2`, whose fields end here.
    pub(crate) fixed_size: usize,
    pub(crate) sized_below: usize,
    pub(crate) ahead: usize,
    /// The stamp of slot 0.
    pub(crate) stamps: *mut u8,
    pub(crate) config: Config,
    pub(crate) method: Method,
}

// SAFETY: the pointers lead to memory that is only touched through atomics and `copy`.
unsafe impl Send for Ring {}
// SAFETY: as above.
unsafe impl Sync for Ring {}

impl Ring {
    pub(crate) fn new(segment: &Segment) -> Self {
        let Geometry { config, stride, .. } = segment.geometry;
        let fixed = config.flags.contains(Flags::FIXED_SIZE);
        let alone = !config.flags.contains(Flags::MULTI_PRODUCER);
        let inlined = !config.flags.contains(Flags::ATOMIC_COPY);
        let stamp_offset = if fixed { config.slot_size.next_multiple_of(8) } else { 0 };
        Self {
            stamps: segment.base().wrapping_add(SLOTS + stamp_offset),
            mask: config.capacity as u64 - 1,
            stride: stride as u64,
            head: segment.base().wrapping_add(HEAD),
            fixed_size: if inlined && fixed { config.slot_size } else { 0 },
            ahead: crate::cpu::ahead(stride, config.capacity, alone),
            sized_below: if inlined && !fixed { in_slot(&config) + 1 } else { 0 },
            config,
            method: Method::choose(config.flags),
        }
    }

    #[inline(always)]
    pub(crate) fn capacity(&self) -> u64 {
        self.mask + 1
    }

    #[inline(always)]
    pub(crate) fn is_fixed(&self) -> bool {
        self.config.flags.contains(Flags::FIXED_SIZE)
    }

    #[inline(always)]
    pub(crate) fn is_multi(&self) -> bool {
        self.config.flags.contains(Flags::MULTI_PRODUCER)
    }

    #[inline(always)]
    pub(crate) fn arena(&self) -> Option<Arena> {
        (self.config.arena_size != 0).then(|| Arena {
            head: self.head,
            bytes: self.head.wrapping_add(arena_start(&self.config, self.stride as usize) - HEAD),
            size: self.config.arena_size as u64,
        })
    }

    /// `Slot::take` for a message in the arena. `None` for any other.
    ///
    /// # Safety
    /// As for that.
    #[inline(always)]
    pub(crate) unsafe fn take_long<C: Copier>(
        &self,
        slot: Slot,
        done: u64,
        to: *mut u8,
        room: usize,
    ) -> Option<usize> {
        let (arena, len, extent) =
            (self.arena()?, slot.len().load(Relaxed) as usize, slot.extent());
        // A stored length or extent is untrusted, so it is bounded before the copy.
        let from = arena
            .bytes(extent, len)
            .filter(|_| IN_SLOT < len && len <= room.min(self.config.slot_size))?;
        // SAFETY: `len` fits both the arena and the buffer.
        unsafe { C::load(to, from, len) };
        (slot.still(done) && arena.holds(extent.place)).then_some(len)
    }

    /// The longest message that a slot itself holds.
    #[inline(always)]
    pub(crate) fn in_slot(&self) -> usize {
        in_slot(&self.config)
    }

    /// The first sequence number that cannot be used.
    pub(crate) fn limit(&self) -> u64 {
        if self.is_multi() { stamp::MULTI_LIMIT } else { stamp::SINGLE_LIMIT }
    }

    /// The slot size, as a constant if the size class has one.
    #[inline(always)]
    pub(crate) fn size<C: Copier>(&self) -> usize {
        if C::LEN == 0 { self.config.slot_size } else { C::LEN }
    }

    /// `Config::check_len`, for a hit path.
    #[inline(always)]
    pub(crate) fn fits<C: Copier, const FIXED: bool>(&self, len: usize) -> bool {
        if FIXED { len == self.size::<C>() } else { len <= self.size::<C>() }
    }

    #[inline(always)]
    pub(crate) fn slot(&self, seq: u64) -> Slot {
        Slot::at(self.stamps, self.mask, self.stride, seq)
    }

    /// Where the slot of `seq` starts, given the stride.
    #[inline(always)]
    pub(crate) fn start_of(&self, seq: u64, stride: u64) -> *mut u8 {
        self.head.wrapping_add(SLOTS - HEAD + ((seq & self.mask) * stride) as usize)
    }

    /// Gets ready for a message as long as this one, some way after the slot at `start`.
    #[inline(always)]
    pub(crate) fn prepare<const FIXED: bool>(&self, start: *const u8, len: usize) {
        copy::prepare(start, self.ahead, len + if FIXED { 8 } else { SIZED_HEADER });
    }

    /// Keeps up to four more lines of the slot that a reader waits for in its cache. They then come
    /// back from the producer together with the stamp, and not after it. A sized message is taken to
    /// be as long as the slot's last one.
    #[inline(always)]
    pub(crate) fn expect(&self, seq: u64) {
        let slot = self.slot(seq);
        if self.is_fixed() {
            let lead = (self.config.slot_size + 7).min(256) & !63;
            copy::prefetch(slot.0.wrapping_sub(lead + 64), lead);
        } else if !cfg!(loom) {
            copy::prefetch(slot.0, slot.len().load(Relaxed).min(256) as usize + SIZED_HEADER - 1);
        }
    }

    pub(crate) fn payload(&self, slot: Slot) -> *mut u8 {
        slot.payload(self.is_fixed(), self.config.slot_size)
    }

    /// `Slot::fill` for the paths that are not compiled for each size class.
    ///
    /// # Safety
    /// `len` suits the queue, `from` is valid for it, and the caller holds the slot.
    #[inline(always)]
    pub(crate) unsafe fn fill(&self, slot: Slot, from: *const u8, len: usize) {
        self.set_len(slot, len);
        // SAFETY: the caller's contract.
        unsafe { self.method.store(self.payload(slot), 0, from, len) };
    }

    #[inline(always)]
    pub(crate) fn set_len(&self, slot: Slot, len: usize) {
        if !self.is_fixed() {
            slot.len().store(len as u64, Relaxed);
        }
    }

    /// The stored head, which counts in fours as stamps do. It is never ahead of the stamps, but it
    /// may be behind them.
    #[inline(always)]
    pub(crate) fn hint(&self) -> &AtomicU64 {
        // SAFETY: the word is in the segment.
        unsafe { word(self.head) }
    }

    #[inline(always)]
    pub(crate) fn advance(&self, head: u64) {
        self.set_hint(4 * head);
    }

    #[inline(always)]
    pub(crate) fn set_hint(&self, position: u64) {
        // Release pairs with `head`.
        self.hint().store(position, Release);
    }

    /// A stamp without its owner.
    #[inline]
    pub(crate) fn state(&self, stamp: u64) -> u64 {
        if self.is_multi() { stamp & stamp::MULTI_BITS } else { stamp }
    }

    /// The next sequence number to be given out, given that all below `known` have been. A single
    /// producer's open claim does not count, because an abort takes it back.
    pub(crate) fn head(&self, known: u64) -> u64 {
        // Acquire pairs with the producers' stores of the hint, and of the stamps: every stamp
        // below the result is then visible.
        let start = (self.hint().load(Acquire) / 4).max(known).min(self.limit());
        let single = u64::from(!self.is_multi());
        let given = |seq| self.state(self.slot(seq).load()) >= stamp::held(seq) + single;
        sync::frontier(start, |seq| seq < self.limit() && given(seq))
    }
}
