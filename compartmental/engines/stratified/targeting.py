"""Rules as the cohort model sees them: whom they reach in a step, and what they do to those people's links.

Limited places are given out by their expected share: everyone who qualifies holds a *ticket* with the
probability places ÷ applicants. For one step, people are split by the tickets that they hold.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from compartmental.engines.layout import Flags, Floats, Ints
from .subcells import Subcells


@dataclass(frozen=True, eq=False)
class Targeting:
    """Times and clocks are in steps."""

    fits: Flags  # [rule, subcell]: by state, clocks and past events
    eligible: Callable[[int], Flags]  # year of the run -> [rule, stratum]: by coverage, attributes, age, rank
    spans: Floats  # [time, rule, 2]: from and to what share of the step each is in force
    multiply: Floats  # [rule, flow]
    offered: Flags  # [rule, link of the model]
    uptake: Floats  # [rule]: a share of those who would stay; in exact steps, a hazard
    places: Floats  # [rule]: people, or infinity
    lasting: Flags  # [rule]: whether its effect can outlast the run, as one for some months in a state cannot
    aimed: Flags  # [rule]: whether it is a policy, and not a hazard ratio of the people themselves
    costs: Floats  # [rule, 2]: for each person whom it reaches, and for each year that someone has it


@dataclass(frozen=True, eq=False)
class Effects:
    """What rules and hazard ratios do in one step, which the rules' dates may cut into pieces."""

    lengths: Floats  # [piece]: shares of the step
    in_force: Flags  # [piece, rule]
    met: Flags  # [rule, stratum, subcell]
    tickets: Flags  # [holding, rule]: always held for a rule without limited places
    limited: Ints  # the rules whose places are drawn for
    ratios: Floats  # [piece, holding, stratum, link]
    offers: Floats | None  # the same: a share of those who would stay, or a hazard

    def reached(self, rules: Flags) -> Flags:
        """[holding, stratum, subcell]: by any of these rules."""
        return np.asarray(((self.tickets & rules)[:, :, None, None] & self.met).any(axis=1))

    def holding(self, places: Floats, applicants: Floats, doors: int) -> Floats:
        """The share of each row with each holding of tickets, by [draw, holding, stratum, row].

        `applicants` by [draw, rule, 2] are those who qualify as the step begins, and those who come to.
        """
        met = np.pad(self.met, ((0, 0), (0, 0), (0, doors))) if len(self.limited) else self.met
        shares = np.ones((len(applicants), len(self.tickets), met.shape[1], self.met.shape[2] + doors))
        for rule in self.limited:
            first, late = applicants[:, rule].T[..., None, None, None]
            spare = np.maximum(places[rule] - first, 0)
            wins = np.where(met[rule], _share(places[rule], first), _share(spare, late))
            shares *= np.where(self.tickets[:, rule, None, None], wins, 1 - wins)
        return shares


def _share(places: Floats | float, applicants: Floats) -> Floats:
    return np.where(applicants < places, 1.0, places / np.maximum(applicants, 1e-300))


def no_rules(subcells: Subcells, strata: int, steps: int) -> Targeting:
    layout = subcells.whole

    def empty(*shape: int, kind: type = float) -> np.ndarray:
        return np.zeros((0, *shape), dtype=kind)

    return Targeting(
        empty(len(subcells.cell), kind=bool),
        lambda _: empty(strata, kind=bool),
        np.zeros((steps + 1, 0, 2)),
        empty(len(layout.flows)),
        empty(len(layout.link_cell), kind=bool),
        empty(),
        empty(),
        empty(kind=bool),
        empty(kind=bool),
        empty(2),
    )


def effects_of(
    rules: Targeting, subcells: Subcells, ratios: Floats, step: int, year: int, exact: bool
) -> Effects:
    """`ratios` by [stratum, flow] are those of attributes and age."""
    layout, (start, end) = subcells.layout, rules.spans[step].T
    edges = np.unique([0.0, 1.0, *start[start < end], *end[start < end]])
    in_force = (start <= edges[:-1, None]) & (edges[:-1, None] < end)
    met = rules.eligible(year)[:, :, None] & rules.fits[:, None, :] & (start < end)[:, None, None]
    limited = np.flatnonzero(np.isfinite(rules.places) & (start < end))
    tickets = np.ones((2 ** len(limited), len(start)), dtype=bool)
    tickets[:, limited] = list(product((True, False), repeat=len(limited)))

    shape = (len(in_force), len(tickets), len(ratios), len(layout.link_cell))
    by_link, offers, declining = np.empty(shape), np.zeros(shape), np.ones((*shape[:3], len(layout.cells)))
    by_link[:] = ratios[:, layout.link_flow]
    for rule in np.flatnonzero(start < end):
        acts = (in_force[:, None, rule] & tickets[:, rule])[:, :, None, None] & met[rule]
        by_link *= np.where(acts[..., layout.link_cell], rules.multiply[rule, layout.link_flow], 1.0)
        links = np.flatnonzero(rules.offered[rule, subcells.link])
        cells = layout.link_cell[links]
        taken = rules.uptake[rule] * acts[..., cells] * declining[..., cells]
        offers[..., links] += taken
        if not exact:  # a later offer goes to those who declined this one
            declining[..., cells] -= taken
    return Effects(np.diff(edges), in_force, met, tickets, limited, by_link, offers if offers.any() else None)
