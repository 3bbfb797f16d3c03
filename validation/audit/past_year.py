"""The living who were in a state at any of the last twelve monthly counts, the present one included.

Nothing is known of the time before the run, so both counts are NaN until eleven months have passed.
"""

import numpy as np

from compartmental.engines.arcs import moved
from compartmental.engines.expected import Chain
from compartmental.engines.layout import GONE, Floats, sum_by
from compartmental.engines.setup import Setup
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.prepared import prepare_arm
from microsim.records.histories import joined
from microsim.records.recorder import STILL_THERE, Recorder, Spells
from microsim.simulate import simulate
from .relaxation import Recount

EARLIER = 11  # counts before the present one


def from_spells(spells: Spells, state: int, steps: int) -> Floats:
    """The count at each time, from every spell of every person."""
    order = np.lexsort((spells.start, spells.person))
    person, start, inside = spells.person[order], spells.start[order], spells.state[order] == state
    end = (spells.end + (spells.flow == STILL_THERE))[order]  # the first time that is not in the spell
    latest = np.maximum.accumulate(np.where(inside, np.arange(len(order)), -1))
    known = (latest >= 0) & (person[latest] == person)
    first, last = np.maximum(start, 0)[known], np.minimum(end, end[latest] + EARLIER)[known]
    edges = [np.bincount(times[first < last], minlength=steps + 2) for times in (first, last)]
    count = np.cumsum(edges[0] - edges[1])[: steps + 1].astype(float)
    count[:EARLIER] = np.nan
    return count


def from_microsimulation(
    recount: Recount, setup: Setup, streams: RandomStreams, scale: float
) -> tuple[Floats, Floats]:
    """The count from one run's histories, and the model's own level for the same simulated people."""
    parts: list[Spells] = []
    run = simulate(prepare_arm(Arm(setup)), streams, scale, threads=1, recorder=Recorder(parts.append))
    count = from_spells(joined(parts), setup.layout.states.index(recount.state), setup.steps)
    return count / scale, run.trajectory[recount.level]


def from_cohort_model(state: str, chain: Chain) -> Floats:
    """Those in the state, and the last eleven months' leavers who are not back."""
    setup, arcs, stocks = chain.trajectory.setup, chain.arcs, chain.trajectory.stocks
    cells, inside = len(setup.layout.cells), setup.layout.cells_of(state)
    leaving = np.isin(arcs.row, inside) & (arcs.target != GONE)
    leavers, count = np.zeros((EARLIER, arcs.rows)), stocks[:, inside].sum(axis=1)
    for step, probabilities in enumerate(chain.probs):
        leavers[1:, :cells] = moved(arcs, leavers[:-1], leavers[:-1, arcs.row] * probabilities, cells)
        left = stocks[step, arcs.row[leaving]] * probabilities[leaving]
        leavers[0, :cells] = sum_by(arcs.target[leaving], left, cells)
        leavers[:, inside] = 0
        count[step + 1] += leavers.sum()
    count[:EARLIER] = np.nan
    return count
