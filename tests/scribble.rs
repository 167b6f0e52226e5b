//! Fuzzing: whatever is written into a segment, every call returns and stays in bounds. Segments and
//! buffers lie against guard pages. `make fuzz` sets SQ_FUZZ_CASES, and SQ_FUZZ_SEED picks the start.

mod common;

use common::*;
use fastrand::Rng;
use sq::*;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

const ANY: Config = Config::new(0, 0);

/// A word that is near a real one, at an edge, or random.
fn hostile(random: &mut Rng, old: u64) -> u64 {
    match random.u8(..6) {
        0 => random.u64(..),
        1 => random.u64(..300),
        2 => old ^ 1 << random.u32(..64),
        3 => old.wrapping_add(random.i64(-40..40) as u64),
        4 => (1u64 << random.u32(..64)).wrapping_sub(random.u64(..12)),
        _ => !random.u64(..12),
    }
}

fn scribble(random: &mut Rng, words: &[AtomicU64], hot: usize) {
    // Most words are padding, so half the blows land on ones that are known to matter.
    let live: Vec<_> = words.iter().filter(|word| word.load(Relaxed) != 0).collect();
    let word = match random.u8(..4) {
        0 => &words[hot],
        1 if !live.is_empty() => live[random.usize(..live.len())],
        _ => &words[random.usize(..words.len())],
    };
    word.store(hostile(random, word.load(Relaxed)), Relaxed);
}

fn cases() -> impl Iterator<Item = (Rng, Config)> {
    let flags = combinations(&[
        Flags::FIXED_SIZE,
        Flags::PACKED,
        Flags::ATOMIC_COPY,
        Flags::MULTI_PRODUCER,
        Flags::WAKE,
    ]);
    (setting("SQ_FUZZ_SEED", 0)..).take(setting("SQ_FUZZ_CASES", 3000) as usize).map(move |seed| {
        let mut random = Rng::with_seed(seed);
        let config = Config::new(random.usize(1..130), random.usize(1..9));
        let config = config.with_flags(flags[random.usize(..flags.len())]);
        (random, config)
    })
}

fn use_queue(random: &mut Rng, producer: &mut Producer, reader: &mut Reader, buf: &mut [u8]) {
    let size = producer.queue().geometry().slot_size;
    let len = match random.u8(..14) {
        0..3 => producer.enqueue(&vec![1; size]).map(|()| 0),
        3 => producer.enqueue_batch(&vec![2; 3 * size], None).map(|()| 0).map_err(|error| error.1),
        4 => producer
            .claim()
            .and_then(|claim| if random.bool() { claim.commit(size) } else { Ok(()) })
            .map(|()| 0),
        5..8 => reader.read_next(buf).map(|message| message.len),
        8 => reader.read_latest(buf).map(|message| message.len),
        9 => reader.read_started(buf, Some(Duration::ZERO)).map(|message| message.len),
        10 => reader.read_batch(buf, Some(&mut [0; 1])).map(|batch| batch.len),
        11 => reader.seek(hostile(random, reader.position())).map(|()| 0),
        12 => Ok((reader.skip(hostile(random, 1)), reader.catch_up(hostile(random, 1)), 0).2),
        _ => {
            let start = [Start::Oldest, Start::Latest, Start::Next][random.usize(..3)];
            producer.queue().reader(start).map(|new| *reader = new).map(|()| 0)
        }
    };
    assert!(len.unwrap_or(0) <= size.min(buf.len()));
}

fn use_work(random: &mut Rng, queue: &WorkQueue, buf: &mut [u8]) {
    let Config { slot_size, capacity, .. } = queue.geometry();
    let len = match random.u8(..10) {
        0..3 => queue.push(&vec![1; slot_size]).map(|()| 0),
        3..5 => queue.pop(buf),
        5 => queue.push_evict(&vec![2; slot_size], buf).map(|len| len.unwrap_or(0)),
        6 => queue.resize(random.usize(1..=capacity), buf).map(|len| len.unwrap_or(0)),
        7 => queue
            .claim()
            .and_then(|mut loan| loan.write(0, &vec![3; slot_size]).and(loan.commit(slot_size)))
            .map(|()| 0),
        8 => queue
            .take()
            .and_then(|loan| loan.read(0, &mut vec![0; loan.size()]).map(|()| loan.size())),
        _ => queue.recover().map(|_| 0),
    };
    assert!(
        len.unwrap_or(0) <= slot_size && queue.size() <= capacity && queue.capacity() <= capacity
    );
}

