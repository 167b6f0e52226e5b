//! A private folder for an embedded driver's files, which a killed relay does not leave for ever.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

const PREFIX: &str = "sqrelay-driver-";
/// A file that is made once the folder is locked. A folder that has it and no lock is abandoned.
const MARK: &str = "locked";

pub struct Scratch {
    folder: tempfile::TempDir,
    _lock: File,
}

fn lock(folder: &Path) -> io::Result<File> {
    let flags = libc::O_DIRECTORY | libc::O_NOFOLLOW;
    let file = File::options().read(true).custom_flags(flags).open(folder)?;
    file.try_lock()?;
    Ok(file)
}

impl Scratch {
    pub fn new(parent: &Path) -> io::Result<Self> {
        for entry in fs::read_dir(parent)?.flatten() {
            let path = entry.path();
            let ours = entry.file_name().to_string_lossy().starts_with(PREFIX);
            if ours && path.join(MARK).exists() && lock(&path).is_ok() {
                // Another relay may be removing it too.
                let _ = fs::remove_dir_all(path);
            }
        }
        let folder = tempfile::Builder::new()
            .prefix(PREFIX)
            .permissions(Permissions::from_mode(0o700))
            .tempdir_in(parent)?;
        let _lock = lock(folder.path())?;
        File::create(folder.path().join(MARK))?;
        Ok(Self { folder, _lock })
    }

    pub fn aeron_dir(&self) -> PathBuf {
        self.folder.path().join("aeron")
    }
}
