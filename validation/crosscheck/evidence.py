"""A run's counts beside what the reference says they should be, in two ways.

*Outright*: against the cohort model from the start. *Given the counts*: each step's moves against the
microsimulation's own head counts as it began, which isolates a flow from whatever went wrong upstream.
"""

from dataclasses import dataclass, replace
from operator import add

import numpy as np

from microsim.records.recorder import Simulated
from .moments import Moments
from .tails import Counts


@dataclass(frozen=True, eq=False)
class Evidence:
    """`stocks`, `moves` and `totals` decide the verdict. The rest help to name a flow."""

    stocks: Counts  # [time, cell]
    moves: Counts  # [step, name]
    totals: tuple[Counts, ...]  # each [name]
    moves_given_counts: Counts  # [step, name]
    totals_given_counts: tuple[Counts, ...]  # by name; and if people are alike, by arc under its flow's name

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(
            self.stocks + other.stocks,
            self.moves + other.moves,
            tuple(map(add, self.totals, other.totals)),
            self.moves_given_counts + other.moves_given_counts,
            tuple(map(add, self.totals_given_counts, other.totals_given_counts)),
        )


def evidence_of(moments: Moments, run: Simulated) -> Evidence:
    chain, names, made = moments.chain, moments.moves.names, moments.moves.of(run.moves, run.entered)
    mean, variance = moments.given(run.counts[:-1].astype(float))
    stocks = Counts(moments.layout.cells, run.counts.astype(float), mean.stocks, variance.stocks)
    monthly = Counts(names, made, mean.moves, variance.moves)
    by_name = Counts(names, made.sum(axis=0), mean.totals, variance.totals)
    given = (by_name,) if chain.strata else (by_name, _by_arc(moments, run))
    if not tested_outright(moments):
        return Evidence(stocks, monthly, given, monthly, given)
    mean, variance = moments.mean, moments.variance
    return Evidence(
        replace(stocks, mean=mean.stocks, variance=variance.stocks),
        replace(monthly, mean=mean.moves, variance=variance.moves),
        (replace(by_name, mean=mean.totals, variance=variance.totals), *given),
        monthly,
        given,
    )


def tested_outright(moments: Moments) -> bool:
    """With feedback, a step given the counts is the exact test, but only if everyone in a cell is alike."""
    return moments.chain.strata is not None or not moments.chain.feedback


def _by_arc(moments: Moments, run: Simulated) -> Counts:
    chain, entering = moments.chain, moments.chain.trajectory.entries * run.scale
    mean, fixed = (
        np.hstack([run.counts[:-1], doors])[:, chain.arcs.row] * chain.probs
        for doors in (entering, 0 * entering)
    )
    names, variance = (
        tuple(moments.layout.flows[flow] for flow in chain.arcs.flow),
        mean - fixed * chain.probs,
    )
    return Counts(names, run.taken.sum(axis=0) * 1.0, mean.sum(axis=0), np.maximum(variance, 0).sum(axis=0))
