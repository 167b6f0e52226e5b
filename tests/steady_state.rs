//! Traffic makes no allocation, system call or page fault, and a failed allocation is an error.

mod common;

use common::process::child;
use common::*;
use sq::*;
use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// How many more allocations succeed. Only children lower it.
static ALLOWED: AtomicU64 = AtomicU64::new(u64::MAX);

struct Rationed;

// SAFETY: it is the system allocator, or a failure.
unsafe impl GlobalAlloc for Rationed {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        match ALLOWED.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)) {
            // SAFETY: the caller's contract.
            Ok(_) => unsafe { System.alloc(layout) },
            Err(_) => std::ptr::null_mut(),
        }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: the caller's contract.
        unsafe { System.dealloc(memory, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Rationed = Rationed;

/// From now on, any system call but `getrusage` and `exit_group` kills the process.
fn forbid_system_calls() {
    use libc::*;
    let op = |code: u32, k: u32, jt| sock_filter { code: code as u16, jt, jf: 0, k };
    let mut filter = [
        op(BPF_LD | BPF_W | BPF_ABS, 0, 0),
        op(BPF_JMP | BPF_JEQ | BPF_K, SYS_getrusage as u32, 2),
        op(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group as u32, 1),
        op(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS, 0),
        op(BPF_RET | BPF_K, SECCOMP_RET_ALLOW, 0),
    ];
    let program = sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
    // SAFETY: the program is valid, and the kernel copies it.
    unsafe {
        assert_eq!(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
        assert_eq!(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program), 0);
    }
}

fn page_faults() -> i64 {
    // SAFETY: `rusage` is plain data, and has room for the result.
    unsafe {
        let mut usage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_SELF, &mut usage);
        usage.ru_minflt + usage.ru_majflt
    }
}

#[test]
fn traffic_makes_no_allocation_system_call_or_page_fault() {
    for flags in
        combinations(&[Flags::FIXED_SIZE, Flags::MULTI_PRODUCER, Flags::WAKE, Flags::ATOMIC_COPY])
    {
        let names = [(); 3].map(|()| Shm::new());
        let traffic = || {
            let config = Config::new(200, 4096).with_flags(flags);
            let shared = Producer::open(names[0].place(), Access::Create, &config).unwrap();
            let (view, private) =
                (Queue::open(names[0].place(), &config).unwrap(), Producer::new(&config).unwrap());
            let mut ends = [
                (view.reader(Start::Next), shared),
                (private.queue().reader(Start::Next), private),
            ]
            .map(|(reader, producer)| (reader.unwrap(), producer));
            let work = WorkQueue::open(names[1].place(), Access::Create, &config).unwrap();
            let mut writer =
                CellWriter::open(names[2].place(), Access::Create, &Config::new(200, 1)).unwrap();
            let (data, mut buf) = ([1; 400], [0; 400]);
            let mut round = || {
                for (reader, producer) in &mut ends {
                    producer.enqueue(&data[..200]).unwrap();
                    producer.enqueue_batch(&data, None).unwrap();
                    producer.claim().unwrap().commit(200).unwrap();
                    reader.read_next(&mut buf).unwrap();
                    reader.read_batch(&mut buf, Some(&mut [0; 2])).unwrap();
                    reader.read_latest(&mut buf).unwrap();
                    assert_eq!(reader.read_next(&mut buf), Err(Error::Empty));
                }
                work.push(&data[..200]).unwrap();
                work.pop(&mut buf).unwrap();
                writer.store(&data[..200]).unwrap();
                writer.cell().load(&mut buf).unwrap();
            };
            forbid_system_calls();
            ALLOWED.store(0, Relaxed);
            // The first round faults the code in.
            round();
            let before = page_faults();
            (0..5000).for_each(|_| round());
            // The rings have 900 pages. The kernel may still move a page or two of any process.
            assert!(page_faults() - before < 16);
            let (reader, _) = &mut ends[0];
            reader.seek(0).unwrap();
            assert!(reader.read_next(&mut buf).unwrap().lost > 0);
            // SAFETY: no pointer is involved. Dropping the handles would make system calls.
            unsafe { libc::_exit(0) }
        };
        child(traffic).succeeds();
    }
}

#[test]
fn subscribers_and_the_arena_make_no_allocation_system_call_or_page_fault() {
    let shm = Shm::new();
    let traffic = || {
        let config = Config::new(400, 4096).with_arena_size(1 << 20).with_subscribers(2);
        let mut producer = Producer::open(shm.place(), Access::Create, &config).unwrap();
        let view = Queue::open(shm.place(), &config).unwrap();
        let [mut alone, mut member] =
            [("a", Flags::NONE), ("b", Flags::GROUP)].map(|(name, flags)| {
                view.subscribe(name, Start::Next, flags | Flags::LOSSLESS).unwrap()
            });
        let mut round = |len| {
            producer.enqueue(&[1; 400][..len]).unwrap();
            alone.peek().unwrap().consume();
            member.read_next(&mut [0; 400]).unwrap();
        };
        forbid_system_calls();
        ALLOWED.store(0, Relaxed);
        (0..400).for_each(&mut round);
        let before = page_faults();
        (0..20_000).for_each(|count| round(count % 400));
        assert!(page_faults() - before < 16);
        // SAFETY: as above.
        unsafe { libc::_exit(0) }
    };
    child(traffic).succeeds();
}

#[test]
fn each_failed_allocation_is_an_error() {
    let names = [(); 3].map(|()| Shm::new());
    let config = Config::new(8, 1);
    let everything = || {
        let producer = Producer::open(names[0].place(), Access::OpenOrCreate, &config)?;
        producer.queue().reader(Start::Next)?.try_clone()?;
        CellWriter::open(names[1].place(), Access::OpenOrCreate, &config)?;
        WorkQueue::open(names[2].place(), Access::OpenOrCreate, &config)?;
        let seated = Producer::new(&config.with_subscribers(1))?;
        let reader = seated.queue().subscribe("a", Start::Next, Flags::DURABLE)?;
        match WaitSet::new()?.wait(&[(&reader).into()], Some(std::time::Duration::ZERO)) {
            Err(Error::Timeout) => {}
            other => drop(other?),
        }
        Producer::new(&config).and(IndexQueue::full(1)).map(drop)
    };
    let rationed = |allowed| {
        ALLOWED.store(allowed, Relaxed);
        (everything(), ALLOWED.store(u64::MAX, Relaxed)).0
    };
    let exhaust = || {
        let errors: Vec<_> = (0..).map_while(|allowed| rationed(allowed).err()).collect();
        assert!(errors.len() > 15 && errors.iter().all(|&error| error == Error::NoMemory));
    };
    child(exhaust).succeeds();
}

#[test]
fn locked_memory_is_locked_or_an_error() {
    let locked = || {
        let config = Config::new(56, 64).with_flags(Flags::MLOCK);
        let _producer = Producer::new(&config).unwrap();
        let status = std::fs::read_to_string("/proc/self/status").unwrap();
        assert!(status.lines().any(|line| line.starts_with("VmLck:") && !line.ends_with(" 0 kB")));
        // SAFETY: the limit is valid. Root would be exempt from it.
        unsafe {
            libc::setrlimit(libc::RLIMIT_MEMLOCK, &libc::rlimit { rlim_cur: 0, rlim_max: 0 });
            libc::setuid(65534);
        }
        assert_eq!(Producer::new(&config).err(), Some(Error::Os(libc::EPERM)));
        let memory = Guarded::new(Queue::footprint(&config).unwrap());
        let refused = Producer::open(memory.place(), Access::Create, &config).err();
        assert_eq!((refused, memory.words()[0].load(Relaxed)), (Some(Error::Os(libc::EPERM)), 0));
    };
    child(locked).succeeds();
}
