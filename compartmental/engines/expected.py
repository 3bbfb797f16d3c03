"""The cohort model (engine `expected`): the microsimulation's steps, with every draw replaced by its mean."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .arcs import Arcs, arcs_of, moved, step_of
from .forces.adjustment import Adjust
from .forces.dynamics import Dynamics
from .forces.pulses import Profile
from .forces.reading import Forces
from .layout import Floats, sum_by
from .setup import Setup
from .strata import Strata, personal_links
from .trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Chain:
    """A run of the cohort model, with the probabilities behind it. Plain runs have one stratum."""

    trajectory: Trajectory
    arcs: Arcs
    forces: list[Forces]  # by step
    probs: Floats  # [step, stratum, arc]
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

    `initial` people by cell replace the model's own. Formulas read the people of the run `driven_by`, if one
    is given, who may be `differing` without strata. `adjusting` says that they need the mean multipliers.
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
            told = driven_by.adjustments
            return driven_by.stocks[time], (lambda _: told[time]) if told else None
        if strata is None or not adjusting:
            return stocks[-1], None
        return stocks[-1], partial(strata.adjustment, layout, setup.conversion, counts, time)

    stocks, forces, probs, at_rows, amounts, moves, gave_way = [counts.sum(axis=0)], [], [], [], [], [], 0.0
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
        prob, by_link = step_of(layout, setup.conversion, links, rows)
        # Rounding can leave a cell that empties a hair below zero.
        counts = np.maximum(moved(arcs, rows, rows[:, arcs.row] * prob, cells), 0.0)
        stocks.append(counts.sum(axis=0))
        forces.append(force)
        probs.append(prob)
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
        np.array(probs),
        np.array(at_rows),
        np.array(amounts),
        dynamics.feedback,
        bool(dynamics.exogenous.flows_read),
        dynamics.profiles,
    )


def expected(setup: Setup, strata: Strata | None = None) -> Trajectory:
    """The mean of the microsimulation; with feedback, its limit for a large population."""
    return run_chain(setup, strata).trajectory
