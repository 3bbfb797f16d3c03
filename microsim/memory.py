"""Whether a run fits in memory."""

import math

from compartmental.errors import InputError
from microsim.cohorts import INDEX_BITS

# Bytes. Asking what is free takes a millisecond, which a small replicate would feel.
_NOT_WORTH_ASKING = 30e6


def check_scale(scale: float, persons: float, bytes_each: float) -> None:
    """Refuse a scale that is not positive, or whose `persons` would not fit in memory."""
    if not 0 < scale < math.inf:
        raise InputError(f"The scale is {scale}. Give a number above 0: simulated persons per real person.")
    needed = persons * bytes_each
    if needed < _NOT_WORTH_ASKING:
        return
    free = 0.9 * _free_memory()
    if needed > free or persons >= 2**INDEX_BITS:
        fits = scale * min(free / needed, 2**INDEX_BITS / persons)
        rounded = float(f"{fits * 0.9:.1e}")
        raise InputError(
            f"At scale {scale:g} the run holds about {persons:.3g} persons and needs {needed / 1e9:.3g} GB, "
            f"but {free / 1e9:.3g} GB of memory are free. Use a scale of {rounded:g} or less."
        )


def _free_memory() -> float:
    from pathlib import Path

    import psutil

    free = float(psutil.virtual_memory().available)
    # A container's limit, and a shell's `ulimit -v`, do not show in the machine's figure.
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            free = min(free, float(Path(limit).read_text()) - psutil.Process().memory_info().rss)
        except (OSError, ValueError):
            continue
    if hasattr(psutil, "RLIMIT_AS") and (most := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free = min(free, (most - psutil.Process().memory_info().vms) / 1.25)
    return max(free, 1.0)
