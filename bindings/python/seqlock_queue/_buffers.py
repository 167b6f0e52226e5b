"""Which buffers can be messages. NumPy is recognised, and never imported."""

import re
from typing import Any

from ._errors import InputError
from ._values import Geometry

# Anything with the buffer protocol, which has no static type before Python 3.12.
Buffer = Any

# Compiled now, since a finaliser can run after the interpreter has emptied `re`.
_FIELD_NAME = re.compile(":.*?:")
_POINTER = re.compile("[OPXz&]|Z(?![fdg])")


def item_size(buffer: Buffer) -> int:
    """Refuses items that hold pointers, since overwriting one would crash the interpreter."""
    # NumPy cannot describe dates to memoryview.
    if (dtype := getattr(buffer, "dtype", None)) is not None and hasattr(dtype, "hasobject"):
        pointers, size = dtype.hasobject, dtype.itemsize
    else:
        view = memoryview(buffer)
        pointers, size = _POINTER.search(_FIELD_NAME.sub("", view.format)), view.itemsize
    if pointers:
        raise InputError("a buffer of objects or pointers cannot be a message")
    return int(size)


def snapshot(buffer: Buffer) -> bytes:
    """The bytes as they are now. A wait runs without the GIL, and must not see them change."""
    if type(buffer) is bytes:
        return buffer
    item_size(buffer)
    return bytes(buffer.tobytes() if hasattr(buffer, "tobytes") else memoryview(buffer))


def check_items(buffer: Buffer, geometry: Geometry) -> None:
    """Refuses items that would straddle messages of the slot size."""
    size = item_size(buffer)
    records = getattr(getattr(buffer, "dtype", None), "names", None)
    if not size or geometry.slot_size % size or (records and size != geometry.slot_size):
        raise InputError(f"items of {size} bytes do not fit messages of {geometry.slot_size}")
