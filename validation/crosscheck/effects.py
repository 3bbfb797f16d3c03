"""A scenario's effect on the headline totals: the persons' paired difference against the equations'.

Both arms have the same people and random numbers, so a difference is far more precise than either level.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compartmental.engines.layout import Floats, Ints
from compartmental.engines.setup import Setup, headline_flows
from microsim.draws import RandomStreams
from microsim.prepared import PreparedArm
from microsim.records.pairing import Amounts, paired_variance, rounding_variance
from microsim.records.recorder import Recorder, Simulated, Spells
from microsim.simulate import simulate
from .reference import Reference
from .tails import FOUR_IN_FIVE, Counts, critical_z


class HeadlineEvents:
    """Give `recorder` to one run, and it keeps who took each flow of the headline totals."""

    def __init__(self, setup: Setup) -> None:
        self.flows, self.events = headline_flows(setup), list[Ints]([np.zeros((2, 0), dtype=np.int64)])

    @property
    def recorder(self) -> Recorder:
        return Recorder(self._take, flows=sorted(set().union(*self.flows.values())), unfinished=False)

    def _take(self, spells: Spells) -> None:
        self.events.append(np.array([spells.person, spells.flow]))

    def amounts(self, run: Simulated) -> list[Amounts]:
        person, flow = np.hstack(self.events)
        counted = (person[np.isin(flow, own)] for own in self.flows.values())
        return [Amounts(run.cohorts, each, np.ones(len(each))) for each in counted]


@dataclass(frozen=True, eq=False)
class Pair:
    """One replicate of both arms, by headline total and in simulated people."""

    difference: Floats  # the scenario less the status quo
    variance: Floats
    status_quo: Floats  # [name]: what the cohort model expects of that arm


def paired_with(
    after: list[Amounts], status_quo: Reference, usual: PreparedArm, streams: RandomStreams, threads: int
) -> Pair:
    """Run the persons of the status quo, `usual`, with the `streams` that gave the scenario's events."""
    events = HeadlineEvents(usual.setup)
    run = simulate(usual, streams, status_quo.scale, threads=threads, recorder=events.recorder)
    both = list(zip(events.amounts(run), after, strict=True))
    return Pair(
        np.array([b.amount.sum() - a.amount.sum() for a, b in both]),
        np.array([paired_variance(a, b) + rounding_variance(a, b) for a, b in both]),
        status_quo.for_run(run).mean.totals,
    )


@dataclass(frozen=True, eq=False)
class Pairs:
    status_quo: Reference
    replicates: Sequence[Pair]


@dataclass(frozen=True)
class Effect:
    """The change that the scenario makes to a total, in real people."""

    measure: str
    persons: float
    expected: float  # in the cohort model, with any feedback read at the simulated counts
    cohort: float  # in the cohort model on its own
    ode: float
    error: float  # the standard error of `persons`
    z: float
    limit: float
    detectable: float  # the share of the effect that would be missed only one time in five, or NaN


def effects_of(reference: Reference, means: Floats, pairs: Pairs, alpha: float) -> tuple[Effect, ...]:
    """`means` by name are what the cohort model expects of the scenario's replicates together."""
    headline, effects = headline_flows(reference.setup), []
    difference, variance, usual = (
        np.sum(each, axis=0) for each in zip(*(vars(pair).values() for pair in pairs.replicates), strict=True)
    )
    size, limit = reference.scale * len(pairs.replicates), critical_z(alpha, len(headline))
    for (name, flows), found, estimated in zip(headline.items(), difference, variance, strict=True):
        at = reference.moves.names.index(name)
        expected = float(means[at] - usual[at])
        spread = score_variance(found, estimated, expected)
        gap = np.array([abs(found - expected)]) * (abs(found - expected) > 1e-9 * (1 + usual[at]))
        z = Counts((name,), spread + gap, np.array([spread]), np.array([spread])).z[0]
        cohort, ode = (
            float(own.flows[:, flows].sum() - other.flows[:, flows].sum())
            for own, other in (
                (reference.chain.trajectory, pairs.status_quo.chain.trajectory),
                (reference.ode, pairs.status_quo.ode),
            )
        )
        error, moves = math.sqrt(spread) / size, abs(cohort) * size > 1e-9 * (1 + usual[at])
        detectable = (limit + FOUR_IN_FIVE) * error / abs(cohort) if moves else math.nan
        z = math.copysign(z, found - expected)
        effects.append(Effect(name, found / size, expected / size, cohort, ode, error, z, limit, detectable))
    return tuple(effects)


def score_variance(found: float, estimated: float, expected: float) -> float:
    """The variance of a paired difference if its mean is `expected`, as in a score test.

    The run's own `estimated` variance is too small when, by chance, few people's fates differ.
    """
    seen = max(estimated, abs(found))
    return (seen + math.sqrt(max(seen * seen + 4 * expected * (expected - found), 0.0))) / 2
