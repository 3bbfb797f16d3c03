"""Running a relaxation in the microsimulation and the cohort model. Sweeps use the cohort model alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from compartmental import InputError
from compartmental.calibration.years import years_of
from compartmental.engines.expected import expected, run_chain
from compartmental.engines.layout import Floats
from compartmental.engines.setup import Setup
from compartmental.engines.trajectory import Trajectory
from compartmental.language.trends import within
from compartmental.language.vocabulary import DEATHS
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.people.stratify import strata_of
from microsim.prepared import PreparedArm, prepare_arm
from microsim.records.recorder import Simulated
from microsim.simulate import simulate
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
    """Deaths in one version of the model. Arm 0 is the status quo."""

    times: Floats  # each step's start, and the last one's end
    simulated: Floats  # [arm, replicate, step]: in the microsimulation
    solved: Floats  # [arm, step]: in the cohort model


def deaths_at_risk(prepared: PreparedArm, run: Simulated) -> Floats:
    """Each step's expected deaths, given where the simulated people were as it began.

    These have the mean of the deaths drawn, and far less Monte Carlo error. Where people differ, head counts
    do not tell their risk, so the deaths drawn are used.
    """
    if run.probs is None:
        return run.trajectory[DEATHS]
    layout, arcs = prepared.layout, prepared.chain.arcs
    counted = np.isin(layout.flows, layout.groups[DEATHS])[arcs.flow]
    at_rows = np.hstack([run.counts[:-1], run.entered])[:, arcs.row[counted]]
    residual = run.taken[:, counted] - at_rows * run.probs[:, counted]
    return run.trajectory[DEATHS] - residual.sum(axis=1) / run.scale


def solved(prepared: PreparedArm) -> Trajectory:
    arm = prepared.arm
    return expected(arm.setup, strata_of(prepared)) if arm.population else prepared.expected


def run_arm(arm: Arm, replicates: Sequence[RandomStreams], scale: float) -> Runs:
    prepared = prepare_arm(arm)
    deaths = [deaths_at_risk(prepared, simulate(prepared, each, scale, threads=1)) for each in replicates]
    return Runs(arm.setup.times, np.array([deaths]), solved(prepared)[DEATHS][None])


def side_by_side(arms: Sequence[Runs]) -> Runs:
    simulated, cohort = zip(*((arm.simulated, arm.solved) for arm in arms), strict=True)
    return Runs(arms[0].times, np.concatenate(simulated), np.concatenate(cohort))


@dataclass(frozen=True, eq=False)
class Recounted:
    """The exact count over the formula's, less 1, under the status quo in the projected years."""

    simulated: Floats  # [replicate]
    solved: float


def run_recount(
    recount: Recount, setup: Setup, replicates: Sequence[RandomStreams], scale: float
) -> Recounted:
    chain = run_chain(setup)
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


def run_sweep(relaxation: Relaxation, setups: Sequence[Setup], followed: int) -> Swept:
    """Sweep for the status quo and the first `followed` policies."""
    sweep, years = relaxation.sweep, years_of(setups[0]).projection
    assert sweep is not None
    arms = cache(lambda value: relaxation.arms(setups, value))

    @cache
    def run(value: float, arm: int) -> Trajectory:
        if value == sweep.neutral:
            return chain_of(setups[arm]).trajectory
        return solved(prepare_arm(arms(value)[arm]))

    def conclusion(value: float, arm: int) -> float:
        if arm == 0:
            return run(value, 0).total(DEATHS, *years)
        return run(value, 0).total(DEATHS) - run(value, arm).total(DEATHS)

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
