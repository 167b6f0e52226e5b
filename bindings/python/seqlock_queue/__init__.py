"""Seqlock queues on opaque byte slots, in one process or in shared memory.

Any thread may call anything, and may close an object while another is using it. Each method has the
contract of the C function that it is named after.
"""

from . import _fork  # noqa: F401 (it registers a handler)
from ._broadcast import Queue, Reader
from ._cell import Cell
from ._errors import BusyError, ClosedError, Error, FullError, InputError, SegmentError
from ._opening import unlink
from ._values import Batch, Flags, Geometry, Health, Message, Start, Subscriber
from ._wait import wait
from ._work import WorkQueue

__all__ = [
    "Batch",
    "BusyError",
    "Cell",
    "ClosedError",
    "Error",
    "Flags",
    "FullError",
    "Geometry",
    "Health",
    "InputError",
    "Message",
    "Queue",
    "Reader",
    "SegmentError",
    "Start",
    "Subscriber",
    "WorkQueue",
    "unlink",
    "wait",
]
