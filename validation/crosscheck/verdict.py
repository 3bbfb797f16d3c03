"""From the evidence to pass, fail or inconclusive."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import Literal

import numpy as np
from scipy import special

from compartmental import InputError
from compartmental.engines.layout import Flags, Floats
from compartmental.engines.setup import Setup
from compartmental.engines.valuation import QALYS
from compartmental.language.scenarios import STATUS_QUO
from compartmental.language.trends import month_name
from compartmental.language.vocabulary import Exit
from microsim.records.intervals import Z95
from microsim.records.recorder import Simulated
from .effects import Effect, Pairs, effects_of
from .evidence import Evidence, evidence_of, tested_outright
from .reference import PILOTS, Reference
from .tails import Counts, critical_z
from .values import Departure

# The effects, if there are any, take their part. Of the rest, half is for monthly counts and half for totals.
FALSE_ALARM_RATE, _FOR_EFFECTS = 0.01, 0.002
MARGIN = 0.05


@dataclass(frozen=True)
class Equivalence:
    """A headline total in real people, and the 95% interval of its relative gap from `ode`."""

    measure: str
    persons: float
    ode: float
    low: float
    high: float
    shown: bool
    needed_scale: float  # for one replicate to show it 19 times in 20


@dataclass(frozen=True, eq=False)
class Judgement:
    """`cause` and `flow` are set for a failure; `flow` is a compartment if the start is at fault."""

    verdict: Literal["pass", "fail", "inconclusive"]
    explanation: str
    cause: Literal["persons", "time step"] | None
    flow: str | None
    evidence: Evidence
    monthly_limit: float
    totals_limit: float
    equivalences: tuple[Equivalence, ...]
    margin: float
    effects: tuple[Effect, ...] = ()
    values: Mapping[str, Departure] = field(default_factory=dict)  # QALYs and cost

    @property
    def tests(self) -> int:
        return (
            len(self.effects)
            + len(self.values)
            + sum(
                counts.mean.size
                for counts in (self.evidence.stocks, self.evidence.moves, *self.evidence.totals)
            )
        )

    @property
    def needed_scale(self) -> float:
        """The largest that any headline total needs, rounded up to two figures."""
        scale = max(each.needed_scale for each in self.equivalences)
        if not 0 < scale < math.inf:
            return scale
        unit = 10 ** (math.floor(math.log10(scale)) - 1)
        return float(f"{math.ceil(scale / unit) * unit:.2g}")


def check_margin(margin: float) -> None:
    if not 0 < margin < 1:
        raise InputError(f"The margin is {margin}. Give a share between 0 and 1, such as 0.05 for 5%.")


def limits_of(reference: Reference, paired: bool) -> tuple[float, float]:
    """The largest residuals that pass: of a monthly count, and of a total."""
    rate, mean, chain = (FALSE_ALARM_RATE - _FOR_EFFECTS * paired) / 2, reference.mean, reference.chain
    totals = (
        len(reference.valued)
        + mean.totals.size * (1 + tested_outright(reference.moments))
        + (0 if chain.strata else len(chain.arcs.row))
    )
    return critical_z(rate, mean.stocks.size + mean.moves.size), critical_z(rate, totals)


def judge(
    reference: Reference, runs: Sequence[Simulated], margin: float = MARGIN, pairs: Pairs | None = None
) -> Judgement:
    """Test the microsimulation against the cohort model, and that against the compartmental model.

    Then test the headline totals for equivalence. Replicates are pooled, as one larger population. With
    `pairs`, the scenario's effects are tested too.
    """
    check_margin(margin)
    pieces, means, valued = [], [], []
    for run in runs:
        moments = reference.for_run(run)
        pieces.append(evidence_of(moments, run))
        means.append(moments.mean.totals)
        valued.append([reference.values.of(each) for each in (run.trajectory, moments.chain.trajectory)])
    own, count = reference.values, len(runs)
    values = {
        name: Departure(
            found, expected, own.error[m] / math.sqrt(count), own.largest[m] / count, abs(expected)
        )
        for m, (name, found, expected) in enumerate(
            zip(reference.valued, *np.mean(valued, axis=0), strict=True)
        )
    }
    effects = (
        effects_of(reference, np.sum(means, axis=0), [*values.values()], pairs, _FOR_EFFECTS) if pairs else ()
    )
    equivalences = tuple(
        _equivalence(reference, *each, count, margin) for each in _headline(reference, runs, values)
    )
    limits = limits_of(reference, pairs is not None)
    tests = Judgement(
        "pass", "", None, None, reduce(add, pieces), *limits, equivalences, margin, effects, values
    )

    if failure := (
        _microsimulation_fault(reference, tests)
        or _step_fault(reference, tests, len(runs))
        or _step_fault_in_value(reference, tests)
        or _step_fault_in_effect(reference, tests)
    ):
        return failure
    if doubtful := [each for each in equivalences if not each.shown]:
        worst = max(doubtful, key=lambda each: each.needed_scale)
        explanation = (
            f"Nothing disagrees, but there are too few simulated people to tell: the gap in {worst.measure} "
            f"could be anywhere from {worst.low:+.1%} to {worst.high:+.1%}, and the margin is "
            f"±{100 * margin:g}%. A scale of {tests.needed_scale:g} would settle it."
        )
        return replace(tests, verdict="inconclusive", explanation=explanation)
    named = [each for i, each in enumerate(equivalences) if i < 3 or each.measure in reference.valued]
    shown = "; ".join(f"{each.measure} {each.low:+.2%} to {each.high:+.2%}" for each in named)
    explanation = (
        "Every compartment and flow of the microsimulation is inside its acceptance band, and the "
        f"headline totals are within ±{100 * margin:g}% of the compartmental model's (95% intervals: "
        f"{shown})."
    )
    if effects:
        explanation += f" The effect of '{reference.setup.scenario.name}' agrees too: {_effect(effects[0])}."
    return replace(tests, explanation=explanation)


def _headline(
    reference: Reference, runs: Sequence[Simulated], values: Mapping[str, Departure]
) -> Iterator[tuple[str, float, float, float, float]]:
    """Each total's name; its size in the persons, the cohort model and `ode`; and its SD in one replicate."""
    chain, ode = reference.chain.trajectory, reference.ode
    for name in reference.setup.layout.headline:
        mean = float(np.mean([run.trajectory.total(name) for run in runs]))
        error = math.sqrt(reference.variance.totals[reference.moves.names.index(name)]) / reference.scale
        yield name, mean, chain.total(name), ode.total(name), error
    found = [each.found for each in values.values()]
    cohort, solved = reference.solved_values.tolist()
    yield from zip(values, found, cohort, solved, reference.values.error.tolist(), strict=True)


