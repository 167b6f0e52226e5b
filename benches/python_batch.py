"""56-byte messages from another process: batch reads into NumPy against multiprocessing.Queue.

Then it prints the table of python_single.py.
"""

import multiprocessing
import os
import statistics
import sys
import time
from multiprocessing.queues import Queue
from multiprocessing.synchronize import Event

try:
    import numpy as np
    import python_single
    import seqlock_queue as sq
except ImportError as error:
    print(f"\nMissing: the Python row needs {error.name}: pip install '.[numpy]'")
    sys.exit(0)

MESSAGE = np.dtype([("id", "u8"), ("rest", "u8", 6)])
BATCH = 1024
SECONDS = 0.2


def publish(name: str, stop: Event) -> None:
    queue = sq.Queue.open(name, writable=True)
    batch = np.zeros(BATCH, MESSAGE)
    batch["id"] = np.arange(BATCH)
    while not stop.is_set():
        queue.enqueue_batch(batch)
        batch["id"] += BATCH


def libsq() -> tuple[float, float]:
    """Messages received a second, and the share lost."""
    name, stop = f"sq-bench-{os.getpid()}", multiprocessing.Event()
    with sq.Queue(MESSAGE.itemsize, 4096, name=name, flags=sq.Flags.FIXED_SIZE) as queue:
        reader = queue.reader()
    producer = multiprocessing.Process(target=publish, args=(name, stop))
    producer.start()
    reader.read_wait()
    sq.unlink(name)
    out, received, lost = np.empty(BATCH, MESSAGE), 0, reader.lost()
    start = time.perf_counter()
    while (elapsed := time.perf_counter() - start) < SECONDS:
        batch = reader.read_batch(out)
        if batch.count and out["id"][batch.count - 1] != batch.seq + batch.count - 1:
            raise AssertionError("a message is not the one that its sequence number says")
        received += batch.count
    stop.set()
    producer.join()
    lost = reader.lost() - lost
    return received / elapsed, lost / (lost + received)


def put(queue: "Queue[bytes]", stop: Event) -> None:
    while not stop.is_set():
        for _ in range(BATCH):
            queue.put(bytes(MESSAGE.itemsize))
    queue.put(b"")


def standard() -> float:
    queue: Queue[bytes] = multiprocessing.Queue(4096)
    stop = multiprocessing.Event()
    producer = multiprocessing.Process(target=put, args=(queue, stop))
    producer.start()
    queue.get()
    received, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < SECONDS:
        queue.get()
        received += 1
    stop.set()
    while queue.get():
        pass
    producer.join()
    return received / elapsed


def main() -> None:
    rounds = [(*libsq(), standard()) for _ in range(9)]
    low, middle, high = statistics.quantiles([ours / theirs for ours, _, theirs in rounds], n=4)
    ours, loss, theirs = (statistics.median(column) for column in zip(*rounds, strict=True))
    print(
        f"\nPython batch reads into NumPy, 56 B: {ours / 1e6:.1f} million a second with "
        f"{loss:.0%} lost, against {theirs / 1e6:.2f} for `multiprocessing.Queue`: "
        f"{middle:.0f}× ({low:.0f}–{high:.0f}), target ≥ 20."
    )


if __name__ == "__main__":
    main()
    python_single.main()
