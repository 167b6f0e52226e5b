//! What a child of `fork` must not inherit, and the mutex that keeps `fork` out meanwhile.

use crate::error::{Error, Result};
use crate::heap::{Shared, try_push};
use std::cell::UnsafeCell;
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicPtr, AtomicU64, Ordering::Relaxed};

/// A right of this process, which its children lose.
pub(super) struct Revocable {
    /// The descriptor to close, or -1.
    pub(super) fd: AtomicI32,
    pub(super) forked: AtomicBool,
    /// A word to zero, or NULL.
    pub(super) gate: AtomicPtr<AtomicU64>,
}

impl Revocable {
    fn close(&self) {
        if let fd @ 0.. = self.fd.swap(-1, Relaxed) {
            // SAFETY: the swap made this the descriptor's only owner.
            unsafe { super::close(fd) };
        }
    }
}

/// Every right of the process. Whoever has a reference to it holds the mutex.
pub(super) struct Registry(Vec<Shared<Revocable>>);

impl Registry {
    /// Adds a right that has no descriptor yet.
    pub(super) fn add(&mut self) -> Result<Shared<Revocable>> {
        let right = Shared::new(Revocable {
            fd: AtomicI32::new(-1),
            forked: AtomicBool::new(false),
            gate: AtomicPtr::default(),
        })?;
        try_push(&mut self.0, right.clone()).map(|()| right)
    }

    pub(super) fn remove(&mut self, right: &Revocable) {
        self.0.retain(|listed| !ptr::eq(&**listed, right));
        if self.0.is_empty() {
            self.0 = Vec::new();
        }
        right.close();
    }
}

/// A pthread mutex can be held across `fork` by separate handlers.
struct Guarded(UnsafeCell<libc::pthread_mutex_t>, UnsafeCell<Registry>);

// SAFETY: the registry is used only under the mutex.
unsafe impl Sync for Guarded {}

static PROCESS: Guarded = Guarded(
    UnsafeCell::new(libc::PTHREAD_MUTEX_INITIALIZER),
    UnsafeCell::new(Registry(Vec::new())),
);

fn lock() {
    // SAFETY: the mutex is initialised, and is never moved.
    unsafe { libc::pthread_mutex_lock(PROCESS.0.get()) };
}

fn unlock() {
    // SAFETY: every call follows a `lock` on this thread.
    unsafe { libc::pthread_mutex_unlock(PROCESS.0.get()) };
}

/// The thread that holds the mutex for a `fork`, or 0; its process; and whether this is the child,
/// and has given up its parent's rights.
static FORKING: (AtomicU64, AtomicI32, AtomicBool) =
    (AtomicU64::new(0), AtomicI32::new(0), AtomicBool::new(false));

/// This thread and this process.
fn identity() -> (u64, i32) {
    // SAFETY: the calls take nothing, and cannot fail.
    unsafe { (libc::pthread_self() as _, libc::getpid()) }
}

extern "C" fn before_fork() {
    lock();
    let (thread, process) = identity();
    FORKING.0.store(thread, Relaxed);
    FORKING.1.store(process, Relaxed);
    FORKING.2.store(false, Relaxed);
}

extern "C" fn after_fork() {
    FORKING.0.store(0, Relaxed);
    unlock();
}

extern "C" fn in_child() {
    // A child in a new namespace of process ids can have its parent's number, so this never asks.
    if !FORKING.2.load(Relaxed) {
        revoke();
    }
    after_fork();
}

fn revoke() {
    FORKING.2.store(true, Relaxed);
    // SAFETY: this thread holds the mutex. A gate outlives its right.
    unsafe {
        for right in &(*PROCESS.1.get()).0 {
            right.forked.store(true, Relaxed);
            right.close();
            if let Some(gate) = right.gate.load(Relaxed).as_ref() {
                gate.store(0, Relaxed);
            }
        }
    }
}

fn install_handlers() -> Result<()> {
    // Unlike `std::sync::Once`, `pthread_once` recovers from a fork in the middle of it.
    static mut ONCE: libc::pthread_once_t = libc::PTHREAD_ONCE_INIT;
    static INSTALLED: AtomicBool = AtomicBool::new(false);
    extern "C" fn install() {
        // SAFETY: the handlers only lock, close and store, which a new child may do.
        let status =
            unsafe { libc::pthread_atfork(Some(before_fork), Some(after_fork), Some(in_child)) };
        INSTALLED.store(status == 0, Relaxed);
    }
    // SAFETY: only `pthread_once` touches `ONCE`.
    unsafe { libc::pthread_once(&raw mut ONCE, install) };
    if INSTALLED.load(Relaxed) { Ok(()) } else { Err(Error::NoMemory) }
}

/// Runs `action` while no other thread forks, or runs an action of its own.
pub(super) fn exclusive<T>(action: impl FnOnce(&mut Registry) -> Result<T>) -> Result<T> {
    install_handlers()?;
    // The host's own fork handlers may call us, and those registered before ours run inside them.
    let (thread, process) = identity();
    let inside_fork = FORKING.0.load(Relaxed) == thread;
    if !inside_fork {
        lock();
    } else if FORKING.1.load(Relaxed) != process && !FORKING.2.load(Relaxed) {
        revoke();
    }
    // SAFETY: the mutex is held.
    let result = action(unsafe { &mut *PROCESS.1.get() });
    if !inside_fork {
        unlock();
    }
    result
}
