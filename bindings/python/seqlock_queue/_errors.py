"""The exceptions. What the system refuses is a built-in OSError or MemoryError."""


class Error(Exception):
    """A libsq call failed. `status` is the name of the C status, such as "SQ_ERR_BUSY"."""

    status: str = ""


class InputError(Error, ValueError):
    """An argument, or a message's length, is not allowed."""


class ClosedError(Error, ValueError):
    """The object has been closed."""


class BusyError(Error):
    """Another producer has the role, or something else is in the way for now."""


class FullError(Error):
    """There is no free slot, or a lossless subscriber is behind."""


class SegmentError(Error):
    """The segment is not libsq's, is damaged, or is not what was asked for."""
