"""What can happen to a person in one step, and how likely each outcome is.

A *row* is where a person begins the step: a cell, or the *door* of an entry stream. An *arc* is what the
step makes of them. Usually arcs are just links. An exact step can hold several moves, and then an arc is
all the paths with one end: a cell, or a way out. Flows count the moves along the way, not the arcs.
"""

from dataclasses import dataclass
from functools import lru_cache
from hashlib import sha256

import numpy as np

from .layout import GONE, Flags, Floats, Ints, Layout, sum_by

STAYS = -1
_SMALL, _REMEMBERED = 160**2, 1024  # numbers in a matrix, and matrices
_latest: dict[object, Floats] = {}


@dataclass(frozen=True, eq=False)
class Arcs:
    """Arcs sorted by row, with overdoses last in each. Rows are the cells, then the doors."""

    row: Ints
    flow: Ints  # of an exact step's paths, the direct flow between their ends, or else one that they end by
    target: Ints  # a cell, or GONE
    overdose: Flags
    first: Ints  # row r owns arcs first[r] to first[r + 1]
    row_next: Ints  # the cell of those who take no arc
    by_last_link: Ints  # exact steps: [row, last link taken] to an arc; STAYS if it cannot be reached

    @property
    def rows(self) -> int:
        return len(self.row_next)


@lru_cache(maxsize=128)
def arcs_of(layout: Layout, exact: bool) -> Arcs:
    row_next = np.concatenate([layout.cell_next, layout.entry_cell])
    rows, n_links = len(row_next), len(layout.link_cell)
    by_last_link = np.full((rows if exact else 0, n_links), STAYS)
    pairs = list(zip(layout.link_cell.tolist(), range(n_links), strict=True))
    if exact:
        pairs = []
        for row, cell in enumerate([*range(len(layout.cells)), *layout.entry_cell]):
            names = {link: _naming_link(layout, cell, link) for link in _reachable_links(layout, cell)}
            # Round trips come next to staying, so a draw leads to the same cell with them as without.
            order = {n: (1, n) if n == STAYS else (2 * layout.link_overdose[n], n) for n in names.values()}
            kept, back = sorted(order, key=order.__getitem__), {name: link for link, name in names.items()}
            for link, name in names.items():
                by_last_link[row, link] = len(pairs) + kept.index(name)
            pairs += [(row, back[STAYS] if name == STAYS else name) for name in kept]
    row_of, links = np.array(pairs, dtype=np.int64).T.copy()
    return Arcs(
        row=row_of,
        flow=layout.link_flow[links],
        target=layout.link_target[links],
        overdose=layout.link_overdose[links],
        first=np.searchsorted(row_of, np.arange(rows + 1)),
        row_next=row_next,
        by_last_link=by_last_link,
    )


def _reachable_links(layout: Layout, cell: int) -> list[int]:
    cells, links = [cell], []
    for here in cells:
        for link in range(layout.first_link[here], layout.first_link[here + 1]):
            links.append(link)
            if layout.link_target[link] != GONE and layout.link_target[link] not in cells:
                cells.append(layout.link_target[link])
    return links


def _naming_link(layout: Layout, cell: int, last: int) -> int:
    target = layout.link_target[last]
    if target == GONE or layout.link_cell[last] == cell:
        return last
    if target == cell and layout.cell_next[cell] == cell and layout.cell_months[cell] == 0:
        return STAYS  # there and back again, with no clock to show it
    own = range(layout.first_link[cell], layout.first_link[cell + 1])
    return next((link for link in own if layout.link_target[link] == target), last)


def arc_probs(layout: Layout, conversion: str, links: Floats) -> Floats:
    """Each arc's probability, from the links' amounts along the last axis."""
    if conversion == "euler":
        return links
    if conversion == "exponential":
        total = layout.by_cell(links)[..., layout.link_cell]
        return links * np.divide(-np.expm1(-total), total, out=np.ones_like(total), where=total > 0)
    return exact_step(layout, links)[0]


def step_of(layout: Layout, conversion: str, links: Floats, at_rows: Floats) -> tuple[Floats, Floats]:
    """Each arc's probability, and the moves by each link that the people in the rows are expected to make."""
    if conversion != "exact":
        probs = arc_probs(layout, conversion, links)
        return probs, at_rows[..., layout.link_cell] * probs
    probs, spent = exact_step(layout, links)
    return probs, (at_rows[..., None] * spent).sum(axis=-2)[..., layout.link_cell] * links


def exact_step(layout: Layout, links: Floats) -> tuple[Floats, Floats]:
    """Each arc's probability, and by [row, cell] the share of the step that is spent there.

    Both come from the matrix exponential of a chain whose states are: not moved yet, or last moved by a
    link. A door feeds its cell at a steady unit rate, so its row is for people who arrive evenly.
    """
    arcs = arcs_of(layout, True)
    cells, rows, n_links = len(layout.cells), arcs.rows, len(layout.link_cell)
    where = np.concatenate([np.arange(cells), np.full(rows - cells, GONE), layout.link_target])
    state, link = np.nonzero(where[:, None] == layout.link_cell)
    size = rows + n_links  # after these come the cells again, each adding up the time spent in it
    generator = np.zeros((*links.shape[:-1], size + cells, size + cells))
    generator[..., state, rows + link] = links[..., link]
    diagonal, living = np.arange(size + cells), np.flatnonzero(where != GONE)
    generator[..., diagonal, diagonal] -= generator.sum(axis=-1)
    generator[..., np.arange(cells, rows), layout.entry_cell] = 1.0
    generator[..., living, size + where[living]] = 1.0
    ends = (_remembered_ends if generator.size <= _SMALL else _ends)(generator, rows)
    row, last = np.nonzero(arcs.by_last_link != STAYS)
    return sum_by(arcs.by_last_link[row, last], ends[..., row, last], len(arcs.row)), ends[..., n_links:]


def _ends(generator: Floats, rows: int) -> Floats:
    from scipy.linalg import expm

    return np.asarray(np.maximum(expm(generator)[..., :rows, rows:], 0.0))


def _remembered_ends(generator: Floats, rows: int) -> Floats:
    """Arms have the same steps until a policy begins. The key is a digest, so that no generator is kept."""
    key = (generator.shape, rows, sha256(generator.tobytes()).digest())
    if (ends := _latest.get(key)) is None:
        if len(_latest) >= _REMEMBERED:
            _latest.clear()
        ends = _latest[key] = _ends(generator, rows)
    return ends.copy()


def moved(arcs: Arcs, at_rows: Floats, taken: Floats, cells: int) -> Floats:
    """People by cell after a step, given those who began in each row and those who took each arc."""
    stayed = at_rows - sum_by(arcs.row, taken, arcs.rows)
    living = arcs.target != GONE
    return sum_by(arcs.row_next, stayed, cells) + sum_by(arcs.target[living], taken[..., living], cells)
