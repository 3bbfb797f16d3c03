"""The `ode` engine: the compartmental model as its paper defines it."""

import itertools
from dataclasses import replace

import numpy as np

from compartmental.chain import expected
from compartmental.course import Course
from compartmental.errors import InputError
from compartmental.layout import GONE, Floats, sum_by
from compartmental.moment import Moment, evaluate
from compartmental.setup import Setup
from compartmental.strata import Strata
from compartmental.trajectory import Trajectory
from compartmental.trends import month_name

# Formulas are read just inside the step, so that a jump at its edge belongs to one side only.
INSIDE = 2e-6
# A smooth step takes a dozen. A rate that switches on and off at a head count would take them for ever.
_MOST_READINGS = 10_000


def ode(setup: Setup, strata: Strata | None = None) -> Trajectory:
    """Forward Euler for a discrete model; an adaptive solver for a continuous one."""
    if not setup.layout.continuous:
        return replace(expected(replace(setup, conversion="euler"), strata), setup=setup)
    course = Course(setup)
    counts = course.reader.initial()[None, :] * (1.0 if strata is None else strata.initial)
    stocks, sums = [counts.sum(axis=0)], []
    with np.errstate(all="ignore"):
        for _ in range(setup.steps):
            counts, summed = _solve_step(course, counts, strata)
            stocks.append(counts.sum(axis=0))
            sums.append(summed)
    course.close(stocks[-1])
    layout = setup.layout
    flows, entries, extras = np.hsplit(np.array(sums), np.cumsum([len(layout.flows), len(layout.entries)]))
    return Trajectory(setup, np.array(stocks), flows, entries, extras, np.array(course.levels))


def _solve_step(course: Course, counts: Floats, strata: Strata | None) -> tuple[Floats, Floats]:
    """Counts after one step, and the flows, entries and extras summed over it.

    Time runs from 0 to 1. Those who have not moved are kept apart from those who have, since only
    their clocks tick at the end.
    """
    from scipy.integrate import solve_ivp

    setup, layout = course.setup, course.scene.layout
    opening = course.moment(counts.sum(axis=0))
    course.observe(opening)
    variables = setup.model.variables
    held = [evaluate(lambda p, x, name=v.name: getattr(x, name), opening, v.name) for v in variables]  # type: ignore[misc]
    cells, size = counts.shape[1], 2 * counts.size
    ratios = 1.0 if strata is None else (strata.frailty * strata.ratios(opening.step))[:, layout.link_flow]
    entering = np.ones((1, 1)) if strata is None else strata.entering(opening.step)
    living, readings = layout.link_target != GONE, itertools.count()
    unsolved = f"Model '{setup.model.name}' cannot be solved in {month_name(opening.t)}"

    def derivative(s: float, y: Floats) -> Floats:
        if next(readings) > _MOST_READINGS:
            raise InputError(
                f"{unsolved}: a rate is random, or enormous, or switches on and off at a head count. "
                'Make it change smoothly, or set time="discrete", which reads it once a step.'
            )
        people = y[:size].reshape(2, *counts.shape)
        values = {variable.name: y[size + i] for i, variable in enumerate(variables)}
        t = opening.t + INSIDE + float(s) * (setup.dt - 2 * INSIDE)
        x = Moment(
            course.scene, opening.step, t, np.maximum(people.sum(axis=(0, 1)), 0), values, course.start
        )
        forces = course.reader.forces(x, as_probabilities=False)
        taken = people[..., layout.link_cell] * (forces.links * ratios)
        change, both = -layout.by_cell(taken), taken.sum(axis=0)
        change[1] += sum_by(layout.link_target[living], both[:, living], cells)
        change[1] += sum_by(layout.entry_cell, forces.entries * entering, cells)
        drift = [setup.dt * evaluate(v.change or 0.0, x, f"variable '{v.name}'") for v in variables]
        flows = sum_by(layout.link_flow, both.sum(axis=0), len(layout.flows))
        return np.concatenate([change.ravel(), drift, flows, forces.entries, forces.extras])

    summed = np.zeros(len(layout.flows) + len(layout.entries) + len(layout.totals))
    start = np.concatenate([counts.ravel(), np.zeros(counts.size), held, summed])
    solution = solve_ivp(derivative, (0, 1), start, method="DOP853", first_step=1.0, rtol=1e-9, atol=1e-9)
    if not solution.success:
        raise InputError(
            f"{unsolved}: {solution.message} Check its rates and variables for one that grows without limit."
        )
    end = solution.y[:, -1]
    stayed, arrived = np.maximum(end[:size].reshape(2, *counts.shape), 0.0)
    course.variables = {variable.name: end[size + i] for i, variable in enumerate(variables)}
    return sum_by(layout.cell_next, stayed, cells) + arrived, end[size + len(variables) :]
