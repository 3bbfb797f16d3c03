"""The whole population's run, which sets the forces on people who are followed within it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from compartmental.chain import expected
from compartmental.errors import InputError
from compartmental.trajectory import Trajectory
from microsim.case import Case
from microsim.draws import Luck
from microsim.plan import Plan, plan_of
from microsim.simulate import simulate
from microsim.stratify import strata_of

_PERSON_STEPS = 1e8  # in a run that measures what rules do to everyone


def surroundings(case: Case, luck: Luck, threads: int | None = None) -> Trajectory:
    """For a model with feedback, and people who differ or have rules. Otherwise its expected run serves."""
    plan = plan_of(case)
    person_steps = max(plan.chain.trajectory.stocks.sum(), 1)
    scale = min(_PERSON_STEPS / person_steps, 100 * case.setup.model.default_scale)

    def persons(own: Plan) -> Trajectory:
        return simulate(own, luck, scale, threads=threads).trajectory

    unruled, solved = plan_of(replace(case, rules=(), individual=True)), None
    with suppress(InputError):  # there are too many strata
        solved = expected(case.setup, strata_of(unruled))
    if solved is None:
        return persons(plan)
    if not case.rules:
        return solved
    # Rules have no equations. Their paired effect on persons carries far less noise than the persons do.
    ruled = persons(plan)
    return replace(ruled, stocks=np.maximum(solved.stocks + ruled.stocks - persons(unruled).stocks, 0))
