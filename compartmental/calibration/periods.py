"""Reading a run over a target's period: which values to record, and with what weights.

A discrete model holds each value through its step. In a continuous one the solver itself integrates
a stock or level, and the steps are divided until every period begins and ends with one.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from compartmental.engines.batch import MakeRunner, Runner
from compartmental.engines.forces.moment import RunMoment
from compartmental.engines.forces.reading import Reader
from compartmental.engines.layout import Floats
from compartmental.engines.setup import MOST_STEPS, Setup, own_cycle_only
from compartmental.language.formulas import Moment, Parameters
from compartmental.language.trends import INSTANT
from compartmental.language.vocabulary import Level, Variable

_MOST_STEPS_PER_YEAR = 120
_STEPS_TO_INTERPOLATE = 48  # a year, where no division of the steps meets every date
_KNOTS = 4  # a cubic

_reader = lru_cache(maxsize=1)(Reader)


def until(setup: Setup, last: float) -> Setup:
    """The setup, ending with the step that reaches `last`."""
    return replace(setup, steps=max(math.ceil((last - setup.model.start - INSTANT) / setup.dt), 1))


def instants_of(start: float, end: float) -> Floats:
    """One in each year, for a paper that reads a year at an instant."""
    return np.linspace(start, end, round(end - start) + 1)


def instant_weights(setup: Setup, start: float, end: float) -> Floats:
    near = 1 - np.abs(setup.times - instants_of(start, end)[:, None]) / setup.dt
    return _normalised(np.maximum(near, 0).sum(axis=0))


def step_weights(setup: Setup, start: float, end: float) -> Floats:
    """Each step's part of the period, for values that hold through their step."""
    times, dt = setup.times, setup.dt
    return _normalised(np.maximum(np.minimum(times + dt, end) - np.maximum(times, start), 0) / dt)


def _normalised(weights: Floats) -> Floats:
    weights[weights < 1e-4] = 0
    return weights / weights.sum()


def integral_weights(setup: Setup, start: float, end: float) -> Floats:
    """From a running integral at `setup.times` to the average over the period."""
    return (_interpolating(setup, end) - _interpolating(setup, start)) / (end - start)


def flow_weights(setup: Setup, start: float, end: float) -> Floats:
    """As `step_weights`, for a flow whose rate changes within a step."""
    if _on_steps(setup, [start, end]):
        return step_weights(setup, start, end)
    # A step's total is part of the running sum at every later time.
    later = np.cumsum(integral_weights(setup, start, end)[:0:-1])[::-1] * setup.dt
    return np.append(np.where(np.abs(later) < 1e-12, 0.0, later), 0.0)


def _interpolating(setup: Setup, t: float) -> Floats:
    """Lagrange's weights on the nearest of `setup.times`."""
    weights, at = np.zeros(setup.steps + 1), (t - setup.model.start) * setup.steps_per_year
    if _on_steps(setup, [t]):
        weights[round(at)] = 1.0
        return weights
    first = max(min(math.floor(at) - 1, len(weights) - _KNOTS), 0)
    knots = range(first, min(first + _KNOTS, len(weights)))
    weights[knots] = [math.prod((at - j) / (i - j) for j in knots if j != i) for i in knots]
    return weights


def _on_steps(setup: Setup, dates: Collection[float]) -> bool:
    at = (np.array(list(dates)) - setup.model.start) * setup.steps_per_year
    return bool((np.abs(at - np.round(at)) * setup.dt < INSTANT).all())


def stepped_to(
    setup: Setup, dates: Collection[float], names: Sequence[str], probes: Floats, measures: Sequence[str]
) -> Setup:
    """A continuous setup as far as the last of `dates`, in steps that meet them all if that can be.

    Other steps are taken only if they leave the `measures` as they are at the `probes`, which are values of
    the parameters `names`: a formula that reads `x.step` or `x.dt` would make them another model.
    """
    usual = until(setup, max(dates))
    if _on_steps(setup, dates):
        return usual
    # Interpolation is best with two knots on either side.
    usual = replace(usual, steps=min(max(usual.steps + 1, _KNOTS - 1), setup.steps))
    if own_cycle_only(setup.model):
        return usual
    most = max(min(_MOST_STEPS_PER_YEAR // setup.steps_per_year, MOST_STEPS // usual.steps), 1)
    divided = [
        replace(usual, steps_per_year=usual.steps_per_year * parts, steps=usual.steps * parts)
        for parts in range(1, most + 1)
    ]
    fine = divided[min(math.ceil(_STEPS_TO_INTERPOLATE / setup.steps_per_year), most) - 1]
    fine = next((each for each in divided if _on_steps(each, dates)), fine)
    before, after = (Runner(each, names).run(probes, measures) for each in (usual, fine))
    parts = fine.steps // usual.steps
    for name, values in before.measures.items():
        is_flow = values.shape[1] == usual.steps
        same = after[name].reshape(len(probes), -1, parts).sum(axis=2) if is_flow else after[name][:, ::parts]
        if not np.allclose(same, values, atol=1e-5 * np.nan_to_num(np.abs(values)).max(), equal_nan=True):
            return usual
    return fine


def totals(
    setup: Setup,
    names: Sequence[str],
    points: Floats,
    flow: str,
    spans: Sequence[tuple[float, float]],
    runner: MakeRunner = Runner,
) -> Floats:
    """[point, span]: a flow's totals, for `points` that are values of the parameters `names`."""
    if not spans:
        return np.empty((len(points), 0))
    if not setup.layout.continuous:
        batch = runner(setup, names, ()).run(points, [flow])
        return np.column_stack([batch.total(flow, *span) for span in spans])
    setup = stepped_to(setup, np.ravel(spans).tolist(), names, points[:2], [flow])
    weights = [flow_weights(setup, start, end)[:-1] * (end - start) / setup.dt for start, end in spans]
    return runner(setup, names, ()).run(points, [flow])[flow] @ np.transpose(weights)


def integral_name(measure: str) -> str:
    return f"running integral of {measure}"


def with_integrals(setup: Setup, since: Mapping[str, float]) -> Setup:
    """The setup with a further level for each of these stocks and levels: its integral over time.

    Each begins shortly before its date in `since`, as a level may be no number earlier, such as 0/0.
    """
    model, variables, outputs = setup.model, [], []
    levels = {each.name: each for each in model.outputs if isinstance(each, Level)}
    for measure, date in since.items():
        name, first = integral_name(measure), math.floor((date - model.start + INSTANT) / setup.dt)
        first -= 0 if _on_steps(setup, [date]) else _KNOTS
        part = levels.get(measure) or setup.layout.cells.index(measure)
        variables.append(Variable(name, 0.0, change=partial(_integrand, part, first)))
        outputs.append(Level(name, partial(_integral, name)))
    added = replace(model, variables=[*model.variables, *variables], outputs=[*model.outputs, *outputs])
    return replace(setup, model=added) if since else setup


def _integrand(part: Level | int, first_step: int, p: Parameters, x: RunMoment) -> Floats:
    value = _reader(x._exogenous).level(part, x) if isinstance(part, Level) else x._counts[part]
    return np.where(x.step >= first_step, value, 0.0)


def _integral(name: str, p: Parameters, x: Moment) -> float | Floats:
    return getattr(x, name)
