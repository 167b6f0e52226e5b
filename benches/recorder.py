"""The recorder's rate against `sqctl tail --format frames`, and replay's memory at two sizes.

Usage: python3 benches/recorder.py target/release/sqctl

Each command drains the same full queue into a file, in interleaved rounds. The time of a run that
reads nothing is taken off, since mapping the queue is no part of the rate. It needs GNU time, and
about 1 GB each in /dev/shm and the temporary directory.
"""

import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

COUNT = 4_000_000
SIZE = 56
ROUNDS = 5
QUEUE = f"sq-bench-recorder-{os.getpid()}"


def command(*words: object) -> list[str]:
    return [sys.argv[1], *map(str, words)]


def fill() -> None:
    """Each message is a counter, eight random bytes and padding."""
    subprocess.run(command("create", QUEUE, "--slot-size", SIZE, "--capacity", COUNT), check=True)
    prefix, noise = SIZE.to_bytes(2, "big"), random.Random(1)
    bodies = (seq.to_bytes(8, "big") + noise.randbytes(8) for seq in range(COUNT))
    frames = b"".join(prefix + body.ljust(SIZE) for body in bodies)
    subprocess.run(command("pub", QUEUE, "--format", "frames"), input=frames, check=True)


def drain(how: str, count: int, file: Path) -> float:
    """The seconds that `tail`, or `record` with this compression, takes."""
    file.unlink(missing_ok=True)
    start = time.perf_counter()
    if how == "tail":
        with file.open("wb") as out:
            words = command("tail", QUEUE, "--format", "frames", "-n", count)
            subprocess.run(words, stdout=out, check=True)
    else:
        words = command("record", QUEUE, "-o", file, "-n", count, "--compression", how)
        subprocess.run(words, check=True)
    return time.perf_counter() - start


def rates(file: Path) -> None:
    seconds: dict[str, list[float]] = {how: [] for how in ("tail", "none", "lz4", "zstd")}
    sizes = {}
    for _ in range(ROUNDS):
        for how, rounds in seconds.items():
            idle = drain(how, 0, file)
            rounds.append(drain(how, COUNT, file) - idle)
            sizes[how] = file.stat().st_size / COUNT
    for how, rounds in seconds.items():
        rate = COUNT / statistics.median(rounds) / 1e6
        ratio = statistics.median(a / b for a, b in zip(seconds["tail"], rounds, strict=True))
        print(f"{how:5} {rate:5.1f} million a second, {ratio:.2f} × tail, {sizes[how]:.0f} B each")


def memory(folder: Path) -> None:
    file, copy = folder / "out", folder / "copy"
    subprocess.run(command("create", copy, "--slot-size", SIZE), check=True)
    for count in (COUNT // 10, COUNT):
        drain("none", count, file)
        # A child of this process would start with this process's peak.
        replay = ["time", "-f", "%M", *command("replay", file, "--into", copy, "--speed", "max")]
        peak = subprocess.run(replay, check=True, capture_output=True, text=True).stderr.strip()
        print(f"replay of {file.stat().st_size / 1e6:.0f} MB: {peak} KiB resident at most")


def main() -> None:
    try:
        fill()
        with tempfile.TemporaryDirectory() as folder:
            rates(Path(folder) / "out")
            memory(Path(folder))
    finally:
        subprocess.run(command("rm", QUEUE), check=False)


if __name__ == "__main__":
    main()
