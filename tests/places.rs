//! Other users' objects, links, and file systems with habits of their own.
//!
//! The ignored tests need root. `.ci/run` runs them where it may.

mod common;

use common::process::child;
use common::*;
use sq::*;
use std::os::unix::fs::{PermissionsExt, chown, symlink};
use std::process::Command;

const CONFIG: Config = Config::new(16, 4);
const HUGE: Config = Config::new(56, 1 << 15).with_flags(Flags::HUGE_PAGES);

#[track_caller]
fn shell(script: &str) {
    assert!(Command::new("sh").args(["-ec", script]).status().unwrap().success(), "{script}");
}

/// Runs `body` in a new folder, with mounts that nobody else sees.
fn with_own_mounts(body: impl FnOnce()) {
    let dir = tempfile::tempdir().unwrap();
    let isolated = || {
        // SAFETY: no pointer is involved.
        assert_eq!(unsafe { libc::unshare(libc::CLONE_NEWNS) }, 0);
        std::env::set_current_dir(&dir).unwrap();
        shell("mount --make-rprivate / && mount -t tmpfs tmpfs .");
        std::env::set_current_dir(&dir).unwrap();
        body();
    };
    child(isolated).succeeds();
}

fn has_file_system(name: &str) -> bool {
    std::fs::read_to_string("/proc/filesystems").unwrap().split_whitespace().any(|it| it == name)
}

#[test]
fn a_link_that_leads_nowhere_is_refused_before_anything_is_built() {
    let dir = tempfile::tempdir().unwrap();
    let link = dir.path().join("link");
    symlink("nowhere", &link).unwrap();
    // Building this would fail in another way.
    let config = Config::new(1 << 24, 1 << 24);
    for access in [Access::Create, Access::OpenOrCreate] {
        assert_eq!(Producer::open(Place::file(&link), access, &config).err(), Some(Error::Exists));
    }
    assert_eq!(dir.path().read_dir().unwrap().count(), 1);
}

#[test]
fn a_copy_with_holes_is_filled_without_a_store() {
    let (shm, config) = (Shm::new(), Config::new(1000, 1024));
    let mut producer = Producer::open(shm.place(), Access::Create, &config).unwrap();
    producer.enqueue(&payload(1, 16)).unwrap();
    drop(producer);
    let len = shm.path().metadata().unwrap().len();
    [4096, len].into_iter().for_each(|len| shm.file().set_len(len).unwrap());
    let producer = Producer::open(shm.place(), Access::ReadWrite, &config).unwrap();
    assert_eq!(drain(&mut producer.queue().reader(Start::Oldest).unwrap()), [(1, 0)]);
    assert!(std::os::unix::fs::MetadataExt::blocks(&shm.path().metadata().unwrap()) * 512 >= len);
}

