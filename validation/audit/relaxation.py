"""What a relaxation is, and the declared run that it is set against."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache

from compartmental import Total
from compartmental.engines.expected import Chain, run_chain
from compartmental.engines.setup import Setup
from microsim.arm import Arm

# From the status quo and the policies, in that order, and the sweep's value, to a variant of each.
Vary = Callable[[Sequence[Setup], float], list[Arm]]


@dataclass(frozen=True)
class Sweep:
    """A number that no paper gives. The row uses `stated`; at `neutral` nothing is relaxed."""

    quantity: str
    stated: float
    neutral: float
    values: tuple[float, ...]


@dataclass(frozen=True)
class Recount:
    """A `level` that the model gets from a formula, counted exactly: those in `state` in the past year."""

    level: str
    state: str
    what: str


def each_arm(variant: Callable[[Setup, float], Setup]) -> Vary:
    return lambda setups, value: [Arm(variant(setup, value)) for setup in setups]


_UNCHANGED = each_arm(lambda setup, _: setup)


@dataclass(frozen=True)
class Relaxation:
    """One assumption, and what takes its place."""

    name: str
    assumption: str
    instead: str  # the clause that opens the row's sentence
    vary: Vary = _UNCHANGED
    _: KW_ONLY
    sweep: Sweep | None = None
    recount: Recount | None = None
    scale: float | None = None  # for the row on population size, which is set against the cohort model

    def arms(self, setups: Sequence[Setup], value: float | None = None) -> list[Arm]:
        """A variant of each arm, at the stated value unless another is given."""
        stated = self.sweep.stated if self.sweep else 0.0
        arms = self.vary(setups, stated if value is None else value)
        return [replace(arm, setup=without_levels(arm.setup)) for arm in arms]


def without_levels(setup: Setup) -> Setup:
    """The same run, quicker: no flow can read a `Level`, and they take as long as the flows to work out."""
    totals = tuple(output for output in setup.model.outputs if isinstance(output, Total))
    return replace(setup, model=replace(setup.model, outputs=totals))


@lru_cache(maxsize=16)
def chain_of(setup: Setup) -> Chain:
    """The cohort model of an arm with nothing relaxed, which many variants consult."""
    return run_chain(without_levels(setup))
