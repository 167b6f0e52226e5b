//! Running the tool as a shell does.

// Each test program uses a part of this.
#![allow(dead_code)]

pub mod recording;

use serde_json::Value;
use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::os::fd::FromRawFd;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

/// A shared-memory name of this test's own.
pub struct Name(pub String);

impl Name {
    pub fn new(test: &str) -> Self {
        Self(format!("sqctl-test-{}-{test}", std::process::id()))
    }

    pub fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sqctl"));
        command.args(words.split(' ').map(|word| if word == "@" { &self.0 } else { word }));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        // A shell's background job ignores Ctrl-C, and would pass that on.
        // SAFETY: a child of `fork` may call `signal`.
        unsafe {
            command.pre_exec(|| {
                libc::signal(libc::SIGINT, libc::SIG_DFL);
                Ok(())
            })
        };
        command
    }

    pub fn run(&self, words: &str, input: &[u8]) -> (bool, Vec<u8>, String) {
        let mut child = self.command(words).spawn().unwrap();
        // The tool may refuse before it has read everything.
        let _ = child.stdin.take().unwrap().write_all(input);
        let output = child.wait_with_output().unwrap();
        (output.status.success(), output.stdout, String::from_utf8(output.stderr).unwrap())
    }

    #[track_caller]
    pub fn ok(&self, words: &str, input: &[u8]) -> Vec<u8> {
        let (succeeded, output, errors) = self.run(words, input);
        assert!(succeeded && errors.is_empty(), "{words}: {errors}");
        output
    }

    #[track_caller]
    pub fn fails(&self, words: &str, input: &[u8], complaint: &str) {
        let (succeeded, _, errors) = self.run(words, input);
        assert!(!succeeded && errors.contains(complaint), "{words}: {errors}");
    }

    pub fn json(&self, words: &str) -> Value {
        serde_json::from_slice(&self.ok(words, b"")).unwrap()
    }

    /// A `tail -f` that has printed its first line.
    pub fn following(&self) -> (Child, impl BufRead) {
        self.ok("create @ --capacity 4", b"");
        self.ok("pub @", b"first\n");
        let mut tail = self.command("tail @ -f").spawn().unwrap();
        let (mut output, mut line) = (BufReader::new(tail.stdout.take().unwrap()), String::new());
        output.read_line(&mut line).unwrap();
        assert_eq!(line, "first\n");
        (tail, output)
    }
}

impl Drop for Name {
    fn drop(&mut self) {
        let _ = sq::Place::shm(&self.0).unlink();
    }
}

pub fn signal(child: &Child, signal: i32) {
    // SAFETY: no pointer is involved.
    assert_eq!(unsafe { libc::kill(child.id() as i32, signal) }, 0);
}

pub fn errors_of(child: Child) -> String {
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success());
    String::from_utf8(output.stderr).unwrap()
}

impl Name {
    #[track_caller]
    pub fn text(&self, words: &str) -> String {
        String::from_utf8(self.ok(words, b"")).unwrap()
    }

    pub fn queue(&self) -> sq::Queue {
        sq::Queue::open(sq::Place::shm(&self.0), &sq::Config::default()).unwrap()
    }

    pub fn producer(&self) -> sq::Producer {
        let (place, any) = (sq::Place::shm(&self.0), sq::Config::default());
        sq::Producer::open(place, sq::Access::ReadWrite, &any).unwrap()
    }

    pub fn start(&self, words: &str) -> Running {
        Running::new(&mut self.command(words))
    }
}

/// A process that a failed test does not leave behind.
pub struct Running(Option<Child>);

impl Running {
    pub fn new(command: &mut Command) -> Self {
        Self(Some(command.spawn().unwrap()))
    }

    pub fn child(&mut self) -> &mut Child {
        self.0.as_mut().unwrap()
    }

    /// Gives it all of its standard input.
    pub fn fed(mut self, input: &[u8]) -> Self {
        self.child().stdin.take().unwrap().write_all(input).unwrap();
        self
    }

    pub fn finish(mut self) -> Output {
        self.0.take().unwrap().wait_with_output().unwrap()
    }

    pub fn end_with(mut self, number: i32) -> Output {
        signal(self.child(), number);
        self.finish()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(child) = &mut self.0 {
            let _ = (child.kill(), child.wait());
        }
    }
}

#[track_caller]
pub fn until(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(60), "it never happened");
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// A line for each number.
pub fn lines(numbers: std::ops::Range<u64>) -> String {
    numbers.map(|number| number.to_string() + "\n").collect()
}

/// A terminal's screen, and the side that a program writes to.
pub fn terminal() -> [File; 2] {
    let (mut screen, mut keyboard, none) = (0, 0, std::ptr::null_mut::<u8>());
    // SAFETY: the last three may be NULL, and the two descriptors are new.
    unsafe {
        assert_eq!(
            libc::openpty(&mut screen, &mut keyboard, none.cast(), none.cast(), none.cast()),
            0
        );
        [screen, keyboard].map(|fd| File::from_raw_fd(fd))
    }
}

/// Makes writes fail, as on a full disk, once a file has `bytes` bytes.
pub fn limit_files(command: &mut Command, bytes: u64) -> &mut Command {
    let limit = libc::rlimit { rlim_cur: bytes, rlim_max: bytes };
    // SAFETY: both calls may be made between `fork` and `exec`.
    unsafe {
        std::os::unix::process::CommandExt::pre_exec(command, move || {
            libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
            libc::setrlimit(libc::RLIMIT_FSIZE, &limit);
            Ok(())
        })
    }
}
