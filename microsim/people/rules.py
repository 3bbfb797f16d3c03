"""Policies aimed at individuals: who, what, how many and when."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from compartmental import Timing
from compartmental.calibration.plan import Range
from compartmental.engines.expected import Chain
from compartmental.engines.forces.pulses import is_miscounted
from compartmental.engines.layout import Flags, Floats, Ints, Layout
from compartmental.engines.setup import Setup
from compartmental.errors import InputError, check_name
from compartmental.language.trends import INSTANT, month_name
from microsim.kernel.constants import MOST_RULES, RANKS
from .population import Population
from .traits import TraitTables, matching, rates_differ

ANY: Range = (0, math.inf)
_LARGE = 2**15 - 1
_AT_ONCE = 1e4  # a month: the hazard of an offer that everyone takes, which is a wait of four minutes


@dataclass(frozen=True)
class Rule:
    """An effect on the people who meet every condition. Ranges include both ends.

    Conditions are read as a step begins, and in a continuous model again after each move.

    Parameters
    ----------
    states
        States or compartments; a name that is both means the state.
    months
        Whole months already spent in the state, so the first three months are 0 to 2.
    remembered
        Months completed in the previous state, for a state with memory.
    rank
        Risk rank, from 0 to 1: the riskiest tenth is 0.9 to 1.
    past
        How many times the person has taken each named flow during the run.
    multiply
        A multiplier for each named flow. What it adds or removes comes from staying.
    offer
        One flow, and the share a month who take it of those who would otherwise have stayed. In a
        continuous model it is the hazard that would take that share in a month.
    coverage
        The share of people whom the rule can reach, drawn once for life.
    places
        The most real people who have the effect at once, chosen afresh by lottery in each step.
    cost_per_person, cost_per_person_year
        Paid once for each person whom it reaches, and for as long as someone has it.
    """

    name: str
    _: KW_ONLY
    states: Sequence[str] = ()
    months: Range = ANY
    remembered: Range = ANY
    age: Range = ANY
    rank: Range = (0, 1)
    attributes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    past: Mapping[str, Range] = field(default_factory=dict)
    multiply: Mapping[str, float] = field(default_factory=dict)
    offer: Mapping[str, float] = field(default_factory=dict)
    coverage: float = 1.0
    start: float = -math.inf
    end: float = math.inf
    places: float | None = None
    cost_per_person: float = 0.0
    cost_per_person_year: float = 0.0

    def __post_init__(self) -> None:
        ranges = {"months": self.months, "remembered": self.remembered, "age": self.age, "rank": self.rank}
        for name, (low, high) in (ranges | {f"past {k}": v for k, v in self.past.items()}).items():
            upward = 0 <= low <= high and low < math.inf
            self._require(upward, f"{name} runs from {low:g} to {high:g}; go upward from 0 or more")
            whole = name == "rank" or all(edge == math.inf or edge == int(edge) for edge in (low, high))
            self._require(whole, f"{name} runs from {low:g} to {high:g}; give whole numbers")
        self._require(self.rank[0] < self.rank[1] <= 1, "rank must be a range within 0 to 1")
        for name, cost in zip(("cost_per_person", "cost_per_person_year"), self.costs, strict=True):
            self._require(math.isfinite(cost), f"{name} is {cost}; give a finite number")
        acts = bool(self.multiply or self.offer or any(self.costs))
        self._require(acts, "it has no effect; give it multiply or offer")
        self._require(len(self.offer) <= 1, "offer names more than one flow; write a rule for each")
        for flow, value in self.multiply.items():
            self._require(0 <= value < math.inf, f"multiply {flow} is {value}; give a number, 0 or more")
        shares = {"coverage": self.coverage} | {f"offer {k}": v for k, v in self.offer.items()}
        for name, value in shares.items():
            self._require(0 <= value <= 1, f"{name} is {value}; give a share from 0 to 1")
        self._require(self.start < self.end, "its end must come after its start")
        self._require(self.places is None or 0 <= self.places < math.inf, "places must be 0 or more")

    @property
    def costs(self) -> tuple[float, float]:
        return self.cost_per_person, self.cost_per_person_year

    def _require(self, holds: bool, complaint: str) -> None:
        if not holds:
            raise InputError(f"Rule '{self.name}': {complaint}.")


def costs_of(rules: Sequence[Rule]) -> Floats:
    """[rule, 2]"""
    return np.array([rule.costs for rule in rules], dtype=float).reshape(-1, 2)


def years_in_force(rules: Sequence[Rule], setup: Setup) -> Floats:
    """[step, rule]"""
    shares = [np.ptp(spans_of(rule, setup)[:-1], axis=1) for rule in rules]
    return np.reshape(shares, (len(rules), setup.steps)).T * setup.dt


def rule_costs(
    rules: Sequence[Rule], setup: Setup, first_reached: Ints, having: Ints, scale: float
) -> Floats | None:
    """By step, if any rule has a cost: from the simulated people by [step, rule] whom each first reaches in
    a step, and who have it as the step begins."""
    if not costs_of(rules).any():
        return None
    (per_person, per_year), years = costs_of(rules).T, years_in_force(rules, setup)
    return np.asarray((first_reached * per_person + having * years * per_year).sum(axis=1) / scale)


def clock_rules(population: Population) -> list[Rule]:
    return [
        Rule(
            f"hazard ratio {number}",
            months=ratio.months,
            age=ratio.ages or ANY,
            attributes={name: (value,) for name, value in ratio.attributes.items()},
            multiply=dict.fromkeys(ratio.flows, ratio.ratio),
        )
        for number, ratio in enumerate(population.ratios, 1)
        if ratio.months is not None
    ]


class RuleTables(NamedTuple):
    """Rules as arrays, in steps rather than months. Bit r of a mask is rule r."""

    open: NDArray[np.uint16]  # [time, cell]: masks of the rules in force there, in the step that then begins
    partial: NDArray[np.uint16]  # [time]: mask of those that are in force for only a part of it
    spans: Floats  # [time, rule, 2]: from and to what share of the step
    profiles: Flags  # [rule, profile]
    ranks: Ints  # [rule, 2]: from, and up to but not including
    coverage: Floats  # [rule]
    limits: Ints  # [rule, condition, 2]: clock, age, remembered, then each counter
    counted: Flags  # [counter, flow]
    multiply: Floats  # [rule, flow]
    offer_link: Ints  # [rule, cell], or -1
    uptake: Floats  # [rule]: a share of those who stay a step; in exact steps, a hazard
    places: Floats  # [rule]: real people in each step, or infinity


def counters_of(rules: Sequence[Rule]) -> list[str]:
    """The flows, or groups of flows, whose past the rules ask about."""
    return list(dict.fromkeys(name for rule in rules for name in rule.past))


def rule_tables(rules: Sequence[Rule], setup: Setup, population: Population) -> RuleTables:
    """Check rules against a model and a population."""
    if len(rules) > MOST_RULES:
        among = " Each hazard ratio by months counts as one." * bool(clock_rules(population))
        raise InputError(f"{len(rules)} rules are too many; the limit is {MOST_RULES}.{among}")
    layout, n, counters = setup.layout, len(rules), counters_of(rules)
    per_month = setup.steps_per_year / 12
    spans = np.zeros((setup.steps + 1, n, 2))
    for r, rule in enumerate(rules):
        spans[:, r] = spans_of(rule, setup)
    tables = RuleTables(
        np.zeros((setup.steps + 1, len(layout.cells)), dtype=np.uint16),
        ((np.diff(spans)[..., 0] % 1 > 0) << np.arange(n)).sum(axis=1).astype(np.uint16),
        spans,
        np.ones((n, max(len(population.profiles), 1)), dtype=bool),
        np.array([round(edge * RANKS) for rule in rules for edge in rule.rank], dtype=np.int64).reshape(n, 2),
        np.array([rule.coverage for rule in rules], dtype=float),
        np.zeros((n, 3 + len(counters), 2), dtype=np.int64),
        np.zeros((len(counters), len(layout.flows)), dtype=bool),
        np.ones((n, len(layout.flows))),
        np.full((n, len(layout.cells)), -1, dtype=np.int64),
        np.array([_uptake(sum(rule.offer.values()), setup) for rule in rules], dtype=float),
        np.array([np.inf if rule.places is None else rule.places for rule in rules], dtype=float),
    )
    for r, rule in enumerate(rules):
        where = f"Rule '{rule.name}'"
        if [other.name for other in rules].count(rule.name) > 1:
            raise InputError(f"{where}: two rules have this name. Rename one.")
        if tuple(rule.rank) != (0, 1) and not population.frailties:
            raise InputError(f"{where}: it asks for a risk rank, but everyone is alike. Add a frailty.")
        if tuple(rule.age) != ANY and not population.has_ages:
            raise InputError(f"{where}: it asks for an age, but nobody has one. Give the population ages.")
        tables.profiles[r] = matching(population, rule.attributes, where)
        for name in rule.past:
            tables.counted[counters.index(name), layout.flows_named(name, where)] = True
        clock = (rule.months[0] * per_month, (rule.months[1] + 1) * per_month - 1e-9)
        past = (rule.past.get(name, ANY) for name in counters)
        ranges = np.minimum([clock, rule.age, rule.remembered, *past], _LARGE)
        tables.limits[r] = np.column_stack([np.ceil(ranges[:, 0] - 1e-9), np.floor(ranges[:, 1])])
        cells = _cells(rule, layout, where) & _effects(rule, layout, tables, r, where)
        if not cells.any():
            raise InputError(f"{where}: none of its flows leaves the states it names, so it does nothing.")
        in_force = spans[:, r, 0] < spans[:, r, 1]
        tables.open[np.ix_(in_force, cells)] |= np.uint16(1 << r)
    return tables


def first_differing(traits: TraitTables, rules: RuleTables) -> float:
    """The first step in which anyone's rates may differ from the declared ones."""
    in_force = np.flatnonzero(rules.open.any(axis=1)).tolist()
    return 0 if rates_differ(traits) else min(in_force, default=math.inf)