#[test]
fn a_scribbled_broadcast_queue_stays_in_bounds() {
    let mut out = Guarded::new(4096);
    for (mut random, config) in cases() {
        let memory = Guarded::new(Queue::footprint(&config).unwrap());
        let mut producer = Producer::open(memory.place(), Access::Create, &config).unwrap();
        let mut reader = producer.queue().reader(Start::Oldest).unwrap();
        for _ in 0..200 {
            match random.u8(..20) {
                0..4 => scribble(&mut random, memory.words(), 256 / 8),
                4 => drop(Producer::open(memory.place(), Access::TakeOver, &ANY)),
                _ => {
                    let buf = out.edge(random.usize(..200), true);
                    use_queue(&mut random, &mut producer, &mut reader, buf);
                }
            }
        }
    }
}

#[test]
fn stray_low_bits_in_the_head_cost_no_message() {
    for flags in [Flags::NONE, Flags::FIXED_SIZE] {
        let config = Config::new(16, 4).with_flags(flags);
        let memory = Guarded::new(Queue::footprint(&config).unwrap());
        let mut producer = Producer::open(memory.place(), Access::Create, &config).unwrap();
        let mut reader = producer.queue().reader(Start::Oldest).unwrap();
        for bits in 1..4 {
            memory.words()[256 / 8].fetch_or(bits.into(), Relaxed);
            producer.enqueue(&[bits; 16]).unwrap();
            let mut buf = [0; 16];
            assert_eq!(reader.read_next(&mut buf).unwrap().lost, 0);
            assert_eq!(buf, [bits; 16]);
        }
    }
}

#[test]
fn scribbled_seats_and_extents_stay_in_bounds() {
    let (mut out, all) =
        (Guarded::new(4096), combinations(&[Flags::LOSSLESS, Flags::DURABLE, Flags::GROUP]));
    for (mut random, config) in cases() {
        let arena = config.with_arena_size(config.slot_size * random.usize(2..5));
        let config = if Queue::footprint(&arena).is_ok() { arena } else { config };
        let seats = if config.arena_size == 0 { 1 } else { 0 }.max(random.usize(..4));
        let config = config.with_subscribers(seats);
        let memory = Guarded::new(Queue::footprint(&config).unwrap());
        let mut producer = Producer::open(memory.place(), Access::Create, &config).unwrap();
        let join = |(name, flags)| producer.queue().subscribe([name], Start::Next, flags).unwrap();
        let mut readers: Vec<_> =
            (1..=seats as u8).map(|name| (name, all[random.usize(..8)])).map(join).collect();
        readers.push(producer.queue().reader(Start::Next).unwrap());
        let words = memory.words();
        for _ in 0..200 {
            let at = random.usize(..readers.len());
            // The arena's three words, or one of those that the seats and their producers use.
            let hot = match random.usize(..=seats) {
                0 => [33, 34, 48][random.usize(..3)],
                seat if random.bool() => words.len() - 16 * seat + random.usize(..2),
                _ => words.len() - 16 * seats - 32 + [0, 1, 16][random.usize(..3)],
            };
            match random.u8(..24) {
                0..4 => scribble(&mut random, words, hot),
                4 => drop(Producer::open(memory.place(), Access::TakeOver, &ANY)),
                5 => drop(
                    readers[at].peek().map(|it| (std::hint::black_box(it.to_vec()), it.consume())),
                ),
                6 => drop(producer.skip_to(hostile(&mut random, producer.queue().sequence()))),
                7 => assert!(producer.queue().subscribers().count() <= seats),
                _ => {
                    let buf = out.edge(random.usize(..200), true);
                    use_queue(&mut random, &mut producer, &mut readers[at], buf);
                }
            }
        }
    }
}

