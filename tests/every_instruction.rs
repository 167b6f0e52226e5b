//! A process is paused, or killed, at each machine instruction of a call in turn.
//!
//! On aarch64 a single step can never finish a load-exclusive loop.
#![cfg(target_arch = "x86_64")]

mod common;

use common::process::{at_every_instruction, child, traced};
use common::*;
use sq::*;

const ANY: Config = Config::new(0, 0);
const SIZE: usize = 72;

fn send(producer: &mut Producer, ids: std::ops::Range<u64>) {
    ids.for_each(|id| producer.enqueue(&payload(id, SIZE)).unwrap());
}

fn enqueue_traced(shm: &Shm, id: u64) {
    let (mut producer, message) =
        (Producer::open(shm.place(), Access::ReadWrite, &ANY).unwrap(), payload(id, SIZE));
    traced(|| producer.enqueue(&message)).unwrap();
}

#[test]
fn a_new_producer_continues_after_a_killed_one() {
    for batch in [false, true] {
        at_every_instruction(|shm, start| {
            let mut first =
                Producer::open(shm.place(), Access::Create, &Config::new(SIZE, 4)).unwrap();
            let mut reader = first.queue().reader(Start::Oldest).unwrap();
            send(&mut first, 0..4);
            drop(first);
            let mut seen = drain(&mut reader);
            let victim = start(&|| match batch {
                false => enqueue_traced(shm, 4),
                true => {
                    let mut producer =
                        Producer::open(shm.place(), Access::ReadWrite, &ANY).unwrap();
                    let data = [payload(4, SIZE), payload(5, SIZE)].concat();
                    traced(|| producer.enqueue_batch(&data, None)).unwrap();
                }
            });
            seen.extend(drain(&mut reader));
            victim.kill();
            let late = drain(&mut reader.queue().reader(Start::Oldest).unwrap());
            assert!(
                late.len() >= 3 && seen.ends_with(&late),
                "only the slot being written is gone"
            );
            let mut heir = Producer::open(shm.place(), Access::ReadWrite, &ANY).unwrap();
            let head = heir.queue().sequence();
            send(&mut heir, head..8);
            seen.extend(drain(&mut reader));
            assert_eq!(seen, (0..8).map(|id| (id, 0)).collect::<Vec<_>>());
        });
    }
}

fn multi(shm: &Shm) -> (Producer, Reader) {
    let config = Config::new(SIZE, 4).with_flags(Flags::MULTI_PRODUCER);
    let producer = Producer::open(shm.place(), Access::Create, &config).unwrap();
    (producer, Queue::open(shm.place(), &ANY).unwrap().reader(Start::Oldest).unwrap())
}

/// Sends `ids`, reads after each, and gives all that was read.
fn send_and_read(
    producer: &mut Producer,
    reader: &mut Reader,
    ids: std::ops::Range<u64>,
) -> Vec<u64> {
    let mut one = |id| {
        send(producer, id..id + 1);
        drain(reader)
    };
    ids.flat_map(&mut one).map(|read| read.0).collect()
}

#[test]
fn a_paused_producer_is_lapped_and_then_publishes_once() {
    at_every_instruction(|shm, start| {
        let (mut producer, mut reader) = multi(shm);
        let paused = start(&|| enqueue_traced(shm, 999));
        let mut seen = send_and_read(&mut producer, &mut reader, 0..20);
        assert_eq!(seen.last(), Some(&19));
        let mut behind = producer.queue().reader(Start::Oldest).unwrap();
        paused.finish();
        assert!(drain(&mut behind).iter().any(|read| read.0 == 19), "a newer message was damaged");
        seen.extend(send_and_read(&mut producer, &mut reader, 20..30));
        assert_eq!(seen.len() as u64 + reader.lost(), producer.queue().sequence());
        assert_eq!(seen.iter().filter(|&&id| id == 999).count(), 1);
        // A reader that waited behind the held slot is lapped by the enqueue that steps over it.
        assert!(seen.into_iter().filter(|&id| id != 999 && id != 0).eq(1..30));
    });
}

