//! The header that every segment starts with. docs/format.md gives it byte by byte.

use crate::config::{Config, Flags};
use crate::error::{Error, Result};
use crate::sync::{Acquire, Relaxed, Release, word};

const MAGIC: u64 = u64::from_le_bytes(*b"\x89libsq\r\n");

/// The bytes at the start that never change after creation.
const FIXED: usize = 64;
/// The offset of the count of writable handles, kept where there is no file to lock.
pub(super) const WRITERS: usize = 64;
/// The offset of the count of writable opens so far.
pub(crate) const GENERATION: usize = 72;
/// The end of the two words that version 2 adds, which never change either.
pub(super) const DESCRIBED: usize = 96;
/// The offset of the futex word.
pub(super) const BELL: usize = 128;
/// The offset of the one for those who wait to push to a work queue.
pub(super) const ROOM_BELL: usize = 192;
/// The offset of the object itself.
pub(crate) const BODY: usize = 256;

/// What a segment holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// A broadcast queue.
    Queue = 1,
    /// A cell.
    Cell = 2,
    /// A work queue.
    WorkQueue = 3,
}

/// The shape of an object. Each handle has a private copy, and never trusts the segment's again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Geometry {
    /// With the real capacity, only the stored flags, and no mode.
    pub(crate) config: Config,
    pub(crate) stride: usize,
    /// The length of the whole segment.
    pub(crate) bytes: usize,
}

impl Geometry {
    pub(crate) fn new(config: &Config, stride: usize, bytes: usize) -> Self {
        Self { config: config.with_flags(config.flags.stored()).with_mode(0), stride, bytes }
    }

    /// This, if it fits in `available` bytes.
    pub(super) fn within(self, available: usize) -> Result<Self> {
        if available < self.bytes { Err(Error::Truncated) } else { Ok(self) }
    }

    /// This, if it is what an opener asks for. `exact` wants the very same flags.
    pub(super) fn expect<L: Layout>(self, wanted: &Config, exact: bool) -> Result<Self> {
        let have = &self.config;
        if wanted.type_tag != 0 && wanted.type_tag != have.type_tag {
            return Err(Error::Type);
        }
        let or = |wanted, have| if wanted == 0 { have } else { wanted };
        let filled = Config {
            slot_size: or(wanted.slot_size, have.slot_size),
            capacity: or(wanted.capacity, have.capacity),
            flags: if exact { wanted.flags } else { wanted.flags | have.flags },
            subscribers: or(wanted.subscribers, have.subscribers),
            arena_size: or(wanted.arena_size, have.arena_size),
            ..*have
        };
        match L::geometry(&filled) {
            Ok(geometry) if geometry == self => Ok(self),
            // The rules of an arena may fail on this mixture, and on neither of its parts.
            Err(error) if filled.arena_size == 0 || L::KIND != Kind::Queue => Err(error),
            _ => Err(Error::Mismatch),
        }
    }
}

/// What a kind of object tells the region about itself.
pub(crate) trait Layout {
    const KIND: Kind;

    /// Validates `config`, and lays the object out.
    fn geometry(config: &Config) -> Result<Geometry>;

    /// Whether only one writable handle may be open.
    fn exclusive(config: &Config) -> bool {
        !config.flags.contains(Flags::MULTI_PRODUCER)
    }

    /// Turns a zeroed body into an empty object.
    ///
    /// # Safety
    /// `base` is a zeroed segment of this geometry that nobody else uses yet.
    unsafe fn format(_base: *mut u8, _geometry: &Geometry) {}
}

fn encode(kind: Kind, geometry: &Geometry) -> [u64; DESCRIBED / 8] {
    let Geometry { config, stride, bytes } = *geometry;
    // An object that a version 1 library can use says so.
    let version = if config.is_extended() { 2 } else { 1 };
    [
        MAGIC,
        version | (kind as u64) << 32,
        config.flags.0.into(),
        config.slot_size as u64,
        config.capacity as u64,
        stride as u64,
        bytes as u64,
        config.type_tag,
        0,
        0,
        config.subscribers as u64,
        config.arena_size as u64,
    ]
}