#[test]
fn scribbled_seats_in_a_file_stop_no_joiner() {
    for (mut random, config) in cases().take(300) {
        let (shm, config) = (Shm::new(), config.with_subscribers(2));
        let mut producer = Producer::open(shm.place(), Access::Create, &config).unwrap();
        let seats = Queue::footprint(&config).unwrap() as u64 - 512;
        for _ in 0..20 {
            let at = seats + 8 * [0, 1, 16, 32, 33, 40, 48, 49, 56][random.usize(..9)];
            shm.poke(at, hostile(&mut random, shm.peek(at)));
            let flags = Flags::LOSSLESS | [Flags::DURABLE, Flags::GROUP][random.usize(..2)];
            match producer.queue().subscribe("a", Start::Oldest, flags) {
                Ok(mut reader) => (0..9).for_each(|_| {
                    use_queue(&mut random, &mut producer, &mut reader, &mut [0; 130])
                }),
                Err(error) => assert!(matches!(error, Error::NoSeat | Error::Mismatch), "{error}"),
            }
        }
    }
}

#[test]
fn a_scribbled_work_queue_stays_in_bounds() {
    let mut out = Guarded::new(4096);
    for (mut random, config) in cases() {
        let memory = Guarded::new(WorkQueue::footprint(&config).unwrap());
        let queue = WorkQueue::open(memory.place(), Access::Create, &config).unwrap();
        for _ in 0..200 {
            let hot = (256 + 384 * random.usize(..3) + 128 * random.usize(..3)) / 8;
            match random.u8(..40) {
                0..3 => scribble(&mut random, memory.words(), hot),
                3 => drop(WorkQueue::open(memory.place(), Access::TakeOver, &ANY)),
                _ => {
                    let buf = out.edge(random.usize(..200), true);
                    use_work(&mut random, &queue, buf);
                }
            }
        }
    }
}

#[test]
fn a_scribbled_cell_gives_up_and_is_repaired_by_a_store() {
    for (mut random, config) in cases().take(300).filter(|case| !case.1.flags.contains(Flags::WAKE))
    {
        let (shm, size) = (Shm::new(), config.slot_size);
        let config = Config::new(size, 1).with_flags(config.flags);
        drop(CellWriter::open(shm.place(), Access::Create, &config).unwrap());
        let (cell, mut buf) = (Cell::open(shm.place(), &ANY).unwrap(), vec![0; size]);
        for _ in 0..10 {
            shm.poke(256 + size.next_multiple_of(8) as u64, hostile(&mut random, 2));
            assert!(matches!(cell.load(&mut buf), Ok(_) | Err(Error::Abandoned)));
            CellWriter::open(shm.place(), Access::ReadWrite, &ANY)
                .unwrap()
                .store(&vec![7; size])
                .unwrap();
            assert!(cell.try_load(&mut buf).is_ok() && buf == vec![7; size]);
        }
    }
}

#[test]
fn a_blocking_load_gives_up_on_a_stamp_that_names_a_live_writer() {
    let shm = Shm::new();
    let writer = CellWriter::open(shm.place(), Access::Create, &Config::new(8, 1)).unwrap();
    shm.poke(256 + 8, 1);
    assert_eq!(writer.cell().load(&mut [0; 8]), Err(Error::Timeout));
}

#[test]
fn calls_return_while_another_thread_scribbles() {
    let mut buf = [0; 130];
    for (mut random, config) in cases().take(40) {
        let footprints = [Queue::footprint(&config), WorkQueue::footprint(&config)];
        let memory = footprints.map(|bytes| Guarded::new(bytes.unwrap()));
        let mut producer = Producer::open(memory[0].place(), Access::Create, &config).unwrap();
        let mut reader = producer.queue().reader(Start::Oldest).unwrap();
        let work = WorkQueue::open(memory[1].place(), Access::Create, &config).unwrap();
        let (words, done, mut other) =
            (memory.each_ref().map(Guarded::words), AtomicBool::new(false), random.fork());
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for round in (0..1_000_000).take_while(|_| !done.load(Relaxed)) {
                    scribble(&mut other, words[round % 2], 256 / 8);
                }
            });
            for _ in 0..5000 {
                use_queue(&mut random, &mut producer, &mut reader, &mut buf);
                use_work(&mut random, &work, &mut buf);
            }
            done.store(true, Relaxed);
        });
    }
}
