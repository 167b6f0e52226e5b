//! What to create, and the limits on it.

use crate::abi::*;
use crate::error::{Error, Result};
use std::ops::BitOr;

/// Options of a queue, a cell or a subscriber. Combine them with `|`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(pub(crate) u32);

impl Flags {
    /// Sized messages, one producer, a cache line for each slot, the fastest copy.
    pub const NONE: Self = Self(0);
    /// Every message is exactly `slot_size` bytes.
    pub const FIXED_SIZE: Self = Self(SQ_FIXED_SIZE);
    /// Slots share cache lines.
    pub const PACKED: Self = Self(SQ_PACKED);
    /// Payloads move by word-sized atomics only.
    pub const ATOMIC_COPY: Self = Self(SQ_ATOMIC_COPY);
    /// Many threads and processes may write at once.
    pub const MULTI_PRODUCER: Self = Self(SQ_MULTI_PRODUCER);
    /// Producers wake sleeping readers through a futex.
    pub const WAKE: Self = Self(SQ_WAKE);
    /// For this handle only: use huge pages where the system has them.
    pub const HUGE_PAGES: Self = Self(SQ_HUGE_PAGES);
    /// For this handle only: lock the memory into RAM, or fail.
    pub const MLOCK: Self = Self(SQ_MLOCK);
    /// For a subscriber: no producer laps it.
    pub const LOSSLESS: Self = Self(SQ_LOSSLESS);
    /// For a subscriber: the seat outlives its reader, and the next with its name resumes there.
    pub const DURABLE: Self = Self(SQ_DURABLE);
    /// For a subscriber: many readers share the seat, and each message goes to one of them.
    pub const GROUP: Self = Self(SQ_GROUP);

    /// The flags that a segment records.
    pub(crate) const STORED: u32 =
        SQ_FIXED_SIZE | SQ_PACKED | SQ_ATOMIC_COPY | SQ_MULTI_PRODUCER | SQ_WAKE;

    /// Whether every flag of `other` is set.
    #[inline]
    pub const fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    pub(crate) const fn stored(self) -> Self {
        Self(self.0 & Self::STORED)
    }
}

impl BitOr for Flags {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// What to create, or what to expect of an existing object.
///
/// When opening, each non-zero size and tag must equal the object's, and each flag given must be
/// set on it, so `Config::default()` accepts anything.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// The largest message, or the size of a cell's value, in bytes: 1 to 16 MiB.
    pub slot_size: usize,
    /// Messages: 1 to 2^30. A broadcast queue rounds it up to a power of two. 0 or 1 for a cell.
    pub capacity: usize,
    /// Options.
    pub flags: Flags,
    /// Permission bits of a new shared-memory object or file. 0 means `0o600`.
    pub mode: u32,
    /// Any number that names your message type.
    pub type_tag: u64,
    /// Seats for named readers of a broadcast queue: 0 to 1024.
    pub subscribers: usize,
    /// Bytes that messages of more than 48 bytes share, from twice `slot_size` to 2^46, and rounded
    /// up to 64. For a sized queue with one producer. 0 gives every slot room for `slot_size`.
    pub arena_size: usize,
}

const MAX_ARENA_SIZE: usize = 1 << 46;

impl Config {
    /// `capacity` slots of `slot_size` bytes, with every default.
    pub const fn new(slot_size: usize, capacity: usize) -> Self {
        Self {
            slot_size,
            capacity,
            flags: Flags::NONE,
            mode: 0,
            type_tag: 0,
            subscribers: 0,
            arena_size: 0,
        }
    }

    /// The same, with these flags.
    pub const fn with_flags(self, flags: Flags) -> Self {
        Self { flags, ..self }
    }

    /// The same, with these permission bits.
    pub const fn with_mode(self, mode: u32) -> Self {
        Self { mode, ..self }
    }

    /// The same, with this type tag.
    pub const fn with_type_tag(self, type_tag: u64) -> Self {
        Self { type_tag, ..self }
    }

    /// The same, with this many seats.
    pub const fn with_subscribers(self, subscribers: usize) -> Self {
        Self { subscribers, ..self }
    }

    /// The same, with an arena of this many bytes.
    pub const fn with_arena_size(self, arena_size: usize) -> Self {
        Self { arena_size, ..self }
    }

    /// Whether it has an option that only a broadcast queue has, and only in format version 2.
    pub(crate) fn is_extended(&self) -> bool {
        self.subscribers != 0 || self.arena_size != 0
    }

    /// For every other kind of object.
    pub(crate) fn check_plain(&self) -> Result<()> {
        if self.is_extended() { Err(Error::Unsupported) } else { self.check() }
    }

    /// The permission bits that `mode` stands for.
    pub(crate) fn permissions(&self) -> u32 {
        if self.mode == 0 { 0o600 } else { self.mode }
    }

    pub(crate) fn check_options(&self) -> Result<()> {
        let known = Flags::STORED | SQ_HUGE_PAGES | SQ_MLOCK;
        if self.flags.0 & !known != 0 || self.mode & !0o777 != 0 {
            return Err(Error::Invalid);
        }
        Ok(())
    }

    /// Within these limits no size computation can overflow.
    pub(crate) fn check(&self) -> Result<()> {
        self.check_options()?;
        let fits = (1..=SQ_MAX_SLOT_SIZE).contains(&self.slot_size)
            && (1..=SQ_MAX_CAPACITY).contains(&self.capacity)
            && self.subscribers <= SQ_MAX_SUBSCRIBERS
            && self.arena_size <= MAX_ARENA_SIZE;
        if fits { Ok(()) } else { Err(Error::Range) }
    }

    /// Whether a message of `len` bytes may go into a slot.
    #[inline]
    pub(crate) fn check_len(&self, len: usize) -> Result<()> {
        if len > self.slot_size {
            Err(Error::TooLarge)
        } else if len < self.slot_size && self.flags.contains(Flags::FIXED_SIZE) {
            Err(Error::Length)
        } else {
            Ok(())
        }
    }

    /// The bytes from one slot to the next, when a slot has `overhead` bytes beside its payload.
    pub(crate) fn stride(&self, overhead: usize) -> usize {
        let bytes = overhead + self.slot_size.next_multiple_of(8);
        match (self.flags.contains(Flags::PACKED), bytes) {
            (false, _) => bytes.next_multiple_of(64),
            (true, ..=64) => bytes.next_power_of_two(),
            (true, _) => bytes.next_multiple_of(16),
        }
    }
}

/// Whether `len` bytes at `offset` lie within `size` bytes.
#[inline]
pub(crate) fn check_range(offset: usize, len: usize, size: usize) -> Result<()> {
    if offset <= size && len <= size - offset { Ok(()) } else { Err(Error::Range) }
}
