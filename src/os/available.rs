//! How much memory this process can get. Linux grants a mapping that it cannot back, then kills
//! the process that touches it, so the question has to be asked first.

use super::file::File;
use super::path::CPath;
use crate::error::{Error, Result};
use crate::heap::try_zeros;

/// Smaller requests are not worth reading several files for.
const SMALL: usize = 4 << 20;

/// A version of control groups, by its names for things.
struct Cgroups {
    mount: &'static str,
    limit: &'static str,
    usage: &'static str,
    /// The lines of `memory.stat` that count what the kernel can reclaim.
    reclaimable: &'static [&'static str],
    /// The file with all of the group's kernel memory, if no line says how much of it that is.
    kernel: Option<&'static str>,
}

const V1: Cgroups = Cgroups {
    mount: "/sys/fs/cgroup/memory",
    limit: "/memory.limit_in_bytes",
    usage: "/memory.usage_in_bytes",
    reclaimable: &["total_inactive_file ", "total_active_file "],
    kernel: Some("/memory.kmem.usage_in_bytes"),
};
const V2: Cgroups = Cgroups {
    mount: "/sys/fs/cgroup",
    limit: "/memory.max",
    usage: "/memory.current",
    reclaimable: &["inactive_file ", "active_file ", "slab_reclaimable "],
    kernel: None,
};

/// Room for each file that is read here.
const FILE_BYTES: usize = 16384;

pub(crate) fn check(bytes: usize) -> Result<()> {
    if bytes <= SMALL {
        return Ok(());
    }
    // Page tables take 8 bytes for every 4 KiB.
    let needed = (bytes + bytes / 512) as u64;
    if [machine("MemAvailable:"), cgroup_room()].into_iter().flatten().any(|room| needed > room) {
        return Err(Error::NoMemory);
    }
    Ok(())
}

fn machine(key: &str) -> Option<u64> {
    number([b"/proc/meminfo", b"", b""], key).map(|kib| kib * 1024)
}

/// The lines of a file, as far as they fit `buf`. They stay bytes, because a control group's name
/// need not be UTF-8.
fn lines<'a>(path: [&[u8]; 3], buf: &'a mut [u8]) -> Option<impl Iterator<Item = &'a [u8]>> {
    let file = File::open(&CPath::new(&path).ok()?, false, true).ok()?;
    Some(file.read_start(buf).ok()?.split(|&byte| byte == b'\n'))
}

/// The number after `key`, on the first line that starts with it.
fn number(path: [&[u8]; 3], key: &str) -> Option<u64> {
    let mut buf = try_zeros(FILE_BYTES).ok()?;
    let rest = lines(path, &mut buf)?.find_map(|line| line.strip_prefix(key.as_bytes()))?;
    let digits = rest.trim_ascii_start().iter().take_while(|byte| byte.is_ascii_digit());
    digits
        .map(|digit| u64::from(digit - b'0'))
        .reduce(|all, digit| all.saturating_mul(10).saturating_add(digit))
}

/// The least room under the limit of this process's control group, or of one above it.
fn cgroup_room() -> Option<u64> {
    let mut buf = try_zeros(FILE_BYTES).ok()?;
    let rooms = lines([b"/proc/thread-self/cgroup", b"", b""], &mut buf)?.filter_map(|line| {
        let mut fields = line.splitn(3, |&byte| byte == b':');
        let (_, controllers, group) = (fields.next(), fields.next()?, fields.next()?);
        let version = match controllers {
            b"" => V2,
            _ if controllers.split(|&byte| byte == b',').any(|name| name == b"memory") => V1,
            _ => return None,
        };
        std::iter::successors(Some(group), |group| {
            group.get(..group.iter().rposition(|&byte| byte == b'/')?)
        })
        .filter_map(|group| version.room(group))
        .min()
    });
    rooms.min()
}

impl Cgroups {
    fn room(&self, group: &[u8]) -> Option<u64> {
        let read = |file: &str, key| number([self.mount.as_bytes(), group, file.as_bytes()], key);
        let limit = read(self.limit, "")?;
        let listed: u64 = self.reclaimable.iter().filter_map(|key| read("/memory.stat", key)).sum();
        // The group has no more reclaimable slab than the whole machine has.
        let slab = self.kernel.and_then(|file| read(file, "").min(machine("SReclaimable:")));
        Some(limit.saturating_sub(read(self.usage, "")?.saturating_sub(listed + slab.unwrap_or(0))))
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn room_is_the_limit_less_what_cannot_be_reclaimed() {
        let dir = tempfile::tempdir().unwrap();
        let write = |name, text| std::fs::write(dir.path().join(name), text).unwrap();
        let group = dir.path().as_os_str().as_encoded_bytes();
        let room = |version| Cgroups { mount: "", ..version }.room(group);
        write("memory.current", "750\n");
        write("memory.stat", "anon 400\ninactive_file 200\nactive_file 100\nslab_reclaimable 50\n");
        write("memory.max", "1000\n");
        assert_eq!(room(V2), Some(600));
        write("memory.max", "max\n");
        assert_eq!(room(V2), None);

        write("memory.usage_in_bytes", "750\n");
        write("memory.stat", "total_inactive_file 200\ntotal_active_file 100\n");
        write("memory.kmem.usage_in_bytes", "50\n");
        write("memory.limit_in_bytes", "1000\n");
        assert_eq!(room(V1), Some(550 + machine("SReclaimable:").unwrap_or(0).min(50)));
    }
}
