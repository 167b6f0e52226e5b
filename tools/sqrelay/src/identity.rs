//! Telling a queue from every other, including an earlier one of the same name.

use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::time::UNIX_EPOCH;
use uuid::Uuid;

/// Names a file within its file system. An inode number can be used again at once, so its birth
/// time and its handle, which holds the inode's generation, count too.
pub fn of_file(path: &Path) -> io::Result<Uuid> {
    let file = File::options().read(true).custom_flags(libc::O_PATH).open(path)?;
    let metadata = file.metadata()?;
    let birth = metadata.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
    let mut facts = handle(&file);
    facts.extend(metadata.ino().to_le_bytes());
    facts.extend(birth.unwrap_or_default().as_nanos().to_le_bytes());
    Ok(Uuid::new_v5(&Uuid::nil(), &facts))
}

/// Names a file among all hosts. It changes at a reboot, which may have cost the file its end.
pub fn of_source(path: &Path) -> io::Result<Uuid> {
    const BOOT: &str = "/proc/sys/kernel/random/boot_id";
    let mut facts = fs::read(BOOT).map_err(|error| io::Error::other(format!("{BOOT}: {error}")))?;
    facts.extend(fs::metadata(path)?.dev().to_le_bytes());
    Ok(Uuid::new_v5(&of_file(path)?, &facts))
}

/// Empty where the file system has no handles.
fn handle(file: &File) -> Vec<u8> {
    const MAX_HANDLE_SZ: usize = 128;
    #[repr(C)]
    struct Handle {
        len: u32,
        kind: i32,
        bytes: [u8; MAX_HANDLE_SZ],
    }
    let mut handle = Handle { len: MAX_HANDLE_SZ as u32, kind: 0, bytes: [0; MAX_HANDLE_SZ] };
    let mut mount = 0i32;
    // SAFETY: `Handle` is a `struct file_handle` with the room that it states.
    let status = unsafe {
        libc::syscall(
            libc::SYS_name_to_handle_at,
            file.as_raw_fd(),
            c"".as_ptr(),
            &raw mut handle,
            &raw mut mount,
            libc::AT_EMPTY_PATH,
        )
    };
    if status == 0 { handle.bytes[..handle.len as usize].to_vec() } else { Vec::new() }
}
