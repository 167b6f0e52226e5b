//! Names, files, the caller's memory, and who may write.

mod common;

use common::process::{child, stop};
use common::*;
use sq::*;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::sync::atomic::Ordering::SeqCst;

const CONFIG: Config = Config::new(16, 4).with_type_tag(42);
const ANY: Config = Config::new(0, 0);

fn create(shm: &Shm, config: &Config) -> Producer {
    Producer::open(shm.place(), Access::Create, config).unwrap()
}

fn reopen(shm: &Shm) -> Result<Producer> {
    Producer::open(shm.place(), Access::ReadWrite, &ANY)
}

#[test]
fn a_name_is_the_posix_object_and_closing_keeps_it() {
    let shm = Shm::new();
    create(&shm, &CONFIG).enqueue(&payload(1, 16)).unwrap();
    let slashed = format!("/{}", shm.0);
    let name = std::ffi::CString::new(slashed.clone()).unwrap();
    // SAFETY: the name is terminated, and the descriptor is ours.
    assert_eq!(unsafe { libc::close(libc::shm_open(name.as_ptr(), libc::O_RDONLY, 0)) }, 0);
    let queue = Queue::open(Place::shm(&slashed), &CONFIG).unwrap();
    assert_eq!(drain(&mut queue.reader(Start::Oldest).unwrap()), [(1, 0)]);
    assert_eq!(Producer::open(shm.place(), Access::Create, &CONFIG).err(), Some(Error::Exists));
    shm.place().unlink().unwrap();
    assert_eq!(
        (reopen(&shm).err(), shm.place().unlink()),
        (Some(Error::NotFound), Err(Error::NotFound))
    );
    for bad in ["", "/", ".", "..", "a/b", "//a", "a\0b", &"x".repeat(256)] {
        assert_eq!(
            Producer::open(Place::shm(bad), Access::Create, &CONFIG).err(),
            Some(Error::Invalid)
        );
    }
}

#[test]
fn a_file_keeps_its_messages_and_its_sequence() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("queue");
    for id in 0..6 {
        let mut producer =
            Producer::open(Place::file(&path), Access::OpenOrCreate, &CONFIG).unwrap();
        producer.enqueue(&payload(id, 16)).unwrap();
    }
    let queue = Queue::open(Place::file(&path), &ANY).unwrap();
    assert_eq!(drain(&mut queue.reader(Start::Oldest).unwrap()), [(2, 0), (3, 0), (4, 0), (5, 0)]);
    assert_eq!(dir.path().read_dir().unwrap().count(), 1);
    assert_eq!(Queue::open(Place::file(dir.path()), &ANY).err(), Some(Error::Magic));
}

#[test]
fn the_mode_is_exact_and_the_space_is_reserved() {
    for (asked, mode) in [(0, 0o600), (0o666, 0o666), (0o444, 0o444)] {
        let shm = Shm::new();
        drop(create(&shm, &Config::new(1000, 1024).with_mode(asked)));
        let stat = shm.path().metadata().unwrap();
        assert_eq!(stat.permissions().mode() & 0o7777, mode);
        assert!(stat.blocks() * 512 >= stat.len());
    }
    let shm = Shm::new();
    let open = |config| Producer::open(shm.place(), Access::Create, &config).err();
    assert_eq!(open(CONFIG.with_mode(0o4755)), Some(Error::Invalid));
    assert!(matches!(open(Config::new(1 << 24, 1 << 20)), Some(Error::NoSpace | Error::NoMemory)));
    assert!(!shm.path().exists());
}

#[test]
fn a_limit_on_file_size_is_an_error_and_no_signal() {
    let shm = Shm::new();
    let limited = || {
        // SAFETY: the limit is valid.
        unsafe {
            libc::setrlimit(libc::RLIMIT_FSIZE, &libc::rlimit { rlim_cur: 100, rlim_max: 100 })
        };
        let refused = Producer::open(shm.place(), Access::Create, &CONFIG).err();
        assert_eq!(refused, Some(Error::Os(libc::EFBIG)));
    };
    child(limited).succeeds();
    let too_low_for_huge_pages = || {
        // SAFETY: as above.
        unsafe {
            libc::setrlimit(libc::RLIMIT_FSIZE, &libc::rlimit { rlim_cur: 4096, rlim_max: 4096 })
        };
        create(&shm, &CONFIG.with_flags(Flags::HUGE_PAGES));
    };
    child(too_low_for_huge_pages).succeeds();
}

