//! As every_instruction.rs, for seats, the arena and skipping.
#![cfg(target_arch = "x86_64")]

mod common;

use common::process::{Child, at_every_instruction, at_first_visits, traced};
use common::*;
use sq::*;

const ANY: Config = Config::new(0, 0);
const LOSSLESS: Flags = Flags::LOSSLESS;

fn create(shm: &Shm, config: Config) -> Producer {
    Producer::open(shm.place(), Access::Create, &config).unwrap()
}

fn seated(shm: &Shm, capacity: usize, seats: usize) -> Producer {
    create(shm, Config::new(8, capacity).with_subscribers(seats))
}

/// Leaves a seat behind, as a killed subscriber does.
fn die_in_seat(queue: &Queue, name: &str) {
    process::child(|| std::mem::forget(queue.subscribe(name, Start::Next, LOSSLESS).unwrap()))
        .succeeds();
}

fn end(victim: Child, killed: bool) {
    if killed { victim.kill() } else { victim.finish() }
}

#[test]
fn a_paused_joiner_is_never_lapped() {
    at_first_visits(8, |shm, start| {
        let mut producer = seated(shm, 2, 1);
        fill(&mut producer, 8, 3);
        let joiner = start(&|| {
            let mut reader =
                traced(|| producer.queue().subscribe("a", Start::Oldest, LOSSLESS)).unwrap();
            assert_eq!(drain(&mut reader).iter().map(|it| it.1).sum::<u64>(), 0);
        });
        fill(&mut producer, 8, 5);
        joiner.finish();
    });
}

#[test]
fn a_killed_joiner_leaves_a_whole_durable_seat_or_none() {
    let flags = LOSSLESS | Flags::DURABLE;
    at_first_visits(8, |shm, start| {
        let mut producer = seated(shm, 2, 1);
        start(&|| drop(traced(|| producer.queue().subscribe("a", Start::Next, flags)))).kill();
        let seated = names(producer.queue()) == ["a"];
        assert_eq!(fill(&mut producer, 8, 5), if seated { 2 } else { 5 });
        let mut heir =
            producer.queue().subscribe(if seated { "a" } else { "b" }, Start::Next, flags).unwrap();
        assert_eq!(drain(&mut heir), whole(0..2 * u64::from(seated)));
    });
}

#[test]
fn a_durable_subscriber_that_is_killed_in_a_read_resumes_no_later_than_its_message() {
    let flags = LOSSLESS | Flags::DURABLE;
    at_every_instruction(|shm, start| {
        let mut producer = seated(shm, 2, 1);
        fill(&mut producer, 8, 2);
        let victim = start(&|| {
            let mut reader = producer.queue().subscribe("a", Start::Oldest, flags).unwrap();
            next(&mut reader);
            traced(|| reader.read_next(&mut [0; 8])).unwrap();
            process::stop();
        });
        let room = fill(&mut producer, 8, 9) as u64;
        victim.kill();
        let seen = drain(&mut producer.queue().subscribe("a", Start::Next, flags).unwrap());
        assert!(room <= 1 && seen == whole(room..2 + room));
    });
}

#[test]
fn a_paused_or_killed_member_holds_nobody_up_and_takes_at_most_its_own_message() {
    for killed in [false, true] {
        at_every_instruction(|shm, start| {
            let (mut producer, taken) = (seated(shm, 2, 1), Guarded::new(8));
            let queue = producer.queue().clone();
            let join = || queue.subscribe("pool", Start::Oldest, LOSSLESS | Flags::GROUP).unwrap();
            let mut other = join();
            fill(&mut producer, 8, 1);
            let victim = start(&|| {
                let (mut reader, mut buf) = (join(), [0; 8]);
                let id = traced(|| reader.read_next(&mut buf)).map_or(0, |_| intact(&buf) + 1);
                taken.words()[0].store(id, std::sync::atomic::Ordering::Relaxed);
            });
            let mut seen = drain(&mut other);
            for _ in 0..5 {
                assert_eq!(fill(&mut producer, 8, 1), 1);
                seen.extend(drain(&mut other));
            }
            end(victim, killed);
            let taken = taken.words()[0].load(std::sync::atomic::Ordering::Relaxed);
            assert!(seen == whole(taken..6) || (killed && seen == whole(1..6)), "{seen:?}");
        });
    }
}

