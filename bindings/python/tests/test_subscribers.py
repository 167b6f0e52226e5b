"""Subscribers, the arena, and the writes that wait."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import seqlock_queue as sq
from seqlock_queue import Flags


def test_a_lossless_subscriber_holds_the_producer() -> None:
    queue = sq.Queue(8, 2, subscribers=1)
    risk = queue.subscribe("risk", flags=Flags.LOSSLESS)
    assert queue.enqueue_batch(b"abc", [1, 1, 1]) == 2
    with pytest.raises(sq.FullError, match="SQ_FULL"):
        queue.enqueue(b"c")
    with pytest.raises(TimeoutError):
        queue.enqueue_wait(b"c", 0.01)
    assert queue.subscribers() == [("risk", Flags.LOSSLESS, os.getpid(), True, True, 0, 2, 0)]
    assert [message.data for message in risk] == [b"a", b"b"]
    queue.enqueue_wait(b"c", 0)
    assert risk.read_next() == (b"c", 2, 0)


def test_a_durable_seat_resumes_until_it_is_unsubscribed(name: str) -> None:
    queue = sq.Queue(8, 8, name=name, subscribers=1)
    queue.enqueue_batch(b"ab", [1, 1])
    view = sq.Queue.open(name)
    with view.subscribe("log", flags=Flags.DURABLE) as log:
        assert log.read_wait(0).data == b"a"
        with pytest.raises(sq.BusyError):
            view.unsubscribe("log")
    assert [(seat.alive, seat.position) for seat in view.subscribers()] == [(False, 1)]
    with pytest.raises(sq.BusyError, match="SQ_ERR_NO_SEAT"):
        view.subscribe("other")
    with pytest.raises(sq.SegmentError, match="flags are DURABLE, not NONE"):
        view.subscribe("log")
    with view.subscribe("log", sq.Start.NEXT, flags=Flags.DURABLE) as log:
        assert log.read_wait(0).data == b"b"
    view.unsubscribe("log")
    assert view.subscribers() == []
    with pytest.raises(FileNotFoundError, match="log"):
        view.unsubscribe("log")


def test_bad_subscriptions_take_no_seat() -> None:
    queue = sq.Queue(8, 8, subscribers=1)
    for name, flags in [("", 0), ("x" * 64, 0), ("a\0", 0), ("a", 16), ("a", 1 << 20)]:
        with pytest.raises(sq.InputError):
            queue.subscribe(name, flags=Flags(flags))
    assert queue.subscribers() == []
    with pytest.raises(sq.InputError, match="SQ_ERR_UNSUPPORTED"):
        queue.subscribe("a").clone()


@pytest.mark.parametrize("flags", [Flags.NONE, Flags.WAKE, Flags.WAKE | Flags.MULTI_PRODUCER])
def test_a_lossless_group_gets_each_message_once(flags: Flags) -> None:
    queue = sq.Queue(8, 2, flags=flags, subscribers=1)
    members = [queue.subscribe("all", flags=Flags.GROUP | Flags.LOSSLESS) for _ in range(2)]

    def read(member: sq.Reader) -> list[int]:
        return [int(member.read_wait(60).data) for _ in range(50)]

    with ThreadPoolExecutor() as pool:
        shares = pool.map(read, members)
        for number in range(100):
            queue.enqueue_wait(b"%d" % number, 60)
        assert sorted(number for share in shares for number in share) == [*range(100)]


@pytest.mark.parametrize("flags", [Flags.NONE, Flags.WAKE])
def test_push_wait_loses_nothing(flags: Flags) -> None:
    queue, sent = sq.WorkQueue(64, 1, flags=flags), [bytes(size % 5 * 16) for size in range(100)]
    with ThreadPoolExecutor() as pool:
        received = pool.submit(lambda: [queue.pop_wait(60) for _ in sent])
        for message in sent:
            queue.push_wait(message, 60)
        assert received.result() == sent
    queue.push(b"")
    with pytest.raises(TimeoutError):
        queue.push_wait(b"", 0.01)
    with pytest.raises(sq.InputError):
        queue.push_wait(bytes(65), 60)
    with pytest.raises(sq.InputError, match="timeout"):
        queue.push_wait(b"", -1)


def test_close_ends_a_waiting_write() -> None:
    queue, work = sq.Queue(8, 1, subscribers=1), sq.WorkQueue(8, 1)
    holder = queue.subscribe("holder", flags=Flags.LOSSLESS)
    for handle, write in [(queue, queue.enqueue_wait), (work, work.push_wait)]:
        write(b"first")
        with ThreadPoolExecutor() as pool:
            waiting = pool.submit(write, b"second", 60)
            time.sleep(0.02)
            handle.close()
            assert isinstance(waiting.exception(), sq.ClosedError)
    assert [message.data for message in holder] == [b"first"]


def test_an_arena_carries_any_length() -> None:
    queue = sq.Queue(1 << 20, 1024, arena_size=2 << 20)
    reader = queue.reader()
    for size in [0, 1, 48, 49, 5000, 1 << 20, 3]:
        queue.enqueue(message := os.urandom(size))
        assert reader.read_wait(0).data == message
    with pytest.raises(sq.InputError):
        sq.Queue(1 << 20, 1024, arena_size=64)


def test_a_longer_message_still_reports_its_loss() -> None:
    queue = sq.Queue(4096, 1)
    reader = queue.reader()
    queue.enqueue(b"a")
    queue.enqueue(bytes(4096))
    assert (reader.read_next(), reader.lost()) == ((bytes(4096), 1, 1), 1)


def test_a_read_takes_room_for_its_message_alone(script) -> None:
    grown = script("""
        def mapped():
            return int(open("/proc/self/statm").read().split()[0]) * os.sysconf("SC_PAGE_SIZE")
        import os
        queue = sq.Queue(16 << 20, 8, arena_size=32 << 20)
        queue.enqueue(b"short")
        before, readers = mapped(), [queue.reader() for _ in range(8)]
        assert all(reader.read_next().data == b"short" for reader in readers)
        print(mapped() - before)
    """)
    assert int(grown) < 16 << 20
