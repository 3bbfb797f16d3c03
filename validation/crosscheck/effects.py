"""A scenario's effect on the headline totals: the persons' paired difference against the equations'.

Both arms have the same people and random numbers, so a difference is far more precise than either level.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from compartmental.engines.layout import Floats
from compartmental.engines.setup import Setup, headline_flows
from microsim.draws import RandomStreams
from microsim.prepared import PreparedArm
from microsim.records.outcomes import OutcomeRecorder, PersonOutcomes
from microsim.records.pairing import Amounts, paired_variance, rounding_variance
from microsim.records.values import SpellValues
from microsim.simulate import simulate
from .reference import Reference
from .tails import FOUR_IN_FIVE, Counts, critical_z
from .values import Departure


def tested_flows(setup: Setup) -> dict[str, list[int]]:
    return {
        name: flows for name, flows in headline_flows(setup).items() if flows or name == setup.layout.lead
    }


def keeper_of(reference: Reference, prepared: PreparedArm) -> OutcomeRecorder:
    """Give its `recorder` to a run of `prepared`, and it keeps what each person adds to the totals."""
    flows = [flow for own in tested_flows(prepared.setup).values() for flow in own]
    return OutcomeRecorder(
        prepared, flows, SpellValues(prepared, prepared.arm.terms(), reference.valued, tail=False)
    )


@dataclass(frozen=True, eq=False)
class Pair:
    """One replicate of both arms: by headline total in simulated people, and by value in real ones."""

    difference: Floats  # the scenario less the status quo
    variance: Floats
    status_quo: Floats  # [name]: what the cohort model expects of that arm
    values: Floats  # the status quo's
    values_expected: Floats
    values_variance: Floats  # of the difference


def paired_with(
    after: PersonOutcomes, status_quo: Reference, usual: PreparedArm, streams: RandomStreams, threads: int
) -> Pair:
    """Run the persons of the status quo, `usual`, with the `streams` that gave the scenario's outcomes."""
    keeper = keeper_of(status_quo, usual)
    run = simulate(usual, streams, status_quo.scale, threads=threads, recorder=keeper.recorder)
    before, moments = keeper.outcomes(run.cohorts), status_quo.for_run(run)

    def variance(a: Amounts, b: Amounts) -> float:
        return paired_variance(a, b) + rounding_variance(a, b)

    counts = [
        [each.counter(flows)(slice(None)) for each in (before, after)]
        for flows in tested_flows(usual.setup).values()
    ]
    return Pair(
        np.array([b.amount.sum() - a.amount.sum() for a, b in counts]),
        np.array([variance(a, b) for a, b in counts]),
        moments.mean.totals,
        status_quo.values.of(run.trajectory),
        status_quo.values.of(moments.chain.trajectory),
        np.array([variance(before.values[name], after.values[name]) for name in status_quo.valued])
        / run.scale**2,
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


def effects_of(
    reference: Reference, means: Floats, values: Sequence[Departure], pairs: Pairs, alpha: float
) -> tuple[Effect, ...]:
    """`means` by name are what the cohort model expects of the scenario's replicates together."""
    headline, effects = tested_flows(reference.setup), []
    difference, variance, usual, *_ = (
        np.sum(each, axis=0) for each in zip(*(vars(pair).values() for pair in pairs.replicates), strict=True)
    )
    size, limit = reference.scale * len(pairs.replicates), critical_z(alpha, len(headline) + len(values))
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
    return (*effects, *_of_values(reference, values, pairs, limit))


def _of_values(
    reference: Reference, values: Sequence[Departure], pairs: Pairs, limit: float
) -> Iterator[Effect]:
    own, usual, count = reference.values, pairs.status_quo.values, len(pairs.replicates)
    found, expected, variance = np.mean(
        [(each.values, each.values_expected, each.values_variance) for each in pairs.replicates], axis=0
    )
    cohort, ode = reference.solved_values - pairs.status_quo.solved_values
    for m, (name, level) in enumerate(zip(reference.valued, values, strict=True)):
        error = (math.sqrt(variance[m]) + own.rules_error[m] + usual.rules_error[m]) / math.sqrt(count)
        largest = max(own.largest[m], usual.largest[m]) / count
        change = Departure(level.found - found[m], level.expected - expected[m], error, largest, level.size)
        yield Effect(
            name,
            change.found,
            change.expected,
            cohort[m],
            ode[m],
            error,
            change.z,
            limit,
            change.detectable(limit),
        )


def score_variance(found: float, estimated: float, expected: float) -> float:
    """The variance of a paired difference if its mean is `expected`, as in a score test.

    The run's own `estimated` variance is too small when, by chance, few people's fates differ.
    """
    seen = max(estimated, abs(found))
    return (seen + math.sqrt(max(seen * seen + 4 * expected * (expected - found), 0.0))) / 2