/// `.ci/run` runs this one where it may.
#[test]
#[ignore = "needs the right to mount"]
fn a_full_tmpfs_is_an_error_and_what_was_created_keeps_working() {
    let in_a_small_dev_shm = || {
        // SAFETY: the strings are terminated. The mounts are this child's alone.
        unsafe {
            let none = std::ptr::null::<libc::c_char>();
            assert_eq!(libc::unshare(libc::CLONE_NEWNS), 0);
            assert_eq!(
                libc::mount(
                    none,
                    c"/".as_ptr(),
                    none,
                    libc::MS_REC | libc::MS_PRIVATE,
                    none.cast()
                ),
                0
            );
            let (tmpfs, options) = (c"tmpfs".as_ptr(), c"size=1m".as_ptr());
            assert_eq!(libc::mount(tmpfs, c"/dev/shm".as_ptr(), tmpfs, 0, options.cast()), 0);
        }
        let (first, second, config) = (Shm::new(), Shm::new(), Config::new(48, 8192));
        let mut producer = create(&first, &config);
        assert_eq!(
            Producer::open(second.place(), Access::Create, &config).err(),
            Some(Error::NoSpace)
        );
        assert!(
            !second.path().exists() && std::fs::write("/dev/shm/rest", vec![1; 1 << 20]).is_err()
        );
        (0..8192).for_each(|_| producer.enqueue(&[1; 48]).unwrap());
    };
    child(in_a_small_dev_shm).succeeds();
}

#[test]
fn a_reader_maps_read_only_and_needs_no_write_permission() {
    for flags in [Flags::NONE, Flags::WAKE] {
        let shm = Shm::new();
        let mut producer = create(&shm, &CONFIG.with_mode(0o444).with_flags(flags));
        let reader = child(|| {
            // SAFETY: no pointer is involved. It fails harmlessly unless this is root.
            unsafe { libc::setuid(65534) };
            assert_eq!(reopen(&shm).err(), Some(Error::Os(libc::EACCES)));
            let mut reader = Queue::open(shm.place(), &ANY).unwrap().reader(Start::Oldest).unwrap();
            let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
            assert!(maps.lines().any(|line| line.contains(&shm.0) && line.contains(" r--s ")));
            assert!(reader.queue().health().unwrap().producer_alive);
            stop();
            assert_eq!(reader.read_wait(&mut [0; 16], None).unwrap().len, 3);
        });
        let reader = reader.stopped().resume();
        std::thread::sleep(std::time::Duration::from_millis(5));
        producer.enqueue(b"abc").unwrap();
        reader.succeeds();
    }
}

#[test]
fn what_the_opener_expects_is_checked() {
    let shm = Shm::new();
    drop(create(&shm, &CONFIG.with_flags(Flags::PACKED)));
    let open = |config| Queue::open(shm.place(), &config).err();
    assert_eq!(open(Config::new(16, 3).with_flags(Flags::HUGE_PAGES)), None);
    assert_eq!(open(ANY.with_type_tag(43)), Some(Error::Type));
    for wrong in [Config::new(17, 0), Config::new(0, 8), ANY.with_flags(Flags::FIXED_SIZE)] {
        assert_eq!(open(wrong), Some(Error::Mismatch));
    }
    assert_eq!(
        Producer::open(shm.place(), Access::OpenOrCreate, &CONFIG).err(),
        Some(Error::Mismatch)
    );
    assert_eq!(Cell::open(shm.place(), &ANY).err(), Some(Error::Kind));
    assert_eq!(WorkQueue::open_read_only(shm.place(), &ANY).err(), Some(Error::Kind));
}