/// While the evictor is held up, another evicts the dead one and takes its seat.
#[test]
fn a_late_eviction_never_takes_a_live_seat() {
    for killed in [false, true] {
        at_every_instruction(|shm, start| {
            let queue = seated(shm, 1, 1).queue().clone();
            die_in_seat(&queue, "a");
            let open = || Producer::open(shm.place(), Access::ReadWrite, &ANY).unwrap();
            fill(&mut open(), 8, 1);
            let evictor = start(&|| {
                let (mut producer, message) = (open(), payload(1, 8));
                assert!(matches!(traced(|| producer.enqueue(&message)), Ok(()) | Err(Error::Full)));
            });
            let mut heir = queue.subscribe("a", Start::Oldest, LOSSLESS).unwrap();
            let first = heir.position();
            end(evictor, killed);
            fill(&mut open(), 8, 9);
            assert_eq!(
                (names(&queue), drain(&mut heir)),
                (vec!["a".into()], whole(first..first + 1))
            );
        });
    }
}

#[test]
fn a_killed_leaver_leaves_a_seat_that_can_be_taken() {
    at_every_instruction(|shm, start| {
        let mut producer = seated(shm, 1, 1);
        let leaver = start(&|| {
            let reader = producer.queue().subscribe("a", Start::Next, LOSSLESS).unwrap();
            traced(|| drop(reader));
        });
        leaver.kill();
        assert_eq!(fill(&mut producer, 8, 3), 3);
        let _heir = producer.queue().subscribe("b", Start::Next, LOSSLESS).unwrap();
        assert_eq!(fill(&mut producer, 8, 3), 1);
    });
}

fn with_arena(shm: &Shm) -> Producer {
    create(shm, Config::new(120, 8).with_arena_size(256))
}

#[test]
fn a_new_producer_continues_in_the_arena_after_a_killed_one() {
    at_every_instruction(|shm, start| {
        let mut first = with_arena(shm);
        let mut reader = first.queue().reader(Start::Oldest).unwrap();
        fill(&mut first, 80, 3);
        drop(first);
        let open = || Producer::open(shm.place(), Access::ReadWrite, &ANY).unwrap();
        start(&|| {
            let (mut producer, message) = (open(), payload(3, 72));
            traced(|| producer.enqueue(&message)).unwrap();
        })
        .kill();
        let mut heir = open();
        fill(&mut heir, 56, 1);
        let (seen, head) = (drain(&mut reader), heir.queue().sequence());
        assert!(seen.iter().map(|it| it.0).eq(head - seen.len() as u64..head) && seen.len() >= 2);
        assert_eq!(seen.len() as u64 + reader.lost(), head);
    });
}

#[test]
fn a_paused_reader_whose_bytes_are_overwritten_returns_nothing_torn() {
    at_every_instruction(|shm, start| {
        let mut producer = with_arena(shm);
        fill(&mut producer, 120, 1);
        let paused = start(&|| {
            let (mut reader, mut buf) = (producer.queue().reader(Start::Oldest).unwrap(), [0; 120]);
            let message = traced(|| reader.read_next(&mut buf)).unwrap();
            assert_eq!((intact(&buf), message.lost), (message.seq, message.seq));
        });
        fill(&mut producer, 120, 2);
        paused.finish();
    });
}

#[test]
fn a_new_producer_finishes_a_killed_ones_skip() {
    for target in [3, 1 << 40] {
        at_every_instruction(|shm, start| {
            let mut reader = create(shm, Config::new(8, 4)).queue().reader(Start::Next).unwrap();
            let open = || Producer::open(shm.place(), Access::ReadWrite, &ANY).unwrap();
            let victim = start(&|| {
                let mut producer = open();
                traced(|| producer.skip_to(target)).unwrap();
            });
            assert_eq!(next(&mut reader), None);
            victim.kill();
            let mut heir = open();
            let head = heir.queue().sequence();
            fill(&mut heir, 8, 1);
            assert!([0, target].contains(&head) && drain(&mut reader) == [(head, head)]);
        });
    }
}
