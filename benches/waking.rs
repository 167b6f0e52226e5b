//! How soon a sleeper wakes in another process, and what idle members cost. Prints Markdown.

use sq::{Access, Config, Error, Flags, Member, Place, Producer, Queue, Result, Start, WaitSet};
use std::time::Duration;

const TRIPS: usize = 2000;

fn nanos(clock: libc::clockid_t) -> u64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` has room for the result.
    unsafe { libc::clock_gettime(clock, &mut time) };
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

/// A queue in shared memory that has no producer yet.
fn create(name: &str) -> Result<Queue> {
    let config = Config::new(8, 1024).with_flags(Flags::WAKE);
    drop(Producer::open(Place::shm(name), Access::Create, &config)?);
    Queue::open(Place::shm(name), &config)
}

/// The median microseconds from an enqueue until it is read, by a plain wait and by a set in turn.
fn wake_ups(name: &str) -> Result<[f64; 2]> {
    let (mut reader, mut set) = (create(name)?.reader(Start::Next)?, WaitSet::new()?);
    // SAFETY: this process has one thread.
    if unsafe { libc::fork() } == 0 {
        let mut producer = Producer::open(Place::shm(name), Access::ReadWrite, &Config::default())?;
        for _ in 0..2 * TRIPS {
            // Longer than a wait spins.
            std::thread::sleep(Duration::from_micros(300));
            producer.enqueue(&nanos(libc::CLOCK_MONOTONIC).to_le_bytes())?;
        }
        std::process::exit(0);
    }
    let (mut delays, mut sent) = ([Vec::new(), Vec::new()], [0; 8]);
    while reader.position() < 2 * TRIPS as u64 {
        let by_set = reader.position() % 2 == 1;
        if by_set {
            set.wait(&[(&reader).into()], None)?;
        }
        reader.read_wait(&mut sent, None)?;
        delays[usize::from(by_set)].push(nanos(libc::CLOCK_MONOTONIC) - u64::from_le_bytes(sent));
    }
    Place::shm(name).unlink()?;
    Ok(delays.map(|mut all| (all.sort(), all[all.len() / 2] as f64 / 1e3).1))
}

/// The percentage of a core that a wait on 100 quiet queues takes.
fn idle_cost(prefix: &str) -> Result<f64> {
    let names: Vec<_> = (0..100).map(|index| format!("{prefix}-{index}")).collect();
    let readers =
        names.iter().map(|name| create(name)?.reader(Start::Next)).collect::<Result<Vec<_>>>()?;
    let (members, mut set): (Vec<Member>, _) =
        (readers.iter().map(Into::into).collect(), WaitSet::new()?);
    let mut wait = |time| {
        let start = nanos(libc::CLOCK_PROCESS_CPUTIME_ID);
        assert_eq!(set.wait(&members, Some(time)).err(), Some(Error::Timeout));
        100.0 * (nanos(libc::CLOCK_PROCESS_CPUTIME_ID) - start) as f64 / time.as_nanos() as f64
    };
    let (_first, cost) = (wait(Duration::from_millis(1)), wait(Duration::from_secs(2)));
    names.iter().try_for_each(|name| Place::shm(name).unlink()).map(|()| cost)
}

fn main() -> Result<()> {
    let name = format!("sq-bench-{}", std::process::id());
    let ([plain, set], idle) = (wake_ups(&name)?, idle_cost(&name)?);
    println!("\n## Waking a sleeper in another process\n");
    println!("| measure | value | target |\n| --- | --- | --- |");
    println!("| `sq_read_wait`, median | {plain:.1} µs | |");
    println!("| a wait set, median | {set:.1} µs · {:.2}× | ≤ 2× |", set / plain);
    println!("| a wait set on 100 idle queues | {idle:.2}% of a core | < 0.5% |");
    Ok(())
}
