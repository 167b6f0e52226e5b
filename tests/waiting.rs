//! Reads and pops that wait.

mod common;

use common::*;
use sq::*;
use std::os::unix::thread::JoinHandleExt;
use std::time::{Duration, Instant};

type Publish = Box<dyn FnMut()>;
type Wait = Box<dyn FnMut(Option<Duration>) -> Result<usize> + Send>;

/// For every kind of queue that can be waited on: its name, a way to send, and a way to wait.
fn queues() -> Vec<(Shm, Publish, Wait)> {
    let mut all: Vec<(Shm, Publish, Wait)> = Vec::new();
    for flags in combinations(&[Flags::WAKE, Flags::MULTI_PRODUCER]) {
        let (shm, config) = (Shm::new(), Config::new(8, 4).with_flags(flags));
        let mut producer = Producer::open(shm.place(), Access::Create, &config).unwrap();
        let mut reader = Queue::open(shm.place(), &config).unwrap().reader(Start::Next).unwrap();
        let wait = move |timeout| reader.read_wait(&mut [0; 8], timeout).map(|message| message.len);
        all.push((shm, Box::new(move || producer.enqueue(b"abc").unwrap()), Box::new(wait)));
    }
    for flags in [Flags::NONE, Flags::WAKE] {
        let (shm, config) = (Shm::new(), Config::new(8, 4).with_flags(flags));
        let [there, here] =
            [(); 2].map(|()| WorkQueue::open(shm.place(), Access::OpenOrCreate, &config).unwrap());
        let wait = move |timeout| here.pop_wait(&mut [0; 8], timeout);
        all.push((shm, Box::new(move || there.push(b"abc").unwrap()), Box::new(wait)));
    }
    all
}

fn sleepers(shm: &Shm) -> u64 {
    shm.peek(128) >> 32
}

#[test]
fn a_wait_ends_with_a_message_or_no_sooner_than_its_timeout() {
    for (shm, mut send, mut wait) in queues() {
        assert_eq!(wait(Some(Duration::ZERO)), Err(Error::Timeout));
        let (start, timeout) = (Instant::now(), Duration::from_millis(20));
        assert_eq!(wait(Some(timeout)), Err(Error::Timeout));
        assert!(start.elapsed() >= timeout && sleepers(&shm) == 0);
        send();
        assert_eq!(wait(Some(Duration::ZERO)), Ok(3));
        let waiter = std::thread::spawn(move || [wait(None), wait(Some(Duration::MAX))]);
        for _ in 0..2 {
            std::thread::sleep(Duration::from_millis(5));
            send();
        }
        assert_eq!(waiter.join().unwrap(), [Ok(3); 2]);
    }
}

#[test]
fn a_sleeper_is_woken_through_the_futex_and_a_dead_one_costs_one_wake_up() {
    // The broadcast queues with `WAKE`: a child cannot pop from its parent's work queue.
    for (shm, mut send, mut wait) in
        queues().into_iter().take(4).filter(|queue| queue.0.peek(16) & 16 != 0)
    {
        let sleeper = process::child(|| _ = wait(None));
        eventually(|| sleepers(&shm) == 1);
        sleeper.kill();
        let wake_ups = sleepers(&shm);
        (0..3).for_each(|_| send());
        assert_eq!(shm.peek(128), wake_ups, "no sleeper is left, and the round has moved once");
    }
}

/// A sleeper is planted in the bell, and is gone once it has been rung.
#[test]
fn whatever_frees_a_reader_from_a_held_slot_wakes_it() {
    let (shm, flags) = (Shm::new(), Flags::WAKE | Flags::MULTI_PRODUCER);
    let open = || {
        Producer::open(shm.place(), Access::OpenOrCreate, &Config::new(8, 2).with_flags(flags))
            .unwrap()
    };
    let wakes = |action: &mut dyn FnMut()| {
        shm.poke(128, 1 << 32);
        action();
        sleepers(&shm) == 0
    };
    let die_holding = || process::child(|| std::mem::forget(open().claim().unwrap())).succeeds();
    let (mut stalled, mut other) = (open(), open());
    let claim = stalled.claim().unwrap();
    other.enqueue(b"behind").unwrap();
    // These claims stay open, so that no commit or abort does the waking.
    let mut stepped = None;
    let mut borrowed = Some(&mut other);
    assert!(wakes(&mut || stepped = borrowed.take().map(|other| other.claim().unwrap())));
    drop((claim, stepped));

    die_holding();
    assert!(wakes(&mut || drop(open())), "a repair");
    die_holding();
    other.enqueue(b"behind").unwrap();
    assert!(wakes(&mut || std::mem::forget(other.claim().unwrap())), "taking a dead one's slot");
}