def _equivalence(
    reference: Reference,
    name: str,
    mean: float,
    cohort: float,
    ode: float,
    error: float,
    replicates: int,
    margin: float,
) -> Equivalence:
    if ode == 0:
        return Equivalence(name, mean, ode, 0.0, 0.0, mean == 0, 0.0)
    # The spread comes from the model, so that a run with few events cannot look precise by chance.
    spread = error / abs(ode)
    z = float(special.stdtrit(PILOTS - 1, 0.975)) if reference.chain.feedback else Z95
    gap, reach = mean / ode - 1, z * spread / math.sqrt(replicates)
    room = margin - abs(cohort / ode - 1)
    ratio = (z + Z95) * spread / room if room > 0 else math.inf
    needed = reference.scale * (ratio * ratio)  # a power would raise where this overflows
    shown = abs(gap) + reach < margin
    # A run that failed to show it by chance still needs more people than it had.
    needed = needed if shown else max(needed, 2 * reference.scale * replicates)
    return Equivalence(name, mean, ode, max(gap - reach, -1.0), gap + reach, shown, needed)


def _worst(counts: Counts, columns: Flags | bool = True) -> tuple[float, tuple[int, ...]]:
    size = np.abs(counts.z) * columns
    return float(size.max()), tuple(map(int, np.unravel_index(size.argmax(), size.shape)))


def _describe(counts: Counts, at: tuple[int, ...], whose: str = "expected") -> str:
    observed, mean = counts.observed[at], counts.mean[at]
    gap = f"{observed / mean - 1:+.2%}, " if mean > 0 else ""
    return f"{observed:,.0f} against {mean:,.1f} {whose} ({gap}z = {counts.z[at]:+.1f})"


