"""From a step's forces to the tables that the two kernels read."""

import numpy as np

from compartmental.engines.arcs import Arcs
from compartmental.engines.layout import GONE, Floats, Ints, Layout, sum_by
from microsim.arm import Arm
from microsim.people.rules import RuleTables, counters_of
from microsim.people.traits import TraitTables, varied_flows
from .alike import Table
from .constants import OLDEST, RANKS
from .persons import Routes
from .shared import Lanes, Shape, Stretch
from .vectors import LANES


def routes_of(layout: Layout, arcs: Arcs) -> Routes:
    gone = arcs.rows
    last = np.arange(gone + 1)
    for cell in reversed(range(len(layout.cells))):
        last[cell] = last[layout.cell_next[cell]]
    target = np.concatenate([np.where(arcs.target == GONE, gone, arcs.target), layout.entry_cell, [gone]])
    return Routes(last.astype(np.uint16), target.astype(np.uint16), gone, len(target) - 1)


def _ahead(layout: Layout, by_row: np.ndarray, combine: np.ufunc) -> np.ndarray:
    """Each row's value combined with those of the rows that staying leads to."""
    result = by_row.copy()
    for cell in np.flatnonzero(layout.cell_next != np.arange(len(layout.cells)))[::-1]:
        result[cell] = combine(result[cell], result[cell + 1])
    return result


