//! Every interleaving, and every stale load that the memory model allows, up to a bound on
//! preemptions. `make mutants` shows that these fail without the fences and checks they guard.

mod common;

use common::{model, whole};
use loom::cell::UnsafeCell;
use loom::thread::{spawn, yield_now};
use sq_loom::*;
use std::sync::Arc;

fn fixed(capacity: usize, flags: Flags) -> Config {
    Config::new(16, capacity).with_flags(Flags::FIXED_SIZE | Flags::PACKED | flags)
}

/// A reader that checks the accounting of whatever it reads.
struct Audit {
    reader: Reader,
    next: u64,
    seen: Vec<(u64, u8, usize)>,
}

impl Audit {
    fn new(producer: &Producer) -> Self {
        Self { reader: producer.queue().reader(Start::Oldest).unwrap(), next: 0, seen: vec![] }
    }

    fn read_with(&mut self, read: impl FnOnce(&mut Reader, &mut [u8]) -> Result<Message>) -> bool {
        let mut buf = [0; 16];
        match read(&mut self.reader, &mut buf) {
            Ok(Message { seq, lost, len }) => {
                assert_eq!(seq, self.next + lost);
                self.next = seq + 1;
                self.seen.push((seq, whole(&buf[..len]), len));
                true
            }
            Err(error) => {
                assert_eq!(error, Error::Empty);
                false
            }
        }
    }

    fn read(&mut self) -> bool {
        self.read_with(Reader::read_next)
    }

    /// Reads to the end, and checks that a single producer's message `n` was all `n + 1`.
    fn finish(mut self, published: u64) -> Vec<(u64, u8, usize)> {
        while self.read() {}
        assert_eq!(self.next, published);
        assert!(
            self.seen.iter().all(|&(seq, byte, _)| u64::from(byte) == seq + 1),
            "{:?}",
            self.seen
        );
        self.seen
    }
}

/// Loom looks for races only against the latest access to a word, so a producer's own load can hide
/// a reader's. Starting each side first in turn finds both.
fn one_producer(config: Config, write: fn(&mut Producer), read: fn(&mut Audit), published: u64) {
    for reader_first in [true, false] {
        model(3, move || {
            let mut producer = Producer::new(&config).unwrap();
            let mut audit = Audit::new(&producer);
            if reader_first {
                let writer = spawn(move || write(&mut producer));
                read(&mut audit);
                writer.join().unwrap();
            } else {
                let reader = spawn(move || (read(&mut audit), audit).1);
                write(&mut producer);
                audit = reader.join().unwrap();
            }
            audit.finish(published);
        });
    }
}

fn send<const COUNT: u8>(producer: &mut Producer) {
    (1..=COUNT).for_each(|byte| producer.enqueue(&[byte; 16]).unwrap());
}

fn read_once(audit: &mut Audit) {
    audit.read();
}

#[test]
fn broadcast_overwrite_never_tears() {
    one_producer(fixed(1, Flags::NONE), send::<2>, read_once, 2);
}

#[test]
fn broadcast_lapped_reader_counts_its_losses() {
    one_producer(
        fixed(2, Flags::NONE),
        send::<3>,
        |audit| (0..2).for_each(|_| read_once(audit)),
        3,
    );
}

#[test]
fn broadcast_latest_never_tears() {
    let latest = |audit: &mut Audit| _ = audit.read_with(Reader::read_latest);
    one_producer(fixed(2, Flags::NONE), send::<3>, latest, 3);
}

#[test]
fn broadcast_claim_and_abort_never_tear() {
    let write = |producer: &mut Producer| {
        send::<1>(producer);
        producer.claim().unwrap().write(0, &[9; 8]).unwrap();
        let mut claim = producer.claim().unwrap();
        claim.write(0, &[2; 16]).unwrap();
        claim.commit(16).unwrap();
    };
    one_producer(fixed(1, Flags::NONE), write, read_once, 2);
}

#[test]
fn broadcast_batches_never_tear() {
    let write = |producer: &mut Producer| {
        producer.enqueue_batch([[1; 16], [2; 16], [3; 16], [4; 16]].as_flattened(), None).unwrap();
    };
    let read = |audit: &mut Audit| {
        let mut buf = [[0; 16]; 2];
        if let Ok(batch) = audit.reader.read_batch(buf.as_flattened_mut(), None) {
            assert_eq!(batch.seq, batch.lost);
            audit.seen.extend(
                (batch.seq..).zip(&buf[..batch.count]).map(|(seq, one)| (seq, whole(one), 16)),
            );
            audit.next = batch.seq + batch.count as u64;
        }
    };
    one_producer(fixed(2, Flags::NONE), write, read, 4);
}

