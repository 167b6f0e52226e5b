//! One short measurement of one contestant. Each makes fresh queues, so that no contestant keeps a
//! lucky or unlucky place in the caches.

use crate::contestants::{Instance, Tally};
use crate::cores::{self, CORES, Line, both};
use crate::stats::median;
use hdrhistogram::Histogram;
use std::sync::LazyLock;
use std::sync::atomic::Ordering::*;
use std::time::{Duration, Instant};

const WARM_UP: Duration = Duration::from_millis(3);
const ROUND: Duration = Duration::from_millis(15);
/// The gap between paced messages: 500,000 a second.
const PERIOD: Duration = Duration::from_micros(2);
const PERCENTILES: [f64; 3] = [50.0, 99.0, 99.9];
pub const OVERLOAD_RATE: &str = "share of its unhindered rate";
pub const OVERLOAD_GAPS: &str = "gaps for each quarter ring";

#[derive(Clone, Copy, PartialEq)]
pub enum Measure {
    /// Nanoseconds for one enqueue and one read on one thread.
    Cost,
    /// Half a round trip, in nanoseconds.
    Latency,
    /// Millions of distinct intact messages a second, summed over the readers.
    Rate,
    /// The same, with each message filled just before it is sent.
    FilledRate,
    /// Nanoseconds from the start of a burst of 32 messages until the last has been read.
    Burst,
    /// A reader that has half the speed of its producer: see `Measure::columns`.
    Overload,
    /// Millions of intact reads a second, under a writer that never pauses.
    Reads,
    /// Percentiles of the nanoseconds from when a message was due until it was read.
    Paced,
    /// Percentiles of the nanoseconds for a push and a pop, while another core does the same.
    Contended,
    /// Resident KiB, once every slot has been used.
    Memory,
}

impl Measure {
    /// The names of a sample's values, if it has several.
    pub fn columns(self) -> Option<&'static [&'static str]> {
        match self {
            Self::Paced | Self::Contended => Some(&["p50", "p99", "p99.9"]),
            Self::Overload => Some(&[OVERLOAD_RATE, OVERLOAD_GAPS]),
            _ => None,
        }
    }
}

#[derive(Clone)]
pub struct Sample {
    /// One value, or one for each of its measure's columns.
    pub values: Vec<f64>,
    /// The share of what was sent that a reader never got.
    pub loss: Option<f64>,
}

pub struct Run<'a> {
    pub make: &'a (dyn Fn() -> Option<Instance> + Sync),
    pub slots: u64,
    pub readers: usize,
    /// Whether every reader gets every message.
    pub broadcast: bool,
    pub processes: bool,
}

/// What the two sides of a measurement tell each other.
#[derive(Default)]
struct Board {
    ready: Line,
    phase: Line,
    counted: Line,
    received: Line,
    torn: Line,
}

const WARMING: u64 = 0;
const COUNTING: u64 = 1;
const DRAINING: u64 = 2;

fn board() -> &'static Board {
    static BOARD: LazyLock<&Board> = LazyLock::new(cores::shared);
    let Board { ready, phase, counted, received, torn } = *BOARD;
    [ready, phase, counted, received, torn].iter().for_each(|line| line.0.store(0, SeqCst));
    *BOARD
}

/// The median nanoseconds a step, over laps of `steps`, which leaves interruptions out.
fn time_laps(laps: u64, steps: u64, mut lap: impl FnMut(u64)) -> f64 {
    let time = |_| {
        let start = Instant::now();
        lap(steps);
        start.elapsed().as_nanos() as f64 / steps as f64
    };
    median((0..laps).map(time).collect())
}

fn percentiles(histogram: &Histogram<u64>) -> Vec<f64> {
    PERCENTILES.map(|percent| histogram.value_at_percentile(percent) as f64).into()
}

fn histogram() -> Histogram<u64> {
    Histogram::new_with_max(1 << 32, 3).expect("the bounds are valid")
}

