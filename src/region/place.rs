//! Where an object lives, and how it is opened.

use super::header::{DESCRIBED, Header, Kind};
use crate::abi::SQ_ALIGNMENT;
use crate::error::{Error, Result};
use crate::os::file::{self, File};
use crate::os::path::CPath;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Where an object lives.
#[derive(Clone, Copy, Debug)]
pub struct Place<'a>(pub(crate) Site<'a>);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Site<'a> {
    Heap,
    Shm(&'a [u8]),
    File(&'a [u8]),
    Memory(*mut u8, usize),
}

/// How to open an object for writing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Open an existing object.
    ReadWrite,
    /// Create the object. A name or path must not exist; memory is overwritten.
    Create,
    /// Open the name or path if it exists, else create it. Safe when processes race.
    /// Another user's object with permission bits beyond the config's mode is refused.
    OpenOrCreate,
    /// For the caller's memory only: open it, vouching that every other writable handle is dead.
    TakeOver,
}

impl<'a> Place<'a> {
    pub(crate) const HEAP: Self = Self(Site::Heap);

    /// A POSIX shared-memory name: `ticks` and `/ticks` are both the object `/ticks`.
    pub fn shm(name: &'a (impl AsRef<OsStr> + ?Sized)) -> Self {
        Self(Site::Shm(name.as_ref().as_bytes()))
    }

    /// A file, on hugetlbfs for instance.
    pub fn file(path: &'a (impl AsRef<Path> + ?Sized)) -> Self {
        Self(Site::File(path.as_ref().as_os_str().as_bytes()))
    }

    /// Memory that the caller owns, aligned to [`ALIGNMENT`](crate::ALIGNMENT).
    ///
    /// # Safety
    /// The `length` bytes at `memory` outlive every handle and reader opened on them, are writable
    /// unless opened only to read, and are touched by nothing but libsq or atomics meanwhile.
    /// Nobody uses them while an object is created in them, and nobody unsubscribes a name that
    /// a live reader has.
    pub unsafe fn memory(memory: *mut u8, length: usize) -> Self {
        Self(Site::Memory(memory, length))
    }

    /// What the segment at a name or path holds. Maps nothing.
    /// The error is [`Error::Magic`] for any file that is not libsq's.
    pub fn kind(self) -> Result<Kind> {
        read_header(&self.open(&self.path()?, false)?)?.kind()
    }

    /// Removes a name or path, whatever it holds. Open handles keep working.
    pub fn unlink(self) -> Result<()> {
        file::unlink(&self.path()?)
    }

    pub(super) fn path(self) -> Result<CPath> {
        match self.0 {
            Site::Shm(name) => CPath::shm(name),
            Site::File(path) => CPath::absolute(path),
            Site::Heap | Site::Memory(..) => Err(Error::Invalid),
        }
    }

    /// Anyone can plant a link among the shared-memory names, so those are not followed.
    pub(super) fn open(self, path: &CPath, writable: bool) -> Result<File> {
        File::open(path, writable, matches!(self.0, Site::File(_)))
    }
}

pub(super) fn read_header(file: &File) -> Result<Header> {
    let stat = file.stat()?;
    if !stat.regular {
        return Err(Error::Magic);
    }
    Ok(Header::from_bytes(file.read_start(&mut [0; DESCRIBED])?, stat.len as usize))
}

pub(crate) fn check_alignment(memory: *mut u8) -> Result<()> {
    match memory.addr() {
        0 => Err(Error::Null),
        address if address % SQ_ALIGNMENT != 0 => Err(Error::Invalid),
        _ => Ok(()),
    }
}
