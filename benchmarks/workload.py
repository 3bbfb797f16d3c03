"""The job that every contender does: all of Ohio in `opym2023`, 144 months, one person each.

The months' probabilities are worked out once and handed to all of them, so only the persons are timed.
Each returns head counts by month and compartment, and overdose deaths by month.
"""

import platform
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypeVar

import numba
import numpy as np
from llvmlite import binding

from compartmental.engines.setup import prepare
from compartmental.models import published_model
from microsim.arm import Arm
from microsim.machine.threads import thread_count
from microsim.prepared import PreparedArm, prepare_arm
from validation.crosscheck.reference import Reference, reference_of

T = TypeVar("T")
Outcome = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Workload:
    """Outcomes are the 19 compartments, then overdose death, then any other exit."""

    prepared: PreparedArm
    scale: float
    initial: np.ndarray  # [cell]: persons
    entrants: np.ndarray  # [month, stream]: mean persons
    entry_cell: np.ndarray  # [stream]
    next_cell: np.ndarray  # [cell]: after a month's stay
    probs: np.ndarray  # [month, cell, way out]
    target: np.ndarray  # [cell, way out]: an outcome

    @property
    def cells(self) -> int:
        return len(self.initial)

    def ahead(self) -> tuple[np.ndarray, np.ndarray]:
        """By outcome: the furthest cell that staying leads to, and the highest chance of a move."""
        last, highest = np.arange(self.cells + 2), np.append(self.probs.sum(axis=2).max(axis=0), [0, 0])
        for cell in reversed(range(self.cells)):
            following = self.next_cell[cell]
            last[cell], highest[cell] = last[following], max(highest[cell], highest[following])
        return last, highest


def ohio(scale: float = 1.0) -> Workload:
    prepared = prepare_arm(Arm(prepare(published_model("opym2023"))))
    layout, run = prepared.layout, prepared.expected
    cells, way = len(layout.cells), np.arange(len(layout.link_cell)) - layout.first_link[layout.link_cell]
    chances = np.zeros((len(prepared.links), cells, way.max() + 1))
    target = np.zeros(chances.shape[1:], dtype=np.uint8)
    chances[:, layout.link_cell, way] = prepared.links
    exits = np.where(layout.link_overdose, cells, cells + 1)
    target[layout.link_cell, way] = np.where(layout.link_target < 0, exits, layout.link_target)
    initial = np.round(run.stocks[0] * scale).astype(int)
    return Workload(
        prepared, scale, initial, run.entries * scale, layout.entry_cell, layout.cell_next, chances, target
    )


@cache
def _reference(prepared: PreparedArm, scale: float) -> Reference:
    return reference_of(prepared, scale)


def worst_z(work: Workload, outcome: Outcome) -> float:
    """The largest standardised gap from the equations, over every count after the start and all deaths."""
    (counts, deaths), reference = outcome, _reference(work.prepared, work.scale)
    mean, variance, d = reference.mean, reference.variance, reference.moves.names.index("overdose_deaths")
    stocks = np.abs(counts - mean.stocks)[1:] / np.sqrt(variance.stocks[1:] + 1)
    return float(max(stocks.max(), abs(deaths.sum() - mean.totals[d]) / np.sqrt(variance.totals[d])))


def timed(function: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The best wall time in seconds, and the result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def in_turns(jobs: dict[str, Callable[[], object]], rounds: int) -> dict[str, np.ndarray]:
    """Seconds by round, once warm. Taking turns lets a slow spell of the machine fall on all alike."""
    seconds = np.array([[timed(job)[0] for job in jobs.values()] for _ in range(rounds + 1)])
    return dict(zip(jobs, seconds[1:].T, strict=True))


def instruction_sets() -> dict[str, dict[str, str]]:
    """What to add to the environment of a process, so that it runs with or without AVX-512."""
    features = binding.get_host_cpu_features()
    if not features.get("avx512f"):
        return {"Without AVX-512, which this machine lacks": {}}
    narrower = [
        ("+" if on and not re.match("avx512|evex|avx10", f) else "-") + f for f, on in features.items()
    ]
    without = {
        "NUMBA_CPU_FEATURES": ",".join(narrower),
        "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
        "OPENBLAS_CORETYPE": "Haswell",
    }
    return {"With AVX-512": {}, "Without AVX-512": without}


def machine() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [line.split(":")[1].strip() for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    processor = f"{names[0] if names else platform.machine()} ({binding.get_host_cpu_name()})"
    return (
        f"{processor}, {thread_count(None)} cores; "
        f"Python {platform.python_version()}, NumPy {np.__version__}, Numba {numba.__version__}"
    )
