//! What is measured, and the targets.

use self::Bound::*;
use crate::contestants::*;
use crate::measure::Measure::{self, *};
use crate::measure::{OVERLOAD_GAPS, OVERLOAD_RATE};

pub struct Scenario {
    /// Scenarios with one title form one block of the table, a column each.
    pub title: &'static str,
    pub column: String,
    pub measure: Measure,
    pub spec: Spec,
    /// The first is the baseline.
    pub contestants: Vec<&'static str>,
    pub rounds: usize,
}

pub const COST: &str = "Enqueue + read on one thread (ns)";
pub const LATENCY: &str = "One-way latency, half a round trip (ns)";
pub const RATE: &str = "Delivered to one reader (millions a second)";
const FILLED: &str = "Delivered, each filled just before the call (millions a second)";
const BURST: &str = "From the start of a burst of 32 to the last one read (ns)";
const OVERLOAD: &str = "A reader with half its producer's speed, 56 B";
const PACED: &str = "One-way latency at 500,000 a second, 56 B (ns)";
const LARGE_COST: &str = "Enqueue + read on 1,048,576 slots (ns)";
const LARGE_RATE: &str = "Delivered on 1,048,576 slots (millions a second)";
const FAN_OUT: &str = "Delivered to all readers together, 56 B (millions a second)";
const CELL_COST: &str = "Cell store + load on one thread (ns)";
const CELL_READS: &str = "Cell reads under a busy writer (millions a second)";
const WORK_COST: &str = "Work queue push + pop on one thread (ns)";
const WORK_RATE: &str = "Work queue across two cores (millions a second)";
const WORK_TAIL: &str = "Work queue push + pop with both cores at it, 56 B (ns)";
const LOSSLESS_COST: &str = "Lossless: enqueue + read on one thread (ns)";
const LOSSLESS_LATENCY: &str = "Lossless: one-way latency (ns)";
const LOSSLESS_RATE: &str = "Lossless: delivered to one reader (millions a second)";
const ARENA_COST: &str = "Arena: enqueue + read on one thread (ns)";
const ARENA_LATENCY: &str = "Arena: one-way latency (ns)";
const ARENA_RATE: &str = "Arena: delivered to one reader (millions a second)";
const SNAPSHOT_RATE: &str =
    "Arena: delivered with a 16 KiB snapshot in a thousand (millions a second)";
const SNAPSHOT_MEMORY: &str = "Arena: resident memory to hold 100,000 such messages (KiB)";
const MEMORY: &str = "Resident memory of 4,096 slots (KiB)";

const INLINED: [&str; 6] = [HPP, INLINE, RUST, HPP_SIZED, INLINE_SIZED, RUST_SIZED];
const INLINED_LOSSLESS: [&str; 3] = [HPP_LOSSLESS, INLINE_LOSSLESS, RUST_LOSSLESS];
const INLINED_SIZED: [&str; 3] = [HPP_SIZED, INLINE_SIZED, RUST_SIZED];

/// Those whose readers each get every message.
pub const BROADCASTERS: [&str; 3] = [BARE, HPP, SHARED];

