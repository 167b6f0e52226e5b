//! Real threads on tiny rings. Each run does a fixed amount of work, so none depends on timing.

mod common;

use common::*;
use sq::*;
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::*};
use std::thread::{scope, yield_now};

/// Sets its flag however the scope ends, so that a failed assertion stops the other threads.
struct Finally<'a>(&'a AtomicBool);

impl Drop for Finally<'_> {
    fn drop(&mut self) {
        self.0.store(true, Release);
    }
}

fn tear(config: Config, wanted: u64) {
    let fixed = config.flags.contains(Flags::FIXED_SIZE);
    let len =
        |id: usize| if fixed { config.slot_size } else { 8 + id * 37 % (config.slot_size - 7) };
    // An odd number, so that no slot is overwritten with the same bytes.
    let messages: Vec<_> = (0..61).map(|id| payload(id as u64, len(id))).collect();
    let mut producer = Producer::new(&config).unwrap();
    let (mut reader, done) =
        (producer.queue().reader(Start::Oldest).unwrap(), AtomicBool::new(false));
    let (mut received, mut buf, mut lens) = (0, vec![0; 2 * config.slot_size], [0; 2]);
    let mut read = |how: u64| {
        let got = match how % 3 {
            0 => reader.read_batch(&mut buf, Some(&mut lens)),
            1 => reader.read_next(&mut buf).map(|one| Batch {
                seq: one.seq,
                lost: one.lost,
                len: one.len,
                count: 1,
            }),
            _ => reader.read_latest(&mut buf).map(|one| Batch {
                seq: one.seq,
                lost: one.lost,
                len: one.len,
                count: 1,
            }),
        };
        let Ok(batch) = got else {
            let gave_up = how % 3 == 2 && got == Err(Error::Again);
            return (got != Err(Error::Empty) && !gave_up).then(|| panic!("{got:?}"));
        };
        assert_eq!(batch.seq, received + reader.lost());
        let sent = (batch.seq as usize..).take(batch.count).map(|seq| &messages[seq % 61][..]);
        assert!(buf[..batch.len] == sent.collect::<Vec<_>>().concat(), "torn with {config:?}");
        received += batch.count as u64;
        Some(received + reader.lost())
    };
    let mut accounted = 0;
    scope(|scope| {
        scope.spawn(|| {
            for (count, message) in
                messages.iter().cycle().enumerate().take_while(|_| !done.load(Acquire))
            {
                producer.enqueue(message).unwrap();
                // On one core, the reader runs only when the producer lets it.
                if count % 256 == 0 {
                    yield_now();
                }
            }
        });
        let _stop = Finally(&done);
        let start = std::time::Instant::now();
        for how in (0..wanted).take_while(|&how| how < 3 || start.elapsed().as_millis() < 300) {
            accounted = (0..)
                .find_map(|tries| {
                    read(how).or_else(|| (tries % 256 == 255).then(yield_now).and(None))
                })
                .unwrap();
        }
    });
    accounted = std::iter::from_fn(|| read(1)).last().unwrap_or(accounted);
    assert_eq!(accounted, producer.queue().sequence(), "received + lost = published");
}

#[test]
fn no_read_is_torn_in_any_layout() {
    for flags in
        combinations(&[Flags::FIXED_SIZE, Flags::PACKED, Flags::ATOMIC_COPY, Flags::MULTI_PRODUCER])
    {
        for (size, capacity) in [(16, 4), (56, 1), (256, 2), (4096, 2)] {
            tear(Config::new(size, capacity).with_flags(flags), 3000);
        }
    }
}

const THREADS: u64 = 6;
const EACH: u64 = 20_000;

fn id(thread: u64, count: u64) -> u64 {
    thread << 32 | count
}

fn assert_each_producer_in_order(ids: &[u64]) {
    let mut last = HashMap::new();
    assert!(ids.iter().all(|&id| last.insert(id >> 32, id).is_none_or(|before| before < id)));
}

#[test]
fn many_producers_give_every_reader_one_order() {
    for capacity in [2, 16, 1 << 17] {
        let producer =
            Producer::new(&Config::new(40, capacity).with_flags(Flags::MULTI_PRODUCER)).unwrap();
        let done = AtomicBool::new(false);
        let listen = |mut reader: Reader| {
            let (mut seen, mut expected) = (Vec::new(), 0);
            loop {
                let finished = done.load(Acquire);
                match next(&mut reader) {
                    Some((id, message)) => {
                        assert_eq!(message.seq, expected + message.lost);
                        expected = message.seq + 1;
                        seen.push((message.seq, id));
                    }
                    None if finished => return seen,
                    None => yield_now(),
                }
            }
        };
        let logs = scope(|scope| {
            let readers = [(); 2].map(|()| producer.queue().reader(Start::Oldest).unwrap());
            let readers = readers.map(|reader| scope.spawn(|| listen(reader)));
            let stop = Finally(&done);
            std::thread::scope(|scope| {
                for thread in 0..THREADS {
                    let mut producer = producer.try_clone().unwrap();
                    scope.spawn(move || {
                        for message in (0..EACH).map(|count| payload(id(thread, count), 40)) {
                            while let Err(error) = producer.enqueue(&message) {
                                assert!(matches!(error, Error::Full | Error::Lapped));
                                yield_now();
                            }
                        }
                    });
                }
            });
            drop(stop);
            readers.map(|reader| reader.join().unwrap())
        });
        let first: HashMap<_, _> = logs[0].iter().copied().collect();
        assert!(logs[1].iter().all(|(seq, id)| first.get(seq).is_none_or(|other| other == id)));
        for log in logs {
            assert_each_producer_in_order(&log.iter().map(|seen| seen.1).collect::<Vec<_>>());
            assert!(capacity < 1 << 17 || log.len() as u64 == THREADS * EACH);
        }
    }
}

