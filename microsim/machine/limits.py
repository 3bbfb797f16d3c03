"""The cores and memory that a container or a batch job allows. Neither shows in the machine's figures."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# Slurm's, then those of Grid Engine, LSF and PBS. The first that is set counts.
_JOB_CORES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "LSB_DJOB_NUMPROC", "NCPUS")
# The files of a limit and of its use, and the prefix of its statistics, in cgroups 2 and 1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def allowed_cores() -> float:
    """Infinite without a limit."""
    limits = [next(filter(None, map(_variable, _JOB_CORES)), math.inf)]
    for group in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no limit is "max", or -1
                quota, period = map(int, " ".join((group / name).read_text() for name in names).split())
                if quota > 0 and period > 0:
                    limits.append(math.ceil(quota / period))
    return min(limits)


def allowed_memory() -> float:
    """The bytes that are left under the tightest limit; infinite without one."""
    left = [math.inf]
    cores = _variable("SLURM_CPUS_ON_NODE") or _variable("SLURM_CPUS_PER_TASK") or 1
    if megabytes := _variable("SLURM_MEM_PER_NODE") or _variable("SLURM_MEM_PER_CPU") * cores:
        left.append(megabytes * 2**20 - _own_use())
    for group in _groups("memory"):
        for limit, use, prefix in _MEMORY_FILES:
            with suppress(OSError, ValueError):
                left.append(int((group / limit).read_text()) - _group_use(group, use, prefix))
    return min(left)


def job_name() -> str:
    """The same for processes that are under the same limits."""
    with suppress(OSError, ValueError):
        return os.environ.get("SLURM_JOB_ID", "") + _MEMBERSHIP.read_text()
    return ""


def _variable(name: str) -> int:
    text = os.environ.get(name, "").strip()
    return int(text) if text.isdecimal() else 0


def _groups(controller: str) -> Iterator[Path]:
    """This process's control groups and all above them, since a job's limit is seldom on the innermost."""
    yield from (_CGROUPS, _CGROUPS / controller)  # where a container sees its own
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                inner = Path(name.lstrip("/"))
                yield from (_CGROUPS / controllers / each for each in (inner, *inner.parents))


def _group_use(group: Path, use: str, prefix: str) -> int:
    """Without cached files, which give way."""
    try:
        used = int((group / use).read_text())
    except (OSError, ValueError):
        return _own_use()
    with suppress(OSError, ValueError):
        counts = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
        used -= sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
    return used


def _own_use() -> int:
    import psutil

    return int(psutil.Process().memory_info().rss)
