"""A run's counts beside what the reference says they should be, in two ways.

*Outright*: against the cohort model from the start. *Given the counts*: each step's moves against the
microsimulation's own head counts as it began, which isolates a flow from whatever went wrong upstream.
"""

from dataclasses import dataclass, replace
from operator import add

import numpy as np

from compartmental.engines.expected import Chain, run_chain
from compartmental.engines.layout import GONE, Floats, Ints, sum_by
from microsim.records.recorder import Simulated
from .moments import Moves, mean_and_variance, moments_in
from .reference import Reference
from .tails import Counts


@dataclass(frozen=True, eq=False)
class Evidence:
    """`stocks`, `moves` and `totals` decide the verdict. The rest help to name a flow."""

    stocks: Counts  # [time, cell]
    moves: Counts  # [step, name]
    totals: tuple[Counts, ...]  # each [name]
    moves_given_counts: Counts  # [step, name]
    totals_given_counts: tuple[Counts, ...]  # by name, and by arc under its flow's name

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(
            self.stocks + other.stocks,
            self.moves + other.moves,
            tuple(map(add, self.totals, other.totals)),
            self.moves_given_counts + other.moves_given_counts,
            tuple(map(add, self.totals_given_counts, other.totals_given_counts)),
        )


def _mean_probabilities(chain: Chain) -> Floats:
    """[step, arc]: over the strata, as the cohort model mixes them in each row."""
    if chain.probs.shape[1] == 1:
        return chain.probs[:, 0]
    people = chain.at_rows[:, :, chain.arcs.row] + 1e-200
    return (people * chain.probs).sum(axis=1) / people.sum(axis=1)


def moves_given_counts(chain: Chain, moves: Moves, people: Floats, scale: float) -> tuple[Floats, Floats]:
    """Mean and variance by [step, name], for so many `people` by [step, cell] as each step begins."""
    mean, variance = np.empty((2, len(people), len(moves.names)))
    for step, (own, mix) in enumerate(zip(people, chain.at_rows + 1e-200, strict=True)):
        one, two = (moments_in(chain, moves, step) * (mix / mix.sum(axis=0))[..., None]).sum(axis=1)
        at_rows = np.append(own, chain.trajectory.entries[step] * scale)
        mean[step], variance[step] = at_rows @ one, at_rows @ two - own @ one[: len(own)] ** 2
    return mean, np.maximum(variance, 0)


def evidence_of(reference: Reference, run: Simulated) -> Evidence:
    moves, chain = reference.moves, reference.chain
    if chain.feedback:  # the formulas must read the microsimulation's own head counts
        chain = run_chain(reference.setup, reference.strata, driven_by=run.trajectory)
    stocks, monthly, by_arc = _given_counts(reference, chain, run)
    by_name = Counts(
        moves.names, monthly.observed.sum(axis=0), monthly.mean.sum(axis=0), monthly.variance.sum(axis=0)
    )
    # Given the counts, a test is exact only if everyone in a cell is alike.
    exact = (by_name, by_arc) if reference.strata is None else ()
    if chain.feedback and exact:
        return Evidence(stocks, monthly, exact, monthly, (by_name, by_arc))
    mean, variance = reference.mean, reference.variance
    if chain.feedback:
        mean, variance = mean_and_variance(chain, reference.strata, moves, run.scale)
    return Evidence(
        replace(stocks, mean=mean.stocks, variance=variance.stocks),
        replace(monthly, mean=mean.moves, variance=variance.moves),
        (replace(by_name, mean=mean.totals, variance=variance.totals), *exact),
        monthly,
        (by_name, by_arc),
    )


def _given_counts(reference: Reference, chain: Chain, run: Simulated) -> tuple[Counts, Counts, Counts]:
    """Stocks and moves by step, and totals by arc, each against one step from the run's own counts."""
    layout, moves, arcs = reference.setup.layout, reference.moves, chain.arcs
    probabilities, entering = _mean_probabilities(chain), chain.trajectory.entries * run.scale
    # Entrants are Poisson, and so is any share of them: only the people in cells take off n·p².
    at_rows, fixed = np.hstack([run.counts[:-1], entering]), np.hstack([run.counts[:-1], 0 * entering])

    def spread(rows: Ints, outcomes: Ints, parts: Floats, size: int) -> tuple[Floats, Floats]:
        """Mean and variance by outcome, where `parts` are the probabilities from `rows` to `outcomes`."""
        pairs, pair = np.unique(rows * size + outcomes, return_inverse=True)
        p, (row, outcome) = sum_by(pair, parts, len(pairs)), np.divmod(pairs, size)
        mean = sum_by(outcome, at_rows[:, row] * p, size)
        return mean, np.maximum(mean - sum_by(outcome, fixed[:, row] * p * p, size), 0)

    living, staying = arcs.target != GONE, np.maximum(1 - sum_by(arcs.row, probabilities, arcs.rows), 0)
    mean, variance = spread(
        np.concatenate([arcs.row[living], np.arange(arcs.rows)]),
        np.concatenate([arcs.target[living], arcs.row_next]),
        np.hstack([probabilities[:, living], staying]),
        len(layout.cells),
    )
    part = reference.mean.stocks[0] % 1  # the probability that a cell starts with one person more
    mean, variance = np.vstack([reference.mean.stocks[0], mean]), np.vstack([part * (1 - part), variance])
    stocks = Counts(layout.cells, run.counts.astype(float), mean, variance)

    mean, variance = moves_given_counts(chain, moves, run.counts[:-1].astype(float), run.scale)
    monthly = Counts(moves.names, moves.of(run.moves, run.entered), mean, variance)

    mean, variance = spread(arcs.row, np.arange(len(arcs.row)), probabilities, len(arcs.row))
    names = tuple(layout.flows[flow] for flow in arcs.flow)
    return stocks, monthly, Counts(names, run.taken.sum(axis=0) * 1.0, mean.sum(axis=0), variance.sum(axis=0))
