//! The only system calls. Nothing here allocates without reporting failure, keeps a buffer on the
//! stack, or is a cancellation point.

pub(crate) mod available;
pub(crate) mod draft;
pub(crate) mod file;
mod fork;
pub(crate) mod lock;
pub(crate) mod memory;
pub(crate) mod path;
pub(crate) mod poll;
pub(crate) mod sleep;

use crate::error::{Error, Result};

fn errno() -> i32 {
    std::io::Error::last_os_error().raw_os_error().unwrap_or(libc::EIO)
}

pub(crate) fn set_errno(errno: i32) {
    // SAFETY: libc returns this thread's own errno.
    unsafe { *libc::__errno_location() = errno };
}

/// Runs `action` with `pthread_cancel` held back. A cancellation would unwind through Rust frames,
/// which aborts the process or skips their clean-up. It stays pending for the caller's next
/// cancellation point.
fn uncancellable<T>(action: impl FnOnce() -> T) -> T {
    unsafe extern "C" {
        fn pthread_setcancelstate(state: i32, old: *mut i32) -> i32;
    }
    const PTHREAD_CANCEL_DISABLE: i32 = 1;
    let mut state = 0;
    // SAFETY: `state` has room for the result, and only this thread's own setting changes.
    unsafe { pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &mut state) };
    let result = action();
    // SAFETY: as above.
    unsafe { pthread_setcancelstate(state, &mut state) };
    result
}

/// Runs a system call that returns -1 on failure, again if a signal interrupts it.
fn call(mut syscall: impl FnMut() -> i32) -> Result<i32> {
    uncancellable(|| {
        loop {
            match syscall() {
                -1 if errno() == libc::EINTR => {}
                -1 => return Err(Error::from_errno(errno())),
                value => return Ok(value),
            }
        }
    })
}

/// # Safety
/// The caller owns `fd`, and does not use it again.
unsafe fn close(fd: i32) {
    // SAFETY: the caller's contract. Linux frees the descriptor even if the call is interrupted.
    uncancellable(|| unsafe { libc::close(fd) });
}
