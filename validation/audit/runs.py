"""Running a relaxation: as persons for its row, and as equations beside them and for its sweep."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from compartmental.chain import expected, run_chain
from compartmental.errors import InputError
from compartmental.layout import Floats
from compartmental.setup import Setup
from compartmental.trajectory import Trajectory
from compartmental.trends import INSTANT
from microsim.case import Case
from microsim.draws import Luck
from microsim.plan import Plan, plan_of
from microsim.results import Simulated
from microsim.simulate import simulate
from microsim.stratify import strata_of
from validation.audit.relaxation import DEATHS, Recount, Relaxation, chain_of, years_of

MATTERS = 0.10  # the change at which a conclusion is said to move
_PERSON_STEPS = 3e8  # in one run, unless the user sets the scale
_RECORDED_SHARE = 0.1  # of the audit's persons, whose whole histories are held at once


def default_scale(setup: Setup) -> float:
    """The model's own scale, or a round one below it at which a run is quick."""
    person_steps = chain_of(setup).trajectory.stocks[:-1].sum()
    return min(setup.model.default_scale, float(f"{_PERSON_STEPS / max(person_steps, 1):.0e}"))


def within(times: Floats, years: tuple[float, float]) -> np.ndarray:
    return (times >= years[0] - INSTANT) & (times < years[1] - INSTANT)


@dataclass(frozen=True, eq=False)
class Runs:
    """Deaths in one version of the model. Arm 0 is the status quo."""

    times: Floats  # [step]
    persons: Floats  # [arm, replicate, step]
    equations: Floats  # [arm, step]


def deaths_at_risk(plan: Plan, run: Simulated) -> Floats:
    """Each step's expected deaths, given where the persons stood as it began.

    These have the mean of the deaths drawn, and far less noise. Where people differ, head counts
    do not tell their risk, so the deaths drawn are used.
    """
    if plan.case.personal:
        return run.trajectory[DEATHS]
    setup, layout, arcs = plan.case.setup, plan.case.setup.layout, plan.chain.arcs
    chain = run_chain(setup, driven_by=run.counts / run.scale) if plan.feedback else plan.chain
    counted = np.isin(layout.flows, layout.groups[DEATHS])[arcs.flow]
    at_rows = np.hstack([run.counts[:-1], run.entered])[:, arcs.row[counted]]
    surprise = run.taken[:, counted] - at_rows * chain.chances[:, 0, counted]
    return np.asarray(run.trajectory[DEATHS] - surprise.sum(axis=1) / run.scale)


def solved(plan: Plan) -> Trajectory:
    return expected(plan.case.setup, strata_of(plan)) if plan.case.population else plan.chain.trajectory


def run_case(case: Case, lucks: Sequence[Luck], scale: float) -> Runs:
    """One arm, as persons for each of `lucks` and as equations."""
    plan = plan_of(case)
    persons = [deaths_at_risk(plan, simulate(plan, luck, scale, threads=1)) for luck in lucks]
    return Runs(case.setup.times[:-1], np.array([persons]), solved(plan)[DEATHS][None])


def side_by_side(arms: Sequence[Runs]) -> Runs:
    persons, equations = zip(*((arm.persons, arm.equations) for arm in arms), strict=True)
    return Runs(arms[0].times, np.concatenate(persons), np.concatenate(equations))


@dataclass(frozen=True, eq=False)
class Recounted:
    """The exact count over the formula's, less 1, under the status quo in the projected years."""

    persons: Floats  # [replicate]
    equations: float
    formula: float  # the formula's average, in people


def run_recount(recount: Recount, setup: Setup, lucks: Sequence[Luck], scale: float) -> Recounted:
    chain = run_chain(setup)
    exact, formula = recount.from_chain(chain), chain.trajectory[recount.level]
    used = within(setup.times, years_of(setup).projection) & np.isfinite(exact)
    if not formula[used].any():
        raise InputError("the run is too short, or too empty, to hold a past year.")
    pairs = np.array([recount.from_persons(setup, luck, scale * _RECORDED_SHARE) for luck in lucks])
    counted, estimated = pairs[..., used].mean(axis=2).T
    usual = float(formula[used].mean())
    return Recounted((counted - estimated) / usual, float(exact[used].mean() / usual - 1), usual)


@dataclass(frozen=True)
class Swept:
    """Relative changes by the equations, in projected deaths and in the first policy's effect.

    `points` are (value, deaths, effect), as far as the model can be run. `thresholds` are (value, which
    of the two, its change): where either first moves by `MATTERS`, on each side of the neutral value.
    """

    points: list[tuple[float, float, float]]
    thresholds: list[tuple[float, str, float]]


def run_sweep(relaxation: Relaxation, arms: Sequence[Setup]) -> Swept:
    sweep, years = relaxation.sweep, years_of(arms[0]).projection
    assert sweep is not None

    def conclusions(runs: Sequence[Trajectory]) -> Floats:
        return np.array([runs[0].total(DEATHS, *years), runs[0].total(DEATHS) - runs[-1].total(DEATHS)])

    usual = conclusions([chain_of(setup).trajectory for setup in arms[:2]])

    @cache
    def changes(value: float) -> Floats:
        if value == sweep.neutral:
            return np.where(usual != 0, 0.0, np.nan)
        relaxed = conclusions([solved(plan_of(case)) for case in relaxation.cases(arms, value)[:2]])
        return np.divide(relaxed - usual, usual, out=np.full(2, np.nan), where=usual != 0)

    reached, thresholds = {sweep.neutral}, []
    for side in (-1, 1):
        values = [sweep.neutral]
        for value in sorted(v for v in sweep.values if side * (v - sweep.neutral) > 0)[::side]:
            try:
                changes(value)
            except InputError:  # a probability has left its range, so the sweep ends here
                break
            values.append(value)
        reached |= set(values)
        for i, which in enumerate(("deaths", "effect")):
            for near, far in pairwise(values):
                if abs(changes(far)[i]) >= MATTERS:
                    goal = float(np.copysign(MATTERS, changes(far)[i]))
                    root = brentq(lambda v, i=i, goal=goal: changes(v)[i] - goal, near, far, rtol=5e-3)
                    thresholds.append((float(root), which, goal))
                    break
    return Swept([(v, float(changes(v)[0]), float(changes(v)[1])) for v in sorted(reached)], thresholds)
