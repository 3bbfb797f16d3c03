"""What the microsimulation should give: the compartmental and cohort models, and its Monte Carlo error."""

from dataclasses import dataclass

import numpy as np

from compartmental import InputError
from compartmental.engines.arcs import step_of
from compartmental.engines.expected import Chain, run_chain
from compartmental.engines.forces.dynamics import Dynamics
from compartmental.engines.layout import Floats, sum_by
from compartmental.engines.ode import ode
from compartmental.engines.setup import Setup
from compartmental.engines.strata import Strata
from compartmental.engines.trajectory import Trajectory
from microsim.people.stratify import strata_of
from microsim.prepared import PreparedArm
from microsim.records.recorder import after_steps
from .moments import Moves, Spread, mean_and_variance, moves_of

# With feedback no formula gives the variance of a whole run, so this many are drawn, as counts.
PILOTS = 20


@dataclass(frozen=True, eq=False)
class Reference:
    """Good for any number of runs at one scale. Means and variances are those of one replicate."""

    prepared: PreparedArm
    scale: float
    strata: Strata | None
    chain: Chain
    ode: Trajectory
    moves: Moves
    mean: Spread
    variance: Spread

    @property
    def setup(self) -> Setup:
        return self.prepared.setup


def reference_of(prepared: PreparedArm, scale: float) -> Reference:
    setup = prepared.setup
    if prepared.arm.rules:
        raise InputError(
            f"Rule '{prepared.arm.rules[0].name}' is aimed at individuals, which the compartmental model "
            "cannot represent. Cross-check the scenario without its rules, and use `compare` for them."
        )
    strata = strata_of(prepared)
    chain = prepared.chain if strata is None else run_chain(setup, strata)
    same = not setup.layout.continuous and setup.conversion == "euler"
    moves = moves_of(setup.layout)
    mean, variance = mean_and_variance(chain, strata, moves, scale)
    if chain.feedback:
        # Feedback can damp or amplify the variance. Taking the larger figure errs toward "inconclusive".
        drawn = _pilot_variances(prepared, moves, scale)
        variance = Spread(*map(np.maximum, vars(variance).values(), drawn))
    solved = chain.trajectory if same else ode(setup, strata)
    return Reference(prepared, scale, strata, chain, solved, moves, mean, variance)


def _pilot_variances(prepared: PreparedArm, moves: Moves, scale: float) -> list[Floats]:
    """Variances over runs that draw each cell's moves at once, with NumPy's generator and no individuals."""
    setup, arcs, generator = prepared.setup, prepared.chain.arcs, np.random.default_rng(0)
    layout, slot = setup.layout, np.arange(len(arcs.row)) - arcs.first[arcs.row]
    rows = np.zeros((arcs.rows, slot.max() + 2))
    start, all_stocks, all_moves = prepared.expected.stocks[0] * scale, [], []
    for _ in range(PILOTS):
        dynamics = Dynamics(setup, prepared.chain.profiles)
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
    return [np.var(runs, axis=0, ddof=1) for runs in (all_stocks, all_moves, np.sum(all_moves, axis=1))]
