"""The `expected` engine: the persons' chain with every draw replaced by its mean."""

from dataclasses import dataclass

import numpy as np

from compartmental.arcs import Arcs, arc_chances, arcs_of, moved
from compartmental.course import Course
from compartmental.forces import Forces
from compartmental.layout import Floats, sum_by
from compartmental.setup import Setup
from compartmental.strata import Strata, personal_links
from compartmental.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Chain:
    """An expected run, with the probabilities behind it. Plain runs have one stratum."""

    trajectory: Trajectory
    arcs: Arcs
    forces: list[Forces]  # by step
    chances: Floats  # [step, stratum, arc]
    at_rows: Floats  # [step, stratum, row]: people as the step begins, entrants at their doors
    feedback: bool


def run_chain(
    setup: Setup,
    strata: Strata | None = None,
    *,
    initial: Floats | None = None,
    driven_by: Floats | None = None,
) -> Chain:
    """Step the expected counts.

    Parameters
    ----------
    initial
        People by cell at the start, in place of the model's own.
    driven_by
        Head counts by time and cell for the formulas to read, in place of the chain's own.
    """
    layout, course = setup.layout, Course(setup)
    arcs, cells = arcs_of(layout, setup.conversion == "exact"), len(layout.cells)
    counts = (course.reader.initial() if initial is None else initial)[None, :]
    if strata is not None:
        counts = counts * strata.initial
    stocks, forces, chances, at_rows, gave_way = [counts.sum(axis=0)], [], [], [], 0.0
    for step in range(setup.steps):
        force = course.step(stocks[-1] if driven_by is None else driven_by[step])
        links, entering = force.links[None, :], force.entries[None, :]
        if strata is not None:
            links, gave = personal_links(layout, setup.conversion, links, strata.frailty, strata.ratios(step))
            entering = entering * strata.entering(step)
            gave_way += float(counts[gave].sum())
        chance, rows = arc_chances(layout, setup.conversion, links), np.hstack([counts, entering])
        # Rounding can leave a cell that empties a hair below zero.
        counts = np.maximum(moved(arcs, rows, rows[:, arcs.row] * chance, cells), 0.0)
        stocks.append(counts.sum(axis=0))
        forces.append(force)
        chances.append(chance)
        at_rows.append(rows)
    course.close(stocks[-1] if driven_by is None else driven_by[-1])
    all_chances, all_rows = np.array(chances), np.array(at_rows)
    trajectory = Trajectory(
        setup,
        np.array(stocks),
        sum_by(arcs.flow, (all_rows[:, :, arcs.row] * all_chances).sum(axis=1), len(layout.flows)),
        np.array([force.entries for force in forces]),
        np.array([force.extras for force in forces]),
        np.array(course.levels),
        gave_way,
    )
    return Chain(trajectory, arcs, forces, all_chances, all_rows, course.feedback)


def expected(setup: Setup, strata: Strata | None = None) -> Trajectory:
    """The mean of the persons' chain; with feedback, its limit for a large population."""
    return run_chain(setup, strata).trajectory
