"""The words in which a model is declared. Every engine reads the same declaration.

Wherever a `Value` is asked for, give a number, a parameter's name, or a function `lambda p, x: ...`
of the `Parameters` and the `Moment`.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from enum import Enum
from typing import Literal, TypeAlias

from compartmental.calibration.plan import CalibrationPlan
from .distributions import Distribution
from .economics import Costs, Economics
from .formulas import Formula, Value
from .scenarios import Lever, Scenario
from .trends import Series

Values: TypeAlias = Mapping[str, float | Series]
Provenance: TypeAlias = Literal["printed", "derived", "fitted", "prior", "assumed"]


class Exit(Enum):
    """The ways out of a model."""

    OVERDOSE = "overdose death"
    DEATH = "other death"
    LEAVE = "left"


OVERDOSE, DEATH, LEAVE = Exit.OVERDOSE, Exit.DEATH, Exit.LEAVE
DEATHS = "overdose_deaths"  # the total that every model has


@dataclass(frozen=True)
class Parameter:
    """A named number, read as `p.<name>`.

    `provenance` is "printed" (published), "derived", "fitted", "prior" or "assumed"; reports list the last
    two kinds. `meaning` labels it in tables and plots. Values beyond `lower` and `upper` are refused.
    A `distribution`, such as `Gamma(30, 0.005)`, is drawn from in a probabilistic analysis.
    """

    name: str
    value: float | Series
    unit: str = ""
    provenance: Provenance = "assumed"
    meaning: str = ""
    _: KW_ONLY
    lower: float = 0.0
    upper: float = math.inf
    distribution: Distribution | None = None


class TableEntry(Parameter):
    """One of many that make a table, such as retention by month. Sensitivity varies it only if named."""


@dataclass(frozen=True)
class State:
    """A condition that a person can be in.

    Parameters
    ----------
    tunnels
        How many months (or cycles) in the state its flows tell apart. They see `x.months` from 0 (the
        first) to `tunnels - 1` (that many or more), and each is a compartment.
    memory
        If above 0, flows also see `x.remembered`: the months completed in the previous state,
        from 1 to `memory` (that many or more).
    labels
        The compartments' names, if there are several. By default they are numbered.
    utility
        The quality weight of a year in this state.
    cost
        That of a person-year in it, or a dictionary of such costs by category.
    """

    name: str
    meaning: str = ""
    _: KW_ONLY
    tunnels: int = 1
    memory: int = 0
    labels: Sequence[str] = ()
    utility: Value | None = None
    cost: Costs | None = None


@dataclass(frozen=True)
class Rate:
    """A hazard per person-year."""

    value: Value


@dataclass(frozen=True)
class Probability:
    """A probability per month (or cycle), used as it stands."""

    value: Value


@dataclass(frozen=True)
class Remainder:
    """Everyone who takes no other flow and does not stay; `stay` is the probability of staying a cycle."""

    stay: Value = 0.0


@dataclass(frozen=True)
class Flow:
    """A move from one state to another, or out of the model.

    `into` names a later compartment of the target, for people who skip its first months.
    `cost` is that of each event, or a dictionary of them by category. `disutility` is the QALYs that it
    loses.
    """

    name: str
    source: str
    target: str | Exit
    chance: Rate | Probability | Remainder
    meaning: str = ""
    _: KW_ONLY
    into: str | None = None
    cost: Costs | None = None
    disutility: Value | None = None


@dataclass(frozen=True)
class Entry:
    """A stream of new people, `per_year` of them a year."""

    name: str
    target: str
    per_year: Value
    meaning: str = ""
    _: KW_ONLY
    into: str | None = None


@dataclass(frozen=True)
class Variable:
    """A number that the model advances itself, read as `x.<name>`.

    Give either `change`, its derivative per year, or `update`, its value after the step
    (which may be a tuple, for a lag).
    """

    name: str
    initial: Value
    _: KW_ONLY
    change: Formula | None = None
    update: Formula | None = None
    meaning: str = ""


@dataclass(frozen=True)
class Level:
    """An output read at an instant: a formula, or a weight for each state whose people it counts."""

    name: str
    value: Formula | Mapping[str, Value]
    meaning: str = ""


@dataclass(frozen=True)
class Total:
    """An output summed over each step: these flows and entries, `plus` a yearly rate outside any state.

    Its name also stands for the group of flows, in scenarios, frailties and rules.
    """

    name: str
    flows: Sequence[str] = ()
    meaning: str = ""
    _: KW_ONLY
    plus: Value | None = None


@dataclass(frozen=True)
class ParameterSet:
    """Values that replace the defaults. `draws(region)` gives one mapping, or one for each draw."""

    name: str
    meaning: str
    draws: Callable[[str | None], Sequence[Values]]
    notes: Sequence[str] = ()  # which every report of a run with them repeats


@dataclass(frozen=True)
class Usage:
    """How commands treat a model whose default parameters are an ensemble with a central first draw.

    Attributes
    ----------
    draws, people
        Unless the user says otherwise: how many draws to use, and about how many people to simulate at once.
    future, futures
        The parameter that picks a future, and the scenarios that set it.
    notes
        What every report says, given the place and the parameters' values.
    """

    draws: int
    people: float
    future: str
    futures: tuple[str, ...]
    notes: Callable[[str, Values], list[str]]


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A compartmental model, declared once for every engine.

    Parameters
    ----------
    name, title, citation
        How results and reports refer to it.
    start, end
        Decimal calendar years.
    states, flows, entries, parameters, variables, outputs, levers, scenarios
        Its parts, each with a name of its own. An output is a `Level` or a `Total`.
    initial
        People in each compartment at the start, or a function `(p, x)` that gives them.
    quantities
        Named formulas that others read as `x.<name>`; each is computed once per moment.
    time
        "continuous" (differential equations) or "discrete" (forward Euler). By default a model of
        rates alone is continuous and a model of probabilities alone is discrete.
    cycle_months
        The model's own step, such as 12 for yearly cycles. `Probability`, `tunnels`, `memory`, `x.months` and
        `x.step` then count cycles. Rates, costs and utilities stay yearly.
    economics
        The perspective, discounting and other terms of its costs and QALYs.
    regions
        Parameter values by region. The first region is the default.
    headline
        The totals on which a cross-check must show equivalence; by default its overdose deaths, or all its
        deaths if it has no overdose.
    place
        Where the model is set, if it has no regions; recorded deaths are looked up by it.
    default_scale
        Simulated people per real person, unless the user says otherwise.
    fewest_steps_per_year
        Longer steps are refused, for a model whose lags they would make unstable.
    tail
        Life after the horizon, for life years. For every state, a formula that gives the probability of
        being alive at the start of each later month, along its last axis.
    parameter_sets, calibration, usage, ceilings
        Private, for the models that ship: their named sets, of which the first is the default, their targets,
        commands' defaults, and for each limit that the formulas impose, in words, a formula that is true when
        it applies. For a model of your own, give commands `params` and `targets`.
    """

    name: str
    _: KW_ONLY
    start: float
    end: float
    states: Sequence[State]
    flows: Sequence[Flow]
    initial: Mapping[str, Value] | Formula
    entries: Sequence[Entry] = ()
    parameters: Sequence[Parameter] = ()
    quantities: Mapping[str, Formula] = field(default_factory=dict)
    variables: Sequence[Variable] = ()
    outputs: Sequence[Level | Total] = ()
    levers: Sequence[Lever] = ()
    scenarios: Sequence[Scenario] = ()
    time: Literal["continuous", "discrete"] | None = None
    cycle_months: float = 1
    economics: Economics = field(default_factory=Economics)
    regions: Mapping[str, Values] = field(default_factory=dict)
    parameter_sets: Sequence[ParameterSet] = ()
    headline: Sequence[str] = ()
    title: str = ""
    citation: str = ""
    place: str = ""
    default_scale: float = 1.0
    fewest_steps_per_year: int = 1
    tail: Mapping[str, Formula] = field(default_factory=dict)
    calibration: CalibrationPlan | None = None
    usage: Usage | None = None
    ceilings: Mapping[str, Formula] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Model({self.name!r}, {len(self.states)} states, {len(self.flows)} flows)"
