//! The bytes of a cell: value, stamp, descriptor, padding. `rigtorp::Seqlock<T>` is the same.
//!
//! That class must keep the size of the original, which leaves 8 bytes for a header. So in the
//! caller's memory a cell is bare, and its descriptor stands in for the header. Elsewhere it
//! follows the usual one.

use crate::abi::{SQ_ALIGNMENT, SQ_ATOMIC_COPY, SQ_MULTI_PRODUCER};
use crate::config::{Config, Flags};
use crate::error::{Error, Result};
use crate::os::memory::Mapping;
use crate::region::header::{BODY, Kind};
use crate::region::place::{Access, check_alignment};
use crate::region::{Geometry, Layout};
use crate::sync::{self, Acquire, Release, word};

const MAGIC: u64 = u16::from_le_bytes(*b"sq") as u64;
const FORMAT: u64 = 1;

pub(super) struct CellLayout;

pub(super) fn stamp_offset(size: usize) -> usize {
    size.next_multiple_of(8)
}

/// The original's `sizeof`: its padding is worked out before the stamp is aligned.
fn bare_len(size: usize) -> usize {
    let padding = SQ_ALIGNMENT - (size + 8) % SQ_ALIGNMENT;
    (stamp_offset(size) + 8 + padding).next_multiple_of(SQ_ALIGNMENT)
}

fn descriptor(config: &Config) -> u64 {
    config.slot_size as u64 | u64::from(config.flags.0) << 32 | FORMAT << 40 | MAGIC << 48
}

impl Layout for CellLayout {
    const KIND: Kind = Kind::Cell;

    fn geometry(config: &Config) -> Result<Geometry> {
        if config.flags.contains(Flags::WAKE) {
            return Err(Error::Invalid);
        }
        if config.capacity > 1 {
            return Err(Error::Range);
        }
        // A cell is always fixed in size and has nothing to pack, so those flags are not kept.
        let flags = Flags(config.flags.0 & (SQ_ATOMIC_COPY | SQ_MULTI_PRODUCER));
        Config { capacity: 1, ..*config }.check_plain()?;
        let len = bare_len(config.slot_size);
        Ok(Geometry::new(&Config { capacity: 1, flags, ..*config }, len, BODY + len))
    }

    unsafe fn format(base: *mut u8, geometry: &Geometry) {
        // SAFETY: the caller's contract.
        unsafe { describe(base.add(BODY), &geometry.config) };
    }
}

/// # Safety
/// `value` starts a writable cell of this config.
unsafe fn describe(value: *mut u8, config: &Config) {
    // SAFETY: the caller's contract. Release pairs with the load in `open_bare`.
    unsafe { word(value.add(stamp_offset(config.slot_size) + 8)) }
        .store(descriptor(config), Release);
}

pub(super) fn footprint(config: &Config) -> Result<usize> {
    Ok(CellLayout::geometry(config)?.stride)
}

/// Creates or checks a bare cell in the caller's memory, and gives its config.
///
/// # Safety
/// The contract of `Place::memory`.
pub(super) unsafe fn open_bare(
    value: *mut u8,
    len: usize,
    access: Option<Access>,
    wanted: &Config,
) -> Result<Config> {
    check_alignment(value)?;
    if wanted.type_tag != 0 || access == Some(Access::OpenOrCreate) {
        return Err(Error::Invalid);
    }
    let Geometry { config, stride, .. } = CellLayout::geometry(wanted)?;
    if len < stride {
        return Err(Error::Truncated);
    }
    // SAFETY: the caller's contract, and the cell fits.
    let found = unsafe {
        Mapping::borrowed(value, stride, access.is_some(), wanted.flags)?;
        if access == Some(Access::Create) {
            sync::zero(value, stride);
            describe(value, &config);
        }
        // Acquire pairs with the store in `describe`.
        word(value.add(stamp_offset(config.slot_size) + 8)).load(Acquire)
    };
    let flags = Flags(u32::from((found >> 32) as u8));
    if found >> 48 != MAGIC {
        Err(Error::Magic)
    } else if (found >> 40) & 0xff != FORMAT {
        Err(Error::Version)
    } else if flags.0 & !(SQ_ATOMIC_COPY | SQ_MULTI_PRODUCER) != 0 {
        Err(Error::Corrupt)
    } else if found as u32 as usize != config.slot_size || !flags.contains(config.flags) {
        Err(Error::Mismatch)
    } else {
        Ok(config.with_flags(flags))
    }
}