#[test]
fn a_signal_ends_a_wait_even_under_sa_restart() {
    extern "C" fn ignore(_: i32) {}
    // SAFETY: the handler does nothing. glibc's `signal` sets SA_RESTART.
    unsafe { libc::signal(libc::SIGUSR1, ignore as *const () as usize) };
    for (_shm, _send, mut wait) in queues() {
        let waiter = std::thread::spawn(move || wait(None));
        eventually(|| {
            // SAFETY: the thread has not been joined.
            unsafe { libc::pthread_kill(waiter.as_pthread_t(), libc::SIGUSR1) };
            waiter.is_finished()
        });
        assert_eq!(waiter.join().unwrap(), Err(Error::Interrupted));
    }
}

/// Counts wake-ups, which is what an idle waiter's share of a core comes from, and is no timing.
#[test]
fn an_idle_waiter_sleeps_for_milliseconds_at_a_time() {
    let switches = || {
        // SAFETY: `rusage` is plain data, and has room for the result.
        unsafe {
            let mut usage = std::mem::zeroed();
            libc::getrusage(libc::RUSAGE_THREAD, &mut usage);
            usage.ru_nvcsw
        }
    };
    for (_shm, _send, mut wait) in queues() {
        let before = switches();
        assert_eq!(wait(Some(Duration::from_millis(300))), Err(Error::Timeout));
        assert!((1..100).contains(&(switches() - before)));
    }
}

#[test]
fn a_full_queue_is_waited_for_until_room_a_timeout_or_a_signal() {
    extern "C" fn ignore(_: i32) {}
    // SAFETY: the handler does nothing.
    unsafe { libc::signal(libc::SIGUSR1, ignore as *const () as usize) };
    for (flags, work) in
        [Flags::NONE, Flags::WAKE].into_iter().flat_map(|it| [(it, false), (it, true)])
    {
        let (shm, config) = (Shm::new(), Config::new(8, 1).with_flags(flags));
        let (mut write, mut make_room, bell): (Wait, Publish, u64) = if work {
            let [there, here] = [(); 2]
                .map(|()| WorkQueue::open(shm.place(), Access::OpenOrCreate, &config).unwrap());
            let write = move |timeout| here.push_wait(b"abc", timeout).map(|()| 3);
            (Box::new(write), Box::new(move || drop(there.take().unwrap())), 192)
        } else {
            let mut producer =
                Producer::open(shm.place(), Access::Create, &config.with_subscribers(1)).unwrap();
            let mut reader = producer.queue().subscribe("a", Start::Next, Flags::LOSSLESS).unwrap();
            let write = move |timeout| producer.enqueue_wait(b"abc", timeout).map(|()| 3);
            (Box::new(write), Box::new(move || reader.peek().unwrap().consume()), 4096 + 64)
        };
        let (start, timeout) = (Instant::now(), Some(Duration::from_millis(20)));
        assert_eq!([write(timeout), write(timeout)], [Ok(3), Err(Error::Timeout)]);
        assert!(Some(start.elapsed()) >= timeout);
        // A sleeper is planted in the bell, and is gone once it has been rung.
        shm.poke(bell, 1 << 32);
        let waiter = std::thread::spawn(move || (write(None), write));
        make_room();
        let (result, mut write) = waiter.join().unwrap();
        assert_eq!((result, shm.peek(bell) as u32 > 0), (Ok(3), flags == Flags::WAKE));
        let waiter = std::thread::spawn(move || write(None));
        eventually(|| {
            // SAFETY: the thread has not been joined.
            unsafe { libc::pthread_kill(waiter.as_pthread_t(), libc::SIGUSR1) };
            waiter.is_finished()
        });
        assert_eq!(waiter.join().unwrap(), Err(Error::Interrupted));
    }
}
