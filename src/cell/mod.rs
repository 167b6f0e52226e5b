//! The cell: one value under one seqlock.

mod abandon;
pub(crate) mod handle;
mod home;
mod layout;
mod retry;
mod seqlock;

use crate::config::Config;
use crate::error::{Error, Result};
use crate::heap::Shared;
use crate::region::Health;
use crate::region::place::{Access, Place};
use handle::Handle;

/// The reading end of a cell. Loads give the value's version: 0 at creation, when the value is all
/// zero, and higher after each store. After an error the buffer's contents mean nothing.
#[derive(Clone)]
pub struct Cell(Shared<Handle>);

impl Cell {
    /// Opens an existing cell without write access. In the caller's memory, `expected` must give
    /// the value's size.
    pub fn open(place: Place<'_>, expected: &Config) -> Result<Self> {
        Handle::open(place, None, expected).map(Self)
    }

    /// The bytes that a cell of this config takes in the caller's memory.
    pub fn footprint(config: &Config) -> Result<usize> {
        layout::footprint(config)
    }

    /// Copies the value into `buf`, and waits out a writer if it must.
    #[inline]
    pub fn load(&self, buf: &mut [u8]) -> Result<u64> {
        // SAFETY: the slice is valid.
        unsafe { self.0.load(buf.as_mut_ptr(), buf.len(), true) }
    }

    /// As `load`, but gives up with [`Error::Again`] after a few tries. Wait-free.
    #[inline]
    pub fn try_load(&self, buf: &mut [u8]) -> Result<u64> {
        // SAFETY: the slice is valid.
        unsafe { self.0.load(buf.as_mut_ptr(), buf.len(), false) }
    }

    /// As `load`, for the `buf.len()` bytes at `offset`.
    pub fn load_part(&self, offset: usize, buf: &mut [u8]) -> Result<u64> {
        // SAFETY: the slice is valid.
        unsafe { self.0.load_part(offset, buf.as_mut_ptr(), buf.len(), true) }
    }

    /// The version of the last complete store. Wait-free.
    pub fn version(&self) -> u64 {
        self.0.version()
    }

    /// The value's size, the stored flags and the type tag.
    pub fn geometry(&self) -> Config {
        self.0.config
    }

    /// Whether a writer is alive, and whether the name still leads here. Makes system calls.
    pub fn health(&self) -> Result<Health> {
        self.0.health()
    }
}

/// The writing end of a cell.
pub struct CellWriter {
    handle: Shared<Handle>,
    reader: Cell,
}

impl CellWriter {
    /// A new cell on the heap.
    pub fn new(config: &Config) -> Result<Self> {
        Self::open(Place::HEAP, Access::Create, config)
    }

    /// Creates or opens a cell in shared memory, a file or the caller's memory. The caller's memory
    /// has no room to record a role, so keeping to one writer there is up to the caller.
    pub fn open(place: Place<'_>, access: Access, config: &Config) -> Result<Self> {
        let handle = Handle::open(place, Some(access), config)?;
        Ok(Self { reader: Cell(handle.read_only()?), handle })
    }

    /// A writer for another thread. Fails with [`Error::Busy`] on a single-writer cell.
    pub fn try_clone(&self) -> Result<Self> {
        if !self.handle.is_multi() {
            return Err(Error::Busy);
        }
        Ok(Self { handle: self.handle.clone(), reader: self.reader.clone() })
    }

    /// The reading end, which can be cloned.
    pub fn cell(&self) -> &Cell {
        &self.reader
    }

    /// Replaces the value. Wait-free for a single writer; one of many waits for the others.
    #[inline]
    pub fn store(&mut self, value: &[u8]) -> Result<()> {
        // SAFETY: the slice is valid, and a single writer cannot be cloned.
        unsafe { self.handle.store(value.as_ptr(), value.len()) }
    }

    /// Replaces the bytes at `offset`. With `if_version`, only if that is still the version, else
    /// the error is [`Error::Again`]: load, change and store in a loop is then atomic.
    pub fn store_part(
        &mut self,
        offset: usize,
        bytes: &[u8],
        if_version: Option<u64>,
    ) -> Result<()> {
        // SAFETY: as in `store`.
        unsafe { self.handle.store_part(offset, bytes.as_ptr(), bytes.len(), if_version) }
    }
}