pub fn scenarios() -> Vec<Scenario> {
    const ALL: &[usize] = &[8, 56, 256, 1024, 0];
    const FIXED: &[usize] = &[8, 56, 256, 1024];
    let queues = |more: &[&'static str]| {
        let peers = [BCAST, DISRUPTOR, ICEORYX2, CK, CROSSBEAM, ICEORYX, BOOST, MUTEX];
        [
            &[BARE, BARE_HANDLED, BARE_SIZED],
            &INLINED[..],
            &[CALLED, CALLED_HANDLED, CALLED_SIZED, SHARED, SHARED_SIZED, STATIC, MULTI],
            more,
            &peers,
        ]
        .concat()
    };
    let rings = [
        &[BARE, BARE_HANDLED, BARE_SIZED],
        &INLINED[..],
        &[CALLED, CALLED_HANDLED, CALLED_SIZED, SHARED, SHARED_SIZED, BCAST],
    ]
    .concat();
    let large = vec![BARE, HPP, SHARED, BCAST, DISRUPTOR];
    let cells = vec![RIGTORP, DROP_IN, CELL, SEQLOCK];
    let work = vec![ICEORYX, WORK, BOOST, CROSSBEAM, MUTEX];
    let lossless = [
        &[BARE],
        &INLINED_LOSSLESS[..],
        &[SHARED_LOSSLESS, MANY_SEATS, GROUP],
        &[DISRUPTOR, RTRB, READER_WRITER, ATOMIC_QUEUE, CROSSBEAM, CONCURRENT],
    ]
    .concat();
    let arenas = vec![INLINE_SIZED, INLINE_ARENA, SHARED_SIZED, SHARED_ARENA, BCAST];
    let snapshots = vec![RUST_ARENA, RUST_SIZED, BCAST];
    let blocks = [
        (COST, Cost, ALL, 4096, queues(&[BARE_MEMBERS, HPP_MEMBERS]), 45),
        (LATENCY, Latency, FIXED, 4096, queues(&[PROCESSES]), 36),
        (PACED, Paced, &[56], 4096, queues(&[]), 21),
        (RATE, Rate, ALL, 4096, queues(&[PROCESSES, BATCHES]), 36),
        (FILLED, FilledRate, &[56], 4096, rings.clone(), 24),
        (BURST, Burst, &[8, 56, 256, 0], 4096, rings, 24),
        (OVERLOAD, Overload, &[56], 4096, vec![BARE, HPP, INLINE_SIZED, RUST, SHARED, BCAST], 15),
        (LOSSLESS_COST, Cost, &[56], 4096, lossless.clone(), 15),
        (LOSSLESS_LATENCY, Latency, &[8, 56], 4096, lossless.clone(), 36),
        (LOSSLESS_RATE, Rate, &[8, 56, 256], 4096, lossless, 30),
        (ARENA_COST, Cost, &[8, 256, 1024, 0], 4096, arenas.clone(), 15),
        (ARENA_LATENCY, Latency, &[8, 256, 1024], 4096, arenas.clone(), 36),
        (ARENA_RATE, Rate, &[8, 256, 1024, 0], 4096, arenas, 30),
        (SNAPSHOT_RATE, Rate, &[SNAPSHOT], 4096, snapshots.clone(), 15),
        (SNAPSHOT_MEMORY, Memory, &[SNAPSHOT], 100_000, snapshots, 1),
        (LARGE_COST, Cost, &[56], 1 << 20, large.clone(), 9),
        (LARGE_RATE, Rate, &[56], 1 << 20, large, 15),
        (CELL_COST, Cost, &[8, 24, 56, 256, 1024], 4096, cells.clone(), 31),
        (CELL_READS, Reads, FIXED, 4096, [&cells[..], &[STRIPED]].concat(), 15),
        (WORK_COST, Cost, &[8, 56, 256], 4096, work.clone(), 15),
        (WORK_RATE, Rate, &[8, 56, 256], 4096, work.clone(), 30),
        (WORK_TAIL, Contended, &[56], 4096, work, 15),
        (MEMORY, Memory, &[8, 56, 1024], 4096, queues(&[BATCHES, WORK]), 1),
    ];
    let mut all = Vec::new();
    for (title, measure, sizes, slots, contestants, rounds) in blocks {
        all.extend(sizes.iter().map(|&size| Scenario {
            title,
            column: match size {
                0 => "ITCH mix".into(),
                SNAPSHOT => "ITCH mix and snapshots".into(),
                _ => format!("{size} B"),
            },
            measure,
            spec: Spec::new(size, slots, 1),
            contestants: contestants.clone(),
            rounds,
        }));
    }
    all.extend([1, 3, 10].map(|readers| Scenario {
        title: FAN_OUT,
        column: match readers {
            1 => "1 reader".into(),
            _ if readers < crate::cores::CORES.len() => format!("{readers} readers"),
            _ => format!("{readers} readers, oversubscribed"),
        },
        measure: Rate,
        spec: Spec::new(56, 4096, readers),
        contestants: vec![BARE, HPP, SHARED, BOOST, MUTEX],
        rounds: 12,
    }));
    all
}

/// The least program that has what a contestant must have beyond the bare ring. If that misses a target
/// too, the miss is the machine's.
pub fn minimal(title: &str, contestant: &str) -> Option<&'static str> {
    match contestant {
        _ if title == OVERLOAD => Some(BARE),
        INLINE => Some(BARE_HANDLED),
        HPP_SIZED | INLINE_SIZED | RUST_SIZED => Some(BARE_SIZED),
        SHARED | PROCESSES => Some(CALLED_HANDLED),
        SHARED_SIZED => Some(CALLED_SIZED),
        _ => None,
    }
}

#[derive(Clone, Copy)]
pub enum Bound {
    AtMost(f64),
    AtLeast(f64),
}

type Names = &'static [&'static str];

/// A block, its columns, contestants, their rival, and the bound on each one's ratio to it. With
/// `ITSELF` for a rival, the bound is on the value.
pub type Target = (&'static str, Names, Names, &'static str, Bound);

pub const ITSELF: &str = "";
const SMALL: Names = &["8 B", "56 B"];
const TO_256: Names = &["8 B", "56 B", "256 B"];
const MIX: Names = &["ITCH mix"];
const EXPORTED: Names = &[SHARED, SHARED_SIZED];

