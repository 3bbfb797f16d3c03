"""The `ode` engine: the compartmental model as its paper defines it."""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np

from .expected import expected
from .forces.adjustment import Adjust
from .forces.dynamics import Dynamics
from .forces.moment import RunMoment
from .forces.pulses import inside
from .forces.stepping import changes_at, solve, variables_at
from .layout import GONE, Floats, sum_by
from .setup import Setup
from .strata import Strata
from .trajectory import Trajectory


def ode(setup: Setup, strata: Strata | None = None) -> Trajectory:
    """Forward Euler for a discrete model; an adaptive solver for a continuous one."""
    if not setup.layout.continuous:
        return replace(expected(replace(setup, conversion="euler"), strata), setup=setup)
    dynamics = Dynamics(setup)
    counts = dynamics.reader.initial()[None, :] * (1.0 if strata is None else strata.initial)
    stocks, sums, layout = [counts.sum(axis=0)], [], setup.layout
    with np.errstate(all="ignore"):
        for new_year in setup.new_years.tolist():
            counts, summed = _solve_step(dynamics, counts, strata, new_year)
            stocks.append(counts.sum(axis=0))
            sums.append(summed)
    dynamics.close(stocks[-1], _adjusting(dynamics, counts, strata))
    edges, levels = np.cumsum([len(layout.flows), len(layout.entries)]), np.array(dynamics.levels)
    old_year, whole = (
        Trajectory(setup, np.array(stocks), flows, entries, extras, levels)
        for flows, entries, extras in (np.hsplit(part, edges) for part in np.array(sums).swapaxes(0, 1))
    )
    survivors = strata.survivors(counts, setup.steps) if strata and setup.model.tail else None
    whole = replace(whole, adjustments=dynamics.adjustments, survivors=survivors)
    return replace(whole, old_year=old_year) if setup.splits_years else whole


def _adjusting(dynamics: Dynamics, counts: Floats, strata: Strata | None) -> Adjust | None:
    if strata is None:
        return None
    return partial(strata.adjustment, dynamics.exogenous.layout, "exact", counts, len(dynamics.levels))


def _solve_step(
    dynamics: Dynamics, counts: Floats, strata: Strata | None, new_year: float
) -> tuple[Floats, Floats]:
    """Counts after one step, and the flows, entries and extras summed up to `new_year` and over all of it.

    Those who have not moved are kept apart from those who have, since only their clocks tick at the end.
    """
    setup, exogenous, layout = dynamics.setup, dynamics.exogenous, dynamics.exogenous.layout
    opening = dynamics.moment(counts.sum(axis=0), _adjusting(dynamics, counts, strata))
    dynamics.observe(opening)
    held = variables_at(opening)
    cells, size, first_sum = counts.shape[1], 2 * counts.size, 2 * counts.size + len(held)
    ratios = 1.0 if strata is None else (strata.frailty * strata.ratios(opening.step))[:, layout.link_flow]
    entering = np.ones((1, 1)) if strata is None else strata.entering(opening.step)
    living = layout.link_target != GONE

    def derivative(start: float, end: float, s: float, y: Floats) -> Floats:
        """Over a piece of the step, in which `s` runs from 0 to 1."""
        people, (low, high) = y[:size].reshape(2, *counts.shape), inside(start, end)
        present, adjustment = np.maximum(people.sum(axis=0), 0), opening._adjustment
        if adjustment is not None and exogenous.flows_read:
            at_risk = present[:, layout.link_cell] + 1e-300
            adjustment = replace(adjustment, multiplier=np.average(ratios, axis=0, weights=at_risk))
        values, t = dict(zip(held, y[size:first_sum], strict=True)), low + float(s) * (high - low)
        x = RunMoment(exogenous, opening.step, t, present.sum(axis=0), values, dynamics.start, adjustment)
        forces = dynamics.reader.forces(x)
        taken = people[..., layout.link_cell] * (forces.links * ratios)
        change, both = -layout.by_cell(taken), taken.sum(axis=0)
        change[1] += sum_by(layout.link_target[living], both[:, living], cells)
        change[1] += sum_by(layout.entry_cell, forces.entries * entering, cells)
        flows = sum_by(layout.link_flow, both.sum(axis=0), len(layout.flows))
        a_step = np.concatenate([change.ravel(), changes_at(x), flows, forces.entries, forces.extras])
        return a_step * ((end - start) / setup.dt)

    summed = np.zeros(len(layout.flows) + len(layout.entries) + len(layout.totals))
    y = np.concatenate([counts.ravel(), np.zeros(counts.size), list(held.values()), summed])
    edges = dynamics.profile(opening).edges
    edges = sorted({*edges, new_year}) if new_year < edges[-1] - 1e-9 else edges
    for start, end in itertools.pairwise(edges):
        y = solve(partial(derivative, start, end), y, opening, method="DOP853", rtol=1e-9, atol=1e-9).y[:, -1]
        if start < new_year:
            summed = y[first_sum:]
    stayed, arrived = np.maximum(y[:size].reshape(2, *counts.shape), 0.0)
    dynamics.variables = dict(zip(held, y[size:first_sum], strict=True))
    return sum_by(layout.cell_next, stayed, cells) + arrived, np.array([summed, y[first_sum:]])
