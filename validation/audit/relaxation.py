"""What a relaxation is, and the declared run that it is set against."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache

from compartmental import InputError, Total
from compartmental.engines.expected import Chain, run_chain
from compartmental.engines.setup import Setup
from compartmental.language.vocabulary import DEATHS, Values
from microsim.arm import Arm
from microsim.people.population import Population
from .carrying import carried

# From the status quo and the policies, in that order, and the sweep's value, to a variant of each.
Vary = Callable[[Sequence[Arm], float], list[Setup]]
# From the status quo, the draws and the sweep's value, to other draws.
Refit = Callable[[Arm, Sequence[Values], float], Sequence[Values]]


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


@dataclass(frozen=True)
class Reading:
    """A second reading of its family's first relaxation. It keeps a `feature`, and loses only the `rest`."""

    feature: str
    rest: str


def each_arm(variant: Callable[[Setup, float], Setup]) -> Vary:
    return lambda arms, value: [variant(arm.setup, value) for arm in arms]


_UNCHANGED = each_arm(lambda setup, _: setup)


@dataclass(frozen=True)
class Relaxation:
    """One assumption, and what takes its place."""

    name: str
    assumption: str
    instead: str  # the clause that opens the row's sentence, with any detail in brackets
    vary: Vary = _UNCHANGED
    _: KW_ONLY
    sweep: Sweep | None = None
    recount: Recount | None = None
    scale: float | None = None  # for the row on population size, which is set against the cohort model
    differences: Callable[[float], Population] | None = None  # added to the people, at the sweep's value
    restore: str | None = None  # a flow whose past total is then restored, as the deaths are
    refit: Refit | None = None
    at_random_times: bool = False  # whether, as equations, it is the declared model so stepped
    simulated: bool = True  # or else only solved
    family: str = ""  # the relaxation that it follows, and is chosen with
    reading: Reading | None = None

    @property
    def group(self) -> str:
        return self.family or self.name

    def arms(self, declared: Sequence[Arm], value: float) -> list[Arm]:
        """A variant of each arm, before any refit."""
        variants = zip(declared, self.vary(declared, value), strict=True)
        if (
            any(arm.rules or arm.population for arm in declared)
            and self.vary is not _UNCHANGED
            and chain_of(declared[0].setup).flows_read
        ):
            raise InputError("its formulas read flows, and would not see what rules do to them in a variant.")
        arms = [carried(arm, without_levels(variant)) for arm, variant in variants]
        if not self.differences:
            return arms
        own, added = arms[0].population, self.differences(value)
        parts = {name: [*had, *vars(added)[name]] for name, had in vars(own).items() if name != "lifetimes"}
        people = replace(own, **parts)  # type: ignore[arg-type]
        return [replace(arm, population=people) for arm in arms]


def risk_of(setup: Setup) -> tuple[str, str]:
    """The flows behind the model's lead, in which people are made to differ: a name, and a word."""
    layout = setup.layout
    if layout.lead == DEATHS:
        return "overdose", "overdose"
    return layout.lead, "death" if len(layout.fatal) else layout.lead


def without_levels(setup: Setup) -> Setup:
    """The same run, quicker: no flow can read a `Level`, and they take as long as the flows to work out."""
    totals = tuple(output for output in setup.model.outputs if isinstance(output, Total))
    return replace(setup, model=replace(setup.model, outputs=totals))


@lru_cache(maxsize=16)
def chain_of(setup: Setup) -> Chain:
    """The cohort model of an arm with nothing relaxed, which many variants consult."""
    return run_chain(without_levels(setup))
