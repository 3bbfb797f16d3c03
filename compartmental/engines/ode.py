"""The `ode` engine: the compartmental model as its paper defines it."""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np

from .expected import expected, starting_people, with_people
from .forces.adjustment import Adjust
from .forces.dynamics import Dynamics
from .forces.moment import RunMoment
from .forces.pulses import inside
from .forces.stepping import changes_at, solve, variables_at
from .layout import GONE, Floats, Layout, sum_by
from .setup import Setup
from .stratified.people import StratifiedPeople
from .stratified.strata import Strata, one_stratum
from .trajectory import Trajectory

_STIFF = 200  # a step: past this hazard of an offer, an implicit method is the quicker


def ode(setup: Setup, strata: Strata | None = None) -> Trajectory:
    """Forward Euler for a discrete model; an adaptive solver for a continuous one.

    The offers of `strata` are hazards in a continuous model, so those must be made for exact steps.
    """
    if not setup.layout.continuous:
        return replace(expected(replace(setup, conversion="euler"), strata), setup=setup)
    dynamics, layout = Dynamics(replace(setup, conversion="exact") if strata else setup), setup.layout
    people = starting_people(dynamics, strata or one_stratum(setup))
    adjust = people.adjustment if strata else None
    stocks, sums = [people.stocks[0]], []
    with np.errstate(all="ignore"):
        for new_year in setup.new_years.tolist():
            sums.append(_solve_step(dynamics, people, adjust, new_year))
            stocks.append(people.stocks[0])
    dynamics.close(stocks[-1], adjust)
    edges, levels = np.cumsum([len(layout.flows), len(layout.entries)]), np.array(dynamics.levels)
    old_year, whole = (
        Trajectory(setup, np.array(stocks), flows, entries, extras, levels)
        for flows, entries, extras in (np.hsplit(part, edges) for part in np.array(sums).swapaxes(0, 1))
    )
    whole = replace(with_people(whole, people) if strata else whole, adjustments=dynamics.adjustments)
    return replace(whole, old_year=old_year) if setup.splits_years else whole


