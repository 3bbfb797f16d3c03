"""The `expected` engine: the persons' chain with every draw replaced by its mean."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from compartmental.engines.arcs import Arcs, arcs_of, moved, step_of
from compartmental.engines.forces.adjustment import Adjust, as_before
from compartmental.engines.forces.dynamics import Dynamics
from compartmental.engines.forces.pulses import Profile
from compartmental.engines.forces.reading import Forces
from compartmental.engines.layout import Floats, sum_by
from compartmental.engines.setup import Setup
from compartmental.engines.strata import Strata, personal_links
from compartmental.engines.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Chain:
    """An expected run, with the probabilities behind it. Plain runs have one stratum."""

    trajectory: Trajectory
    arcs: Arcs
    forces: list[Forces]  # by step
    chances: Floats  # [step, stratum, arc]
    at_rows: Floats  # [step, stratum, row]: people as the step begins, entrants at their doors
    amounts: Floats  # [step, stratum, link]; empty unless steps are exact
    feedback: bool
    reads_flows: bool  # whether a formula asked for a flow's actual size
    profiles: list[Profile]  # by step, if time passes within steps


def run_chain(
    setup: Setup,
    strata: Strata | None = None,
    *,
    initial: Floats | None = None,
    driven_by: Trajectory | None = None,
    differing: bool = False,
    adjusting: bool = False,
) -> Chain:
    """Step the expected counts.

    Parameters
    ----------
    initial
        People by cell at the start, in place of the model's own.
    driven_by
        A run whose people the formulas are to read, in place of the chain's own.
    differing
        Whether that run's people differ, though there are no strata.
    adjusting
        Whether formulas are known to need the strata's mean multipliers.
    """
    layout, exact = setup.layout, setup.conversion == "exact"
    dynamics = Dynamics(setup, differ_from=0 if differing or strata else np.inf)
    arcs, cells = arcs_of(layout, exact), len(layout.cells)
    counts = (dynamics.reader.initial() if initial is None else initial)[None, :]
    if strata is not None:
        counts = counts * strata.initial
    # Utilities are read only after the run.
    adjusting |= bool(setup.model.tail) or any(callable(state.utility) for state in setup.model.states)

    def people(time: int) -> tuple[Floats, Adjust | None]:
        if driven_by is not None:
            return driven_by.stocks[time], as_before(driven_by.adjustments, time)
        if strata is None or not adjusting:
            return stocks[-1], None
        return stocks[-1], partial(strata.adjustment, layout, setup.conversion, counts, time)

    stocks, forces, chances, at_rows, amounts, moves, gave_way = [counts.sum(axis=0)], [], [], [], [], [], 0.0
    for step in range(setup.steps):
        force = dynamics.step(*people(step))
        links, entering = force.links[None, :], force.entries[None, :]
        if strata is not None:
            if dynamics.exogenous.flows_read and not adjusting:
                return run_chain(setup, strata, initial=initial, driven_by=driven_by, adjusting=True)
            links, gave = personal_links(layout, setup.conversion, links, strata.frailty, strata.ratios(step))
            entering = entering * strata.entering(step)
            gave_way += float(counts[gave].sum())
        rows = np.hstack([counts, entering])
        chance, by_link = step_of(layout, setup.conversion, links, rows)
        # Rounding can leave a cell that empties a hair below zero.
        counts = np.maximum(moved(arcs, rows, rows[:, arcs.row] * chance, cells), 0.0)
        stocks.append(counts.sum(axis=0))
        forces.append(force)
        chances.append(chance)
        at_rows.append(rows)
        amounts += [links] * exact
        moves.append(by_link.sum(axis=0))
    dynamics.close(*people(setup.steps))
    trajectory = Trajectory(
        setup,
        np.array(stocks),
        sum_by(layout.link_flow, np.array(moves), len(layout.flows)),
        np.array([force.entries for force in forces]),
        np.array([force.extras for force in forces]),
        np.array(dynamics.levels),
        gave_way,
        dynamics.adjustments,
        strata.survivors(counts, setup.steps) if strata and setup.model.tail else None,
    )
    return Chain(
        trajectory,
        arcs,
        forces,
        np.array(chances),
        np.array(at_rows),
        np.array(amounts),
        dynamics.feedback,
        bool(dynamics.exogenous.flows_read),
        dynamics.profiles,
    )


def expected(setup: Setup, strata: Strata | None = None) -> Trajectory:
    """The mean of the persons' chain; with feedback, its limit for a large population."""
    return run_chain(setup, strata).trajectory