def _amount(value: float, sign: str = "+") -> str:
    """A cohort of one has totals that are fractions."""
    return f"{value:{sign}z,.0f}" if abs(value) >= 10 or not value else f"{value:{sign}.3g}"


def _effect(effect: Effect) -> str:
    return (
        f"{effect.measure} changes by {_amount(effect.persons)} against {_amount(effect.expected)} expected "
        f"(z = {effect.z:+z.1f})"
    )


def _microsimulation_fault(reference: Reference, tests: Judgement) -> Judgement | None:
    """A failure that names the flow to blame, if any count is outside its acceptance band."""
    evidence = tests.evidence
    monthly = max(_worst(counts)[0] for counts in (evidence.stocks, evidence.moves)) - tests.monthly_limit
    totals = max(_worst(counts)[0] for counts in evidence.totals) - tests.totals_limit
    wrong = sorted(
        (each for each in tests.effects if abs(each.z) > each.limit), key=lambda each: -abs(each.z)
    )
    details, flows = [], []
    if max(monthly, totals) > 0:
        flow, detail = _culprit(reference, tests, in_total=totals > 0)
        details, flows = [detail], [flow]
    off = {name: each for name, each in tests.values.items() if abs(each.z) > tests.totals_limit}
    for name, each in off.items() if not flows else ():  # a wrong flow explains a wrong value
        details.append(
            f"Its flows agree, but its {'QALYs' if name == QALYS else 'costs'} come to "
            f"{_amount(each.found, '')} against "
            f"{_amount(each.expected, '')} expected (z = {each.z:+.1f})"
        )
        flows.append(name)
    for effect in wrong[:1]:
        details.insert(
            0, f"The effect of scenario '{reference.setup.scenario.name}' is wrong: {_effect(effect)}"
        )
        flows.append(effect.measure)
    if not flows:
        return None
    explanation = (
        f"The microsimulation is at fault: it does not follow the cohort model. {'. '.join(details)}."
    )
    if reference.setup.scenario.name != STATUS_QUO and not wrong:
        explanation += f" That is under scenario '{reference.setup.scenario.name}'."
    beyond = [abs(each.z) - each.limit for each in wrong] + [
        abs(each.z) - tests.totals_limit for each in off.values()
    ]
    if max(monthly, totals, *beyond) < 1:
        explanation += " The failure is narrow, and up to 1 check in 100 fails by chance: try another seed."
    return replace(tests, verdict="fail", explanation=explanation, cause="persons", flow=flows[0])


def _culprit(reference: Reference, tests: Judgement, in_total: bool) -> tuple[str, str]:
    """Judged given the counts, since a fault in one flow soon shows in all that lie downstream."""
    layout, times, evidence = reference.setup.layout, reference.setup.times, tests.evidence
    by_name, by_arc = evidence.totals_given_counts[0], evidence.totals_given_counts[-1]
    single = np.isin(by_name.names, layout.flows + layout.entries)
    (name_z, name), (arc_z, arc) = _worst(by_name, single), _worst(by_arc, by_arc is not by_name)
    if max(name_z, arc_z) <= tests.totals_limit:
        start = (0, int(np.abs(evidence.stocks.z[0]).argmax()))
        if abs(evidence.stocks.z[start]) > tests.monthly_limit:
            cell = layout.cells[start[1]]
            return cell, f"It starts with the wrong number in {cell}: {_describe(evidence.stocks, start)}"
        if not in_total:
            _, at = _worst(evidence.moves_given_counts, single)
            flow, detail = by_name.names[at[1]], _describe(evidence.moves_given_counts, at)
            return flow, f"Flow '{flow}' departs most, in {month_name(times[at[0]])}: {detail}"
    if name_z >= arc_z:
        flow = by_name.names[name[0]]
        return flow, f"The total of flow '{flow}' departs most: {_describe(by_name, name)}"
    flow, source = by_arc.names[arc[0]], (layout.cells + layout.entries)[reference.chain.arcs.row[arc]]
    return flow, f"The total of flow '{flow}' departs most, out of {source}: {_describe(by_arc, arc)}"


