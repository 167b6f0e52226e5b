"""One 56-byte message in and out on one thread, against whichever peers are installed."""

import contextlib
import ctypes
import multiprocessing
import os
import statistics
import time
from collections.abc import Callable, Iterator

import seqlock_queue as sq

MESSAGE = bytes(range(56))
ROUNDS, SECONDS, BURST = 15, 0.02, 200
BASELINE = "pyzmq `inproc`"

Pair = tuple[Callable[[bytes], object], Callable[[], object]]
Contestant = Callable[[], contextlib.AbstractContextManager[Pair]]


@contextlib.contextmanager
def broadcast() -> Iterator[Pair]:
    with sq.Queue(len(MESSAGE), 4096) as queue:
        yield queue.enqueue, queue.reader().read_next


@contextlib.contextmanager
def work() -> Iterator[Pair]:
    with sq.WorkQueue(len(MESSAGE), 4096) as queue:
        yield queue.push, queue.pop


@contextlib.contextmanager
def pyzmq() -> Iterator[Pair]:
    import zmq

    with zmq.Context() as context, context.socket(zmq.PAIR) as a, context.socket(zmq.PAIR) as b:
        a.bind("inproc://bench")
        b.connect("inproc://bench")
        yield a.send, b.recv


@contextlib.contextmanager
def iceoryx() -> Iterator[Pair]:
    import iceoryx2 as iox

    class Payload(ctypes.Structure):
        _fields_ = (("data", ctypes.c_uint8 * len(MESSAGE)),)

    iox.set_log_level(iox.LogLevel.Error)
    node = iox.NodeBuilder.new().create(iox.ServiceType.Local)
    builder = node.service_builder(iox.ServiceName.new(f"sq-bench-{os.getpid()}"))
    service = builder.publish_subscribe(Payload).create()
    publisher, subscriber = (
        service.publisher_builder().create(),
        service.subscriber_builder().create(),
    )
    payload = Payload.from_buffer_copy(MESSAGE)

    def receive() -> bytes:
        sample = subscriber.receive()
        return bytes(sample.payload().contents)

    yield lambda _: publisher.send_copy(payload), receive


@contextlib.contextmanager
def pipe() -> Iterator[Pair]:
    reader, writer = multiprocessing.Pipe(duplex=False)
    with reader, writer:
        yield writer.send_bytes, reader.recv_bytes


@contextlib.contextmanager
def standard_queue() -> Iterator[Pair]:
    queue: multiprocessing.Queue[bytes] = multiprocessing.Queue()
    with contextlib.closing(queue):
        yield queue.put, queue.get


CONTESTANTS: dict[str, Contestant] = {
    "`enqueue` + `read_next`": broadcast,
    "`push` + `pop`": work,
    BASELINE: pyzmq,
    "iceoryx2": iceoryx,
    "`multiprocessing.Pipe`": pipe,
    "`multiprocessing.Queue`": standard_queue,
}


def nanoseconds(pair: Pair) -> float:
    (send, receive), count, start = pair, 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < SECONDS:
        for _ in range(BURST):
            send(MESSAGE)
            received = receive()
        if (received.data if isinstance(received, sq.Message) else received) != MESSAGE:
            raise AssertionError("what came out is not what went in")
        count += BURST
    return elapsed / count * 1e9


def main() -> None:
    with contextlib.ExitStack() as stack:
        pairs = {}
        for name, contestant in CONTESTANTS.items():
            with contextlib.suppress(ImportError):
                pairs[name] = stack.enter_context(contestant())
        rounds = [{name: nanoseconds(pair) for name, pair in pairs.items()} for _ in range(ROUNDS)]
    ours = list(pairs)[:2]
    print(f"\nPython, one 56 B message in and out. The target is ≤ 0.5 × the time of {BASELINE}.\n")
    print("| | ns |", *(f"{name}, as a share of it |" for name in ours))
    print("| --- | --- | --- | --- |")
    for name in pairs:
        shares = (statistics.median(times[our] / times[name] for times in rounds) for our in ours)
        median = statistics.median(times[name] for times in rounds)
        print(f"| {name} | {median:.0f} |", *(f"{share:.3f} |" for share in shares))


if __name__ == "__main__":
    main()
