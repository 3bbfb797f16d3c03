"""What a relaxation is, and the years over which its consequences are counted."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache

from compartmental.chain import Chain, run_chain
from compartmental.layout import Floats
from compartmental.setup import Setup
from compartmental.trends import INSTANT
from compartmental.vocabulary import Total
from microsim.case import Case
from microsim.draws import Luck

DEATHS = "overdose_deaths"

# From the status quo and the policies, in that order, and the sweep's value, to a variant of each.
Vary = Callable[[Sequence[Setup], float], list[Case]]


@dataclass(frozen=True)
class Sweep:
    """A number that no paper gives. The row uses `stated`; at `neutral` nothing is relaxed."""

    quantity: str
    stated: float
    neutral: float
    values: tuple[float, ...]


@dataclass(frozen=True)
class Recount:
    """A `Level` that the model gets from a formula, counted exactly: by time, from persons or a chain."""

    level: str
    what: str
    from_persons: Callable[[Setup, Luck, float], tuple[Floats, Floats]]  # the count, and the formula
    from_chain: Callable[[Chain], Floats]


def unchanged(arms: Sequence[Setup], _value: float) -> list[Case]:
    return [Case(setup) for setup in arms]


@dataclass(frozen=True)
class Relaxation:
    """One assumption, and what takes its place.

    Parameters
    ----------
    instead
        The clause that opens the row's sentence.
    scale
        For the row on population size: its own scale. It is then set against the equations.
    """

    name: str
    assumption: str
    instead: str
    vary: Vary = unchanged
    _: KW_ONLY
    sweep: Sweep | None = None
    recount: Recount | None = None
    scale: float | None = None

    def cases(self, arms: Sequence[Setup], value: float | None = None) -> list[Case]:
        """A variant of each arm, at the stated value unless another is given."""
        stated = self.sweep.stated if self.sweep else 0.0
        cases = self.vary(arms, stated if value is None else value)
        return [replace(case, setup=without_levels(case.setup)) for case in cases]


def each_arm(variant: Callable[[Setup, float], Setup]) -> Vary:
    return lambda arms, value: [Case(variant(setup, value)) for setup in arms]


def without_levels(setup: Setup) -> Setup:
    """The same run, quicker: no flow can read a `Level`, and they take as long as the flows to work out."""
    totals = tuple(output for output in setup.model.outputs if isinstance(output, Total))
    return replace(setup, model=replace(setup.model, outputs=totals))


@lru_cache(maxsize=16)
def chain_of(setup: Setup) -> Chain:
    """The expected run of an arm as declared, which many variants consult."""
    return run_chain(without_levels(setup))


@dataclass(frozen=True)
class Years:
    """Each is a start and an end. `calibrated` is false where the first year stands in for data."""

    calibration: tuple[float, float]
    projection: tuple[float, float]
    calibrated: bool


def years_of(setup: Setup) -> Years:
    """The years of the model's targets for deaths, and those after them.

    A model without such targets is anchored on its first year, and projects over its whole run.
    """
    start, end = setup.times[[0, -1]].tolist()
    by_region = setup.model.calibration.targets if setup.model.calibration else {}
    targets = [t for t in by_region.get(setup.region, by_region.get(None, ())) if t.measure == DEATHS]
    first = max(min((target.start for target in targets), default=end), start)
    last = min(max((target.end for target in targets), default=start), end)
    if last - first < setup.dt:
        return Years((start, min(start + 1, end)), (start, end), False)
    return Years((first, last), (last if last < end - INSTANT else start, end), True)
