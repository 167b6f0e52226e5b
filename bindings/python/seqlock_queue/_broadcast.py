"""The broadcast queue."""

import enum
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from ._buffers import Buffer, item_size, snapshot
from ._errors import InputError, check
from ._handle import Flags, Geometry, Handle, Object
from ._sq import ffi, lib


class Start(enum.IntEnum):
    """Where a new reader starts."""

    OLDEST = lib.SQ_FROM_OLDEST
    LATEST = lib.SQ_FROM_LATEST
    NEXT = lib.SQ_FROM_NEXT


class Message(NamedTuple):
    data: bytes
    seq: int
    lost: int
    """How many sequence numbers were skipped just before this one."""


class Batch:
    """`count` consecutive messages from `seq` on, `len` bytes in all, after `lost` skipped ones.

    `lens` has each one's length, unless the queue is of fixed size.
    """

    __slots__ = ("count", "len", "lens", "lost", "seq")

    def __init__(self, batch: Any, lens: list[int] | None) -> None:
        self.seq: int = batch.seq
        self.lost: int = batch.lost
        self.len: int = batch.len
        self.count: int = batch.count
        self.lens = lens

    def __repr__(self) -> str:
        return f"Batch(seq={self.seq}, lost={self.lost}, len={self.len}, count={self.count})"


class Queue(Object):
    """Every reader sees every message, or is told how many it lost by being lapped."""

    _prefix = "sq"
    _c_type = "sq_queue"

    def enqueue(self, message: Buffer) -> None:
        """Publishes one message, over the oldest if the ring is full."""
        data = snapshot(message)
        check(self._call_alone(lib.sq_enqueue, data, len(data)))

    def enqueue_batch(self, messages: Buffer, lens: Sequence[int] | None = None) -> int:
        """Publishes messages that lie end to end, each of the slot size unless `lens` is given.

        Gives how many were published. Only one of many producers can publish some and not all.
        """
        data, published = snapshot(messages), ffi.new("size_t *")
        if lens is None:
            self._check_items(messages, self._geometry)
            lengths, count = ffi.NULL, len(data) // self._geometry.slot_size
        else:
            lengths = ffi.new("size_t[]", list(lens))
            count = len(lengths)
        status = self._call_alone(lib.sq_enqueue_batch, data, len(data), lengths, count, published)
        if not published[0]:
            check(status)
        return int(published[0])

    @staticmethod
    def _check_items(buffer: Buffer, geometry: Geometry) -> None:
        size = item_size(buffer)
        records = getattr(getattr(buffer, "dtype", None), "names", None)
        if not size or geometry.slot_size % size or (records and size != geometry.slot_size):
            raise InputError(f"items of {size} bytes do not fit messages of {geometry.slot_size}")

    def reader(self, start: Start = Start.OLDEST) -> "Reader":
        """A new reader, which keeps working after the queue is closed."""
        return Reader._from(lambda out: self._call(lib.sq_reader_new, start, out), self.geometry())

    def sequence(self) -> int:
        """The next sequence number."""
        return self._call(lib.sq_sequence)


class Reader(Handle):
    """One position in a queue. Iterating gives the messages that are there, and does not wait."""

    _prefix = "sq_reader"
    _geometry: Geometry

    def __init__(self) -> None:
        raise TypeError("a Reader comes from Queue.reader()")

    @classmethod
    def _from(cls, create: Callable[[Any], int], geometry: Geometry) -> "Reader":
        self, out = cls.__new__(cls), ffi.new("sq_reader **")
        check(create(out))
        self._geometry = geometry
        self._own(out[0], lib.sq_reader_free, geometry.slot_size)
        return self

    def _read(
        self, function: Any, waits: bool = False, timeout: float | None = None
    ) -> Message | None:
        self._handle()
        buffer, info = self._scratch.take(), ffi.new("sq_message *")
        args = (function, buffer, self._scratch.size, info)
        if waits:
            status = self._wait(lambda nanos: self._call_alone(*args, nanos), timeout)
        else:
            status = self._call_alone(*args)
        data = self._scratch.give_back(buffer, info.len if status == lib.SQ_OK else 0)
        if status in (lib.SQ_EMPTY, lib.SQ_AGAIN):
            return None
        check(status)
        return Message(data, info.seq, info.lost)

    def read_next(self) -> Message | None:
        """The next message, if there is one."""
        return self._read(lib.sq_read_next)

    def read_wait(self, timeout: float | None = None) -> Message:
        """Waits for a message, without the GIL. Raises TimeoutError after `timeout` seconds."""
        message = self._read(lib.sq_read_wait, True, timeout)
        assert message is not None, "sq_read_wait never gives SQ_EMPTY"
        return message

    def read_latest(self) -> Message | None:
        """The newest complete message, if it is newer than the last one read.

        It is also None if producers overwrote each message that it tried: `lag()` tells.
        """
        return self._read(lib.sq_read_latest)

    def read_started(self, timeout: float | None = None) -> Message | None:
        """As `read_latest`, but waits for a newer message that is still being written."""
        return self._read(lib.sq_read_started, True, timeout)

    def read_batch(self, out: Buffer, max_count: int | None = None) -> Batch:
        """Copies consecutive messages end to end into a writable, contiguous buffer.

        On a fixed-size queue that can be a NumPy structured array, of which the first `count`
        records are then the messages. The count is 0 if there are none. The rest means nothing.
        """
        self._handle()
        geometry, batch = self._geometry, ffi.new("sq_batch *")
        fixed = Flags.FIXED_SIZE in geometry.flags
        if fixed:
            Queue._check_items(out, geometry)
        else:
            item_size(out)
        with ffi.from_buffer(out, require_writable=True) as buffer:
            room = len(buffer)
            most = min(geometry.capacity, max(room, 1)) if max_count is None else max_count
            lens = ffi.NULL if fixed else ffi.new("size_t[]", most)
            status = self._call_alone(lib.sq_read_batch, buffer, room, lens, most, batch)
        if status != lib.SQ_EMPTY:
            check(status)
        return Batch(batch, None if fixed else ffi.unpack(lens, batch.count))

    def __iter__(self) -> Iterator[Message]:
        return iter(self.read_next, None)

    def position(self) -> int:
        """The sequence number that this reader reads next."""
        return self._call_alone(lib.sq_reader_position)

    def lost(self) -> int:
        """The sum of every `lost` reported so far."""
        return self._call_alone(lib.sq_reader_lost)

    def lag(self) -> int:
        """How many sequence numbers lie ahead."""
        return self._call_alone(lib.sq_reader_lag)

    def skip(self, count: int) -> int:
        """Skips up to `count` messages, and gives how many. They count as lost."""
        return self._call_alone(lib.sq_reader_skip, count)

    def catch_up(self, margin: int) -> int:
        """Skips just enough that `margin` more enqueues cannot lap it, and gives how many."""
        return self._call_alone(lib.sq_reader_catch_up, margin)

    def seek(self, seq: int) -> None:
        """Starts afresh at `seq`."""
        check(self._call_alone(lib.sq_reader_seek, seq))

    def clone(self) -> "Reader":
        """An independent reader at the same position."""
        self._handle()
        return Reader._from(lambda out: self._call_alone(lib.sq_reader_clone, out), self._geometry)