#[test]
fn broadcast_length_belongs_to_its_message() {
    model(3, || {
        let mut producer = Producer::new(&Config::new(16, 1)).unwrap();
        let mut audit = Audit::new(&producer);
        let writer = spawn(move || {
            (1..=2).for_each(|n| producer.enqueue(&vec![n; 8 * n as usize]).unwrap())
        });
        audit.read();
        writer.join().unwrap();
        assert!(audit.finish(2).iter().all(|&(_, byte, len)| len == 8 * byte as usize));
    });
}

#[test]
fn broadcast_head_is_never_ahead_of_the_messages() {
    let read = |audit: &mut Audit| assert!(audit.reader.lag() == 0 || audit.read());
    one_producer(fixed(2, Flags::NONE), send::<1>, read, 1);
}

#[test]
fn wake_up_is_never_lost() {
    let wait = |audit: &mut Audit| {
        (0..2).for_each(|_| assert!(audit.read_with(|reader, buf| reader.read_wait(buf, None))));
    };
    one_producer(fixed(2, Flags::WAKE), send::<2>, wait, 2);
}

/// Runs one producer for each list of bytes, and gives the bytes that each says it published.
fn producers(producer: &Producer, lists: [&'static [u8]; 2], meanwhile: impl FnOnce()) -> Vec<u8> {
    let threads = lists.map(|bytes| {
        let mut producer = producer.try_clone().unwrap();
        let mut published = move |&byte: &u8| match producer.enqueue(&[byte; 16]) {
            Err(Error::Full) => false,
            result => result.map(|()| true).unwrap(),
        };
        spawn(move || bytes.iter().copied().filter(&mut published).collect::<Vec<_>>())
    });
    meanwhile();
    threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
}

#[test]
fn multi_producers_take_distinct_numbers_in_their_own_order() {
    model(3, || {
        let producer = Producer::new(&fixed(4, Flags::MULTI_PRODUCER)).unwrap();
        let mut audit = Audit::new(&producer);
        assert_eq!(producers(&producer, [&[1, 2], &[3, 4]], || ()).len(), 4);
        while audit.read() {}
        let order: Vec<_> = audit.seen.iter().map(|seen| seen.1).collect();
        let at = |byte| order.iter().position(|&seen| seen == byte).unwrap();
        assert!(at(1) < at(2) && at(3) < at(4) && audit.next == 4);
    });
}

#[test]
fn multi_producers_wrap_around_a_stalled_one() {
    model(2, || {
        let producer = Producer::new(&fixed(2, Flags::MULTI_PRODUCER)).unwrap();
        let mut audit = Audit::new(&producer);
        assert_eq!(producers(&producer, [&[1], &[2, 3]], || ()).len(), 3);
        while audit.read() {}
        assert!(!audit.seen.is_empty());
        assert_eq!(audit.reader.position(), producer.queue().sequence());
    });
}

#[test]
fn multi_producers_never_tear_under_a_reader() {
    model(2, || {
        let producer = Producer::new(&fixed(1, Flags::MULTI_PRODUCER)).unwrap();
        let mut audit = Audit::new(&producer);
        let mut reader = None;
        let start_reader = || reader = Some(spawn(move || (audit.read(), audit).1));
        let published = producers(&producer, [&[1], &[2]], start_reader);
        let mut audit = reader.unwrap().join().unwrap();
        while audit.read() {}
        assert!(!published.is_empty() && audit.seen.iter().all(|seen| published.contains(&seen.1)));
    });
}

#[test]
fn cell_load_never_tears() {
    model(3, || {
        let mut writer = CellWriter::new(&Config::new(16, 1)).unwrap();
        let cell = writer.cell().clone();
        let thread = spawn(move || (1..=2).for_each(|byte| writer.store(&[byte; 16]).unwrap()));
        let mut buf = [0; 16];
        if let Ok(version) = cell.try_load(&mut buf) {
            assert_eq!(u64::from(whole(&buf)), version);
        }
        thread.join().unwrap();
    });
}

#[test]
fn cell_writers_exclude_each_other() {
    model(2, || {
        let mut writer =
            CellWriter::new(&Config::new(16, 1).with_flags(Flags::MULTI_PRODUCER)).unwrap();
        let mut other = writer.try_clone().unwrap();
        // Both halves of one word, so that each update must see the other.
        let thread = spawn(move || other.store_part(0, &[7; 4], None).unwrap());
        writer.store_part(4, &[7; 12], None).unwrap();
        thread.join().unwrap();
        let mut buf = [0; 16];
        assert_eq!((writer.cell().load(&mut buf), buf), (Ok(2), [7; 16]));
    });
}

#[test]
fn index_pool_never_shares_or_loses_an_index() {
    model(2, || {
        // Loom's threads share one real thread.
        let pool =
            std::rc::Rc::new((IndexQueue::full(2).unwrap(), [(); 2].map(|()| UnsafeCell::new(0))));
        let cycle = move |pool: &(IndexQueue, [UnsafeCell<u8>; 2]), times| {
            for _ in 0..times {
                let Ok(index) = pool.0.pop() else { continue };
                // SAFETY: loom fails the test if this access races.
                pool.1[index as usize].with_mut(|value| unsafe { *value += 1 });
                pool.0.push(index).unwrap();
            }
        };
        let shared = pool.clone();
        let thread = spawn(move || cycle(&shared, 2));
        cycle(&pool, 2);
        thread.join().unwrap();
        let mut left: Vec<_> = std::iter::from_fn(|| pool.0.pop().ok()).collect();
        left.sort();
        assert_eq!(left, [0, 1]);
    });
}

#[test]
fn index_pushes_stop_at_the_capacity() {
    model(3, || {
        let queue = Arc::new(IndexQueue::empty(3).unwrap());
        let shared = queue.clone();
        let thread = spawn(move || [0, 1].map(|index| shared.push(index)));
        let ours = [2, 2].map(|index| queue.push(index));
        let refused = ours.into_iter().chain(thread.join().unwrap()).filter_map(Result::err);
        assert_eq!(refused.collect::<Vec<_>>(), [Error::Full]);
        assert!(queue.pop_if_full().is_ok());
    });
}

fn pop(queue: &WorkQueue) -> Option<u8> {
    let mut buf = [0; 16];
    match queue.pop(&mut buf) {
        Err(Error::Empty) => None,
        len => Some(whole(&buf[..len.unwrap()])),
    }
}

#[test]
fn work_goes_to_exactly_one_consumer() {
    model(2, || {
        let queue = Arc::new(WorkQueue::new(&fixed(2, Flags::NONE)).unwrap());
        let run = |queue: &WorkQueue, bytes: &[u8]| {
            let (mut pushed, mut popped) = (vec![], vec![]);
            for &byte in bytes {
                pushed.extend(queue.push(&[byte; 16]).ok().map(|()| byte));
                popped.extend(pop(queue));
            }
            (pushed, popped)
        };
        let shared = queue.clone();
        let thread = spawn(move || run(&shared, &[3]));
        let (ours, theirs) = (run(&queue, &[1, 2]), thread.join().unwrap());
        let mut popped = [ours.1, theirs.1, std::iter::from_fn(|| pop(&queue)).collect()].concat();
        popped.sort();
        assert_eq!(popped, [ours.0, theirs.0].concat());
    });
}

#[test]
fn work_eviction_and_shrinking_hand_every_message_back() {
    model(2, || {
        let queue = Arc::new(WorkQueue::new(&fixed(2, Flags::NONE)).unwrap());
        (1..=2).for_each(|byte| queue.push(&[byte; 16]).unwrap());
        let shared = queue.clone();
        let thread = spawn(move || {
            let mut buf = [0; 16];
            shared.push_evict(&[3; 16], &mut buf).unwrap().map(|_| whole(&buf))
        });
        let mut buf = [0; 16];
        let dropped = queue.resize(1, &mut buf).unwrap().map(|_| whole(&buf));
        let mut all: Vec<_> =
            [dropped, thread.join().unwrap(), pop(&queue)].into_iter().flatten().collect();
        all.sort();
        assert_eq!((all, queue.capacity()), (vec![1, 2, 3], 1));
    });
}

#[test]
fn work_wake_up_is_never_lost() {
    model(3, || {
        let queue = Arc::new(WorkQueue::new(&fixed(1, Flags::WAKE)).unwrap());
        let shared = queue.clone();
        let thread = spawn(move || {
            yield_now();
            shared.push(&[5; 16]).unwrap();
        });
        let mut buf = [0; 16];
        assert_eq!((queue.pop_wait(&mut buf, None), buf), (Ok(16), [5; 16]));
        thread.join().unwrap();
    });
}