#[test]
fn a_killed_producer_among_many_holds_nobody_up() {
    at_every_instruction(|shm, start| {
        let (mut producer, mut reader) = multi(shm);
        start(&|| enqueue_traced(shm, 999)).kill();
        let seen = send_and_read(&mut producer, &mut reader, 0..1);
        assert!(seen == [0] || seen == [999, 0], "stuck on a quiet queue: {seen:?}");
        send(&mut producer, 1..5);
        assert_eq!(drain(&mut reader), [(1, 0), (2, 0), (3, 0), (4, 0)], "its slot is back");
    });
}

#[test]
fn a_paused_reader_that_is_lapped_returns_nothing_torn() {
    at_every_instruction(|shm, start| {
        let mut producer =
            Producer::open(shm.place(), Access::Create, &Config::new(SIZE, 1)).unwrap();
        send(&mut producer, 0..1);
        let paused = start(&|| {
            let (mut reader, mut buf) =
                (producer.queue().reader(Start::Oldest).unwrap(), [0; SIZE]);
            let message = traced(|| reader.read_next(&mut buf)).unwrap();
            assert_eq!((intact(&buf), message.lost), (message.seq, message.seq));
        });
        send(&mut producer, 1..2);
        paused.finish();
    });
}

/// The producer's open claim leaves the reader no message to turn to.
#[test]
fn a_latest_read_that_gives_up_does_not_say_empty() {
    for flags in [Flags::NONE, Flags::MULTI_PRODUCER] {
        at_every_instruction(|shm, start| {
            let config = Config::new(SIZE, 1).with_flags(flags);
            let mut producer = Producer::open(shm.place(), Access::Create, &config).unwrap();
            send(&mut producer, 0..1);
            let paused = start(&|| {
                let (mut reader, mut buf) =
                    (producer.queue().reader(Start::Oldest).unwrap(), [0; SIZE]);
                let read = traced(|| reader.read_latest(&mut buf)).map(|_| intact(&buf));
                assert!(matches!(read, Ok(0) | Err(Error::Again)), "{read:?}");
            });
            let _claim = producer.claim().unwrap();
            paused.finish();
        });
    }
}

#[test]
fn a_killed_cell_writer_is_replaced() {
    for flags in [Flags::NONE, Flags::MULTI_PRODUCER] {
        at_every_instruction(|shm, start| {
            let open = |access| {
                CellWriter::open(shm.place(), access, &Config::new(SIZE, 1).with_flags(flags))
            };
            let mut first = open(Access::Create).unwrap();
            first.store(&payload(1, SIZE)).unwrap();
            let (cell, mut buf) = (first.cell().clone(), [0; SIZE]);
            let survivor = (flags != Flags::NONE).then_some(first);
            let victim = start(&|| {
                let (mut writer, value) = (open(Access::ReadWrite).unwrap(), payload(2, SIZE));
                traced(|| writer.store(&value)).unwrap();
            });
            let paused = cell.try_load(&mut buf).map(|_| intact(&buf));
            assert!(matches!(paused, Ok(1 | 2) | Err(Error::Again)));
            victim.kill();
            let dead = cell.load(&mut buf).map(|_| intact(&buf));
            assert_eq!(dead, paused.map_err(|_| Error::Abandoned));
            // This one gets the dead writer's id, and must not pass for it.
            let heir = open(Access::ReadWrite).unwrap();
            assert_eq!(cell.load(&mut buf).map(|_| intact(&buf)), dead);
            survivor.unwrap_or(heir).store(&payload(3, SIZE)).unwrap();
            assert_eq!(cell.load(&mut buf).map(|_| intact(&buf)), Ok(3));
        });
    }
}

fn pop(queue: &WorkQueue) -> Option<u64> {
    let mut buf = [0; 8];
    queue.pop(&mut buf).ok().map(|_| intact(&buf))
}

fn room(queue: &WorkQueue) -> usize {
    std::iter::from_fn(|| queue.claim().ok()).collect::<Vec<_>>().len()
}

