//! Child processes that a test can kill, stop, or run one instruction at a time.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::null_mut;

pub struct Child {
    pid: i32,
    reaped: bool,
}

/// Runs `body` in a forked child, which dies with the thread that made it.
pub fn child(body: impl FnOnce()) -> Child {
    // SAFETY: the child runs only `body`, and leaves without running the parent's destructors.
    unsafe {
        match libc::fork() {
            0 => {
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                libc::_exit(catch_unwind(AssertUnwindSafe(body)).is_err().into())
            }
            pid => {
                assert!(pid > 0);
                Child { pid, reaped: false }
            }
        }
    }
}

/// Stops this process until its parent resumes or kills it.
pub fn stop() {
    // SAFETY: no pointer is involved.
    unsafe { libc::kill(libc::getpid(), libc::SIGSTOP) };
}

/// In a child: runs `steps` between two stops, under the parent's `step`.
pub fn traced<T>(steps: impl FnOnce() -> T) -> T {
    // SAFETY: the request uses neither pointer.
    let status =
        unsafe { libc::ptrace(libc::PTRACE_TRACEME, 0, null_mut::<u8>(), null_mut::<u8>()) };
    assert_eq!(status, 0);
    stop();
    let result = steps();
    stop();
    result
}

/// Calls `case` with a function that starts a traced child and runs it to its end, and then again
/// with one that stops it before each of the instructions that this took.
#[cfg(target_arch = "x86_64")]
pub fn at_every_instruction(case: impl Fn(&super::Shm, &dyn Fn(&dyn Fn()) -> Child)) {
    at_first_visits(usize::MAX, case);
}

/// The same, but for only the first `most` times that each instruction runs, which spares a long
/// call its loops over private bytes.
#[cfg(target_arch = "x86_64")]
pub fn at_first_visits(most: usize, case: impl Fn(&super::Shm, &dyn Fn(&dyn Fn()) -> Child)) {
    let path = std::cell::RefCell::new(Vec::new());
    case(&super::Shm::new(), &|body| {
        let mut child = child(body).stopped();
        path.replace(
            std::iter::from_fn(|| Some(child.address()).filter(|_| child.step(1))).collect(),
        );
        child
    });
    let (path, mut visits) = (path.into_inner(), std::collections::HashMap::new());
    assert!(path.len() > 30);
    for address in path {
        let earlier = *visits.entry(address).and_modify(|count| *count += 1).or_insert(0);
        if earlier >= most {
            continue;
        }
        case(&super::Shm::new(), &|body| {
            let mut child = child(body).stopped();
            let _ =
                (0..=earlier).all(|visit| (visit == 0 || child.step(1)) && child.run_to(address));
            child
        });
    }
}

#[cfg(target_arch = "x86_64")]
impl Child {
    const ADDRESS: i64 = 8 * libc::RIP as i64;

    fn access(&self, request: u32, at: i64, word: i64) -> i64 {
        // SAFETY: the requests used touch only the child, and return the word that they read.
        unsafe { libc::ptrace(request, self.pid, at, word) }
    }

    /// That of the next instruction.
    fn address(&self) -> i64 {
        self.access(libc::PTRACE_PEEKUSER, Self::ADDRESS, 0)
    }

    /// Runs at full speed to a breakpoint. False if it reached the end first.
    fn run_to(&mut self, address: i64) -> bool {
        let code = self.access(libc::PTRACE_PEEKTEXT, address, 0);
        assert_eq!(self.access(libc::PTRACE_POKETEXT, address, code & !0xff | 0xcc), 0);
        let arrived = self.advance(libc::PTRACE_CONT, 1);
        self.access(libc::PTRACE_POKETEXT, address, code);
        arrived && self.access(libc::PTRACE_POKEUSER, Self::ADDRESS, address) == 0
    }
}

impl Child {
    fn wait(&mut self) -> i32 {
        let mut status = 0;
        // SAFETY: `status` has room for the result.
        assert_eq!(unsafe { libc::waitpid(self.pid, &mut status, libc::WUNTRACED) }, self.pid);
        self.reaped = !libc::WIFSTOPPED(status);
        status
    }

    fn signal(&self, signal: i32) {
        // SAFETY: no pointer is involved, and the child has not been reaped.
        unsafe { libc::kill(self.pid, signal) };
    }

    fn request(&self, request: u32) {
        // SAFETY: the requests used take no pointer.
        let status = unsafe { libc::ptrace(request, self.pid, null_mut::<u8>(), null_mut::<u8>()) };
        assert_eq!(status, 0);
    }

    #[track_caller]
    pub fn stopped(mut self) -> Self {
        assert!(libc::WIFSTOPPED(self.wait()), "the child ended early");
        self
    }

    pub fn resume(self) -> Self {
        self.signal(libc::SIGCONT);
        self
    }

    /// Runs `count` instructions of a `traced` child. False if it reached the end first.
    pub fn step(&mut self, count: usize) -> bool {
        self.advance(libc::PTRACE_SINGLESTEP, count)
    }

    fn advance(&mut self, request: u32, count: usize) -> bool {
        (0..count).all(|_| {
            self.request(request);
            libc::WSTOPSIG(self.wait()) == libc::SIGTRAP
        })
    }

    /// Lets a `traced` child run to its end.
    #[track_caller]
    pub fn finish(mut self) {
        while !self.reaped {
            self.request(libc::PTRACE_CONT);
            let status = self.wait();
            assert!(status == 0 || libc::WSTOPSIG(status) == libc::SIGSTOP, "the child failed");
        }
    }

    #[track_caller]
    pub fn succeeds(mut self) {
        assert_eq!(self.wait(), 0, "the child failed");
    }

    /// `kill -9`. The child must not have ended by itself.
    #[track_caller]
    pub fn kill(mut self) {
        self.signal(libc::SIGKILL);
        assert_eq!(libc::WTERMSIG(self.wait()), libc::SIGKILL, "the child ended early");
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        if !self.reaped {
            self.signal(libc::SIGKILL);
            self.wait();
        }
    }
}
