#![allow(dead_code)]

pub mod process;

use sq::{Error, Flags, Message, Place, Reader};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// Every combination of `flags`.
pub fn combinations(flags: &[Flags]) -> Vec<Flags> {
    flags.iter().fold(vec![Flags::NONE], |all, &flag| {
        all.iter().flat_map(|&some| [some, some | flag]).collect()
    })
}

pub fn layouts() -> Vec<Flags> {
    combinations(&[Flags::FIXED_SIZE, Flags::PACKED, Flags::ATOMIC_COPY])
}

/// A message that starts with `id`, and whose every other byte follows from it and the length.
pub fn payload(id: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(id ^ (len as u64) << 48).fill(&mut bytes);
    bytes[..len.min(8)].copy_from_slice(&id.to_le_bytes()[..len.min(8)]);
    bytes
}

/// The id of a `payload` of 8 bytes or more, which must be intact.
#[track_caller]
pub fn intact(bytes: &[u8]) -> u64 {
    let id = u64::from_le_bytes(bytes[..8].try_into().unwrap());
    assert!(bytes == payload(id, bytes.len()), "message {id} is torn");
    id
}

/// The next message's id and description.
#[track_caller]
pub fn next(reader: &mut Reader) -> Option<(u64, Message)> {
    let mut buf = [0; 4096];
    match reader.read_next(&mut buf) {
        Err(Error::Empty) => None,
        message => message.map(|message| (intact(&buf[..message.len]), message)).map(Some).unwrap(),
    }
}

/// The id and the loss of every message there is.
#[track_caller]
pub fn drain(reader: &mut Reader) -> Vec<(u64, u64)> {
    std::iter::from_fn(|| next(reader)).map(|(id, message)| (id, message.lost)).collect()
}

/// Waits for something that must happen, however busy the machine is.
#[track_caller]
pub fn eventually(mut happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !happened() {
        assert!(start.elapsed() < Duration::from_secs(60), "it never happened");
        std::thread::sleep(Duration::from_micros(100));
    }
}

/// A count that an environment variable can raise for a soak run.
pub fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

/// A shared-memory name, which is removed on drop.
pub struct Shm(pub String);

impl Shm {
    pub fn new() -> Self {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        Self(format!("sq-test-{}-{}", std::process::id(), COUNT.fetch_add(1, Relaxed)))
    }

    pub fn place(&self) -> Place<'_> {
        Place::shm(&self.0)
    }

    pub fn path(&self) -> PathBuf {
        PathBuf::from("/dev/shm").join(&self.0)
    }

    pub fn file(&self) -> std::fs::File {
        std::fs::File::options().read(true).write(true).open(self.path()).unwrap()
    }

    pub fn poke(&self, offset: u64, word: u64) {
        self.file().write_all_at(&word.to_le_bytes(), offset).unwrap();
    }

    pub fn peek(&self, offset: u64) -> u64 {
        let mut word = [0; 8];
        self.file().read_exact_at(&mut word, offset).unwrap();
        u64::from_le_bytes(word)
    }
}

impl Drop for Shm {
    fn drop(&mut self) {
        let _ = self.place().unlink();
    }
}

/// Zeroed memory that child processes share, between two pages that fault on any access.
pub struct Guarded {
    mapping: *mut u8,
    pages: usize,
    len: usize,
}

fn page() -> usize {
    // SAFETY: no pointer is involved.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

impl Guarded {
    pub fn new(len: usize) -> Self {
        let (pages, flags) = (len.next_multiple_of(page()), libc::MAP_SHARED | libc::MAP_ANONYMOUS);
        // SAFETY: the mapping is new, and the range opened up is inside it.
        unsafe {
            let mapping =
                libc::mmap(std::ptr::null_mut(), pages + 2 * page(), libc::PROT_NONE, flags, -1, 0);
            assert_eq!(
                libc::mprotect(mapping.add(page()), pages, libc::PROT_READ | libc::PROT_WRITE),
                0
            );
            Self { mapping: mapping.cast(), pages, len }
        }
    }

    /// `len` bytes that touch the guard page before them, or the one after.
    pub fn edge(&mut self, len: usize, after: bool) -> &mut [u8] {
        // SAFETY: the range is what `new` opened up.
        let all = unsafe { std::slice::from_raw_parts_mut(self.mapping.add(page()), self.pages) };
        if after { &mut all[self.pages - len..] } else { &mut all[..len] }
    }

    /// The start of the memory, which ends as near the second guard as alignment allows.
    pub fn start(&self) -> *mut u8 {
        self.mapping.wrapping_add(page() + self.pages - self.len.next_multiple_of(sq::ALIGNMENT))
    }

    pub fn place(&self) -> Place<'static> {
        // SAFETY: each test declares its memory before its handles.
        unsafe { Place::memory(self.start(), self.len) }
    }

    pub fn words(&self) -> &[AtomicU64] {
        // SAFETY: the memory is aligned, and lives as long as `self`.
        unsafe { std::slice::from_raw_parts(self.start().cast(), self.len / 8) }
    }
}

impl Drop for Guarded {
    fn drop(&mut self) {
        // SAFETY: the mapping is ours.
        unsafe { libc::munmap(self.mapping.cast(), self.pages + 2 * page()) };
    }
}

/// The names of a queue's subscribers.
pub fn names(queue: &sq::Queue) -> Vec<String> {
    queue.subscribers().map(|it| String::from_utf8_lossy(it.name()).into()).collect()
}

/// Enqueues `len` bytes with the next sequence number for an id, until the queue is full or `most`
/// have gone in, and gives how many have.
pub fn fill(producer: &mut sq::Producer, len: usize, most: usize) -> usize {
    let mut one = || match producer.enqueue(&payload(producer.queue().sequence(), len)) {
        Err(Error::Full) => false,
        result => result.map(|()| true).unwrap(),
    };
    (0..most).take_while(|_| one()).count()
}

/// What `drain` gives for these ids, with nothing lost.
pub fn whole(ids: std::ops::Range<u64>) -> Vec<(u64, u64)> {
    ids.map(|id| (id, 0)).collect()
}
