//! The files behind shared segments.

use super::fork::{self, Registry};
use super::path::CPath;
use super::{call, uncancellable};
use crate::error::{Error, Result};
use std::mem::{ManuallyDrop, MaybeUninit};

/// An open file, whose descriptor is above 2.
pub(crate) struct File(i32);

pub(crate) struct Stat {
    pub(crate) regular: bool,
    pub(crate) len: u64,
    /// The bytes that the file system has really set aside.
    pub(crate) reserved: u64,
    /// The device and the inode.
    pub(crate) identity: (u64, u64),
    pub(crate) permissions: u32,
    owner: u32,
}

impl Stat {
    pub(crate) fn is_ours(&self) -> bool {
        // SAFETY: the call takes nothing, and cannot fail.
        self.owner == unsafe { libc::geteuid() }
    }
}

/// The file systems that need a treatment of their own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FileSystem {
    Tmpfs,
    /// With the size of its pages.
    Hugetlbfs(usize),
    Btrfs,
    Overlay,
    Other,
}

fn stat_with(syscall: impl Fn(*mut libc::stat) -> i32) -> Result<Stat> {
    let mut stat = MaybeUninit::uninit();
    call(|| syscall(stat.as_mut_ptr()))?;
    // SAFETY: the call succeeded, so it filled the struct.
    let stat = unsafe { stat.assume_init() };
    Ok(Stat {
        regular: stat.st_mode & libc::S_IFMT == libc::S_IFREG,
        len: stat.st_size as u64,
        reserved: (stat.st_blocks as u64).saturating_mul(512),
        identity: (stat.st_dev, stat.st_ino),
        permissions: stat.st_mode & 0o777,
        owner: stat.st_uid,
    })
}

pub(crate) fn stat(path: &CPath) -> Result<Stat> {
    // SAFETY: the path is terminated, and `out` has room for the result.
    stat_with(|out| unsafe { libc::stat(path.as_ptr(), out) })
}

/// Whether the name is taken, if only by a link that leads nowhere.
pub(crate) fn exists(path: &CPath) -> bool {
    // SAFETY: as in `stat`.
    stat_with(|out| unsafe { libc::lstat(path.as_ptr(), out) }).is_ok()
}

/// Refuses a length for which the kernel would kill the host with SIGXFSZ.
pub(crate) fn check_limit(len: usize) -> Result<()> {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `limit` has room for the result.
    call(|| unsafe { libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit) })?;
    if len as u64 > limit.rlim_cur { Err(Error::Os(libc::EFBIG)) } else { Ok(()) }
}

pub(crate) fn unlink(path: &CPath) -> Result<()> {
    // SAFETY: the path is terminated.
    call(|| unsafe { libc::unlink(path.as_ptr()) }).map(drop)
}

impl File {
    /// If the host has closed a standard stream, the file would get its number, and the host's next
    /// log line would overwrite the header. So those numbers are plugged during the call, with
    /// descriptors that refuse reads and writes as closed ones do. The mutex keeps other calls
    /// from pulling their plugs meanwhile.
    fn make_under(_mutex: &Registry, syscall: &dyn Fn() -> i32) -> Result<Self> {
        // SAFETY: the path is terminated.
        let root = || unsafe { libc::open(c"/".as_ptr(), libc::O_PATH | libc::O_CLOEXEC) };
        let plug = || call(root).map(Self).ok().filter(|plug| plug.0 < 3);
        let mut plugs = [None, None, None];
        plugs.iter_mut().zip(std::iter::from_fn(plug)).for_each(|(place, one)| *place = Some(one));
        let file = call(syscall).map(Self)?;
        if file.0 >= 3 {
            return Ok(file);
        }
        // Another thread has closed a standard stream just now.
        // SAFETY: no pointer is involved.
        call(|| unsafe { libc::fcntl(file.0, libc::F_DUPFD_CLOEXEC, 3) }).map(Self)
    }

    /// The descriptor that `syscall` makes.
    pub(super) fn make(syscall: &dyn Fn() -> i32) -> Result<Self> {
        fork::exclusive(|mutex| Self::make_under(mutex, syscall))
    }

    fn open_under(mutex: &Registry, path: &CPath, flags: i32) -> Result<Self> {
        // O_NONBLOCK, so that a FIFO in a segment's place cannot hang the call.
        let flags = flags | libc::O_CLOEXEC | libc::O_NONBLOCK | libc::O_NOCTTY;
        // SAFETY: the path is terminated.
        Self::make_under(mutex, &|| unsafe { libc::open(path.as_ptr(), flags, 0o600) })
    }

    pub(super) fn open_with(path: &CPath, flags: i32) -> Result<Self> {
        fork::exclusive(|mutex| Self::open_under(mutex, path, flags))
    }

    pub(crate) fn open(path: &CPath, writable: bool, follow_links: bool) -> Result<Self> {
        let access = if writable { libc::O_RDWR } else { libc::O_RDONLY };
        Self::open_with(path, access | if follow_links { 0 } else { libc::O_NOFOLLOW })
    }

