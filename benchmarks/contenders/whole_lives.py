"""Ohio in a plain Numba loop that takes one whole life at a time, and so cannot have feedback."""

import numba
import numpy as np
from workload import Outcome, Workload

from microsim.kernel.hashing import U64
from .waits import draw, months_to_wait, outcome_of, waits_of, way_out


@numba.njit(error_model="numpy")
def _live(waits, cohorts, stream, taken):
    """`cohorts` has each one's first month, cell and size."""
    months, cells, staying, drawn = U64(len(taken)), U64(taken.shape[1]), U64(taken.shape[2] - 1), 0
    for first, start, size in cohorts:
        for _ in range(size):
            month, cell = U64(first), U64(start)
            while cell < cells:
                bits, drawn = draw(stream, drawn), drawn + 1
                waited = U64(months_to_wait(waits, cell, bits))
                month += waited
                if month >= months:
                    break
                now = min(cell + waited, U64(waits.last[cell]))
                way = min(way_out(waits, month, now, cell, bits), staying)
                taken[month, now, way] += 1
                month, cell = month + U64(1), U64(waits.target[now, way])


def run(work: Workload, seed: int = 1) -> Outcome:
    rng = np.random.default_rng(seed)
    arrivals = rng.poisson(work.entrants)
    cohorts = [(0, cell, size) for cell, size in enumerate(work.initial)]
    cohorts += [(month + 1, work.entry_cell[e], size) for (month, e), size in np.ndenumerate(arrivals)]
    taken = np.zeros(np.add(work.probs.shape, (0, 0, 1)), dtype=np.int32)
    _live(waits_of(work), np.array(cohorts), rng.integers(2**64, dtype=np.uint64), taken)
    return outcome_of(work, taken, arrivals)