def spans_of(rule: Rule, setup: Setup) -> Floats:
    """For the step that begins at each time, from and to what share of it the rule's dates run.

    A discrete model reads a rule as a step begins, unless that would miscount a short one.
    """
    if setup.flowing or is_miscounted(setup, rule.start, rule.end):
        shares = np.clip((np.array([rule.start, rule.end]) - setup.times[:, None]) / setup.dt, 0, 1)
        return np.where(abs(shares - shares.round()) * setup.dt < 2 * INSTANT, shares.round(), shares)
    return np.outer(Timing(rule.start, end=rule.end).strength(setup.times), [0.0, 1.0])


def _uptake(share: float, setup: Setup) -> float:
    per_month = setup.steps_per_year / 12
    if setup.conversion == "exact":
        return (-math.log1p(-share) if share < 1 else _AT_ONCE) / per_month
    return float(1 - (1 - share) ** (1 / per_month))


def check_pulses(rules: Sequence[Rule], tables: RuleTables, chain: Chain) -> None:
    """People have a step's mean rates, so a rule for part of it cannot be set against a pulse in it."""
    setup = chain.trajectory.setup
    for step in np.flatnonzero(tables.partial[: len(chain.profiles)]):
        abrupt = setup.layout.link_flow[chain.profiles[step].abrupt[: len(setup.layout.link_flow)]]
        for r, rule in enumerate(rules):
            if tables.partial[step] >> r & 1 and (tables.multiply[r, abrupt] != 1).any():
                raise InputError(
                    f"Rule '{rule.name}' starts or ends within {month_name(setup.times[step])}, while a flow "
                    "that it multiplies also changes sharply, and the microsimulation cannot tell how they "
                    "overlap. Start and end the rule on the first of a month, or write it as a lever."
                )


