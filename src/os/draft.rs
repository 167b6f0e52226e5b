//! A file that is built first and named after, so that it appears whole or not at all.

use super::call;
use super::file::{self, File, FileSystem};
use super::path::CPath;
use crate::error::{Error, Result};

/// How a file that is still being built gets its name.
pub(crate) struct Draft {
    /// The hidden name that it has meanwhile, on a file system without `O_TMPFILE`.
    temporary: Option<CPath>,
}

impl Draft {
    /// An empty file beside `path` that has no name, and so vanishes if the process dies.
    pub(crate) fn new(path: &CPath) -> Result<(File, Self)> {
        let directory = CPath::new(&[path.directory()])?;
        let (file, draft) = match File::open_with(&directory, libc::O_TMPFILE | libc::O_RDWR) {
            Err(Error::Os(libc::EOPNOTSUPP | libc::EISDIR)) => Self::hidden(path)?,
            file => (file?, Self { temporary: None }),
        };
        // A umask may have taken the owner's rights, which opening it again needs.
        file.set_mode(0o600)?;
        if file.file_system()? == FileSystem::Btrfs {
            overwrite_in_place(&file);
        }
        Ok((file, draft))
    }

    fn hidden(path: &CPath) -> Result<(File, Self)> {
        loop {
            let name = CPath::numbered(path.directory(), b".sq-", super::sleep::now())?;
            match File::open_with(&name, libc::O_CREAT | libc::O_EXCL | libc::O_RDWR) {
                Err(Error::Exists) => {}
                file => return Ok((file?, Self { temporary: Some(name) })),
            }
        }
    }

    /// Names the finished file in one step, which fails if `path` exists.
    pub(crate) fn publish(self, file: &File, path: &CPath, mode: u32) -> Result<()> {
        let (from, here) = (file.proc_path()?, libc::AT_FDCWD);
        file.set_mode(mode)?;
        // SAFETY: both paths are terminated.
        call(|| unsafe {
            libc::linkat(here, from.as_ptr(), here, path.as_ptr(), libc::AT_SYMLINK_FOLLOW)
        })
        .map(drop)
    }
}

/// Turns copy-on-write off for an empty file, as `chattr +C` does. Otherwise every page needs new
/// space after each write-back, whatever was reserved.
fn overwrite_in_place(file: &File) {
    const FS_NOCOW_FL: i32 = 0x0080_0000;
    // The file is still usable if this fails. Compression, which would conflict, goes with it.
    // SAFETY: the request reads one `int`.
    let _ = call(|| unsafe { libc::ioctl(file.fd(), libc::FS_IOC_SETFLAGS, &FS_NOCOW_FL) });
}

impl Drop for Draft {
    fn drop(&mut self) {
        if let Some(name) = &self.temporary {
            // A hidden name that cannot be removed harms nobody.
            let _ = file::unlink(name);
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;
    use std::os::unix::ffi::OsStrExt;

    #[test]
    fn a_hidden_draft_leaves_only_its_final_name() {
        let dir = tempfile::tempdir().unwrap();
        let path = CPath::new(&[dir.path().as_os_str().as_bytes(), b"/queue"]).unwrap();
        for expected in [Ok(()), Err(Error::Exists)] {
            let (file, draft) = Draft::hidden(&path).unwrap();
            assert_eq!(draft.publish(&file, &path, 0o600), expected);
            let names: Vec<_> =
                dir.path().read_dir().unwrap().map(|entry| entry.unwrap().file_name()).collect();
            assert_eq!(names, ["queue"]);
        }
    }
}
