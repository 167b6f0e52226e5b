//! Running two things at once on two pinned cores, and the floor between them.

use std::sync::atomic::{AtomicU64, Ordering::*};
use std::sync::{Barrier, LazyLock};
use std::time::Instant;

/// The first two cores that this process may use. Choose them with `taskset`.
pub static CORES: LazyLock<Vec<usize>> = LazyLock::new(|| {
    // SAFETY: a CPU set is plain data of the size given.
    unsafe {
        let mut set = std::mem::zeroed();
        libc::sched_getaffinity(0, size_of_val(&set), &mut set);
        (0..libc::CPU_SETSIZE as usize).filter(|&cpu| libc::CPU_ISSET(cpu, &set)).collect()
    }
});

pub fn pin(cores: &[usize]) {
    // SAFETY: as above.
    unsafe {
        let mut set = std::mem::zeroed();
        cores.iter().for_each(|&core| libc::CPU_SET(core, &mut set));
        assert_eq!(libc::sched_setaffinity(0, size_of_val(&set), &set), 0, "cannot pin a thread");
    }
}

/// The ticks so far for which a hypervisor has run something else in place of this machine.
pub fn stolen() -> u64 {
    let stat = std::fs::read_to_string("/proc/stat").unwrap_or_default();
    stat.split_whitespace().nth(8).and_then(|ticks| ticks.parse().ok()).unwrap_or(0)
}

/// A value on cache lines of its own, in memory that a child process shares.
pub fn shared<T: Default>() -> &'static T {
    let (access, flags) =
        (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_SHARED | libc::MAP_ANONYMOUS);
    // SAFETY: the mapping is new, large enough, and never unmapped.
    unsafe {
        let memory = libc::mmap(std::ptr::null_mut(), size_of::<T>(), access, flags, -1, 0);
        assert_ne!(memory, libc::MAP_FAILED);
        memory.cast::<T>().write(T::default());
        &*memory.cast()
    }
}

/// Runs `child` in a new process while `parent` runs in this one.
pub fn fork<T>(parent: impl FnOnce() -> T, child: impl FnOnce()) -> T {
    // SAFETY: no other thread is running, and the child leaves without unwinding.
    unsafe {
        let pid = libc::fork();
        assert!(pid >= 0, "cannot fork");
        if pid == 0 {
            libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
            child();
            libc::_exit(0);
        }
        let result = parent();
        libc::waitpid(pid, std::ptr::null_mut(), 0);
        result
    }
}

/// Runs `near` here, on the first core, and `far` on the second, in a thread or in a process.
pub fn both<T>(processes: bool, near: impl FnOnce() -> T, far: impl FnOnce() + Send) -> T {
    // The new thread or process inherits the second core, so it need not wait for the first.
    pin(&CORES[1..2]);
    let near = || {
        pin(&CORES[..1]);
        near()
    };
    if processes {
        return fork(near, far);
    }
    let moved = Barrier::new(2);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            moved.wait();
            far();
        });
        moved.wait();
        near()
    })
}

#[derive(Default)]
#[repr(align(128))]
pub struct Line(pub AtomicU64);

/// Half the time, in nanoseconds, that one counter each way takes to go there and back.
pub fn floor() -> f64 {
    const TRIPS: u64 = 200;
    const LAPS: u64 = 5;
    let (ping, pong) = (Line::default(), Line::default());
    let serve = |lap: u64| {
        let start = Instant::now();
        for trip in lap * TRIPS + 1..=(lap + 1) * TRIPS {
            ping.0.store(trip, Release);
            while pong.0.load(Acquire) != trip {}
        }
        start.elapsed().as_nanos() as f64 / (2 * TRIPS) as f64
    };
    let answer = || {
        for trip in 1..=LAPS * TRIPS {
            while ping.0.load(Acquire) != trip {}
            pong.0.store(trip, Release);
        }
    };
    crate::stats::median(both(false, || (0..LAPS).map(serve).collect(), answer))
}
