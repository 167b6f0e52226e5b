//! Long messages in an arena.

mod common;

use common::*;
use sq::*;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

fn config(slot_size: usize, capacity: usize, arena_size: usize) -> Config {
    Config::new(slot_size, capacity).with_arena_size(arena_size)
}

#[test]
fn a_bad_arena_is_refused() {
    let good = config(100, 8, 200);
    assert_eq!(Producer::new(&good).unwrap().queue().geometry().arena_size, 256);
    for (bad, error) in [
        (config(100, 8, 199), Error::Range),
        (config(100, 8, usize::MAX), Error::Range),
        (config(100, 8, 1 << 46), Error::NoMemory),
        (good.with_flags(Flags::FIXED_SIZE), Error::Unsupported),
        (good.with_flags(Flags::MULTI_PRODUCER), Error::Unsupported),
    ] {
        assert_eq!(Producer::new(&bad).err(), Some(error));
    }
    assert_eq!(WorkQueue::new(&good).err(), Some(Error::Unsupported));
    assert_eq!(CellWriter::new(&config(100, 1, 200)).err(), Some(Error::Unsupported));
    let shm = Shm::new();
    drop(Producer::open(shm.place(), Access::Create, &good).unwrap());
    Queue::open(shm.place(), &good).unwrap();
    for other in [
        config(0, 0, 100),
        config(0, 0, 512),
        config(900, 0, 0),
        good.with_flags(Flags::FIXED_SIZE),
    ] {
        assert_eq!(Queue::open(shm.place(), &other).err(), Some(Error::Mismatch));
    }
}

#[test]
fn with_a_limit_of_a_mebibyte_64_hold_400_000_short_messages() {
    let config = config(1 << 20, 400_000, 30 << 20);
    assert_eq!(Queue::footprint(&config), Ok(512 + (64 << 19) + (30 << 20)));
    let mut producer = Producer::new(&config).unwrap();
    fill(&mut producer, 56, 400_000);
    assert!(drain(&mut producer.queue().reader(Start::Oldest).unwrap()) == whole(0..400_000));
}

/// The arena is the last part of a queue without seats, so it ends at the guard page.
#[test]
fn every_length_near_the_wrap_stays_in_bounds() {
    let mut out = Guarded::new(4096);
    for flags in [Flags::NONE, Flags::ATOMIC_COPY] {
        let config = config(192, 4, 384).with_flags(flags);
        let memory = Guarded::new(Queue::footprint(&config).unwrap());
        for (before, len) in
            (49..=192).step_by(8).flat_map(|before| (0..=192).map(move |len| (before, len)))
        {
            let mut producer = Producer::open(memory.place(), Access::Create, &config).unwrap();
            let mut reader = producer.queue().reader(Start::Next).unwrap();
            for (seq, len) in (0..).zip([192, before, len, len, 192]) {
                out.edge(len, true).copy_from_slice(&payload(seq, len));
                producer.enqueue(out.edge(len, true)).unwrap();
                out.edge(len, true).fill(0);
                assert_eq!(
                    reader.read_next(out.edge(len, true)),
                    Ok(Message { seq, lost: 0, len })
                );
                assert_eq!(out.edge(len, true), payload(seq, len));
            }
        }
    }
}

#[test]
fn a_claim_has_the_room_that_it_names() {
    let mut producer = Producer::new(&config(1000, 8, 2000)).unwrap();
    let mut reader = producer.queue().reader(Start::Oldest).unwrap();
    assert_eq!(producer.claim_len(1001).err(), Some(Error::TooLarge));
    let mut claim = producer.claim_len(100).unwrap();
    assert_eq!(
        (claim.write(1, &[0; 100]), claim.commit(101)),
        (Err(Error::Range), Err(Error::TooLarge))
    );
    fill(&mut producer, 600, 1);
    assert_eq!(reader.read_next(&mut [0; 599]), Err(Error::BufferTooSmall(600)));
    assert_eq!(reader.read_latest(&mut [0; 600]).map(|message| message.seq), Ok(0));
}

#[test]
fn the_longest_message_fits_whenever_a_lossless_subscriber_has_caught_up() {
    let mut producer = Producer::new(&config(1001, 4, 2002).with_subscribers(1)).unwrap();
    let mut reader = producer.queue().subscribe("a", Start::Next, Flags::LOSSLESS).unwrap();
    for len in 8..1001 {
        for len in [len, 1001] {
            assert_eq!((fill(&mut producer, len, 1), drain(&mut reader).len()), (1, 1));
        }
    }
    fill(&mut producer, 1001, 4);
    assert!(producer.queue().subscribers().all(|seat| seat.holding && seat.lag < 3));
}

#[test]
fn no_read_is_torn_whichever_of_the_slots_and_the_arena_wraps_first() {
    let len =
        |seq: u64| 8 + (seq * 2_654_435_761 % 4001) as usize / if seq % 3 == 0 { 100 } else { 1 };
    for config in [config(4096, 1 << 14, 8192), config(4096, 2, 1 << 20)] {
        let (mut producer, done) = (Producer::new(&config).unwrap(), AtomicBool::new(false));
        let mut reader = producer.queue().reader(Start::Oldest).unwrap();
        let messages: Vec<_> = (0..63).map(|seq| payload(seq, len(seq))).collect();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                messages
                    .iter()
                    .cycle()
                    .take(3_000_000)
                    .for_each(|it| producer.enqueue(it).unwrap());
                done.store(true, Relaxed);
            });
            let (mut buf, mut received) = ([0; 4096], 0);
            while !done.load(Relaxed) || reader.lag() > 0 {
                let read = if received % 5 == 0 { Reader::read_latest } else { Reader::read_next };
                if let Ok(Message { seq, len, .. }) = read(&mut reader, &mut buf) {
                    assert!(buf[..len] == messages[seq as usize % 63], "message {seq} is torn");
                    received += 1;
                    assert_eq!(received + reader.lost(), seq + 1);
                }
            }
        });
    }
}

#[test]
fn a_stored_extent_that_leaves_the_arena_is_corrupt() {
    let config = config(128, 2, 256);
    for (offset, good) in
        [(128, true), (136, false), (256, false), (4, false), (u64::MAX - 7, false)]
    {
        let memory = Guarded::new(Queue::footprint(&config).unwrap());
        let mut producer = Producer::open(memory.place(), Access::Create, &config).unwrap();
        fill(&mut producer, 128, 1);
        memory.words()[(512 + 24) / 8].store(offset, Relaxed);
        let read = producer.queue().reader(Start::Oldest).unwrap().read_next(&mut [0; 128]);
        assert_eq!(read.err(), (!good).then_some(Error::Corrupt));
    }
}
