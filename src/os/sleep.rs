//! The clock, sleeps that a signal ends, and the futex. Times are in nanoseconds.

use super::uncancellable;
use crate::error::{Error, Result};
use std::mem::MaybeUninit;
use std::ptr;

const SECOND: u64 = 1_000_000_000;

/// Monotonic time. The vDSO answers, so there is no system call.
pub(crate) fn now() -> u64 {
    let mut time = timespec(0);
    // SAFETY: `time` has room for the result.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut time) };
    time.tv_sec as u64 * SECOND + time.tv_nsec as u64
}

pub(super) fn timespec(nanos: u64) -> libc::timespec {
    libc::timespec { tv_sec: (nanos / SECOND) as _, tv_nsec: (nanos % SECOND) as _ }
}

fn interruption(result: i64) -> Result<()> {
    if result == -1 && super::errno() == libc::EINTR { Err(Error::Interrupted) } else { Ok(()) }
}

/// Sleeps for at most `nanos`.
pub(crate) fn nap(nanos: u64) {
    // SAFETY: the time is valid, and the remainder may be NULL.
    uncancellable(|| unsafe { libc::nanosleep(&timespec(nanos), ptr::null_mut()) });
}

/// Holds signals back between sleeps, so that one which arrives then ends the next sleep.
pub(crate) struct Sleeper {
    callers_mask: libc::sigset_t,
}

impl Sleeper {
    pub(crate) fn new() -> Self {
        let (mut held, mut old) = (MaybeUninit::zeroed(), MaybeUninit::zeroed());
        // SAFETY: a signal set is plain data, and both pointers have room for one.
        unsafe {
            libc::sigfillset(held.as_mut_ptr());
            // A fault that is blocked kills the process, past any handler of the host's.
            for fault in [libc::SIGBUS, libc::SIGSEGV, libc::SIGSYS] {
                libc::sigdelset(held.as_mut_ptr(), fault);
            }
            libc::pthread_sigmask(libc::SIG_BLOCK, held.as_ptr(), old.as_mut_ptr());
            Self { callers_mask: old.assume_init() }
        }
    }

    pub(crate) fn sleep(&self, nanos: u64) -> Result<()> {
        self.sleep_on(-1, nanos)
    }

    /// The same, or until `fd` is readable. The kernel ignores a negative one.
    pub(super) fn sleep_on(&self, fd: i32, nanos: u64) -> Result<()> {
        let (time, mut entry) =
            (timespec(nanos), libc::pollfd { fd, events: libc::POLLIN, revents: 0 });
        // SAFETY: all three pointers are valid.
        let mut poll = || unsafe { libc::ppoll(&mut entry, 1, &time, &self.callers_mask) };
        uncancellable(|| interruption(poll().into()))
    }
}

impl Drop for Sleeper {
    fn drop(&mut self) {
        // SAFETY: the mask is the one saved in `new`.
        unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, &self.callers_mask, ptr::null_mut()) };
    }
}

/// A futex on the low half of a word, shared between processes.
#[cfg(not(loom))]
pub(crate) mod futex {
    use super::{Result, interruption, timespec};
    use crate::sync::AtomicU64;

    /// Sleeps unless the low half differs from `expected`. With a timeout, the kernel reports a
    /// handled signal even under `SA_RESTART`.
    pub(crate) fn wait(word: &AtomicU64, expected: u32, nanos: u64) -> Result<()> {
        let time = timespec(nanos);
        // SAFETY: the word and the time are valid, and the kernel only reads them.
        interruption(unsafe {
            libc::syscall(libc::SYS_futex, word.as_ptr(), libc::FUTEX_WAIT, expected, &time)
        })
    }

    pub(crate) fn wake_all(word: &AtomicU64) {
        // SAFETY: the word is valid.
        unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), libc::FUTEX_WAKE, i32::MAX) };
    }
}

/// The kernel's side of a futex, for loom. It has no timeout, so a lost wake-up is a deadlock.
#[cfg(loom)]
pub(crate) mod futex {
    use super::Result;
    use crate::sync::{AtomicU64, Relaxed};
    use loom::sync::{Condvar, Mutex};

    loom::lazy_static! {
        static ref KERNEL: (Mutex<()>, Condvar) = (Mutex::new(()), Condvar::new());
    }

    pub(crate) fn wait(word: &AtomicU64, expected: u32, _nanos: u64) -> Result<()> {
        let guard = KERNEL.0.lock().unwrap();
        if word.load(Relaxed) as u32 == expected {
            drop(KERNEL.1.wait(guard).unwrap());
        }
        Ok(())
    }

    pub(crate) fn wake_all(_word: &AtomicU64) {
        let _guard = KERNEL.0.lock().unwrap();
        KERNEL.1.notify_all();
    }
}
