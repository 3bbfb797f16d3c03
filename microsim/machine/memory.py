"""Whether a run fits in memory."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from compartmental import InputError
from microsim.people.cohorts import INDEX_BITS
from .limits import allowed_memory

# Bytes. Asking what is free takes a millisecond, which a small replicate would feel.
_TOO_FEW_TO_ASK = 30e6
USABLE = 0.9  # of what is free
_SHARE: ContextVar[float] = ContextVar("share", default=math.inf)


class OverShareError(Exception):
    """A run needs more bytes than its worker's share. It may fit with fewer workers."""

    def __init__(self, needed: float, share: float) -> None:
        super().__init__(needed, share)
        self.needed, self.share = needed, share


@contextmanager
def within_share(free: float) -> Iterator[None]:
    """Hold runs to `free` bytes. Workers that start together would each find all of the memory free."""
    token = _SHARE.set(USABLE * free)
    try:
        yield
    finally:
        _SHARE.reset(token)


def check_scale(scale: float, persons: float, bytes_each: float) -> None:
    """Refuse a scale that is not positive, or whose `persons` would not fit in memory."""
    if not 0 < scale < math.inf:
        raise InputError(f"The scale is {scale}. Give a number above 0: simulated people per real person.")
    needed = persons * bytes_each
    if needed < _TOO_FEW_TO_ASK:
        return
    free = USABLE * min(free_memory(), _address_space())
    if needed > min(_SHARE.get(), free) and _SHARE.get() < math.inf:
        raise OverShareError(needed, min(_SHARE.get(), free))
    if needed > free or persons >= 2**INDEX_BITS:
        fits = scale * min(free / needed, 2**INDEX_BITS / persons)
        rounded = float(f"{fits * 0.9:.1e}")
        raise InputError(
            f"At scale {scale:g} the run holds about {persons:.3g} people and needs {needed / 1e9:.3g} GB, "
            f"but {free / 1e9:.3g} GB of memory are free. Use a scale of {rounded:g} or less."
        )


def has_room(needed: float) -> bool:
    """Whether so many bytes fit, for work that is quicker with them and can do without."""
    return (
        needed < _TOO_FEW_TO_ASK
        or needed < min(_SHARE.get(), USABLE * min(free_memory(), _address_space())) / 2
    )


def free_memory() -> float:
    """The bytes that this process and its workers can take between them."""
    import psutil

    return max(min(float(psutil.virtual_memory().available), allowed_memory()), 1.0)


def _address_space() -> float:
    """What a shell's `ulimit -v` leaves, which is for each process alone."""
    import psutil

    if hasattr(psutil, "RLIMIT_AS") and (most := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        return float(max((most - psutil.Process().memory_info().vms) / 1.25, 1.0))
    return math.inf