pub const TARGETS: &[Target] = &[
    (LATENCY, SMALL, &INLINED, BARE, AtMost(1.03)),
    (LATENCY, SMALL, &[SHARED, SHARED_SIZED, PROCESSES], BARE, AtMost(1.10)),
    (COST, &["56 B"], EXPORTED, CALLED, AtMost(1.1)),
    (COST, MIX, &[SHARED_SIZED], CALLED, AtMost(1.1)),
    (COST, &["56 B"], &INLINED, BARE, AtMost(1.15)),
    (COST, TO_256, &[HPP], BARE, AtMost(1.05)),
    (COST, &["56 B", "256 B"], &[SHARED], BARE, AtMost(1.5)),
    (RATE, SMALL, EXPORTED, CALLED, AtLeast(0.95)),
    (RATE, MIX, &[SHARED_SIZED], CALLED, AtLeast(0.95)),
    (RATE, TO_256, &[SHARED], BARE, AtLeast(0.8)),
    (RATE, SMALL, &INLINED, BARE, AtLeast(0.97)),
    (FILLED, &["56 B"], &INLINED, BARE, AtLeast(0.97)),
    (RATE, MIX, &INLINED_SIZED, BARE, AtLeast(0.85)),
    (RATE, &["256 B", "1024 B"], &INLINED, BARE, AtLeast(1.25)),
    (RATE, &["8 B"], &[HPP], BOOST, AtLeast(10.0)),
    (RATE, &["8 B"], &[BATCHES], BARE, AtLeast(3.0)),
    (RATE, &["8 B"], &[BATCHES], MUTEX, AtLeast(10.0)),
    (RATE, &["256 B"], &[BATCHES], BARE, AtLeast(1.3)),
    (RATE, &["256 B"], &[MULTI], BARE, AtLeast(0.8)),
    (OVERLOAD, &[OVERLOAD_RATE], &[HPP, INLINE_SIZED, RUST, SHARED], ITSELF, AtLeast(0.9)),
    (OVERLOAD, &[OVERLOAD_GAPS], &[HPP, INLINE_SIZED, RUST, SHARED], ITSELF, AtMost(1.0)),
    (CELL_COST, &["8 B", "24 B", "56 B"], &[DROP_IN], RIGTORP, AtMost(1.05)),
    (CELL_COST, &["256 B", "1024 B"], &[DROP_IN], RIGTORP, AtMost(0.7)),
    (LOSSLESS_LATENCY, SMALL, &INLINED_LOSSLESS, BARE, AtMost(1.05)),
    (LOSSLESS_RATE, SMALL, &INLINED_LOSSLESS, BARE, AtLeast(0.9)),
    (LOSSLESS_RATE, SMALL, &INLINED_LOSSLESS, DISRUPTOR, AtLeast(1.0)),
    (LOSSLESS_RATE, SMALL, &INLINED_LOSSLESS, RTRB, AtLeast(1.0)),
    (LOSSLESS_RATE, SMALL, &INLINED_LOSSLESS, READER_WRITER, AtLeast(1.0)),
    (LOSSLESS_RATE, SMALL, &INLINED_LOSSLESS, ATOMIC_QUEUE, AtLeast(1.0)),
    (LOSSLESS_COST, &["56 B"], &[MANY_SEATS], SHARED_LOSSLESS, AtMost(1.05)),
    (LOSSLESS_LATENCY, SMALL, &[GROUP], CROSSBEAM, AtMost(0.75)),
    (LOSSLESS_RATE, SMALL, &[GROUP], CROSSBEAM, AtLeast(1.0)),
    (ARENA_LATENCY, &["8 B"], &[INLINE_ARENA], INLINE_SIZED, AtMost(1.05)),
    (ARENA_RATE, &["8 B", "ITCH mix"], &[INLINE_ARENA], INLINE_SIZED, AtLeast(0.95)),
    (ARENA_RATE, &["8 B", "ITCH mix"], &[SHARED_ARENA], SHARED_SIZED, AtLeast(0.95)),
    (ARENA_LATENCY, &["256 B", "1024 B"], &[INLINE_ARENA, SHARED_ARENA], BCAST, AtMost(1.0)),
    (ARENA_RATE, &["256 B", "1024 B"], &[INLINE_ARENA, SHARED_ARENA], BCAST, AtLeast(1.0)),
    (WORK_COST, TO_256, &[WORK], ICEORYX, AtMost(0.8)),
    (WORK_RATE, TO_256, &[WORK], ICEORYX, AtLeast(1.25)),
];
