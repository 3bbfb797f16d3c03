"""What can happen to a person in one step, and how likely each outcome is.

A *row* is where a person begins the step: a cell, or the *door* of an entry stream. An *arc* is a
change that the end of the step shows. Usually arcs are just links. An exact step can hold several
moves, and then an arc is named by the direct flow between its ends if there is one, else by the
last flow taken; a death is always named by the flow that caused it.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from compartmental.layout import GONE, Flags, Floats, Ints, Layout, sum_by

STAYS = -1


@dataclass(frozen=True, eq=False)
class Arcs:
    """Arcs sorted by row, with overdoses last in each. Rows are the cells, then the doors."""

    row: Ints
    flow: Ints
    target: Ints  # a cell, or GONE
    overdose: Flags
    first: Ints  # row r owns arcs first[r] to first[r + 1]
    row_next: Ints  # the cell of those who take no arc
    by_last_link: Ints  # exact steps: [row, last link taken] to an arc, or STAYS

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
            kept = sorted(set(names.values()) - {STAYS}, key=lambda link: (layout.link_overdose[link], link))
            for link, name in names.items():
                by_last_link[row, link] = STAYS if name == STAYS else len(pairs) + kept.index(name)
            pairs += [(row, link) for link in kept]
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


def arc_chances(layout: Layout, conversion: str, links: Floats) -> Floats:
    """Each arc's probability, from the links' amounts along the last axis."""
    if conversion == "euler":
        return links
    if conversion == "exponential":
        total = layout.by_cell(links)[..., layout.link_cell]
        return links * np.divide(-np.expm1(-total), total, out=np.ones_like(total), where=total > 0)
    return _exact_chances(layout, links)


def _exact_chances(layout: Layout, links: Floats) -> Floats:
    """The matrix exponential of a chain whose states are: not moved yet, or last moved by a link.

    A door feeds its cell at a steady unit rate, so its row is the fate of people who arrive evenly.
    """
    from scipy.linalg import expm

    arcs = arcs_of(layout, True)
    cells, rows, n_links = len(layout.cells), arcs.rows, len(layout.link_cell)
    where = np.concatenate([np.arange(cells), np.full(rows - cells, GONE), layout.link_target])
    state, link = np.nonzero(where[:, None] == layout.link_cell)
    generator = np.zeros((*links.shape[:-1], rows + n_links, rows + n_links))
    generator[..., state, rows + link] = links[..., link]
    diagonal = np.arange(rows + n_links)
    generator[..., diagonal, diagonal] -= generator.sum(axis=-1)
    generator[..., np.arange(cells, rows), layout.entry_cell] = 1.0
    row, last = np.nonzero(arcs.by_last_link != STAYS)
    chances = np.maximum(expm(generator)[..., row, rows + last], 0.0)
    return sum_by(arcs.by_last_link[row, last], chances, len(arcs.row))


def moved(arcs: Arcs, at_rows: Floats, taken: Floats, cells: int) -> Floats:
    """People by cell after a step, given those who began in each row and those who took each arc."""
    stayed = at_rows - sum_by(arcs.row, taken, arcs.rows)
    living = arcs.target != GONE
    return sum_by(arcs.row_next, stayed, cells) + sum_by(arcs.target[living], taken[..., living], cells)
