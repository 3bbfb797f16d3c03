"""The whole population's run, which sets the forces on people who are followed within it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from compartmental.engines.trajectory import Trajectory
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.people.stratify import TooLargeError, chain_for
from microsim.prepared import PreparedArm, prepare_arm
from microsim.simulate import simulate

_PERSON_STEPS = 1e8  # in a run that measures what rules do to everyone


def surroundings(arm: Arm, streams: RandomStreams, threads: int | None = None) -> Trajectory:
    """For a model with feedback, and people who differ or have rules. It is simulated only if it must be."""
    prepared = prepare_arm(arm)
    with suppress(TooLargeError):
        return chain_for(prepared).trajectory
    person_steps = max(prepared.expected.stocks.sum(), 1)
    scale = min(_PERSON_STEPS / person_steps, 100 * arm.setup.model.default_scale)

    def simulated(own: PreparedArm) -> Trajectory:
        return simulate(own, streams, scale, threads=threads).trajectory

    without_rules, with_rules = prepare_arm(replace(arm, rules=(), individual=True)), simulated(prepared)
    with suppress(TooLargeError):
        # The cohort model can hold all but the rules, so add their paired effect, whose error is small.
        stocks = chain_for(without_rules).trajectory.stocks
        return replace(
            with_rules, stocks=np.maximum(stocks + with_rules.stocks - simulated(without_rules).stocks, 0)
        )
    return with_rules
