"""Shows that the tests can fail: removes each fence or check in a copy of the tree, in turn.

An argument selects the mutants whose file or text contains it.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
LOOM = "-p sq-loom "
CPP = "-p sq-c-tests "
STEPS = "--test every_instruction "
SLOT, MULTI = "src/broadcast/layout/slot.rs", "src/broadcast/write/multi.rs"
CELL, INDEX, COPY = "src/cell/seqlock.rs", "src/work/index.rs", "include/sq/copy.h"
TAKE_ANYWAY = "Err(_) => return Ok(Popped { index: index as u32, position: head, value })"
HIT, READ = "include/sq/hit.h", "src/broadcast/read/"
SEATS, ARENA = "src/broadcast/layout/seats.rs", "src/broadcast/layout/arena.rs"
TENANCY, GATE = "src/broadcast/seat/tenancy.rs", "src/broadcast/write/gate.rs"
SEAT_STEPS, MODEL = "--test every_instruction_seats ", "--test seats_and_arena_model"
ROOM = "src/broadcast/seat/room.rs"
RECHECK = "self.stamp().load(Relaxed) == stamp"

# The file, the text whose first occurrence is replaced, its replacement, and the tests that notice.
MUTANTS = [
    (SLOT, "fence(Release);", "", LOOM + "broadcast_overwrite"),
    (SLOT, "fence(Acquire);", "", LOOM + "broadcast_overwrite"),
    (SLOT, "done(seq), Release", "done(seq), Relaxed", LOOM + "broadcast_overwrite"),
    (
        SLOT,
        "self.stamp().load(Acquire)",
        "self.stamp().load(Relaxed)",
        LOOM + "broadcast_overwrite",
    ),
    (
        "src/broadcast/layout/ring.rs",
        "4 * head, Release",
        "4 * head, Relaxed",
        LOOM + "broadcast_head",
    ),
    (SLOT, RECHECK, "true", "--test stress no_read_is_torn"),
    (SLOT, RECHECK, "true", STEPS + "a_paused_reader"),
    (SLOT, "len > room || len > size", "len > room", "--test scribble broadcast"),
    (MULTI, "fence(Release);", "", LOOM + "multi_producers_never_tear"),
    (MULTI, "done(seq), Release", "done(seq), Relaxed", LOOM + "multi_producers_never_tear"),
    (MULTI, " && !stamp::is_held(seen)", "", LOOM + "multi_producers"),
    (MULTI, " && !stamp::is_held(seen)", "", STEPS + "a_paused_producer"),
    (MULTI, " && is_before(seen, seq)", "", LOOM + "multi_producers_take"),
    (MULTI, "alone || owner == role.id() || ", "alone || ", "--test crash a_stopped_producer"),
    ("src/broadcast/write/single.rs", "ring.advance(head);", "", STEPS + "a_new_producer"),
    (
        "src/broadcast/read/slow.rs",
        "Dead => seq += 1",
        "Dead => break",
        STEPS + "a_killed_producer",
    ),
    (CELL, "fence(Release);", "", LOOM + "cell_load"),
    (CELL, "fence(Acquire);", "", LOOM + "cell_load"),
    (CELL, "seen, held, Acquire", "seen, held, Relaxed", LOOM + "cell_writers"),
    ("src/cell/handle.rs", "!is_held(seen) || ", "true || ", "--test stress many_cell_writers"),
    (INDEX, "seen, cell, AcqRel", "seen, cell, Acquire", LOOM + "index_pool"),
    (INDEX, "self.age(seen, tail) < 0", "self.age(seen, tail) <= 0", LOOM + "index_pushes"),
    (INDEX, "Err(now) => now", TAKE_ANYWAY, LOOM + "work_goes"),
    (
        INDEX,
        "Err(now) => now",
        TAKE_ANYWAY,
        "--test stress an_index",
    ),
    ("src/work/recover.rs", "reclaim_strays(&parts)", "Ok(())", STEPS + "worker"),
    ("src/wait.rs", "fence(SeqCst);", "", LOOM + "wake_up"),
    ("src/wait.rs", "self.0.fetch_add(1, Relaxed);", "", LOOM + "wake_up"),
    (
        "src/os/fork.rs",
        "right.close();\n            if",
        "if",
        "--test shm a_dead_parents",
    ),
    ("src/os/fork.rs", "gate.store(0, Relaxed);", "", "--test shm neither_writes"),
    ("src/os/file.rs", "plug.0 < 3", "plug.0 < 0", CPP + "c_host"),
    ("src/os/mod.rs", "DISABLE: i32 = 1", "DISABLE: i32 = 0", CPP + "c_host"),
    ("src/broadcast/write/claim.rs", "claims.is_open(claimed.seq)", "true", CPP + "c_broadcast"),
    (
        "src/broadcast/read/latest.rs",
        "Err(Error::Again)",
        "Err(Error::Empty)",
        STEPS + "a_latest_read",
    ),
    ("src/work/queue.rs", "!free.has_stayed_empty(head)", "false", STEPS + "an_evicting_push"),
    ("src/work/queue.rs", "parked_here += 1", "parked_here += 0", STEPS + "a_shrink"),
    (COPY, "__ATOMIC_RELAXED) == seen", "__ATOMIC_RELAXED) || seen", CPP + "hpp_mixed_o2"),
    (COPY, "__ATOMIC_RELAXED) == seen", "__ATOMIC_RELAXED) || seen", CPP + "c_inline_threads"),
    (COPY, "SQ_LIKELY(*seen % 2 == 0) && ", "", CPP + "hpp_threads"),
    (
        HIT,
        "SQ_BEGIN(stamp, position + 1, __ATOMIC_RELEASE);",
        "(void)stamp, (void)position;",
        CPP + "hpp_mixed_o2",
    ),
    (HIT, "if (!SQ_LIKELY(*len < hot->sized_below)) return 0;", "", CPP + "c_inline_hit"),
    (HIT, "sqi_keep_off_x87(mine, len);", "", CPP + "c_inline_hit"),
    (READ + "batch.rs", "multi || slot(first)", "true || slot(first)", LOOM + "broadcast_batches"),
    (
        READ + "lapped.rs",
        "recent && is_moving(ring, &mut head)",
        "recent",
        "--test broadcast_model",
    ),
    (
        READ + "lapped.rs",
        "recent && is_moving",
        "false && is_moving",
        STEPS + "a_reader_that_is_lapped_again",
    ),
    (GATE, "fence(SeqCst);", "", LOOM + "seats_a_joiner"),
    (GATE, "limit = limit.min(allowed(seats.slowest()));", "", LOOM + "seats_a_joiner"),
    (GATE, "store(slot.stamp().load(Relaxed), R", "store(0, R", "--test subscribers packed_lines"),
    (TENANCY, "fence(SeqCst);", "", LOOM + "seats_a_joiner"),
    (TENANCY, "ring.first_safe(start, &self.seats)", "start", SEAT_STEPS + "a_paused_joiner"),
    (TENANCY, "self.find(name, Some(seat)).is_some()", "false", LOOM + "seats_a_name"),
    (TENANCY, "!self.segment.is_borrowed() &&", "false &&", LOOM + "seats_unsubscribing"),
    (TENANCY, "self.clear(seat, free);", "let _ = free;", "--test subscribers an_unsubscribed"),
    (TENANCY, "if seat.state() == state {", "if true {", LOOM + "eviction_leaves"),
    (SEATS, "(self.0 | (Self::CHANGE - 1)).wrapping_add(1)", "0", LOOM + "eviction"),
    (
        ROOM,
        "change(state, state.freed())",
        "change(seat.state(), state.freed())",
        SEAT_STEPS + "a_late_eviction",
    ),
    (TENANCY, " && self.try_lock(seat, false)? {", " {", LOOM + "eviction"),
    (TENANCY, "halfway |= seat.state()", "_ = seat.state()", LOOM + "eviction"),
    (TENANCY, "!self.try_lock(seat, group)?", "false", LOOM + "eviction"),
    (SEATS, "(self.0 | (Self::CHANGE - 1)).wrapping_add(1)", "0", SEAT_STEPS + "a_late_eviction"),
    (SEATS, ".filter(move |&index| index < self.count)", "", "--test scribble scribbled_seats"),
    (READ + "seated.rs", "store(seq, Release)", "store(seq, Relaxed)", LOOM + "seats_a_read"),
    (
        READ + "subscribed.rs",
        "next, AcqRel, Acquire)",
        "next, Acquire, Acquire)",
        LOOM + "seats_a_read",
    ),
    (
        READ + "subscribed.rs",
        "Acquire).is_ok()",
        "Acquire).is_ok() || true",
        LOOM + "seats_a_group",
    ),
    (READ + "group.rs", "Acquire).err()", "Acquire).err().and(None)", LOOM + "seats_a_group"),
    (ROOM, "self.seats.bell().ring();", "", LOOM + "seats_wake"),
    (ROOM, " && !is_held(segment, seat, state)", "", "--test subscribers"),
    (HIT, "*seen == 4 * seq + 4 && (seq", "(seq", CPP + "c_inline_subscribers"),
    ("include/sq/hit.hpp", "hot->first.next = wanted / 4;", "", CPP + "hpp_subscribers"),
    (SLOT, "fence(Release);", "", LOOM + "arena_bytes"),
    (ARENA, " && len as u64 <= room", " && room > 0", "--test arena a_stored"),
    (ARENA, " || self.word(TOUCHED).load(Relaxed) <= lasts_until", "", MODEL),
    (READ + "look.rs", "true if is_gone()", "true if false", LOOM + "arena_bytes"),
    ("src/broadcast/layout/ring.rs", " && arena.holds(extent.place)", "", LOOM + "arena_bytes"),
    (
        "src/broadcast/layout/room.rs",
        "reach.and_then(doomed)",
        "reach.and_then(doomed).filter(|_| false)",
        LOOM + "arena_a_joiner",
    ),
    ("src/broadcast/write/single.rs", "void_skipped(ring, 0..head);", "", SEAT_STEPS + "skip"),
    ("src/region/mod.rs", "self.poke();", "", "--test waitset a_producer"),
    ("src/waitset/set.rs", "self.first = index + 1;", "", "--test waitset it_says"),
    ("src/waitset/set.rs", "self.poller.set_timer(nanos)?;", "", "--test waitset the_timer"),
]


def caught(tree: Path, tests: str) -> bool:
    """Whether the tests build and then fail."""
    command = ["cargo", "test", "-q", *tests.split()]
    environment = os.environ | {"CARGO_TARGET_DIR": str(ROOT / "target" / "mutants")}
    subprocess.run(
        [*command, "--no-run"], cwd=tree, env=environment, capture_output=True, check=True
    )
    run = subprocess.run(
        ["timeout", "120", *command], cwd=tree, env=environment, capture_output=True
    )
    return run.returncode != 0 and b"-Werror=" not in run.stdout


def main(wanted: str = "") -> int:
    survivors = 0
    with tempfile.TemporaryDirectory() as directory:
        tree = Path(directory) / "tree"
        shutil.copytree(
            ROOT, tree, ignore=shutil.ignore_patterns("target", ".git"), copy_function=shutil.copy
        )
        for file, old, new, tests in (mutant for mutant in MUTANTS if wanted in "".join(mutant)):
            original = (tree / file).read_text()
            if old not in original:
                sys.exit(f"{file} no longer holds {old!r}")
            (tree / file).write_text(original.replace(old, new, 1))
            noticed = caught(tree, tests)
            (tree / file).write_text(original)
            survivors += not noticed
            print("caught  " if noticed else "SURVIVED", file, repr(old), "by", tests, flush=True)
    return int(survivors > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
