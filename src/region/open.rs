//! Creating and opening segments.

use super::header::{self, Geometry, Header, Layout};
use super::place::{Access, Place, Site, check_alignment, read_header};
use super::role::{Others, Role};
use super::{Backing, Segment};
use crate::config::{Config, Flags};
use crate::error::{Error, Result};
use crate::heap::{Once, Shared, try_box};
use crate::os::available;
use crate::os::draft::Draft;
use crate::os::file::{self, File, FileSystem};
use crate::os::memory::{self, Mapping};
use crate::os::path::CPath;
use crate::sync;

/// A segment, and the right to write to it unless it was opened read-only.
pub(crate) type Opened = (Shared<Segment>, Option<Role>);

/// Undoes what dead writers left. The flag says that no other writer is alive or can join.
pub(crate) type Repair = fn(&Role, bool) -> Result<()>;

/// Opens or creates an object. No `access` means read-only.
#[cold]
pub(crate) fn open<L: Layout>(
    place: Place<'_>,
    access: Option<Access>,
    config: &Config,
    repair: Repair,
) -> Result<Opened> {
    config.check_options()?;
    let take = |segment: Segment, others| -> Result<Opened> {
        let segment = Shared::new(segment)?;
        let exclusive = L::exclusive(&segment.geometry.config);
        let role = access.map(|_| Role::take(&segment, exclusive, others, repair)).transpose()?;
        Ok((segment, role))
    };
    let existing =
        |adopted| take(open_file::<L>(place, access.is_some(), config, adopted)?, Others::Unknown);
    match (place.0, access) {
        (Site::Heap, Some(Access::Create)) => {
            let geometry = L::geometry(config)?;
            let mapping = Mapping::private(geometry.bytes, config.flags)?;
            // SAFETY: the mapping is new, zeroed and of this geometry.
            unsafe { header::format::<L>(mapping.base(), &geometry) };
            let segment = Segment {
                mapping,
                geometry,
                writable: true,
                shared: false,
                backing: None,
                signal: Once::default(),
            };
            created::<L>(segment)
        }
        (Site::Heap, _) | (Site::Memory(..), Some(Access::OpenOrCreate)) => Err(Error::Invalid),
        (Site::Memory(base, len), _) => {
            let others =
                if access == Some(Access::TakeOver) { Others::Dead } else { Others::Unknown };
            take(in_memory::<L>(base, len, access, config)?, others)
        }
        (_, Some(Access::TakeOver)) => Err(Error::Invalid),
        (_, None | Some(Access::ReadWrite)) => existing(false),
        (_, Some(Access::Create)) => create_file::<L>(&place.path()?, config),
        (_, Some(Access::OpenOrCreate)) => {
            L::geometry(config)?;
            // Each further round takes another process that creates and unlinks just then, or a
            // link that leads nowhere, which is refused before anything is built.
            for _ in 0..100 {
                match existing(true) {
                    Err(Error::NotFound) => {}
                    opened => return opened,
                }
                match create_file::<L>(&place.path()?, config) {
                    Err(Error::Exists) => {}
                    created => return created,
                }
            }
            Err(Error::Exists)
        }
    }
}

/// Takes the first role on a new segment, which has nothing to repair.
#[cold]
fn created<L: Layout>(segment: Segment) -> Result<Opened> {
    let segment = Shared::new(segment)?;
    let exclusive = L::exclusive(&segment.geometry.config);
    let role = Role::take(&segment, exclusive, Others::Unknown, |_, _| Ok(()))?;
    Ok((segment, Some(role)))
}