/// Makes zeroed memory a whole segment.
///
/// # Safety
/// As for [`Layout::format`].
pub(super) unsafe fn format<L: Layout>(base: *mut u8, geometry: &Geometry) {
    // SAFETY: the caller's contract.
    unsafe {
        L::format(base, geometry);
        let [magic, rest @ ..] = encode(L::KIND, geometry);
        for (index, value) in (1..).zip(rest) {
            word(base.add(8 * index)).store(value, Relaxed);
        }
        // Release pairs with the load in `copy_from`: who sees the magic sees all of the above.
        word(base).store(magic, Release);
    }
}

/// A private copy of the fixed part of a header, not yet trusted.
pub(super) struct Header {
    words: [u64; DESCRIBED / 8],
    /// The length of the file or memory. Words past it are zero.
    available: usize,
}

impl Header {
    /// Keeps only the words that describe the object.
    fn new(mut words: [u64; DESCRIBED / 8], available: usize) -> Self {
        (words[WRITERS / 8], words[GENERATION / 8]) = (0, 0);
        if words[1] as u32 == 1 {
            (words[10], words[11]) = (0, 0);
        }
        Self { words, available }
    }

    pub(super) fn from_bytes(bytes: &[u8], available: usize) -> Self {
        let mut words = [0; DESCRIBED / 8];
        for (at, &byte) in bytes.iter().enumerate().take(DESCRIBED) {
            words[at / 8] |= u64::from(byte) << (8 * (at % 8));
        }
        Self::new(words, available)
    }

    /// # Safety
    /// `base` is aligned, and readable for `available` bytes.
    pub(super) unsafe fn copy_from(base: *const u8, available: usize) -> Self {
        let mut words = [0; DESCRIBED / 8];
        for (index, value) in words.iter_mut().enumerate().take(available / 8) {
            // SAFETY: the caller's contract. Acquire pairs with the store in `format`.
            *value = unsafe { word(base.add(8 * index)) }.load(Acquire);
        }
        Self::new(words, available)
    }

    pub(super) fn kind(&self) -> Result<Kind> {
        let [magic, format_and_kind, .., subscribers, arena_size] = self.words;
        if magic != MAGIC {
            return Err(Error::Magic);
        }
        if self.available < 16 {
            return Err(Error::Truncated);
        }
        match format_and_kind as u32 {
            1 => {}
            2 if self.available < DESCRIBED => return Err(Error::Truncated),
            2 if subscribers != 0 || arena_size != 0 => {}
            _ => return Err(Error::Version),
        }
        [Kind::Queue, Kind::Cell, Kind::WorkQueue]
            .into_iter()
            .find(|&kind| kind as u64 == format_and_kind >> 32)
            .ok_or(Error::Kind)
    }

    /// The geometry, if the header is exactly the one that creation would have written for it.
    pub(super) fn geometry<L: Layout>(&self) -> Result<Geometry> {
        if self.available < 8 {
            return Err(Error::Truncated);
        }
        if self.kind()? != L::KIND {
            return Err(Error::Kind);
        }
        if self.available < FIXED {
            return Err(Error::Truncated);
        }
        let [_, _, flags, slot_size, capacity, _, _, type_tag, _, _, subscribers, arena_size] =
            self.words;
        let config = Config::new(slot_size as usize, capacity as usize)
            .with_flags(Flags(flags as u32))
            .with_type_tag(type_tag)
            .with_subscribers(subscribers as usize)
            .with_arena_size(arena_size as usize);
        let geometry = L::geometry(&config).map_err(|_| Error::Corrupt)?;
        if encode(L::KIND, &geometry) != self.words {
            return Err(Error::Corrupt);
        }
        geometry.within(self.available)
    }
}