#[test]
#[ignore = "needs root"]
fn another_users_object_is_not_adopted_if_it_is_more_open_than_asked_for() {
    type Open = fn(Place<'_>, Access, &Config) -> Result<()>;
    let kinds: [Open; 3] = [
        |place, access, config| Producer::open(place, access, config).map(drop),
        |place, access, config| CellWriter::open(place, access, config).map(drop),
        |place, access, config| WorkQueue::open(place, access, config).map(drop),
    ];
    for kind in kinds {
        let shm = Shm::new();
        let open = |access, mode| kind(shm.place(), access, &Config::new(8, 1).with_mode(mode));
        open(Access::Create, 0o666).unwrap();
        assert_eq!(open(Access::OpenOrCreate, 0), Ok(()), "our own");
        chown(shm.path(), Some(65534), None).unwrap();
        for mode in [0, 0o600, 0o660, 0o644] {
            assert_eq!(open(Access::OpenOrCreate, mode), Err(Error::Os(libc::EACCES)));
        }
        assert_eq!(open(Access::ReadWrite, 0).and(open(Access::OpenOrCreate, 0o666)), Ok(()));
        std::fs::set_permissions(shm.path(), PermissionsExt::from_mode(0o640)).unwrap();
        assert_eq!(open(Access::OpenOrCreate, 0o660), Ok(()));
    }
}

#[test]
#[ignore = "needs root"]
fn a_reader_of_an_overlays_lower_file_sees_the_producer() {
    with_own_mounts(|| {
        shell("mkdir lower upper work merged");
        drop(Producer::open(Place::file("lower/queue"), Access::Create, &CONFIG).unwrap());
        shell("mount -t overlay overlay -o lowerdir=lower,upperdir=upper,workdir=work merged");
        let place = Place::file("merged/queue");
        let mut reader = Queue::open(place, &CONFIG).unwrap().reader(Start::Next).unwrap();
        let mut producer = Producer::open(place, Access::ReadWrite, &CONFIG).unwrap();
        producer.enqueue(&payload(1, 16)).unwrap();
        assert_eq!(drain(&mut reader), [(1, 0)]);
        let health = reader.queue().health().unwrap();
        assert!(health.producer_alive && !health.replaced);
    });
}

/// ramfs has no `fallocate`.
#[test]
#[ignore = "needs root"]
fn a_file_system_that_cannot_reserve_is_never_written_behind_a_producer() {
    with_own_mounts(|| {
        shell("mkdir ram && mount -t ramfs ramfs ram");
        let (place, config) = (Place::file("ram/queue"), CONFIG.with_flags(Flags::MULTI_PRODUCER));
        let _first =
            Producer::open(place, Access::Create, &Config::new(1000, 64).with_flags(config.flags));
        let writes = || {
            let io = std::fs::read_to_string("/proc/self/io").unwrap();
            io.lines().find(|line| line.starts_with("syscw")).unwrap().to_owned()
        };
        let before = writes();
        Producer::open(place, Access::ReadWrite, &Config::default()).unwrap();
        assert_eq!(writes(), before);
    });
}

fn huge_kib(key: &str) -> u64 {
    let all = std::fs::read_to_string("/proc/self/smaps_rollup").unwrap();
    let line = all.lines().find(|line| line.starts_with(key)).unwrap();
    line.split_whitespace().nth(1).unwrap().parse().unwrap()
}

#[test]
#[ignore = "needs root"]
fn shared_huge_pages_come_from_a_tmpfs_that_takes_advice() {
    with_own_mounts(|| {
        shell("mkdir advised && mount -t tmpfs tmpfs -o huge=advise advised");
        let place = Place::file("advised/queue");
        let _producer = Producer::open(place, Access::Create, &HUGE).unwrap();
        assert!(huge_kib("ShmemPmdMapped") >= 4096);
        let before = huge_kib("ShmemPmdMapped");
        let _view = Queue::open(place, &HUGE).unwrap();
        assert!(huge_kib("ShmemPmdMapped") > before);
    });
}

#[test]
fn a_child_has_its_own_copy_of_huge_pages_on_the_heap() {
    let mut producer = Producer::new(&HUGE).unwrap();
    // Pages of the reserved pool would kill the child as soon as the pool ran out.
    assert_eq!(huge_kib("Private_Hugetlb"), 0);
    child(|| (0..1 << 15).for_each(|_| producer.enqueue(b"child").unwrap())).succeeds();
    assert_eq!(producer.queue().sequence(), 0);
}

#[test]
#[ignore = "needs root"]
fn a_file_on_btrfs_is_overwritten_in_place() {
    if !has_file_system("btrfs") || !std::path::Path::new("/dev/loop-control").exists() {
        return eprintln!("skipped: this kernel cannot mount a btrfs image");
    }
    with_own_mounts(|| {
        shell(
            "truncate -s 128M image && mkfs.btrfs -q image >/dev/null && mkdir disk && mount image disk",
        );
        drop(Producer::open(Place::file("disk/queue"), Access::Create, &CONFIG).unwrap());
        shell("lsattr disk/queue | grep -q C");
    });
}
