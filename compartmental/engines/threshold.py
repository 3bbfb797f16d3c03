"""The least strength of a policy that reaches a goal.

A response need not be monotonic: a policy may do harm before it does good, or the other way round. So the
whole range is scanned, and only then is the crossing nearest to no policy narrowed down.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from compartmental.errors import InputError, pick
from compartmental.language.scenarios import Lever, Scenario
from compartmental.language.vocabulary import Model, Values
from .batch import MakeRunner, Runner, as_rows
from .layout import Floats
from .outcome import Outcome
from .setup import Setup, levers_of
from .valuation import NET_BENEFIT

POINTS, _WITH_STRATA = 100, 40  # strengths tried on each side of neutral
_HALVINGS = 20
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Threshold:
    """A policy's response, and where it reaches the goal. Unless `gain`, changes are shares."""

    neutral: float
    goal: float
    strengths: Floats  # those that were tried, in increasing order
    baseline: Floats  # [draw]
    totals: Floats  # [strength, draw]
    strength: float  # the nearest to `neutral` at which the mean of the draws reaches the goal, or NaN
    by_draw: Floats  # the same for each draw on its own
    cut_short: tuple[tuple[float, str], ...]  # where the model refused to run, and why; the scan ended there
    gain: bool = False  # whether the goal is an amount to gain

    @property
    def achieved(self) -> bool:
        return not math.isnan(self.strength)

    @property
    def change(self) -> Floats:
        """Of the mean over the draws, by strength."""
        return _change(self.totals.mean(axis=1), self.baseline.mean(), self.gain)

    @property
    def changes(self) -> Floats:
        """[strength, draw]"""
        return _change(self.totals, self.baseline, self.gain)

    @property
    def best(self) -> int:
        """Which of `strengths` goes furthest toward the goal; of equals, the weakest."""
        short = self.change * (-1 if self.gain else np.sign(self.goal))
        return int(np.lexsort((np.abs(self.strengths - self.neutral), short))[0])

    @property
    def monotonic(self) -> bool:
        moves = np.diff(self.change) / (np.abs(self.totals).max() or 1 if self.gain else 1)
        return bool((moves <= 1e-12).all() or (moves >= -1e-12).all())

    def spread(self) -> tuple[float, float]:
        """The weak and the strong end of the middle 95% of `by_draw`; NaN where the goal is out of reach."""
        ranked = self.by_draw[np.argsort(np.abs(self.by_draw - self.neutral))]  # NaN sorts last
        skipped = int(0.025 * len(ranked))
        return float(ranked[skipped]), float(ranked[-1 - skipped])


def _change(after: Floats, before: Floats | float, gain: bool) -> Floats:
    return after - before if gain else after / before - 1


def is_gain(outcome: Outcome) -> bool:
    """Net benefit means something only as a difference, so its goal is an amount and not a share."""
    return outcome.terms is not None and outcome.measure == NET_BENEFIT


def lever_of(scenario: Scenario) -> str:
    """The lever that stands for a scenario's strength: its only one, or that of its own name."""
    levers = list(dict.fromkeys(setting.lever for setting in scenario.settings))
    if len(levers) == 1 or scenario.name in levers:
        return levers[0] if len(levers) == 1 else scenario.name
    sets = f"several levers ({', '.join(levers)})" if levers else "no lever"
    raise InputError(f"Scenario '{scenario.name}' sets {sets}. Name the one to vary with --lever.")


def usual_span(model: Model, scenario: Scenario, name: str) -> tuple[float, float]:
    """From neutral to the lever's limit, on the side to which scenarios move it, or else on both.

    Where it has no limit, the span is 2, or twice the furthest that a scenario goes if that is more.
    """
    lever = pick("lever", name, levers_of(model))

    def shifts(scenarios: Sequence[Scenario]) -> list[float]:
        values = [s.value for each in scenarios for s in each.settings if s.lever == name]
        return [value - lever.neutral for value in values if value != lever.neutral]

    return span_of(lever, shifts([scenario]) or shifts(model.scenarios), shifts([scenario, *model.scenarios]))


def span_of(lever: Lever, sides: Sequence[float], shifts: Sequence[float]) -> tuple[float, float]:
    """As `usual_span`, given the shifts from neutral that choose its `sides`, and all that are known."""
    sides, reach = sides or [-1.0, 1.0], 2 * max([1.0, *map(abs, shifts)])
    low = lever.lower if math.isfinite(lever.lower) else lever.neutral - reach
    high = lever.upper if math.isfinite(lever.upper) else lever.neutral + reach
    return float(low if min(sides) < 0 else lever.neutral), float(high if max(sides) > 0 else lever.neutral)


def check_search(lever: Lever, span: tuple[float, float], goal: float, gain: bool = False) -> None:
    name, (low, high) = lever.name, span
    if gain and not math.isfinite(goal):
        raise InputError(f"The goal is {goal:g}. Give the net benefit to reach, or 0 to break even.")
    if not (gain or (-math.inf < goal < 1 and goal != 0)):
        raise InputError(f"The goal is {goal:g}. Give a share below 1: 0.1 for 10% fewer, -0.1 for 10% more.")
    if not (lever.lower <= low <= lever.neutral <= high <= lever.upper and 0 < high - low < math.inf):
        raise InputError(
            f"Lever '{name}' cannot be searched from {low:g} to {high:g}. Give a range within "
            f"{lever.lower:g} to {lever.upper:g} that includes {lever.neutral:g}, where it rests."
        )


