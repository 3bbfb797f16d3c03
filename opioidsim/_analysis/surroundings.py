"""The whole population's run, which sets the forces on people who are followed within it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from compartmental.engines.expected import expected
from compartmental.engines.trajectory import Trajectory
from compartmental.errors import InputError
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.people.stratify import strata_of
from microsim.prepared import PreparedArm, prepare_arm
from microsim.simulate import simulate

_PERSON_STEPS = 1e8  # in a run that measures what rules do to everyone


def surroundings(arm: Arm, streams: RandomStreams, threads: int | None = None) -> Trajectory:
    """For a model with feedback, and people who differ or have rules. Otherwise its expected run serves."""
    prepared = prepare_arm(arm)
    person_steps = max(prepared.chain.trajectory.stocks.sum(), 1)
    scale = min(_PERSON_STEPS / person_steps, 100 * arm.setup.model.default_scale)

    def persons(own: PreparedArm) -> Trajectory:
        return simulate(own, streams, scale, threads=threads).trajectory

    unruled, solved = prepare_arm(replace(arm, rules=(), individual=True)), None
    with suppress(InputError):  # there are too many strata
        solved = expected(arm.setup, strata_of(unruled))
    if solved is None:
        return persons(prepared)
    if not arm.rules:
        return solved
    # Rules have no equations. Their paired effect on persons carries far less noise than the persons do.
    ruled = persons(prepared)
    return replace(ruled, stocks=np.maximum(solved.stocks + ruled.stocks - persons(unruled).stocks, 0))