def _step_fault(reference: Reference, tests: Judgement, replicates: int) -> Judgement | None:
    """A failure if the cohort model itself is outside the acceptance band around the compartmental model."""
    setup, chain, ode = reference.setup, reference.chain.trajectory, reference.ode
    if ode is chain:
        return None
    names, size = reference.moves.names, reference.scale * replicates
    # A step that allows one move misses some between living states, whatever it does to the stocks.
    exits = {flow.name for flow in setup.model.flows if isinstance(flow.target, Exit)}
    exact = setup.conversion == "exact"
    comparable = np.array([exact or name in exits or name in setup.layout.entries for name in names])
    of_chain, of_ode = (np.array([run[name] for name in names]).T for run in (chain, ode))

    def against(labels: tuple[str, ...], stepped: Floats, solved: Floats, variance: Floats) -> Counts:
        return Counts(
            labels, stepped * size, solved * size, variance * replicates + np.abs(stepped - solved) * size
        )

    stocks = against(setup.layout.cells, chain.stocks, ode.stocks, reference.variance.stocks)
    moves = against(names, of_chain, of_ode, reference.variance.moves)
    totals = against(names, of_chain.sum(axis=0), of_ode.sum(axis=0), reference.variance.totals)
    (total_z, (name,)), (stock_z, at) = _worst(totals, comparable), _worst(stocks)
    headline, monthly_z = setup.layout.headline, max(stock_z, _worst(moves, comparable)[0])
    beyond = [h for h in headline if abs(chain.total(h) - ode.total(h)) > tests.margin * ode.total(h)]
    if monthly_z <= tests.monthly_limit and total_z <= tests.totals_limit and not beyond:
        return None
    if beyond:
        name = names.index(max(beyond, key=lambda h: abs(chain.total(h) / (ode.total(h) or 1e-300) - 1)))
    biases = [f"{h} by {chain.total(h) / ode.total(h) - 1:+.2%}" for h in headline[:3] if ode.total(h)]
    whose = "in the compartmental model"
    explanation = (
        "The time step is the cause, so more simulated people would not help. The microsimulation follows "
        f"the cohort model, but the {setup.conversion} conversion biases {', '.join(biases)}. "
        f"The total of flow '{names[name]}' departs most: {_describe(totals, (name,), whose)}. "
        f"The compartment that departs most is {stocks.names[at[1]]} in {month_name(setup.times[at[0]])}: "
        f"{_describe(stocks, at, whose)}. {_advice(setup)}."
    )
    return replace(tests, verdict="fail", explanation=explanation, cause="time step", flow=names[name])


def _step_fault_in_value(reference: Reference, tests: Judgement) -> Judgement | None:
    setup = reference.setup
    for name, cohort, ode in zip(reference.valued, *reference.solved_values, strict=True):
        if abs(cohort - ode) > tests.margin * abs(ode):
            explanation = (
                "The time step is the cause, so more simulated people would not help. With the "
                f"{setup.conversion} conversion {name} comes to {_amount(cohort, '')}, and in the "
                f"compartmental model to {_amount(ode, '')}. {_advice(setup)}."
            )
            return replace(tests, verdict="fail", explanation=explanation, cause="time step", flow=name)
    return None


def _step_fault_in_effect(reference: Reference, tests: Judgement) -> Judgement | None:
    """A failure if the time step moves an effect both by more than chance would and beyond the margin."""
    setup = reference.setup
    for effect in tests.effects:
        if abs(effect.cohort - effect.ode) > max(effect.limit * effect.error, tests.margin * abs(effect.ode)):
            explanation = (
                "The time step is the cause, so more simulated people would not help. Scenario "
                f"'{setup.scenario.name}' changes {effect.measure} by {_amount(effect.cohort)} with the "
                f"{setup.conversion} conversion, and by {_amount(effect.ode)} in the compartmental model. "
                f"{_advice(setup)}."
            )
            return replace(
                tests, verdict="fail", explanation=explanation, cause="time step", flow=effect.measure
            )
    return None


def _advice(setup: Setup) -> str:
    if not setup.layout.continuous:
        return "This model is defined by Euler steps, so use the euler conversion"
    if setup.conversion == "exact":
        return "Use more steps per year"
    return "Use the exact conversion, or more steps per year"