#[test]
fn work_is_delivered_exactly_once_through_pushes_loans_evictions_and_resizes() {
    for capacity in [1, 3, 100] {
        let queue = &WorkQueue::new(&Config::new(40, capacity)).unwrap();
        let worker = |thread| {
            let (mut got, mut buf, mut random) =
                (Vec::new(), [0; 40], fastrand::Rng::with_seed(thread));
            for message in
                (0..EACH).map(|count| payload(id(thread, count), 8 + count as usize % 33))
            {
                loop {
                    let taken = match random.u8(..8) {
                        0 => queue.resize(random.usize(1..=capacity), &mut buf).ok().flatten(),
                        1 => queue.take().ok().map(|loan| {
                            loan.read(0, &mut buf[..loan.size()]).map(|()| loan.size()).unwrap()
                        }),
                        2 => queue.pop(&mut buf[..20]).ok(),
                        _ => queue.pop(&mut buf).ok(),
                    };
                    got.extend(taken.map(|len| intact(&buf[..len])));
                    let pushed = match random.u8(..4) {
                        0 => queue
                            .push_evict(&message, &mut buf)
                            .map(|old| got.extend(old.map(|len| intact(&buf[..len])))),
                        1 => queue.claim().and_then(|mut loan| {
                            loan.write(0, &message).and_then(|()| loan.commit(message.len()))
                        }),
                        _ => queue.push(&message),
                    };
                    match pushed {
                        Err(Error::Full) => yield_now(),
                        result => break result.unwrap(),
                    }
                }
            }
            assert_each_producer_in_order(&got);
            got
        };
        let mut all: Vec<_> = scope(|scope| {
            let threads: Vec<_> =
                (0..THREADS).map(|thread| scope.spawn(move || worker(thread))).collect();
            threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
        });
        let mut buf = [0; 40];
        all.extend(std::iter::from_fn(|| queue.pop(&mut buf).ok().map(|len| intact(&buf[..len]))));
        all.sort();
        assert!(
            all.into_iter()
                .eq((0..THREADS).flat_map(|thread| (0..EACH).map(move |count| id(thread, count))))
        );
        assert_eq!(queue.resize(capacity, &mut buf), Ok(None));
        assert_eq!(
            (0..).take_while(|_| queue.push(&[]).is_ok()).count(),
            capacity,
            "no slot leaked"
        );
    }
}

#[test]
fn an_index_is_never_in_two_hands() {
    let (pool, owners) = (&IndexQueue::full(3).unwrap(), &[(); 3].map(|()| AtomicU64::new(0)));
    scope(|scope| {
        for thread in 1..=THREADS {
            scope.spawn(move || {
                for index in (0..10 * EACH).filter_map(|_| pool.pop().ok()) {
                    assert_eq!(owners[index as usize].swap(thread, Relaxed), 0);
                    assert_eq!(owners[index as usize].swap(0, Relaxed), thread);
                    pool.push(index).unwrap();
                }
            });
        }
    });
    let mut left: Vec<_> = std::iter::from_fn(|| pool.pop().ok()).collect();
    left.sort();
    assert_eq!(left, [0, 1, 2]);
}

#[test]
fn many_cell_writers_lose_no_update_and_tear_no_load() {
    for flags in [Flags::NONE, Flags::ATOMIC_COPY] {
        let mut writer =
            CellWriter::new(&Config::new(200, 1).with_flags(Flags::MULTI_PRODUCER | flags))
                .unwrap();
        writer.store(&payload(0, 200)).unwrap();
        scope(|scope| {
            for mut writer in (0..THREADS).map(|_| writer.try_clone().unwrap()) {
                scope.spawn(move || {
                    let (mut buf, mut done) = ([0; 200], 0);
                    while done < EACH {
                        let version = writer.cell().load(&mut buf).unwrap();
                        match writer.store_part(0, &payload(intact(&buf) + 1, 200), Some(version)) {
                            Ok(()) => done += 1,
                            Err(error) => assert_eq!(error, Error::Again),
                        }
                    }
                });
            }
        });
        let mut buf = [0; 200];
        assert_eq!(
            (writer.cell().load(&mut buf), intact(&buf)),
            (Ok(THREADS * EACH + 1), THREADS * EACH)
        );
    }
}