def _solve_step(
    dynamics: Dynamics, people: StratifiedPeople, adjust: Adjust | None, new_year: float
) -> Floats:
    """Take the people through a step. Return the flows, entries and extras up to `new_year`, and in all.

    Those who have not moved are kept apart from those who have, since only their clocks tick at the end.
    """
    setup, exogenous, subcells = dynamics.setup, dynamics.exogenous, people.subcells
    opening = dynamics.moment(people.stocks[0], adjust)
    dynamics.observe(opening)
    held, layout, cells = variables_at(opening), subcells.layout, len(subcells.cell)
    effects, shares = people.strata.effects(setup, opening.step), people.entering(np.ones((1, 1)))
    holding = np.ones((1, 1, 1, cells + len(layout.entries)))
    if len(effects.limited) or people.strata.count_reached or people.strata.rules.costs.any():
        forces = dynamics.reader.forces(opening)
        step, entering = people.at(forces.links[None]), people.entering(forces.entries[None])
        applicants = step.applicants(people.counts, entering)
        holding = step.holding(applicants)
        people.count_reached(step, entering, applicants)
    # Each holding of tickets is a stratum of its own until the step ends.
    counts = (people.counts * holding[0, ..., :cells]).reshape(-1, cells)
    joining = (shares * holding[0, ..., cells:]).reshape(len(counts), -1)
    by_piece = (len(effects.lengths), len(counts), -1)
    ratios = (effects.ratios * people.strata.frailty[0][:, layout.link_flow]).reshape(by_piece)
    offers = 0 * ratios if effects.offers is None else effects.offers.reshape(by_piece)
    size, first_sum, living = 2 * counts.size, 2 * counts.size + len(held), layout.link_target != GONE

    def derivative(start: float, end: float, piece: int, s: float, y: Floats) -> Floats:
        """Over a piece of the step, in which `s` runs from 0 to 1."""
        split, (low, high) = y[:size].reshape(2, *counts.shape), inside(start, end)
        present, adjustment = np.maximum(split.sum(axis=0), 0), opening._adjustment
        if adjustment is not None and exogenous.flows_read:
            at_risk = present[:, layout.link_cell] + 1e-300
            everyone, multiplier, added = (
                np.bincount(subcells.link, (at_risk * each).sum(axis=0))
                for each in (1.0, ratios[piece], offers[piece])
            )
            adjustment = replace(adjustment, multiplier=multiplier / everyone, added=added / everyone)
        values, t = dict(zip(held, y[size:first_sum], strict=True)), low + float(s) * (high - low)
        by_cell = np.bincount(subcells.cell, present.sum(axis=0))
        x = RunMoment(exogenous, opening.step, t, by_cell, values, dynamics.start, adjustment)
        forces = dynamics.reader.forces(x)
        taken = split[..., layout.link_cell] * (forces.links[subcells.link] * ratios[piece] + offers[piece])
        change, both = -layout.by_cell(taken), taken.sum(axis=0)
        change[1] += sum_by(layout.link_target[living], both[:, living], cells)
        change[1] += sum_by(layout.entry_cell, forces.entries * joining, cells)
        flows = sum_by(layout.link_flow, both.sum(axis=0), len(layout.flows))
        a_step = np.concatenate([change.ravel(), changes_at(x), flows, forces.entries, forces.extras])
        return a_step * ((end - start) / setup.dt)

    summed = np.zeros(len(layout.flows) + len(layout.entries) + len(layout.totals))
    y = np.concatenate([counts.ravel(), np.zeros(counts.size), list(held.values()), summed])
    edges, dates = dynamics.profile(opening).edges, opening.t + np.cumsum(effects.lengths[:-1]) * setup.dt
    more = [t for t in (new_year, *dates.tolist()) if np.abs(np.array(edges) - t).min() > 1e-9]
    for start, end in itertools.pairwise(sorted({*edges, *more})):
        piece = int(np.searchsorted(dates, (start + end) / 2))
        method: dict[str, object] = {"method": "DOP853", "rtol": 1e-9, "atol": 1e-9}
        if offers[piece].max() > _STIFF:
            jacobian = _of_offers(layout, offers[piece] * ((end - start) / setup.dt), first_sum, len(y))
            method = {"method": "Radau", "rtol": 1e-7, "atol": 1e-9 * counts.sum() + 1e-9, "jac": jacobian}
        y = solve(partial(derivative, start, end, piece), y, opening, **method).y[:, -1]
        if start < new_year - 1e-9:
            summed = y[first_sum:]
    stayed, arrived = np.maximum(y[:size].reshape(2, len(effects.tickets), -1, cells), 0.0).sum(axis=1)
    dynamics.variables = dict(zip(held, y[size:first_sum], strict=True))
    after = (sum_by(layout.cell_next, stayed, cells) + arrived)[None]
    people.counts, people.now = after, people.now + 1
    return np.array([summed, y[first_sum:]])


def _of_offers(layout: Layout, offers: Floats, first_sum: int, size: int) -> object:
    """The Jacobian of offers by [stratum, link] alone. Newton's method can do without the rest."""
    from scipy.sparse import csc_array

    stratum, link = np.nonzero(offers)
    half, first = len(offers) * len(layout.cells), stratum * len(layout.cells)
    hazard, source, living = (
        offers[stratum, link],
        first + layout.link_cell[link],
        layout.link_target[link] != GONE,
    )
    target, counter = half + (first + layout.link_target[link]) * living, first_sum + layout.link_flow[link]
    terms = [
        term
        for column in (source, half + source)
        for term in ((-hazard, column, column), (hazard * living, target, column), (hazard, counter, column))
    ]
    values, rows, columns = map(np.concatenate, zip(*terms, strict=True))
    return csc_array((values, (rows, columns)), shape=(size, size))
