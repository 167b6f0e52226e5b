//! Where the bytes live: the heap, the caller's memory, or a file. All hold the same layout.

pub(crate) mod header;
mod open;
pub(crate) mod place;
mod role;

pub(crate) use header::{Geometry, Layout};
pub(crate) use open::open;
pub(crate) use role::{Role, Watch};

use crate::config::Flags;
use crate::error::{Error, Result};
use crate::heap::Once;
use crate::os::file::{self, File};
use crate::os::lock::{self, Lease};
use crate::os::memory::{self, Mapping};
use crate::os::path::CPath;
use crate::os::poll::{Ear, Poller, Signal};
use crate::sync::{self, Acquire, AtomicU64};
use crate::wait::Bell;

/// What has become of an object's writers and of its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Health {
    /// A writable handle is open. In the caller's memory, a dead one still counts.
    pub producer_alive: bool,
    /// The name or path no longer exists.
    pub removed: bool,
    /// The name or path now leads to another file.
    pub replaced: bool,
}

struct Backing {
    file: File,
    path: CPath,
    /// A writable view of the header alone, through which a read-only handle asks to be woken.
    bell: Option<Mapping>,
}

/// The memory of one object, with a private copy of its geometry.
pub(crate) struct Segment {
    mapping: Mapping,
    pub(crate) geometry: Geometry,
    writable: bool,
    /// Whether another process may see this memory.
    shared: bool,
    backing: Option<Box<Backing>>,
    /// On the heap, what its producers poke: that of the first wait set that asked.
    signal: Once<Signal>,
}

impl Segment {
    #[inline]
    pub(crate) fn base(&self) -> *mut u8 {
        self.mapping.base()
    }

    /// A word of the header.
    pub(crate) fn word(&self, offset: usize) -> &AtomicU64 {
        debug_assert!(offset % 8 == 0 && offset < header::BODY);
        // SAFETY: every segment holds a whole header.
        unsafe { sync::word(self.base().add(offset)) }
    }

    fn file(&self) -> Option<&File> {
        self.backing.as_ref().map(|backing| &backing.file)
    }

    /// Whether the kernel can tell that a writer is dead.
    pub(crate) fn tracks_writers(&self) -> bool {
        self.backing.is_some()
    }

    /// The bell, if the object has one and this handle may write to it.
    pub(crate) fn bell(&self) -> Option<Bell<'_>> {
        if !self.geometry.config.flags.contains(Flags::WAKE) {
            return None;
        }
        let view =
            if self.writable { &self.mapping } else { self.backing.as_ref()?.bell.as_ref()? };
        // SAFETY: both mappings hold a whole header, and live as long as `self`.
        Some(Bell::new(unsafe { sync::word(view.base().add(header::BELL)) }))
    }

    /// Wakes sleeping readers and wait sets, if the object does that.
    #[inline]
    pub(crate) fn notify(&self) {
        if self.bell().is_some_and(Bell::ring) {
            self.poke();
        }
    }

    #[cold]
    fn poke(&self) {
        self.file().inspect(|file| file.poke());
        self.signal.get().inspect(|signal| signal.poke());
    }

    /// Has pokes make `poller` readable.
    pub(crate) fn connect(&self, poller: &mut Poller) -> Result<Ear> {
        match self.file() {
            _ if self.bell().is_none() || self.is_borrowed() => Err(Error::Unsupported),
            Some(file) => poller.watch(file),
            None => poller.listen(&self.signal),
        }
    }

    /// Where a work queue's producers sleep, if it wakes them and this handle may write.
    #[inline]
    pub(crate) fn room_bell(&self) -> Option<Bell<'_>> {
        (self.geometry.config.flags.contains(Flags::WAKE) && self.writable)
            .then(|| Bell::new(self.word(header::ROOM_BELL)))
    }

    /// Whether this is the caller's memory.
    pub(crate) fn is_borrowed(&self) -> bool {
        self.shared && self.backing.is_none()
    }

    /// A new right of this process alone, where another could see the memory.
    pub(crate) fn lease(&self) -> Result<Option<Lease>> {
        self.shared.then(|| Lease::new(self.file())).transpose()
    }

    /// Whether anyone has locked this byte of the file, if there is one. In doubt, someone has.
    pub(crate) fn is_locked(&self, byte: u32) -> Option<bool> {
        self.file().map(|file| lock::is_locked_at_all(file, byte..byte + 1) != Ok(false))
    }

    /// A writable address for `offset` and all after it, and the mapping that it needs, if any.
    pub(crate) fn writable_from(&self, offset: usize) -> Result<(*mut u8, Option<Mapping>)> {
        let own = self.base().wrapping_add(offset);
        match self.file() {
            _ if self.writable => Ok((own, None)),
            None => memory::is_writable(own).then_some((own, None)).ok_or(Error::ReadOnly),
            Some(file) => Mapping::part(&file.reopen()?, offset..self.geometry.bytes)
                .map(|(start, view)| (start, Some(view))),
        }
    }

    /// Whether the kernel confirms that nobody holds writer `id`. One system call.
    pub(crate) fn is_dead(&self, id: u8) -> bool {
        let id = u32::from(id);
        self.file().is_some_and(|file| {
            !role::IDS.contains(&id) || lock::is_locked(file, id..id + 1) == Ok(false)
        })
    }

    pub(crate) fn health(&self) -> Result<Health> {
        let Some(backing) = &self.backing else {
            // Acquire pairs with the drop of a role: who sees none left sees their messages.
            let producer_alive = self.word(header::WRITERS).load(Acquire) != 0;
            return Ok(Health { producer_alive, removed: false, replaced: false });
        };
        let named = match file::stat(&backing.path) {
            Err(Error::NotFound | Error::Os(libc::ENOTDIR)) => None,
            stat => Some(stat?.identity),
        };
        let own = backing.file.stat()?.identity;
        Ok(Health {
            producer_alive: lock::is_locked(&backing.file, role::IDS)?,
            removed: named.is_none(),
            replaced: named.is_some_and(|named| named != own),
        })
    }
}