impl Run<'_> {
    pub fn take(&self, measure: Measure) -> Option<Sample> {
        let lossless = |values| Sample { values, loss: None };
        Some(match measure {
            Measure::Cost => lossless(vec![self.cost()?]),
            Measure::Latency => lossless(vec![self.latency(false)?]),
            Measure::Burst => lossless(vec![self.latency(true)?]),
            Measure::Rate => self.stream(true, Instance::send)?,
            Measure::FilledRate => self.stream(true, Instance::send_filled)?,
            Measure::Reads => lossless(self.stream(false, Instance::send)?.values),
            Measure::Overload => lossless(self.overload()?),
            Measure::Paced => self.paced()?,
            Measure::Contended => lossless(self.contended()?),
            Measure::Memory => lossless(vec![self.memory()?]),
        })
    }

    fn cost(&self) -> Option<f64> {
        let queue = (self.make)()?;
        queue.solo(self.slots);
        Some(time_laps(9, 8192, |count| queue.solo(count)))
    }

    fn latency(&self, bursts: bool) -> Option<f64> {
        const LAPS: u64 = 16;
        let (warm_up, trips) = if bursts { (self.slots / 16, 64) } else { (self.slots, 256) };
        let (there, back) = ((self.make)()?, (self.make)()?);
        let serve = || {
            there.attach();
            there.bounce(&back, true, bursts, warm_up);
            time_laps(LAPS, trips, |count| there.bounce(&back, true, bursts, count)) / 2.0
        };
        Some(both(self.processes, serve, || {
            back.attach();
            back.bounce(&there, false, bursts, warm_up + LAPS * trips);
        }))
    }

    /// First the reader drains full rings while the producer stands by, which is its unhindered
    /// rate. Then the producer sends at twice that.
    fn overload(&self) -> Option<Vec<f64>> {
        const RINGS: u64 = 9;
        let (queue, board) = ((self.make)()?, board());
        let until = |line: &Line, count| while line.0.load(Acquire) < count {};
        let read = || {
            let mut tally = Tally::default();
            let drain = |ring| {
                until(&board.ready, ring);
                let time = time_laps(1, self.slots, |all| queue.receive_slowly(&mut tally, all));
                board.received.0.store(ring, Release);
                time
            };
            let unhindered = median((1..=RINGS).map(drain).collect());
            board.counted.0.store(unhindered.to_bits(), Release);
            let mut run = |time| {
                let start = Instant::now();
                while start.elapsed() < time {
                    queue.receive_slowly(&mut tally, 1024);
                }
                (tally, start.elapsed().as_nanos() as f64)
            };
            let ((before, _), (after, nanos)) = (run(WARM_UP), run(ROUND));
            board.phase.0.store(DRAINING, Release);
            let delivered = (after.distinct - before.distinct) as f64;
            let quarters = delivered / (self.slots / 4) as f64;
            vec![delivered * unhindered / nanos, (after.gaps - before.gaps) as f64 / quarters]
        };
        Some(both(false, read, || {
            let mut sent = 0;
            for ring in 1..=RINGS {
                sent += queue.send(sent + 1, self.slots);
                board.ready.0.store(ring, Release);
                until(&board.received, ring);
            }
            until(&board.counted, 1);
            let (period, start) =
                (f64::from_bits(board.counted.0.load(Acquire)) / 2.0, Instant::now());
            let first = sent;
            while board.phase.0.load(Acquire) != DRAINING {
                if (sent - first) as f64 * period <= start.elapsed().as_nanos() as f64 {
                    sent += queue.send(sent + 1, 16);
                }
            }
        }))
    }

    fn stream(&self, distinct: bool, send: fn(&Instance, u64, u64) -> u64) -> Option<Sample> {
        let (queue, board) = ((self.make)()?, board());
        // With more threads than cores, a round has to span many time slices.
        let round = if self.readers < CORES.len() { ROUND } else { 8 * ROUND };
        let read = |reader| {
            let mut tally = Tally::default();
            let mut through = |phase| {
                while board.phase.0.load(Acquire) == phase {
                    queue.receive(reader, &mut tally, 64);
                }
                if distinct { tally.distinct } else { tally.intact }
            };
            board.ready.0.fetch_add(1, SeqCst);
            let (before, after) = (through(WARMING), through(COUNTING));
            // What is still in the ring is late, not lost.
            let mut drained = u64::MAX;
            while std::mem::replace(&mut drained, tally.distinct) != tally.distinct {
                queue.receive(reader, &mut tally, 64);
            }
            board.counted.0.fetch_add(after - before, SeqCst);
            board.received.0.fetch_add(tally.distinct, SeqCst);
            board.torn.0.fetch_add(tally.torn, SeqCst);
        };
        let write = || {
            queue.attach();
            while board.ready.0.load(SeqCst) < self.readers as u64 {
                std::thread::yield_now();
            }
            let (mut sent, mut seconds) = (0, 0.0);
            for (time, next) in [(WARM_UP, COUNTING), (round, DRAINING)] {
                let start = Instant::now();
                while start.elapsed() < time {
                    sent += send(&queue, sent + 1, 1024);
                }
                seconds = start.elapsed().as_secs_f64();
                board.phase.0.store(next, Release);
            }
            (sent, seconds)
        };
        let (sent, seconds) = if self.readers == 1 {
            both(self.processes, write, || read(0))
        } else {
            cores::pin(&CORES);
            std::thread::scope(|scope| {
                (0..self.readers).for_each(|reader| drop(scope.spawn(move || read(reader))));
                write()
            })
        };
        assert_eq!(board.torn.0.load(SeqCst), 0, "a contestant delivered torn messages");
        let due = sent * if self.broadcast { self.readers as u64 } else { 1 };
        Some(Sample {
            values: vec![board.counted.0.load(SeqCst) as f64 / seconds / 1e6],
            loss: Some(1.0 - board.received.0.load(SeqCst) as f64 / due as f64),
        })
    }

    /// Times run from the schedule, not from the send, so a stall counts for all that it delays.
    fn paced(&self) -> Option<Sample> {
        const SKIPPED: u64 = 4096;
        const COUNT: u64 = 10_000;
        let (queue, board) = ((self.make)()?, board());
        let start = Instant::now() + Duration::from_millis(1);
        let due = |id: u64| start + PERIOD * id as u32;
        let write = || {
            for id in 1..=SKIPPED + COUNT {
                while Instant::now() < due(id) || queue.send(id, 1) == 0 {}
            }
            board.phase.0.store(DRAINING, Release);
        };
        let read = || {
            let (mut tally, mut delays, mut idle) = (Tally::default(), histogram(), 0);
            while tally.last < SKIPPED + COUNT && idle < 1000 {
                let last = tally.last;
                queue.receive(0, &mut tally, 1);
                if tally.last == last {
                    idle += u32::from(board.phase.0.load(Acquire) == DRAINING);
                } else if tally.last > SKIPPED {
                    delays.saturating_record(due(tally.last).elapsed().as_nanos() as u64);
                }
            }
            delays
        };
        let delays = both(false, read, write);
        Some(Sample {
            values: percentiles(&delays),
            loss: Some(1.0 - delays.len() as f64 / COUNT as f64),
        })
    }

    fn contended(&self) -> Option<Vec<f64>> {
        let (queue, board) = ((self.make)()?, board());
        let timed = || {
            while board.ready.0.load(SeqCst) == 0 {}
            let (mut times, start) = (histogram(), Instant::now());
            let mut last = start;
            while last - start < ROUND {
                queue.solo(1);
                let now = Instant::now();
                times
                    .saturating_record((now - std::mem::replace(&mut last, now)).as_nanos() as u64);
            }
            board.phase.0.store(DRAINING, Release);
            percentiles(&times)
        };
        Some(both(false, timed, || {
            board.ready.0.store(1, SeqCst);
            while board.phase.0.load(Acquire) != DRAINING {
                queue.solo(16);
            }
        }))
    }

    /// In a child, with the allocator's spare memory returned first.
    fn memory(&self) -> Option<f64> {
        let resident = || {
            let rollup = std::fs::read_to_string("/proc/self/smaps_rollup").unwrap_or_default();
            let kib = |key| {
                rollup.lines().find_map(|line| {
                    line.strip_prefix(key)?.trim().strip_suffix(" kB")?.parse().ok()
                })
            };
            kib("Anonymous:").unwrap_or(0u64) + kib("Pss_Shmem:").unwrap_or(0)
        };
        let board = board();
        let fill = || {
            (self.make)().inspect(|queue| {
                queue.send(1, self.slots);
            })
        };
        cores::fork(
            || (),
            || {
                // The first queue pays for what any process needs only once.
                let first = fill();
                // SAFETY: it only gives free memory back.
                unsafe { libc::malloc_trim(0) };
                let (before, second) = (resident(), fill());
                board.counted.0.store(resident().saturating_sub(before), SeqCst);
                board.ready.0.store(first.and(second).is_some().into(), SeqCst);
            },
        );
        (board.ready.0.load(SeqCst) == 1).then(|| board.counted.0.load(SeqCst) as f64)
    }
}
