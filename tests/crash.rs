//! `kill -9` at random moments. `make soak` sets SQ_KILLS to 1000.

mod common;

use common::process::{child, stop};
use common::*;
use sq::*;
use std::time::{Duration, Instant};

const ANY: Config = Config::new(0, 0);

fn for_a_moment(random: &mut fastrand::Rng, mut action: impl FnMut()) {
    let end = Instant::now() + Duration::from_micros(random.u64(..3000));
    while Instant::now() < end {
        action();
    }
}

#[test]
fn killed_producers_leave_nothing_torn_repeated_or_uncounted() {
    for (flags, at_once) in [(Flags::NONE, 1), (Flags::WAKE, 1), (Flags::MULTI_PRODUCER, 2)] {
        let (shm, mut random) = (Shm::new(), fastrand::Rng::with_seed(9));
        drop(
            Producer::open(shm.place(), Access::Create, &Config::new(4096, 16).with_flags(flags))
                .unwrap(),
        );
        let mut reader = Queue::open(shm.place(), &ANY).unwrap().reader(Start::Oldest).unwrap();
        let produce = || {
            let mut producer = Producer::open(shm.place(), Access::ReadWrite, &ANY).unwrap();
            loop {
                // Building the message inside the claim makes most kills land in mid-write.
                let mut claim = producer.claim().unwrap();
                let message = payload(claim.seq(), 8 + claim.seq() as usize * 61 % 4089);
                claim.write(0, &message).unwrap();
                assert!(matches!(claim.commit(message.len()), Ok(()) | Err(Error::Lapped)));
            }
        };
        let mut received = 0;
        let mut read = |reader: &mut Reader| {
            next(reader).inspect(|&(id, message)| {
                assert_eq!((id, message.seq), (received + reader.lost(), id));
                received += 1;
            })
        };
        let mut producers: Vec<_> = (1..at_once).map(|_| child(produce)).collect();
        for _ in 0..setting("SQ_KILLS", 100) {
            producers.push(child(produce));
            eventually(|| read(&mut reader).is_some());
            for_a_moment(&mut random, || _ = read(&mut reader));
            producers.swap_remove(random.usize(..at_once)).kill();
        }
        drop(producers);
        let mut last = Producer::open(shm.place(), Access::ReadWrite, &ANY).unwrap();
        let end = last.queue().sequence();
        last.enqueue(&payload(end, 8)).unwrap();
        while read(&mut reader).is_some() {}
        assert_eq!(received + reader.lost(), end + 1);
        shm.place().unlink().unwrap();
        assert!(!shm.path().exists());
    }
}

#[test]
fn a_killed_creator_leaves_a_whole_segment_or_nothing() {
    let (dir, mut random) =
        (tempfile::tempdir_in("/dev/shm").unwrap(), fastrand::Rng::with_seed(10));
    let (path, config) = (dir.path().join("queue"), Config::new(64, 2000));
    for _ in 0..setting("SQ_KILLS", 100) {
        let creator = child(|| {
            stop();
            loop {
                let _ = Place::file(&path).unlink();
                drop(WorkQueue::open(Place::file(&path), Access::Create, &config).unwrap());
            }
        });
        let creator = creator.stopped().resume();
        for_a_moment(&mut random, std::thread::yield_now);
        creator.kill();
        assert!(dir.path().read_dir().unwrap().all(|entry| entry.unwrap().path() == path));
        let queue = WorkQueue::open(Place::file(&path), Access::OpenOrCreate, &config).unwrap();
        assert_eq!((0..).take_while(|_| queue.push(&[]).is_ok()).count(), 2000);
        Place::file(&path).unlink().unwrap();
    }
}

