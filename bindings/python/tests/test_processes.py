"""Pickling, and fork."""

import copy
import pathlib
import pickle

import pytest
import seqlock_queue as sq
from seqlock_queue import Flags


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_a_child_is_given_objects(script, tmp_path: pathlib.Path, method: str) -> None:
    source = """
        import multiprocessing, sys

        def child(work, queues, reader, *, cell):
            queues["many"].enqueue(work.pop() + reader.read_next().data)
            work.push(queues["one"].reader().read_next().data)
            cell.store(b"!")

        if __name__ == "__main__":
            folder, many = sys.argv[2], sq.Flags.MULTI_PRODUCER
            work = sq.WorkQueue(8, 4, path=folder + "/w")
            cell = sq.Cell(1, path=folder + "/c", flags=many)
            queues = {"one": sq.Queue(8, 4, path=folder + "/o")}
            queues["many"] = sq.Queue(8, 4, path=folder + "/m", flags=many)
            work.push(b"job")
            queues["one"].enqueue_batch(b"ab", [1, 1])
            reader = queues["one"].reader(sq.Start.LATEST)
            context = multiprocessing.get_context(sys.argv[1])
            args = work, queues, reader
            process = context.Process(target=child, args=args, kwargs={"cell": cell})
            process.start()
            process.join()
            print(queues["many"].reader().read_next().data, list(work), cell.load())
    """
    assert script(source, method, str(tmp_path)) == "b'jobb' [b'a'] b'!'\n"


def test_what_arrives_read_only(name: str, tmp_path: pathlib.Path, monkeypatch) -> None:
    monkeypatch.chdir(tmp_path)
    single = sq.Queue(8, 4, path="relative")
    sq.WorkQueue(8, 4, name=name).close()
    monkeypatch.chdir("/")
    with pytest.raises(sq.Error, match="read-only"):
        pickle.loads(pickle.dumps(single)).enqueue(b"")
    with pytest.raises(sq.Error, match="read-only"):
        pickle.loads(pickle.dumps(sq.WorkQueue.open(name))).push(b"")


def test_what_does_not_pickle(name: str) -> None:
    queue = sq.Queue(8, 4, name=name, subscribers=1)
    for handle in [sq.WorkQueue(8, 4), sq.Cell(8), sq.Queue(8, 4).reader(), queue.subscribe("s")]:
        with pytest.raises(TypeError, match="pickled"):
            pickle.dumps(handle)
    with pytest.raises(TypeError):
        copy.deepcopy(queue)
    pickled = pickle.dumps(queue)
    sq.unlink(name)
    sq.Queue(16, 4, name=name, flags=Flags.WAKE)
    with pytest.raises(TypeError, match="no longer"):
        pickle.dumps(queue)
    with pytest.raises(sq.SegmentError, match="slot_size is 16, not 8"):
        pickle.loads(pickled)
    queue.close()
    with pytest.raises(sq.ClosedError):
        pickle.dumps(queue)


@pytest.mark.parametrize("call", ["pop()", "pop_wait()", "push(b'')", "push_wait(b'')"])
def test_an_unnamed_work_queue_warns_once_in_a_child(script, call: str) -> None:
    output = script(f"""
        import os, warnings
        work = sq.WorkQueue(8, 8)
        work.push(b"a"), work.push(b"b")
        child = os.fork()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            work.{call}, work.{call}, sq.WorkQueue(8, 8).pop()
        if child:
            os.wait()
        print([(w.category.__name__, w.filename == __file__) for w in caught])
    """)
    assert output == "[('RuntimeWarning', True)]\n[]\n"


def test_a_child_uses_what_other_threads_were_waiting_on(script) -> None:
    output = script("""
        import asyncio, os, signal, threading, time
        flags = sq.Flags.WAKE
        queue, full = sq.Queue(8, 4, flags=flags), sq.Queue(8, 1, subscribers=1)
        reader, holder = queue.reader(), full.subscribe("h", flags=sq.Flags.LOSSLESS)
        full.enqueue(b"")
        sq.wait([reader], 0)
        for wait in [reader.read_wait, lambda: sq.wait([reader]), lambda: full.enqueue_wait(b""),
                     lambda: asyncio.run(reader.read_async())]:
            threading.Thread(target=wait, daemon=True).start()
        time.sleep(0.1)
        if os.fork() == 0:
            signal.alarm(30)
            assert (reader.read_next(), sq.wait([reader], 0.01)) == (None, [])
            queue.enqueue(b"child")
            holder.close()
            full.enqueue(b"")
            print(asyncio.run(reader.read_async()).data, full.sequence(), flush=True)
            os._exit(0)
        print(os.wait()[1])
    """)
    assert output == "b'child' 2\n0\n"


def test_fork_leaves_other_arguments_alone(script, name: str) -> None:
    source = """
        import multiprocessing, sys, weakref

        class Lazy:
            @property
            def __class__(self):
                print("evaluated", flush=True)
                return Lazy

        class Table(list):
            def __iter__(self):
                print("searched", flush=True)
                return super().__iter__()

        def run(target, *args):
            process = multiprocessing.get_context("fork").Process(target=target, args=args)
            process.start()
            process.join()

        run(len, Table())
        work = sq.WorkQueue(8, 4, name=sys.argv[1])
        run(lambda work, *_: work.push(b"job"), work, Lazy(), weakref.proxy(Lazy()))
        print(work.pop())
    """
    assert script(source, name) == "b'job'\n"