def _cells(rule: Rule, layout: Layout, where: str) -> Flags:
    cells = np.full(len(layout.cells), not rule.states)
    for name in rule.states:
        check_name("state", name, dict.fromkeys(layout.states + layout.cells), where)
        cells[layout.cells_of(name) if name in layout.states else layout.cells.index(name)] = True
    if tuple(rule.remembered) != ANY:
        cells &= layout.cell_remembered > 0
        if not cells.any():
            raise InputError(f"{where}: it asks for remembered months, but none of its states has a memory.")
    return cells


def _effects(rule: Rule, layout: Layout, tables: RuleTables, r: int, where: str) -> Flags:
    """Fill in rule `r`'s effects, and return the cells that they touch."""
    touched = np.full(len(layout.cells), not (rule.multiply or rule.offer))  # a cost alone is for anyone
    for name, value in rule.multiply.items():
        flows = layout.flows_named(name, where)
        tables.multiply[r, flows] *= value
        touched[layout.link_cell[np.isin(layout.link_flow, flows)]] = True
    for name in rule.offer:
        links = np.flatnonzero(np.isin(layout.link_flow, layout.flows_named(name, where)))
        cells = layout.link_cell[links]
        if len(set(cells)) < len(cells) or layout.link_overdose[links].any():
            raise InputError(
                f"{where}: offer one flow out of each state, and not an overdose; '{name}' is not."
            )
        tables.offer_link[r, cells] = links
        touched[cells] = True
    return touched
