"""What a microsimulation gives back: counts, and spells if they were asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from compartmental.engines.arcs import Arcs, moved
from compartmental.engines.layout import Floats, Ints, sum_by
from compartmental.engines.trajectory import Trajectory
from microsim.kernel.constants import RANKS
from microsim.people.cohorts import Cohorts

STILL_THERE = -1


@dataclass(frozen=True)
class Spells:
    """Spans of time in a state. Times are indices into `setup.times`: a move in step k ends one at k + 1."""

    person: Ints
    state: Ints
    start: Ints  # negative for a spell that began before the run
    end: Ints
    flow: Ints  # the flow that ended it, or STILL_THERE at the end of the run
    # If an exact step's moves are timed: how long before those times they came, in 65,536ths of a step.
    start_early: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    end_early: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    def __post_init__(self) -> None:
        for name in ("start_early", "end_early"):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.broadcast_to(np.int64(0), len(self.person)))

    @property
    def exact(self) -> tuple[Floats, Floats]:
        """The start and end, in steps and their fractions."""
        return self.start - self.start_early / RANKS, self.end - self.end_early / RANKS


@dataclass(frozen=True)
class Recorder:
    """Hands spells to `sink` as the run goes, in an order that ignores the thread count.

    `share` keeps the people whose draw in the SAMPLE stream is below it, and `flows` only the spells
    that those flows end. `unfinished` adds the spells still open at the end. `timed` asks when within an
    exact step each move came.
    """

    sink: Callable[[Spells], None]
    share: float = 1.0
    flows: Sequence[int] | None = None
    unfinished: bool = True
    timed: bool = False


@dataclass(frozen=True, eq=False)
class Simulated:
    """One replicate. The trajectory is in real people, and everything else in simulated people."""

    trajectory: Trajectory
    scale: float
    counts: Ints  # [time, cell]
    taken: Ints  # [step, arc]
    moves: Ints  # [step, flow]: every one, of which an exact step's arc can hold several
    entered: Ints  # [step, entry]
    cohorts: Cohorts
    reached: Ints | None = None  # [each rule, then any; people, person-steps], if counted
    probs: Floats | None = None  # [step, arc]: what the draws were held to, if people are alike

    @property
    def person_steps(self) -> int:
        return int(self.counts[:-1].sum())


def after_steps(arcs: Arcs, counts: Ints, entered: Ints, taken: Ints) -> Ints:
    """Head counts by cell after each of some steps, carried from `counts` by the people's own moves."""
    cells = len(counts)
    at_doors = np.column_stack([np.zeros((len(taken), cells)), entered])
    after = moved(arcs, at_doors, taken.astype(float), cells)
    for step in range(len(after)):
        after[step] += sum_by(arcs.row_next[:cells], after[step - 1] if step else counts, cells)
    return after.astype(np.int64)