#[test]
fn a_paused_or_killed_worker_costs_one_slot_until_it_resumes_or_the_queue_is_reopened() {
    for (pushes, killed) in [(true, true), (true, false), (false, true), (false, false)] {
        at_every_instruction(|shm, start| {
            let open =
                || WorkQueue::open(shm.place(), Access::OpenOrCreate, &Config::new(8, 3)).unwrap();
            let mut queue = open();
            queue.push(&payload(100, 8)).unwrap();
            let victim = start(&|| {
                let (queue, mut buf) = (open(), 101u64.to_le_bytes());
                match traced(|| {
                    if pushes {
                        queue.push(&buf).map(|()| None)
                    } else {
                        queue.pop(&mut buf).map(Some)
                    }
                }) {
                    // What it popped goes back, so that every message can be counted.
                    Ok(Some(_)) => queue.push(&buf).unwrap(),
                    result => assert!(matches!(result, Ok(None) | Err(Error::Empty))),
                }
            });
            let mut seen = Vec::new();
            for id in 0..10 {
                seen.extend(std::iter::from_fn(|| pop(&queue)));
                assert!(room(&queue) >= 2);
                queue.push(&payload(id, 8)).unwrap();
            }
            if killed {
                victim.kill();
                drop(queue);
                queue = open();
            } else {
                victim.finish();
            }
            seen.extend(std::iter::from_fn(|| pop(&queue)));
            assert_eq!(room(&queue), 3);
            seen.sort();
            let all: Vec<_> = (0..10).chain([100]).chain(pushes.then_some(101)).collect();
            assert!(seen == all || (killed && seen == all[..all.len() - 1]), "{seen:?}");
        });
    }
}

/// Every few instructions of the call, the one slot moves between the free and the used.
#[test]
fn an_evicting_push_is_not_refused_while_the_slot_is_in_nobodys_hands() {
    for seed in 0..30 {
        let (shm, mut random) = (Shm::new(), fastrand::Rng::with_seed(seed));
        let open =
            || WorkQueue::open(shm.place(), Access::OpenOrCreate, &Config::new(8, 1)).unwrap();
        let queue = open();
        let mut pusher = child(|| {
            let queue = open();
            traced(|| queue.push_evict(&1u64.to_le_bytes(), &mut [0; 8])).unwrap();
        })
        .stopped();
        for _ in (0..100).take_while(|_| pusher.step(random.usize(1..30))) {
            let _ = pop(&queue).map(drop).ok_or(()).or_else(|()| queue.push(&payload(1, 8)));
        }
        pusher.finish();
    }
}

#[test]
fn a_shrink_that_fails_for_a_late_message_changes_nothing() {
    at_every_instruction(|shm, start| {
        let open =
            || WorkQueue::open(shm.place(), Access::OpenOrCreate, &Config::new(8, 3)).unwrap();
        let queue = open();
        queue.push(&[0; 8]).unwrap();
        let shrinker = start(&|| {
            let queue = open();
            let result = traced(|| queue.resize(1, &mut []));
            assert_eq!(queue.capacity(), if result.is_ok() { 1 } else { 3 }, "{result:?}");
        });
        let _ = queue.push(&[0; 8]);
        shrinker.finish();
    });
}

/// The producer sends a message every few instructions of the reader's, and so is always busy.
#[test]
fn a_reader_that_is_lapped_again_leaves_a_wide_margin_unless_the_producer_has_stopped() {
    let shm = Shm::new();
    let config = Config::new(8, 1024);
    let mut producer = Producer::open(shm.place(), Access::Create, &config).unwrap();
    let mut send = |count| (0..count).for_each(|_| producer.enqueue(&[0; 8]).unwrap());
    let mut reader = child(|| {
        let mut reader = Queue::open(shm.place(), &ANY).unwrap().reader(Start::Next).unwrap();
        let mut lag_after_a_read = || {
            process::stop();
            reader.read_next(&mut [0; 8]).unwrap();
            reader.lag()
        };
        let lags = traced(|| [(); 4].map(|()| lag_after_a_read()));
        assert!(lags[0] > 900 && lags[2] < 256 && lags[3] == 1023, "{lags:?}");
    })
    .stopped();
    while reader.step(1) {}
    for busy in [true, true, true, false] {
        send(2000);
        while reader.step(100) {
            send(usize::from(busy));
        }
    }
    reader.finish();
}