#[cold]
fn in_memory<L: Layout>(
    base: *mut u8,
    len: usize,
    access: Option<Access>,
    config: &Config,
) -> Result<Segment> {
    check_alignment(base)?;
    let writable = access.is_some();
    // SAFETY: the contract of `Place::memory`, and nothing is touched past `len`.
    let (geometry, mapping) = unsafe {
        let create = access == Some(Access::Create);
        let geometry = match create {
            true => L::geometry(config).and_then(|geometry| geometry.within(len))?,
            false => Header::copy_from(base, len).geometry::<L>()?.expect::<L>(config, false)?,
        };
        let mapping = Mapping::borrowed(base, geometry.bytes, writable, config.flags)?;
        if create {
            sync::zero(base, geometry.bytes);
            header::format::<L>(base, &geometry);
        }
        (geometry, mapping)
    };
    Ok(Segment {
        mapping,
        geometry,
        writable,
        shared: true,
        backing: None,
        signal: Once::default(),
    })
}

#[cold]
fn in_file(
    file: File,
    path: CPath,
    mapping: Mapping,
    geometry: Geometry,
    writable: bool,
) -> Result<Segment> {
    // A reader without write permission gets no bell, and polls.
    let bell = (!writable && geometry.config.flags.contains(Flags::WAKE))
        .then(|| Mapping::shared(&file.reopen().ok()?, header::BODY, true, Flags::NONE).ok())
        .flatten();
    let backing = Some(try_box(Backing { file, path, bell })?);
    Ok(Segment { mapping, geometry, writable, shared: true, backing, signal: Once::default() })
}

/// Refuses quickly if the file system or the machine cannot give a new `file` its `bytes`.
fn check_room(file: &File, bytes: usize) -> Result<()> {
    file::check_limit(bytes)?;
    file.check_space(bytes)?;
    match file.file_system()? {
        // Huge pages come from a pool of their own.
        FileSystem::Hugetlbfs(_) => Ok(()),
        _ => available::check(bytes),
    }
}

/// Builds the whole segment and takes its role before it gets a name.
#[cold]
fn create_file<L: Layout>(path: &CPath, config: &Config) -> Result<Opened> {
    let geometry = L::geometry(config)?;
    if file::exists(path) {
        return Err(Error::Exists);
    }
    let (file, draft) = Draft::new(path)?;
    let fitting = |flags| {
        memory::file_len(&file, geometry.bytes, flags)
            .and_then(|len| check_room(&file, len).map(|()| len))
    };
    // Huge pages are a wish, which the room for them does not turn into a refusal.
    let len = fitting(config.flags).or_else(|_| fitting(Flags::NONE))?;
    let mapping = Mapping::create(&file, len, config.flags)?;
    // SAFETY: the file is new, zeroed, of this geometry, and has no name yet.
    unsafe { header::format::<L>(mapping.base(), &geometry) };
    let opened = created::<L>(in_file(file, path.try_clone()?, mapping, geometry, true)?)?;
    if let Some(file) = opened.0.file() {
        draft.publish(file, path, config.permissions())?;
    }
    Ok(opened)
}

/// Opens an existing file. One that is `adopted` stands in for a new one, so it must have the very
/// same flags, and must not be another user's way to reach the messages.
#[cold]
fn open_file<L: Layout>(
    place: Place<'_>,
    writable: bool,
    config: &Config,
    adopted: bool,
) -> Result<Segment> {
    let path = place.path()?;
    let mut file = place.open(&path, writable)?;
    let stat = file.stat()?;
    if adopted && !stat.is_ours() && stat.permissions & !config.permissions() != 0 {
        return Err(Error::Os(libc::EACCES));
    }
    let geometry = read_header(&file)?.geometry::<L>()?.expect::<L>(config, adopted)?;
    if !writable && file.file_system()? == FileSystem::Overlay {
        // A file of a lower layer is copied up when it is first opened for writing, and a mapping
        // made before that never changes again. So the reader is the first, if it may be.
        file = file.reopen().unwrap_or(file);
    }
    // A copy of a segment may have holes.
    let holes = geometry.bytes.saturating_sub(stat.reserved as usize);
    if holes > 0 {
        available::check(holes)?;
        if writable {
            file.check_space(holes)?;
            file.reserve(geometry.bytes, true)?;
        }
    }
    let mapping = Mapping::shared(&file, geometry.bytes, writable, config.flags)?;
    in_file(file, path, mapping, geometry, writable)
}
