"""Gives multiprocessing's fork method what the other start methods get from pickling.

It passes a child's arguments by inheritance, and an inherited handle cannot write. So those among
the arguments that would arrive writable are opened again, in place.
"""

import contextlib
import os
import sys

from ._errors import Error
from ._handle import Object
from ._opening import Access


def _reopen_arguments(_: object) -> None:
    process = sys.modules["multiprocessing"].current_process()
    pending: list[object] = [vars(process)]
    seen: set[int] = set()
    while pending:
        value = pending.pop()
        if not isinstance(value, Object | dict | list | tuple | set) or id(value) in seen:
            continue
        seen.add(id(value))
        if not isinstance(value, Object):
            pending.extend(value.values() if isinstance(value, dict) else value)
        elif value._passed_on == Access.READ_WRITE:
            # One that cannot be opened stays as it is, and says so at its first write.
            with contextlib.suppress(Error, OSError, TypeError):
                site, config = value._address()
                value._open(site, Access.READ_WRITE, config)


def _in_child() -> None:
    # multiprocessing runs these once the child knows which Process it is.
    util = sys.modules.get("multiprocessing.util")
    if util is not None and not _registered:
        _registered.append(True)
        util.register_after_fork(_reopen_arguments, _reopen_arguments)


_registered: list[bool] = []
os.register_at_fork(after_in_child=_in_child)
