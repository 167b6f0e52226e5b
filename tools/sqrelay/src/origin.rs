//! The file beside a mirror that says which source it copies, and that locks out a second receiver.
//!
//! It has two lines of `MIRROR SOURCE`, both identities: the newest mirror and the one before.
//! It is written before a new mirror takes the name, so it is true whenever a receiver is killed.

use anyhow::{Context, Result, bail, ensure};
use std::fs::{self, File, Metadata, TryLockError};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use uuid::Uuid;

/// A mirror's identity, and its source's.
pub type Entry = (Uuid, Uuid);

pub struct Origin {
    file: File,
    path: PathBuf,
}

impl Origin {
    pub fn lock(path: &Path) -> Result<Self> {
        let mut options = File::options();
        options.read(true).write(true).create(true).mode(0o600).custom_flags(libc::O_NOFOLLOW);
        let file = options.open(path)?;
        let metadata = file.metadata()?;
        ensure!(metadata.is_file(), "it is not sqrelay's file");
        // SAFETY: `geteuid` has no precondition.
        ensure!(metadata.uid() == unsafe { libc::geteuid() }, "it belongs to another user");
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => bail!("another sqrelay is writing this mirror"),
            locked => locked?,
        }
        let origin = Self { file, path: path.into() };
        ensure!(metadata.len() == 0 || !origin.entries()?.is_empty(), "it is not sqrelay's file");
        Ok(origin)
    }

    fn has_name(&self) -> bool {
        let id = |metadata: Metadata| (metadata.dev(), metadata.ino());
        self.path
            .symlink_metadata()
            .is_ok_and(|it| self.file.metadata().map(id).ok() == Some(id(it)))
    }

    /// Makes the file again if it has been removed, with `entry` in it.
    pub fn check_name(&mut self, entry: Option<Entry>) -> Result<()> {
        if !self.has_name() {
            *self = Self::lock(&self.path).with_context(|| self.path.display().to_string())?;
            entry.map_or(Ok(()), |entry| self.record(entry, None))?;
        }
        Ok(())
    }

    fn entries(&self) -> Result<Vec<Entry>> {
        let mut text = [0; 256];
        let len = self.file.read_at(&mut text, 0)?;
        let entry = |line: &str| {
            let (mirror, source) = line.split_once(' ')?;
            Some((mirror.parse().ok()?, source.parse().ok()?))
        };
        Ok(String::from_utf8_lossy(&text[..len]).lines().map_while(entry).collect())
    }

    pub fn source_of(&self, mirror: Uuid) -> Result<Option<Uuid>> {
        Ok(self.entries()?.into_iter().find(|entry| entry.0 == mirror).map(|entry| entry.1))
    }

    pub fn record(&self, new: Entry, old: Option<Entry>) -> Result<()> {
        let lines =
            [new, old.unwrap_or(new)].map(|(mirror, source)| format!("{mirror} {source}\n"));
        self.file.write_all_at(lines.concat().as_bytes(), 0)?;
        Ok(self.file.sync_data()?)
    }
}

impl Drop for Origin {
    /// A receiver that never had a mirror leaves nothing behind.
    fn drop(&mut self) {
        if self.has_name() && self.file.metadata().is_ok_and(|it| it.len() == 0) {
            let _ = fs::remove_file(&self.path);
        }
    }
}
