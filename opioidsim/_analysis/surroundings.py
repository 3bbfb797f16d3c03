"""The whole population's run, which sets the forces on people who are followed within it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from compartmental import InputError
from compartmental.engines.expected import expected
from compartmental.engines.trajectory import Trajectory
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.people.stratify import strata_of
from microsim.prepared import PreparedArm, prepare_arm
from microsim.simulate import simulate

_PERSON_STEPS = 1e8  # in a run that measures what rules do to everyone


def surroundings(arm: Arm, streams: RandomStreams, threads: int | None = None) -> Trajectory:
    """For a model with feedback, and people who differ or have rules. Otherwise the cohort model serves."""
    prepared = prepare_arm(arm)
    person_steps = max(prepared.expected.stocks.sum(), 1)
    scale = min(_PERSON_STEPS / person_steps, 100 * arm.setup.model.default_scale)

    def simulated(own: PreparedArm) -> Trajectory:
        return simulate(own, streams, scale, threads=threads).trajectory

    without_rules, solved = prepare_arm(replace(arm, rules=(), individual=True)), None
    with suppress(InputError):  # there are too many strata
        solved = expected(arm.setup, strata_of(without_rules))
    if solved is None:
        return simulated(prepared)
    if not arm.rules:
        return solved
    # The cohort model has no rules, so add their paired effect, whose Monte Carlo error is small.
    with_rules = simulated(prepared)
    stocks = solved.stocks + with_rules.stocks - simulated(without_rules).stocks
    return replace(with_rules, stocks=np.maximum(stocks, 0))