#[test]
fn a_stopped_producer_is_waited_for_and_a_dead_one_is_not() {
    for heir_takes_its_id in [false, true] {
        let shm = Shm::new();
        let open = || {
            Producer::open(
                shm.place(),
                Access::OpenOrCreate,
                &Config::new(8, 8).with_flags(Flags::MULTI_PRODUCER),
            )
        };
        let mut producer = open().unwrap();
        let mut reader = Queue::open(shm.place(), &ANY).unwrap().reader(Start::Oldest).unwrap();
        let holder = child(|| open().unwrap().claim().map(|_claim| stop()).unwrap()).stopped();
        producer.enqueue(&payload(1, 8)).unwrap();
        assert_eq!(
            reader.read_wait(&mut [0; 8], Some(Duration::from_millis(30))),
            Err(Error::Timeout)
        );
        holder.kill();
        let _heir = heir_takes_its_id.then(open);
        let message = reader.read_wait(&mut [0; 8], Some(Duration::from_secs(60)));
        assert_eq!(message, Ok(Message { seq: 1, lost: 1, len: 8 }));
    }
}

#[test]
fn a_read_of_the_newest_started_message_does_not_wait_for_the_dead() {
    for flags in [Flags::NONE, Flags::MULTI_PRODUCER] {
        let shm = Shm::new();
        let holder = child(|| {
            let mut producer =
                Producer::open(shm.place(), Access::Create, &Config::new(8, 8).with_flags(flags))
                    .unwrap();
            producer.enqueue(b"whole").unwrap();
            producer.claim().map(|_claim| stop()).unwrap();
        });
        holder.stopped().kill();
        let mut reader = Queue::open(shm.place(), &ANY).unwrap().reader(Start::Oldest).unwrap();
        assert_eq!(reader.read_started(&mut [0; 8], Some(Duration::ZERO)).unwrap().seq, 0);
    }
}

#[test]
fn a_dead_workers_loans_come_back_while_others_keep_working() {
    for by_opening in [false, true] {
        let shm = Shm::new();
        let open =
            || WorkQueue::open(shm.place(), Access::OpenOrCreate, &Config::new(8, 3)).unwrap();
        let queue = open();
        queue.push(b"taken").unwrap();
        let _ours = queue.claim().unwrap();
        let worker = child(|| {
            let queue = open();
            let _loans = (queue.take().unwrap(), queue.claim().unwrap());
            stop();
        });
        let worker = worker.stopped();
        assert_eq!((queue.recover(), queue.push(&[])), (Ok(0), Err(Error::Full)));
        worker.kill();
        let _heir = by_opening.then(open);
        assert_eq!(queue.recover(), Ok(if by_opening { 0 } else { 2 }));
        assert_eq!((queue.size(), (0..).take_while(|_| queue.push(&[]).is_ok()).count()), (0, 2));
    }
}

/// The subscriber marks each message after it has read it, as one that logs would write it.
#[test]
fn a_durable_subscriber_misses_nothing_in_a_thousand_kills() {
    let (shm, mut random, logged) = (Shm::new(), fastrand::Rng::with_seed(11), Guarded::new(8));
    let config = Config::new(300, 256).with_arena_size(20_000).with_subscribers(1);
    let mut producer = Producer::open(shm.place(), Access::Create, &config).unwrap();
    let (queue, logged) = (producer.queue().clone(), &logged.words()[0]);
    let join = || queue.subscribe("log", Start::Oldest, Flags::LOSSLESS | Flags::DURABLE).unwrap();
    let log = |(id, message): (u64, Message)| {
        let end = logged.fetch_max(id + 1, std::sync::atomic::Ordering::Relaxed);
        assert!(message.lost == 0 && id == message.seq && (id..=id + 65).contains(&end));
    };
    drop(join());
    for _ in 0..1000 {
        let victim = child(|| {
            let mut reader = join();
            loop {
                next(&mut reader).map(log);
            }
        });
        let end = Instant::now() + Duration::from_micros(random.u64(..1500));
        while Instant::now() < end {
            fill(&mut producer, random.usize(8..100), 1);
        }
        victim.kill();
    }
    let mut last = join();
    std::iter::from_fn(|| next(&mut last)).for_each(log);
    assert_eq!(logged.load(std::sync::atomic::Ordering::Relaxed), queue.sequence());
}
