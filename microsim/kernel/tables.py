"""From a step's forces to the tables that the two kernels read."""

import numpy as np

from compartmental.arcs import Arcs
from compartmental.layout import GONE, Floats, Ints, Layout, sum_by
from microsim.case import Case
from microsim.kernel.alike import Table
from microsim.kernel.constants import OLDEST, RANKS
from microsim.kernel.personal_chances import Lanes, Stretch
from microsim.kernel.persons import Routes
from microsim.kernel.vectors import LANES
from microsim.rules import RuleTables, counters_of
from microsim.traits import TraitTables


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


def _places(first: Ints, row: Ints, overdose: np.ndarray) -> tuple[Ints, Ints, Ints]:
    """Each arc's place among its row's moves or overdoses, and each row's number of the two."""
    deaths = np.bincount(row[overdose], minlength=len(first) - 1)
    moves = np.diff(first) - deaths
    return np.arange(len(row)) - first[row] - overdose * moves[row], moves, deaths


class AlikeTables:
    """Builds `alike.Table`s from arcs' chances by step."""

    def __init__(self, layout: Layout, arcs: Arcs, routes: Routes) -> None:
        self.layout, self.arcs = layout, arcs
        place, moves, deaths = _places(arcs.first, arcs.row, arcs.overdose)
        self.width = -(-int((moves + deaths).max()) // LANES) * LANES
        # A row's first overdose is at the very top of the interval, so its slot is the last.
        self.slot = np.where(arcs.overdose, (moves + deaths)[arcs.row] - 1 - place, place)
        self.outcome = np.full((routes.gone + 1, self.width + 1), routes.stay, dtype=np.uint32)
        doors = np.arange(len(layout.cells), arcs.rows)
        self.outcome[doors] = (len(arcs.row) + doors - len(layout.cells))[:, None]
        self.outcome[arcs.row, self.slot + arcs.overdose] = np.arange(len(arcs.row))
        self.bound, self.shift = np.zeros(routes.gone + 1, dtype=np.uint16), 0
        self.covered = np.full((2, arcs.rows), -1.0)

    def _totals(self, chances: Floats) -> Floats:
        arcs = self.arcs
        return np.array(
            [
                sum_by(arcs.row, chances * kind, arcs.rows).max(axis=0)
                for kind in (~arcs.overdose, arcs.overdose)
            ]
        )

    def holds(self, chances: Floats) -> bool:
        """Whether the persons' bounds are still good for these chances."""
        return bool((self._totals(chances) <= self.covered).all())

    def renew(self, chances: Floats, headroom: float, steps_ahead: range) -> None:
        moving, dying = self._totals(chances) * headroom
        moving = _ahead(self.layout, moving, np.maximum)
        moving[len(self.layout.cells) :] = 1
        moves, self.shift = np.floor(moving * RANKS) + 1, int(min(dying.max(), 1) * RANKS) + 1
        self.bound[:-1] = np.minimum(moves + self.shift, RANKS - 1)
        self.covered = np.array([moves, np.full_like(moves, self.shift)]) / RANKS

    def table(self, chances: Floats) -> Table:
        arcs = self.arcs
        parts = np.zeros((2, len(chances), len(self.bound), self.width))
        parts[arcs.overdose * 1, :, arcs.row, self.slot] = chances.T
        running = np.array([parts[0].cumsum(axis=-1), 1 - parts[1, ..., ::-1].cumsum(axis=-1)[..., ::-1]])
        edges = np.full(parts.shape[1:], np.inf)
        edges[:, arcs.row, self.slot] = running[arcs.overdose * 1, :, arcs.row, self.slot].T
        return Table(edges, self.outcome, self.bound, np.uint16(self.shift % RANKS))


def lanes_of(case: Case, arcs: Arcs, traits: TraitTables) -> Lanes:
    setup, layout, followed = case.setup, case.setup.layout, case.followed
    place, moves, deaths = _places(layout.first_link, layout.link_cell, layout.link_overdose)
    lane, width = place + layout.link_overdose * moves.max(), int(moves.max() + deaths.max())
    link = np.zeros((arcs.rows + 1, width + 1), dtype=np.int64)
    frailty = np.zeros(link.shape, dtype=np.uint16)
    link[layout.link_cell, lane] = np.arange(len(lane))
    frailty[layout.link_cell, lane] = traits.flow_frailty[layout.link_flow]
    remainder = np.full(arcs.rows + 1, width, dtype=np.uint16)
    remainder[layout.link_cell[layout.link_remainder]] = lane[layout.link_remainder]
    targets = np.concatenate([arcs.target, layout.entry_cell])
    memory = np.where(targets == GONE, 0, layout.cell_remembered[targets])
    # A direct flow that names no compartment hands over the person's real clock.
    sources = np.array([layout.states.index(flow.source) for flow in setup.model.flows])[arcs.flow]
    row_state = np.concatenate([layout.cell_state, np.full(len(layout.entries), -1)])
    free = np.array([flow.into is None for flow in setup.model.flows])[arcs.flow]
    memory[: len(arcs.row)][(memory[: len(arcs.row)] > 0) & free & (sources == row_state[arcs.row])] = -1
    return Lanes(
        moves=int(moves.max()),
        width=width,
        flow=layout.link_flow[link].astype(np.uint16),
        frailty=frailty,
        remainder=remainder,
        link=link,
        link_lane=lane,
        link_target=layout.link_target,
        outcome=arcs.by_last_link,
        outcome_flow=np.concatenate([arcs.flow, np.full(len(layout.entries), -1)]),
        outcome_memory=memory,
        door_cell=layout.entry_cell,
        cells=len(layout.cells),
        euler=setup.conversion == "euler",
        exact=setup.conversion == "exact",
        steps_per_year=setup.steps_per_year,
        rank_range=np.array(followed.rank if followed else (0, 1), dtype=float),
        past=np.array(
            [followed.past.get(c, 0) if followed else 0 for c in counters_of(case.rules)], dtype=np.int64
        ),
    )


class PersonalTables:
    """Builds `Stretch`es from links' amounts by step."""

    def __init__(self, layout: Layout, lanes: Lanes, traits: TraitTables, rules: RuleTables) -> None:
        self.layout, self.lanes, self.traits, self.rules = layout, lanes, traits, rules
        self.ceiling = np.full(lanes.link.shape, -1.0)
        self.floor = np.full(len(lanes.link), np.inf)
        self.age_ceiling = traits.age_ratio
        self.boosting = np.zeros(len(lanes.link), dtype=np.uint16)
        self.cutoff = np.ones(len(rules.coverage))

    def _amounts(self, links: Floats) -> Floats:
        amounts = np.zeros((len(links), *self.lanes.link.shape))
        amounts[:, self.layout.link_cell, self.lanes.link_lane] = links
        return amounts

    def _extremes(self, links: Floats) -> tuple[Floats, Floats]:
        amounts, rest = self._amounts(links), self.lanes.remainder
        rows = np.flatnonzero(rest < self.lanes.width)
        floor = np.full(len(rest), np.inf)
        floor[rows] = amounts[:, rows, rest[rows]].min(axis=0)
        # A low frailty hands the remainder whatever the row's other flows lose.
        frail = (amounts * (self.lanes.frailty > 0)).sum(axis=-1)
        amounts[:, rows, rest[rows]] += frail[:, rows]
        return amounts.max(axis=0), floor

    def holds(self, links: Floats) -> bool:
        ceiling, floor = self._extremes(links)
        return bool((ceiling <= self.ceiling).all() and (floor >= self.floor).all())

    def renew(self, links: Floats, headroom: float, steps_ahead: range) -> None:
        layout, rules, cells = self.layout, self.rules, len(self.layout.cells)
        ceiling, floor = self._extremes(links)
        self.ceiling = _ahead(layout, ceiling * headroom, np.maximum)
        self.floor = _ahead(layout, floor / headroom, np.minimum)
        self.floor[cells:-1] = -1  # everyone at a door draws
        years = np.arange(len(steps_ahead) // self.lanes.steps_per_year + 2)
        self.age_ceiling = self.traits.age_ratio[
            np.minimum(np.arange(OLDEST + 1)[:, None] + years, OLDEST)
        ].max(axis=1)
        boosts = (rules.multiply.max(axis=1, initial=0) > 1) | (rules.uptake > 0)
        in_force = np.bitwise_or.reduce(rules.open[steps_ahead.start : steps_ahead.stop], axis=0)
        self.boosting[:cells] = _ahead(layout, in_force, np.bitwise_or) & int(
            (boosts << np.arange(len(boosts))).sum()
        )

    def table(self, links: Floats) -> Stretch:
        return Stretch(
            self._amounts(links), self.ceiling, self.floor, self.age_ceiling, self.boosting, self.cutoff
        )