#[test]
fn each_fault_of_a_segment_has_its_own_error() {
    let after = |damage: &dyn Fn(&Shm)| {
        let shm = Shm::new();
        drop(create(&shm, &CONFIG));
        damage(&shm);
        assert_eq!(reopen(&shm).err(), Queue::open(shm.place(), &ANY).err());
        reopen(&shm).err().unwrap()
    };
    assert_eq!(after(&|shm| shm.poke(0, 1)), Error::Magic);
    assert_eq!(after(&|shm| shm.poke(8, 2 | 1 << 32)), Error::Version);
    assert_eq!(after(&|shm| shm.poke(8, 1 | 9 << 32)), Error::Kind);
    for len in [0, 7, 12, 63, 767] {
        assert_eq!(after(&|shm| shm.file().set_len(len).unwrap()), Error::Truncated);
    }
    for (offset, word) in
        [(16, 1 << 20), (16, 32), (24, 0), (24, 1 << 40), (32, 3), (32, 1 << 63), (40, 8), (48, 0)]
    {
        assert_eq!(after(&|shm| shm.poke(offset, word)), Error::Corrupt);
    }
}

#[test]
fn a_link_or_a_fifo_under_a_name_is_refused() {
    let (shm, link, fifo) = (Shm::new(), Shm::new(), Shm::new());
    drop(create(&shm, &CONFIG));
    std::os::unix::fs::symlink(shm.path(), link.path()).unwrap();
    assert_eq!(reopen(&link).err(), Some(Error::Os(libc::ELOOP)));
    assert!(std::process::Command::new("mkfifo").arg(fifo.path()).status().unwrap().success());
    assert_eq!(Queue::open(fifo.place(), &ANY).err(), Some(Error::Magic));
}

#[test]
fn racing_processes_all_get_one_whole_queue() {
    for _ in 0..20 {
        let (shm, gate) = (Shm::new(), Guarded::new(8));
        let config = Config::new(8, 4096).with_flags(Flags::MULTI_PRODUCER);
        let racers = [0, 1, 2, 3].map(|id| {
            child(|| {
                gate.words()[0].fetch_add(1, SeqCst);
                while gate.words()[0].load(SeqCst) < 4 {
                    std::thread::yield_now();
                }
                Producer::open(shm.place(), Access::OpenOrCreate, &config)
                    .unwrap()
                    .enqueue(&payload(id, 8))
                    .unwrap();
            })
        });
        racers.into_iter().for_each(|racer| racer.succeeds());
        let mut all =
            drain(&mut Queue::open(shm.place(), &ANY).unwrap().reader(Start::Oldest).unwrap());
        all.sort();
        assert_eq!(all, [(0, 0), (1, 0), (2, 0), (3, 0)]);
    }
}

#[test]
fn a_stopped_producer_keeps_its_role_and_a_dead_one_does_not() {
    let shm = Shm::new();
    let holder = child(|| {
        let _producer = create(&shm, &CONFIG);
        // Closing another descriptor of the file must not release the lock.
        drop(Queue::open(shm.place(), &ANY));
        stop();
    });
    let (holder, queue) = (holder.stopped(), Queue::open(shm.place(), &ANY).unwrap());
    assert_eq!(
        (reopen(&shm).err(), queue.health().unwrap().producer_alive),
        (Some(Error::Busy), true)
    );
    holder.kill();
    assert!(!queue.health().unwrap().producer_alive);
    let producer = reopen(&shm).unwrap();
    assert_eq!(reopen(&shm).err(), Some(Error::Busy), "in one process too");
    let _reader = producer.queue().reader(Start::Next).unwrap();
    drop(producer);
    assert!(reopen(&shm).is_ok(), "a reader does not keep the role");
}

#[test]
fn the_number_of_writers_is_limited() {
    let shm = Shm::new();
    let mut all = vec![create(&shm, &CONFIG.with_flags(Flags::MULTI_PRODUCER))];
    all.extend(std::iter::from_fn(|| reopen(&shm).ok()));
    assert_eq!((all.len(), reopen(&shm).err()), (254, Some(Error::Busy)));
    all.swap_remove(100);
    reopen(&shm).unwrap().enqueue(&[]).unwrap();
}