def _slots(first: Ints, row: Ints, overdose: np.ndarray) -> tuple[Ints, int]:
    """Each arc's slot in its row, in the order of the unit interval, and a width that holds every row.

    A row's first overdose is at the very top of the interval, so its slot is the last.
    """
    sizes, place = np.diff(first), np.arange(len(row)) - first[row]
    moves = sizes - np.bincount(row[overdose], minlength=len(sizes))
    return np.where(overdose, (sizes + moves)[row] - 1 - place, place), -(-int(sizes.max()) // LANES) * LANES


class AlikeTables:
    """Builds `alike.Table`s from arcs' probabilities by step."""

    def __init__(self, layout: Layout, arcs: Arcs, routes: Routes) -> None:
        self.layout, self.arcs = layout, arcs
        self.slot, self.width = _slots(arcs.first, arcs.row, arcs.overdose)
        self.outcome = np.full((routes.gone + 1, self.width + 1), routes.stay, dtype=np.uint32)
        doors = np.arange(len(layout.cells), arcs.rows)
        self.outcome[doors] = (len(arcs.row) + doors - len(layout.cells))[:, None]
        self.outcome[arcs.row, self.slot + arcs.overdose] = np.arange(len(arcs.row))
        self.bound, self.shift = np.zeros(routes.gone + 1, dtype=np.uint16), 0
        self.covered = np.full((2, arcs.rows), -1.0)

    def _totals(self, probs: Floats) -> Floats:
        arcs = self.arcs
        kinds = (~arcs.overdose, arcs.overdose)
        return np.array([sum_by(arcs.row, probs * kind, arcs.rows).max(axis=0) for kind in kinds])

    def holds(self, probs: Floats) -> bool:
        """Whether the people's bounds are still good for these probabilities."""
        return bool((self._totals(probs) <= self.covered).all())

    def renew(self, probs: Floats, headroom: float, steps_ahead: range) -> None:
        moving, dying = self._totals(probs) * headroom
        moving = _ahead(self.layout, moving, np.maximum)
        moving[len(self.layout.cells) :] = 1
        moves, self.shift = np.floor(moving * RANKS) + 1, int(min(dying.max(), 1) * RANKS) + 1
        self.bound[:-1] = np.minimum(moves + self.shift, RANKS - 1)
        self.covered = np.array([moves, np.full_like(moves, self.shift)]) / RANKS

    def table(self, probs: Floats) -> Table:
        arcs = self.arcs
        parts = np.zeros((2, len(probs), len(self.bound), self.width))
        parts[arcs.overdose * 1, :, arcs.row, self.slot] = probs.T
        running = np.array([parts[0].cumsum(axis=-1), 1 - parts[1, ..., ::-1].cumsum(axis=-1)[..., ::-1]])
        edges = np.full(parts.shape[1:], np.inf)
        edges[:, arcs.row, self.slot] = running[arcs.overdose * 1, :, arcs.row, self.slot].T
        return Table(edges, self.outcome, self.bound, np.uint16(self.shift % RANKS))


class PersonalTables:
    """Builds the `Lanes` of an arm, and `Stretch`es from links' amounts by step."""

    def __init__(self, arm: Arm, arcs: Arcs, traits: TraitTables, rules: RuleTables) -> None:
        layout = self.layout = arm.setup.layout
        self.rules, self.rows = rules, arcs.rows + 1
        self.lane, self.width = _slots(layout.first_link, layout.link_cell, layout.link_overdose)
        # [frailty, link], with none as frailty 0
        self.owns = np.arange(len(traits.multipliers) + 1)[:, None] == traits.flow_frailty[layout.link_flow]
        self.lanes = self._lanes(arm, arcs, traits)
        frailties, conversion = len(traits.multipliers), arm.setup.conversion
        self.shape = Shape(
            self.width,
            frailties,
            frailties if self.lanes.frail_remainder.any() else 0,
            traits.has_ratios,
            conversion == "euler",
            conversion == "exact",
        )
        self.ceiling = np.full((self.rows, len(self.owns), self.width), -1.0)
        self.drain = np.zeros((self.rows, len(self.owns)))
        self.age_ceiling = self.lanes.age_ratio
        self.boosting = np.zeros(self.rows, dtype=np.uint16)
        self.cutoffs = np.ones((2, len(rules.coverage)))

    def _by_state(self, by_link: np.ndarray, padding: float) -> Floats:
        table = np.full((*by_link.shape[:-1], len(self.layout.states), self.width), padding)
        table[..., self.layout.cell_state[self.layout.link_cell], self.lane] = by_link
        return table

    def _by_row(self, by_link: Floats) -> Floats:
        """From [..., part, link] to [..., row, part, lane]."""
        table = np.zeros((*by_link.shape[:-1], self.rows, self.width))
        table[..., self.layout.link_cell, self.lane] = by_link
        return np.ascontiguousarray(table.swapaxes(-2, -3))

    def _lanes(self, arm: Arm, arcs: Arcs, traits: TraitTables) -> Lanes:
        layout, setup, followed = self.layout, arm.setup, arm.followed
        link = np.full((self.rows, self.width + 1), -1)
        link[layout.link_cell, self.lane + layout.link_overdose] = np.arange(len(self.lane))
        both = np.column_stack([traits.profile_ratio, traits.profile_ageing])
        kinds, profile_kind = np.unique(both, axis=0, return_inverse=True)
        past = [followed.past.get(name, 0) if followed else 0 for name in counters_of(arm.rules)]
        memory = np.where(layout.link_target == GONE, 0, layout.cell_remembered[layout.link_target])
        return Lanes(
            row_state=np.append(layout.cell_state[arcs.row_next], 0).astype(np.uint16),
            deaths=self._by_state(layout.link_overdose, 1.0),
            frail_remainder=self._by_state(self.owns[1:] & layout.link_remainder, 0.0),
            profile_kind=profile_kind.ravel().astype(np.uint16),
            kind_ratio=self._by_state(kinds[:, layout.link_flow], 1.0),
            kind_ages=kinds[:, -1].astype(np.int64) * (OLDEST + 1),
            age_ratio=self._by_state(np.vstack(list(traits.age_ratio))[:, layout.link_flow], 1.0),
            multiply=self._by_state(self.rules.multiply[:, layout.link_flow], 1.0),
            link=link,
            link_target=layout.link_target,
            outcome=arcs.by_last_link,
            link_flow=layout.link_flow,
            link_lane=self.lane,
            first_link=layout.first_link,
            link_memory=memory,
            # A flow that names no compartment hands over the person's real clock.
            link_clocked=np.array([flow.into is None for flow in setup.model.flows])[layout.link_flow]
            & (memory > 0),
            varies=sum_by(layout.link_cell, varied_flows(traits)[layout.link_flow] * 1.0, self.rows) > 0,
            door_cell=layout.entry_cell,
            cells=len(layout.cells),
            steps_per_year=setup.steps_per_year,
            rank_range=np.array(followed.rank if followed else (0, 1), dtype=float),
            past=np.array(past, dtype=np.int64),
        )

    def _frail(self, links: Floats) -> tuple[Floats, Floats]:
        """By step, part and link: amounts that carry each frailty, remainders aside, and their row's sum."""
        own = links[:, None, :] * (self.owns & ~self.layout.link_remainder)
        return own, self.layout.by_cell(own)[..., self.layout.link_cell]

    def _extremes(self, links: Floats) -> tuple[Floats, Floats]:
        rest, cell = self.layout.link_remainder, self.layout.link_cell
        own, in_row = self._frail(links)
        # Low frailties hand the remainder whatever the row's other flows lose.
        most = own + (links + in_row[:, 1:].sum(axis=1))[:, None, :] * (self.owns & rest)
        drain = np.zeros_like(self.drain)
        drain[cell[rest]] = in_row.max(axis=0).T[rest]
        drain[cell[rest], 0] = links[:, rest].min(axis=0)
        return self._by_row(most.max(axis=0)), drain

    def holds(self, links: Floats) -> bool:
        ceiling, drain = self._extremes(links)
        least, most = drain[:, 0] >= self.drain[:, 0], drain[:, 1:] <= self.drain[:, 1:]
        return bool((ceiling <= self.ceiling).all() and least[: self.lanes.cells].all() and most.all())

    def renew(self, links: Floats, headroom: float, steps_ahead: range) -> None:
        layout, rules, cells = self.layout, self.rules, self.lanes.cells
        ceiling, drain = self._extremes(links)
        self.ceiling = _ahead(layout, ceiling * headroom, np.maximum)
        self.drain = _ahead(layout, drain * headroom, np.maximum)
        self.drain[:, 0] = _ahead(layout, drain[:, 0] / headroom, np.minimum)
        self.drain[cells:-1, 0] = -1  # everyone at a door draws
        years = np.arange(len(steps_ahead) // self.lanes.steps_per_year + 2)
        ages = np.minimum(np.arange(OLDEST + 1)[:, None] + years, OLDEST)
        ages = np.vstack([first + ages for first in range(0, len(self.lanes.age_ratio), OLDEST + 1)])
        self.age_ceiling = self.lanes.age_ratio[ages].max(axis=1)
        boosts = (rules.multiply.max(axis=1, initial=0) > 1) | (rules.uptake > 0)
        in_force = np.bitwise_or.reduce(rules.open[steps_ahead.start : steps_ahead.stop], axis=0)
        mask = int((boosts << np.arange(len(boosts))).sum())
        self.boosting[:cells] = _ahead(layout, in_force, np.bitwise_or) & mask

    def table(self, links: Floats) -> Stretch:
        own, in_row = self._frail(links)
        parts = own - in_row * self.layout.link_remainder
        parts[:, 0] = links
        amounts = self._by_row(parts)
        return Stretch(amounts, self.ceiling, self.drain, self.age_ceiling, self.boosting, *self.cutoffs)
