"""Running a relaxation in the microsimulation and the cohort model. Sweeps use the cohort model alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from compartmental import InputError
from compartmental.calibration.years import years_of
from compartmental.engines.expected import run_chain
from compartmental.engines.layout import Floats
from compartmental.engines.setup import Setup
from compartmental.language.trends import overlap, within
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.past import shared_steps
from microsim.people.stratify import chain_for
from microsim.prepared import PreparedArm
from microsim.records.recorder import Simulated
from microsim.simulate import simulate, simulate_past
from .equations import version_of
from .general import NONE
from .measure import Measure
from .past_year import from_cohort_model, from_microsimulation
from .relaxation import Recount, Relaxation, chain_of

MATTERS = 0.10  # the change at which a conclusion is said to move
_PERSON_STEPS = 3e8  # in one run, unless the user sets the scale
_RECORDED_SHARE = 0.1  # of the simulated people, since their whole histories are held at once


def default_scale(setup: Setup, usual: float) -> float:
    """The `usual` scale, or a round one below it at which a run is quick."""
    person_steps = chain_of(setup).trajectory.stocks[:-1].sum()
    return min(usual, float(f"{_PERSON_STEPS / max(person_steps, 1):.0e}"))


@dataclass(frozen=True, eq=False)
class Runs:
    """Deaths, or another `Measure`, in one version of the model. Arm 0 is the status quo."""

    times: Floats  # each step's start, and the last one's end
    simulated: Floats  # [arm, replicate, step]: in the microsimulation, which may have no replicates
    solved: Floats  # [arm, step]: in the cohort model


def deaths_at_risk(prepared: PreparedArm, run: Simulated, measure: Measure, arm: int) -> Floats:
    """Each step's expected deaths, given where the simulated people were as it began.

    These have the mean of the deaths drawn, and far less Monte Carlo error. Where people differ, head counts
    do not tell their risk, so the deaths drawn are used.
    """
    drawn, layout, arcs = measure.by_step(run.trajectory, arm), prepared.layout, prepared.chain.arcs
    if run.probs is None or measure.valued:
        return drawn
    counted = np.isin(layout.flows, layout.groups.get(measure.name, ()))[arcs.flow]
    at_rows = np.hstack([run.counts[:-1], run.entered])[:, arcs.row[counted]]
    residual = run.taken[:, counted] - at_rows * run.probs[:, counted]
    return drawn - residual.sum(axis=1) / run.scale


def run_arms(
    arms: Sequence[PreparedArm], replicates: Sequence[RandomStreams], scale: float, measure: Measure
) -> Runs:
    """The `arms` are variants of the measure's declared ones."""
    solved = np.array([measure.by_step(chain_for(arm).trajectory, index) for index, arm in enumerate(arms)])
    shared, deaths = shared_steps(arms, scale), np.empty((len(arms), len(replicates), arms[0].setup.steps))
    for r, streams in enumerate(replicates):
        past = simulate_past(arms[0], streams, scale, shared, threads=1)
        for index, arm in enumerate(arms):
            run = simulate(arm, streams, scale, threads=1, past=past)
            deaths[index, r] = deaths_at_risk(arm, run, measure, index)
    return Runs(arms[0].setup.times, deaths, solved)


@dataclass(frozen=True, eq=False)
class Recounted:
    """The exact count over the formula's, less 1, under the status quo in the projected years."""

    simulated: Floats  # [replicate]
    solved: float


def run_recount(recount: Recount, arm: Arm, replicates: Sequence[RandomStreams], scale: float) -> Recounted:
    if arm.population:
        raise InputError("a past-year count is made only for people who are alike.")
    setup, chain = arm.setup, run_chain(arm.setup)
    exact, formula = from_cohort_model(recount.state, chain), chain.trajectory[recount.level]
    used = within(setup.times, years_of(setup).projection) & np.isfinite(exact)
    if not formula[used].any():
        raise InputError("the run is too short, or has too few people, for a past-year count.")
    pairs = np.array(
        [from_microsimulation(recount, setup, streams, scale * _RECORDED_SHARE) for streams in replicates]
    )
    counted, estimated = pairs[..., used].mean(axis=2).T
    usual = float(formula[used].mean())
    return Recounted((counted - estimated) / usual, float(exact[used].mean() / usual - 1))


@dataclass(frozen=True)
class Swept:
    """Relative changes in the cohort model, in each arm's conclusion: projected deaths, or a policy's effect.

    `points` give them at each value, as far as the model can be run. `thresholds` are (value, arm, change):
    where a conclusion first moves by `MATTERS`, on each side of the neutral value.
    """

    points: dict[float, list[float]]
    thresholds: list[tuple[float, int, float]]


def run_sweep(relaxation: Relaxation, measure: Measure, followed: int) -> Swept:
    """Sweep for the status quo and the first `followed` policies."""
    arms, sweep, times = measure.declared, relaxation.sweep, measure.declared[0].setup.times
    assert sweep is not None
    projected = overlap(times[:-1], times[1:], *years_of(arms[0].setup).projection)
    version = cache(
        lambda value: version_of(NONE if value == sweep.neutral else relaxation, arms, value=value)
    )

    @cache
    def deaths(value: float, arm: int) -> Floats:
        return np.asarray(version(value).totals(measure, arm)[0])

    def conclusion(value: float, arm: int) -> float:
        return float(((deaths(value, 0) - deaths(value, arm)) if arm else deaths(value, 0) * projected).sum())

    def change(value: float, arm: int, goal: float = 0.0) -> float:
        usual = conclusion(sweep.neutral, arm)
        return conclusion(value, arm) / usual - 1 - goal if usual else np.nan

    points, thresholds = {}, []
    for side in (-1, 1):
        outward = sorted(v for v in {sweep.neutral, *sweep.values} if side * (v - sweep.neutral) >= 0)[::side]
        values = []
        for value in outward:
            try:
                points[value] = [change(value, arm) for arm in range(followed + 1)]
            except InputError:  # a probability has left its range, so the sweep ends here
                break
            values.append(value)
        for arm in range(followed + 1):
            for near, far in pairwise(values):
                if abs(points[far][arm]) >= MATTERS:
                    goal = float(np.copysign(MATTERS, points[far][arm]))
                    thresholds.append((float(brentq(change, near, far, (arm, goal), rtol=5e-3)), arm, goal))
                    break
    return Swept(dict(sorted(points.items())), thresholds)
