"""What the microsimulation should give: the compartmental and cohort models, and its Monte Carlo error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from compartmental import InputError
from compartmental.engines.arcs import step_of
from compartmental.engines.expected import Chain, run_chain
from compartmental.engines.forces.dynamics import Dynamics
from compartmental.engines.layout import Floats, sum_by
from compartmental.engines.ode import ode
from compartmental.engines.setup import Setup
from compartmental.engines.trajectory import Trajectory
from compartmental.engines.valuation import valued_measures
from microsim.people.stratify import chain_for, strata_of
from microsim.prepared import PreparedArm
from microsim.records.recorder import Simulated, after_steps
from .moments import Moments, Moves, Spread
from .values import Values

# With feedback no formula gives the variance of a whole run, so this many are drawn, as counts.
PILOTS = 20


@dataclass(frozen=True, eq=False)
class Reference:
    """Good for any number of runs at one scale. Means and variances are those of one replicate."""

    prepared: PreparedArm
    moments: Moments
    ode: Trajectory
    valued: Sequence[str] = ()  # QALYs and cost, as far as they are tested

    @property
    def setup(self) -> Setup:
        return self.prepared.setup

    @property
    def scale(self) -> float:
        return self.moments.scale

    @property
    def chain(self) -> Chain:
        return self.moments.chain

    @property
    def moves(self) -> Moves:
        return self.moments.moves

    @property
    def mean(self) -> Spread:
        return self.moments.mean

    @cached_property
    def variance(self) -> Spread:
        if not self.chain.feedback:
            return self.moments.variance
        # Feedback can damp or amplify the variance. Taking the larger figure errs toward "inconclusive".
        stocks, moves = self._pilots
        drawn = [np.var(runs, axis=0, ddof=1) for runs in (stocks, moves, moves.sum(axis=1))]
        return Spread(*map(np.maximum, vars(self.moments.variance).values(), drawn))

    @cached_property
    def _pilots(self) -> tuple[Floats, Floats]:
        return _pilots(self.prepared, self.moves, self.scale)

    @cached_property
    def values(self) -> Values:
        flows, drawn = len(self.setup.layout.flows), self.chain.feedback and self.valued
        pilots = (self._pilots[0], self._pilots[1][..., :flows]) if drawn else None
        return Values(self.prepared.arm, self.moments, self.valued, pilots)

    @cached_property
    def solved_values(self) -> Floats:
        """[the cohort model then `ode`, measure]"""
        return np.array([self.values.of(run) for run in (self.chain.trajectory, self.ode)])

    def for_run(self, run: Simulated) -> Moments:
        """People are independent only given the forces, so the run's own counts set any that they drive."""
        if not (self.chain.feedback or np.isfinite(self.prepared.rules.places).any()):
            return self.moments
        return Moments(run_chain(self.setup, self.chain.strata, driven_by=run.trajectory), self.scale)


def reference_of(prepared: PreparedArm, scale: float, priced: bool = False) -> Reference:
    """`priced` asks for its cost even if it has none, as the other arm of a pair may."""
    setup, chain = prepared.setup, chain_for(prepared)
    same = not setup.layout.continuous and setup.conversion == "euler"
    solved = chain.trajectory if same else ode(setup, strata_of(prepared, "ode"))
    priced = priced or prepared.arm.priced
    reference = Reference(prepared, Moments(chain, scale), solved, valued_measures(setup.model, priced))
    try:
        Values(prepared.arm, reference.moments, reference.valued, None).of(chain.trajectory)
    except InputError:
        if priced:
            raise
        return replace(reference, valued=())  # the counts can be tested without utilities
    return reference


def _pilots(prepared: PreparedArm, moves: Moves, scale: float) -> tuple[Floats, Floats]:
    """The stocks and moves of runs that draw each cell's moves at once, with no individuals."""
    setup, arcs, generator = prepared.setup, prepared.chain.arcs, np.random.default_rng(0)
    layout, slot = setup.layout, np.arange(len(arcs.row)) - arcs.first[arcs.row]
    rows = np.zeros((arcs.rows, slot.max() + 2))
    start, all_stocks, all_moves = prepared.expected.stocks[0] * scale, [], []
    for _ in range(PILOTS):
        dynamics = Dynamics(setup, prepared.chain.profiles, compiled=prepared.compiled)
        stocks, monthly = [np.floor(start + generator.random(len(start))).astype(np.int64)], []
        for _ in range(setup.steps):
            forces = dynamics.step_persons(stocks[-1], scale)
            entered = generator.poisson(forces.entries * scale)
            at_rows = np.concatenate([stocks[-1], entered])
            probabilities, by_link = step_of(layout, setup.conversion, forces.links, at_rows * 1.0)
            rows[arcs.row, slot] = probabilities * (1 - 1e-11)
            taken = generator.multinomial(at_rows, rows)[arcs.row, slot]
            # Moves along the way, which an exact step's arcs do not show, are taken at their mean.
            by_flow = sum_by(layout.link_flow, by_link, len(layout.flows))
            by_flow += sum_by(arcs.flow, taken - at_rows[arcs.row] * probabilities, len(layout.flows))
            stocks.append(after_steps(arcs, stocks[-1], entered[None], taken[None])[0])
            monthly.append(moves.of(by_flow, entered))
        all_stocks.append(stocks)
        all_moves.append(monthly)
    return np.array(all_stocks, dtype=float), np.array(all_moves)