    /// Not `/proc/self`, which is empty once the main thread has exited.
    pub(super) fn proc_path(&self) -> Result<CPath> {
        CPath::numbered(b"/proc/thread-self/fd/", b"", self.0 as u64)
    }

    /// The same file, writable, through an open file description of its own.
    pub(crate) fn reopen(&self) -> Result<Self> {
        fork::exclusive(|mutex| self.reopen_under(mutex))
    }

    pub(super) fn reopen_under(&self, mutex: &Registry) -> Result<Self> {
        Self::open_under(mutex, &self.proc_path()?, libc::O_RDWR)
    }

    pub(super) fn fd(&self) -> i32 {
        self.0
    }

    pub(super) fn into_fd(self) -> i32 {
        ManuallyDrop::new(self).0
    }

    pub(crate) fn stat(&self) -> Result<Stat> {
        // SAFETY: `out` has room for the result.
        stat_with(|out| unsafe { libc::fstat(self.0, out) })
    }

    pub(super) fn set_mode(&self, mode: u32) -> Result<()> {
        // SAFETY: no pointer is involved.
        call(|| unsafe { libc::fchmod(self.0, mode) }).map(drop)
    }

    /// Reads from the start of the file until `buf` is full or the file ends.
    pub(crate) fn read_start<'a>(&self, buf: &'a mut [u8]) -> Result<&'a [u8]> {
        let mut len = 0;
        loop {
            let rest = buf.get_mut(len..).unwrap_or_default();
            let (at, room) = (rest.as_mut_ptr().cast(), rest.len());
            // SAFETY: the buffer has the length given.
            match call(|| unsafe { libc::pread(self.0, at, room, len as i64) as i32 })? {
                0 => return Ok(&buf[..len.min(buf.len())]),
                count => len += count as usize,
            }
        }
    }

    fn statfs(&self) -> Result<libc::statfs> {
        let mut stat = MaybeUninit::uninit();
        // SAFETY: `stat` has room for the result, and a call that succeeds fills it.
        unsafe {
            call(|| libc::fstatfs(self.0, stat.as_mut_ptr()))?;
            Ok(stat.assume_init())
        }
    }

    pub(crate) fn file_system(&self) -> Result<FileSystem> {
        let stat = self.statfs()?;
        let known = [
            (libc::TMPFS_MAGIC, FileSystem::Tmpfs),
            (libc::HUGETLBFS_MAGIC, FileSystem::Hugetlbfs(stat.f_bsize as usize)),
            (libc::BTRFS_SUPER_MAGIC, FileSystem::Btrfs),
            (libc::OVERLAYFS_SUPER_MAGIC, FileSystem::Overlay),
        ];
        let found = known.into_iter().find(|&(magic, _)| magic as u32 == stat.f_type as u32);
        Ok(found.map_or(FileSystem::Other, |found| found.1))
    }

    /// Refuses at once what [`reserve`](Self::reserve) would fill the file system to find out.
    pub(crate) fn check_space(&self, len: usize) -> Result<()> {
        let stat = self.statfs()?;
        let free = stat.f_bfree.saturating_mul(stat.f_bsize as u64);
        // A file system without a limit reports no blocks at all.
        if stat.f_blocks != 0 && len as u64 > free { Err(Error::NoSpace) } else { Ok(()) }
    }

    /// Gives an empty file a length that has passed [`check_limit`], and sets nothing aside.
    pub(crate) fn grow(&self, len: usize) -> Result<()> {
        // SAFETY: no pointer is involved.
        call(|| unsafe { libc::ftruncate(self.0, len as i64) }).map(drop)
    }

    /// Sets the first `len` bytes aside, so that no later store can raise SIGBUS for want of space.
    ///
    /// Where the file system cannot do that, `posix_fallocate` writes zeros over what it has just
    /// read as zeros, which would undo a producer's stores. So a file that may be `in_use` is left
    /// to the page faults that mapping it takes in advance.
    pub(crate) fn reserve(&self, len: usize, in_use: bool) -> Result<()> {
        // tmpfs undoes an interrupted call, so small steps are what survive a periodic signal.
        const STEP: usize = 1 << 20;
        for start in (0..len).step_by(STEP) {
            let (fd, count, start) = (self.0, STEP.min(len - start) as i64, start as i64);
            // SAFETY: no pointer is involved.
            match call(|| unsafe { libc::fallocate(fd, 0, start, count) }) {
                Err(Error::Os(libc::EOPNOTSUPP)) if in_use => break,
                Err(Error::Os(libc::EOPNOTSUPP)) => loop {
                    // SAFETY: no pointer is involved.
                    match uncancellable(|| unsafe { libc::posix_fallocate(fd, start, count) }) {
                        0 => break,
                        libc::EINTR => {}
                        errno => return Err(Error::from_errno(errno)),
                    }
                },
                result => _ = result?,
            }
        }
        Ok(())
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: the descriptor is this value's own.
        unsafe { super::close(self.0) };
    }
}