def find_threshold(
    policy: Setup,
    baseline: Setup,
    lever: str | Lever,
    outcome: Outcome,
    goal: float,
    *,
    span: tuple[float, float] | None = None,
    draws: Sequence[Values] = ({},),
    runners: tuple[MakeRunner, MakeRunner] = (Runner, Runner),
) -> Threshold:
    """Vary one lever of `policy`, keeping its other settings, until the outcome is `goal` below `baseline`'s.

    A `goal` of 0.1 is a tenth fewer, and −0.1 a tenth more. `span` is the least and greatest strength to try.
    `runners` are the policy's and the baseline's. The first must know any `Lever` that the model lacks.
    """
    if isinstance(lever, str):
        span = span or usual_span(policy.model, policy.scenario, lever)
        lever = pick("lever", lever, levers_of(policy.model))
    span = span or (lever.lower, lever.upper)
    check_search(lever, span, goal, gain := is_gain(outcome))
    neutral, respond = lever.neutral, _response(runners[0], policy, [lever.name], outcome, draws)
    before = _response(runners[1], baseline, [], outcome, draws)(np.zeros(len(draws)))
    points = POINTS if runners[0] is Runner else _WITH_STRATA
    if not (gain or (before > 0).all() or (before < 0).all()):  # years lost are negative
        raise InputError(
            f"Without the policy there is no {outcome.measure} from {outcome.start:g} to {outcome.end:g}, so "
            "there is no share of it to cut. Choose another measure or window."
        )
    tried, cut_short = {neutral: respond(np.full(len(draws), neutral))}, []
    for end in sorted(set(span) - {neutral}):
        for strength in np.linspace(neutral, end, points + 1)[1:].tolist():
            try:
                tried[strength] = respond(np.full(len(draws), strength))
            except InputError as error:
                cut_short.append((strength, str(error)))
                break
    strengths = np.array(sorted(tried))
    totals = np.array([tried[strength] for strength in strengths])

    def beyond(after: Floats, before: Floats | float) -> Floats:
        """How far past the goal."""
        if gain:  # doing nothing does not break even
            return after - before - goal - _ROUNDING * np.abs(before) - 1e-300
        return np.sign(goal) * (1 - goal - after / before)

    def mean_beyond(strength: Floats) -> Floats:
        return beyond(respond(np.repeat(strength, len(draws))).mean(keepdims=True), before.mean())

    def each_beyond(own: Floats) -> Floats:
        if lever.name in levers_of(policy.model):
            return beyond(respond(own), before)
        # Draws at different strengths of a rule cannot be stepped together, and the scan is fine enough.
        from scipy.interpolate import PchipInterpolator

        return beyond(np.diagonal(PchipInterpolator(strengths, totals)(own)), before)

    nearest = partial(_nearest_crossing, strengths, neutral)
    overall = nearest(beyond(totals.mean(axis=1, keepdims=True), before.mean()), mean_beyond)
    by_draw = nearest(beyond(totals, before), each_beyond) if draws[1:] else overall
    return Threshold(
        neutral, goal, strengths, before, totals, float(overall[0]), by_draw, tuple(cut_short), gain
    )


def _nearest_crossing(
    strengths: Floats, neutral: float, scanned: Floats, beyond: Callable[[Floats], Floats]
) -> Floats:
    """For each column of `scanned` [strength, column], the weakest strength at which `beyond` reaches 0."""
    found = np.full(scanned.shape[1], np.nan)
    for side in (np.flatnonzero(strengths >= neutral), np.flatnonzero(strengths <= neutral)[::-1]):
        reached = scanned[side] >= 0
        if not reached.any():
            continue
        first = reached.argmax(axis=0)
        short, enough = strengths[side][np.maximum(first - 1, 0)], strengths[side][first]
        for _ in range(_HALVINGS * bool(first.any())):
            middle = (short + enough) / 2
            past = beyond(middle) >= 0
            short, enough = np.where(past, short, middle), np.where(past, middle, enough)
        nearer = reached.any(axis=0) & ~(np.abs(found - neutral) <= np.abs(enough - neutral))
        found = np.where(nearer, enough, found)
    return found


def _response(
    runner_of: MakeRunner, setup: Setup, levers: Sequence[str], outcome: Outcome, draws: Sequence[Values]
) -> Callable[[Floats], Floats]:
    """From a strength for each draw to its outcome. A draw that the model refuses raises `InputError`."""
    names, rows = as_rows(setup, draws)
    if rows is None:
        groups = [(runner_of(setup.with_values(draw), [], levers), np.empty((1, 0))) for draw in draws]
    else:
        groups = [(runner_of(setup, names, levers), rows)]

    def respond(strengths: Floats) -> Floats:
        totals, first = np.empty(len(draws)), 0
        for runner, values in groups:
            own = slice(first, first + len(values))
            inputs = np.column_stack([values, *[strengths[own]] * len(levers)])
            totals[own] = outcome.totals(runner, inputs)
            for i in np.flatnonzero(np.isnan(totals[own])):
                which = f"Draw {first + i + 1}: " if draws[1:] else ""
                raise InputError(which + outcome.refusal(runner, inputs[i]))
            first = own.stop
        return totals

    return respond
