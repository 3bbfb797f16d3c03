"""Who is in a run. A *cohort* is the people who start in one cell, or enter by one stream in one step.

A person's identity is their cohort's code times 2³², plus their index in it. Neither depends on
the scenario, and fewer people are the first of more.
"""

import numpy as np
from numpy.typing import NDArray

from compartmental.engines.expected import Chain
from compartmental.engines.layout import Floats, Ints, Layout, sum_by
from compartmental.engines.stratified.subcells import tail_stays
from microsim.arm import Followed
from microsim.draws import RandomStreams
from microsim.kernel.constants import COHORT_SIZE

INDEX_BITS = 32
FIRST_ENTRANT_CODE = 4096  # codes below it are cells
# From this mean on, the guess at a Poisson quantile is closer than SciPy's far tail, and far quicker.
_GUESS_SERVES = 1e7

COHORT = np.dtype(
    [
        ("code", np.int64),
        ("size", np.int64),
        ("cell", np.int64),
        ("entry", np.int64),  # the stream, or -1 for those there at the start
        ("step", np.int64),  # the step in which they enter, or the one at whose start they are there
        ("months", np.int64),  # already spent in the state
        ("remembered", np.int64),
        # How many months more they have spent, and remember, is geometric: see `tail_stays`.
        ("clock_stay", np.float64),
        ("memory_stay", np.float64),
    ]
)
Cohorts = NDArray[np.void]


def starting_cohorts(
    chain: Chain, streams: RandomStreams, scale: float, followed: Followed | None
) -> Cohorts:
    """The people there at the start. Sizes are rounded up or down at random, so their mean is exact."""
    layout = chain.trajectory.setup.layout
    cells = np.arange(len(layout.cells))
    cohorts = np.zeros(len(cells), COHORT)
    cohorts["code"], cohorts["cell"], cohorts["entry"] = cells, cells, -1
    cohorts["months"], cohorts["remembered"] = layout.cell_months, layout.cell_remembered
    if followed is None:
        cohorts["size"] = np.floor(chain.trajectory.stocks[0] * scale + streams.uniforms(COHORT_SIZE, cells))
        staying = np.maximum(1 - sum_by(chain.arcs.row, chain.probs[0], chain.arcs.rows)[cells], 0)
        cohorts["clock_stay"], cohorts["memory_stay"] = tail_stays(layout, staying)
        return cohorts
    cohorts = cohorts[[layout.cells.index(followed.compartment)]]
    cohorts["size"], cohorts["step"] = round(followed.people * scale), followed.step
    for name, value in (("months", followed.months), ("remembered", followed.remembered)):
        if value is not None:
            cohorts[name] = value
    return cohorts


def entering_cohorts(layout: Layout, streams: RandomStreams, first_step: int, means: Floats) -> Cohorts:
    """Poisson numbers of entrants, given their means by step (from `first_step`) and stream."""
    step, entry = np.indices(means.shape).reshape(2, -1)
    cohorts = np.zeros(len(step), COHORT)
    cohorts["step"], cohorts["entry"], cohorts["cell"] = first_step + step, entry, layout.entry_cell[entry]
    cohorts["code"] = FIRST_ENTRANT_CODE + cohorts["step"] * len(layout.entries) + entry
    cohorts["remembered"] = layout.cell_remembered[cohorts["cell"]]
    cohorts["size"] = poisson_quantile(streams.uniforms(COHORT_SIZE, cohorts["code"]), means.ravel())
    return cohorts


def poisson_quantile(u: Floats, mean: Floats) -> Ints:
    """The least count whose cumulative probability exceeds `u`. It never falls as the mean rises."""
    from scipy.special import ndtri, pdtr

    # Start from the Cornish-Fisher guess: SciPy's own inverse is a hundred times slower.
    z = ndtri(np.maximum(u, 1e-17))
    count = np.maximum(np.floor(mean + z * np.sqrt(mean) + (z * z - 1) / 6 + 0.5), 0)
    u, mean = np.broadcast_arrays(u, mean)
    low = np.array(mean < _GUESS_SERVES)
    high = low & (count > 0)
    while low.any():
        low[low] = pdtr(count[low], mean[low]) <= u[low]
        count, high = count + low, high & ~low
    while high.any():
        high[high] = (count[high] > 0) & (pdtr(np.maximum(count[high] - 1, 0), mean[high]) > u[high])
        count = count - high
    return count.astype(np.int64)


def persons_of(cohort: np.void) -> Ints:
    """The identities of a cohort's people."""
    return (int(cohort["code"]) << INDEX_BITS) + np.arange(cohort["size"])
