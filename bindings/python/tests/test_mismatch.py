"""A mismatch names each field, and both values."""

import mmap
import struct
from typing import Any

import pytest
import seqlock_queue as sq
from seqlock_queue import Flags


@pytest.mark.parametrize(
    ("wanted", "text"),
    [
        ({"slot_size": 32}, "slot_size is 64, not 32"),
        ({"capacity": 9}, "capacity is 8, not 9"),
        ({"flags": Flags.NONE}, "flags are WAKE, not NONE"),
        ({"flags": Flags.WAKE | Flags.PACKED}, r"flags are WAKE, not PACKED\|WAKE"),
        ({"type_tag": 2}, "type_tag is 1, not 2"),
        ({"subscribers": 3}, "subscribers is 2, not 3"),
        ({"arena_size": 8192}, "arena_size is 4096, not 8192"),
        ({"slot_size": 8, "capacity": 2}, "slot_size is 64, not 8; capacity is 8, not 2"),
    ],
)
def test_a_queue_that_exists(name: str, wanted: dict[str, Any], text: str) -> None:
    made = dict(slot_size=64, capacity=7, flags=Flags.WAKE, type_tag=1, subscribers=2)
    made |= dict(arena_size=4090, name=name, exist_ok=True)
    sq.Queue(**made).close()
    with pytest.raises(sq.SegmentError, match=rf"^{name}: .*\): {text}$"):
        sq.Queue(**made | wanted)


@pytest.mark.parametrize(
    ("kind", "sizes"), [(sq.Queue, [8, 4]), (sq.WorkQueue, [8, 3]), (sq.Cell, [8])]
)
def test_opening_any_kind(name: str, kind: Any, sizes: list[int]) -> None:
    kind(*sizes, name=name).close()
    with pytest.raises(sq.SegmentError, match=r"\): slot_size is 8, not 9$") as failure:
        kind.open(name, slot_size=9)
    assert failure.value.status == "SQ_ERR_MISMATCH"
    with pytest.raises(sq.SegmentError, match=r"\): flags are NONE, not ATOMIC_COPY$"):
        kind.open(name, flags=Flags.ATOMIC_COPY)
    with pytest.raises(sq.SegmentError, match=r"\): slot_size is 8, not 16$"):
        kind(16, *sizes[1:], name=name, exist_ok=True)


def test_attaching() -> None:
    with mmap.mmap(-1, 256) as memory:
        memory[:24] = struct.pack("<dQIBB2s", 1.5, 2, 8, 0, 1, b"sq")
        with pytest.raises(sq.SegmentError, match=r"\): slot_size is 8, not 7$"):
            sq.Cell.attach(memory, 7)