#[test]
fn a_reader_learns_that_its_segment_was_removed_or_replaced() {
    let shm = Shm::new();
    let producer = create(&shm, &CONFIG);
    let name =
        || producer.queue().health().map(|health| (health.removed, health.replaced)).unwrap();
    assert_eq!(name(), (false, false));
    shm.place().unlink().unwrap();
    assert_eq!(name(), (true, false));
    drop(create(&shm, &CONFIG));
    assert_eq!(name(), (false, true));
}

#[test]
fn a_forked_child_reads_but_neither_writes_nor_releases() {
    for flags in [Flags::NONE, Flags::MULTI_PRODUCER] {
        let (names, config) = ([(); 3].map(|()| Shm::new()), Config::new(16, 1).with_flags(flags));
        let mut producer = Some(create(&names[0], &config));
        let mut writer = CellWriter::open(names[1].place(), Access::Create, &config).unwrap();
        let work = WorkQueue::open(names[2].place(), Access::Create, &config).unwrap();
        let mut heap = Producer::new(&config).unwrap();
        producer.as_mut().unwrap().enqueue(&payload(1, 16)).unwrap();
        let forked = child(|| {
            let mut producer = producer.take().unwrap();
            assert_eq!(producer.enqueue(&[0; 16]), Err(Error::Forked));
            assert_eq!(producer.claim().err(), Some(Error::Forked));
            assert_eq!(
                (writer.store(&[0; 16]), work.push(&[])),
                (Err(Error::Forked), Err(Error::Forked))
            );
            assert_eq!(drain(&mut producer.queue().reader(Start::Oldest).unwrap()), [(1, 0)]);
            assert_eq!(heap.enqueue(&[]), Ok(()));
        });
        forked.succeeds();
        assert!(producer.as_ref().unwrap().queue().health().unwrap().producer_alive);
        assert_eq!((producer.unwrap().enqueue(&[]), heap.queue().sequence()), (Ok(()), 0));
    }
}

#[test]
fn a_forked_child_does_not_keep_a_dead_parents_role() {
    let (shm, board) = (Shm::new(), Guarded::new(16));
    let [running, release] = [0, 1].map(|at| &board.words()[at]);
    let parent = child(|| {
        let _producer = create(&shm, &CONFIG);
        let _survivor = child(|| {
            // SAFETY: no pointer is involved.
            unsafe { libc::prctl(libc::PR_SET_PDEATHSIG, 0) };
            running.store(1, SeqCst);
            eventually(|| release.load(SeqCst) == 1);
            running.store(2, SeqCst);
        });
        eventually(|| running.load(SeqCst) == 1);
        stop();
    });
    parent.stopped().kill();
    let reopened = reopen(&shm);
    release.store(1, SeqCst);
    eventually(|| running.load(SeqCst) == 2);
    assert!(reopened.is_ok());
}

#[test]
fn the_callers_memory_has_one_producer_until_it_is_taken_over() {
    let memory = Guarded::new(Queue::footprint(&CONFIG).unwrap());
    let open = |access| Producer::open(memory.place(), access, &CONFIG);
    assert_eq!(open(Access::ReadWrite).err(), Some(Error::Magic));
    let holder = child(|| {
        let mut producer = open(Access::Create).unwrap();
        producer.enqueue(&payload(1, 16)).unwrap();
        let _claim = producer.claim().unwrap();
        stop();
    });
    holder.stopped().kill();
    assert_eq!(open(Access::ReadWrite).err(), Some(Error::Busy));
    open(Access::TakeOver).unwrap().enqueue(&payload(2, 16)).unwrap();
    let producer = open(Access::ReadWrite).unwrap();
    assert_eq!(drain(&mut producer.queue().reader(Start::Oldest).unwrap()), [(1, 0), (2, 0)]);
    // SAFETY: both are refused before any access.
    let [short, crooked] =
        unsafe { [Place::memory(memory.start(), 767), Place::memory(memory.start().add(8), 768)] };
    assert_eq!(Producer::open(short, Access::Create, &CONFIG).err(), Some(Error::Truncated));
    assert_eq!(Queue::open(crooked, &ANY).err(), Some(Error::Invalid));
}
