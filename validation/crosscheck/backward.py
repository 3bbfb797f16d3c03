"""A step worked backward: the first two moments of what a person in each row goes on to add to each count."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from compartmental.engines.layout import GONE, Floats, Layout, sum_by
from compartmental.engines.stratified.transitions import ManyMoves, Transition

# Moves a step. For a variance, a state that is left faster than this might as well be left at once.
_FASTEST = 60


def step_back(transition: Transition, flows: Floats, entries: Floats, later: Floats) -> Floats:
    """By [moment, stratum, row, name], given the same by cell from the step's end on.

    `flows` and `entries` are what each adds to a name, which for an entry is 0 or 1. An entrant's own entry
    counts at their door.
    """
    layout = transition.layout
    counted, doors = flows[layout.link_flow], slice(len(layout.cells), None)
    if isinstance(transition, ManyMoves):
        both = _of_many_moves(transition, counted, later)
    else:
        probs = transition.probs[0]
        own = _by_links(layout, probs, counted)(later, 1.0)
        own += (1 - layout.by_cell(probs))[..., None] * later[:, :, layout.cell_next]
        both = np.concatenate([own, later[:, :, layout.entry_cell]], axis=2)
    both[1, :, doors] += entries * (1 + 2 * both[0, :, doors])
    both[0, :, doors] += entries
    return both


def _by_links(layout: Layout, amounts: Floats, counted: Floats) -> Callable[[Floats, float], Floats]:
    """From the moments on arrival to their sum over each cell's links. A move adds `reward` times its own."""
    cells, strata, names = len(layout.cells), len(amounts), counted.shape[1]
    living, target = layout.link_target != GONE, np.maximum(layout.link_target, 0)
    stratum, (link, name) = np.arange(strata)[:, None], np.nonzero(counted)
    first = np.append(stratum * len(target) + layout.first_link[:-1], amounts.size)
    matrix = csr_array(
        ((amounts * living).ravel(), (stratum * cells + target).ravel(), first), shape=(strata * cells,) * 2
    )
    places, added = layout.link_cell[link] * names + name, counted[link, name]
    own = amounts[:, link] * added

    def summed(arriving: Floats, reward: float) -> Floats:
        after = arriving[0][:, target[link], name] * living[link]
        counts = sum_by(places, np.array([own * reward, own * (reward * added + 2 * after)]), cells * names)
        carried = np.array([matrix @ moment.reshape(-1, names) for moment in arriving])
        return carried.reshape(arriving.shape) + counts.reshape(arriving.shape)

    return summed


def _of_many_moves(step: ManyMoves, counted: Floats, later: Floats) -> Floats:
    """Kolmogorov's backward equations through an exact step, by Taylor's series.

    Their states are each cell for those who have not moved, whose clocks will tick; each door; and each
    cell for those who have.
    """
    layout, holdings = step.layout, step.amounts.shape[2]
    cells, rows = len(layout.cells), len(layout.cells) + len(layout.entry_cell)
    later = np.tile(later, (1, holdings, 1, 1))
    values = np.concatenate(
        [later[:, :, layout.cell_next], 0 * later[:, :, layout.entry_cell], later], axis=2
    )
    for length, amounts in zip(step.lengths[::-1], step.amounts[::-1], strict=True):
        rates = amounts.reshape(-1, amounts.shape[-1]) * length
        rates /= np.maximum(layout.by_cell(rates) / _FASTEST, 1)[:, layout.link_cell]
        leaving, by_links = layout.by_cell(rates)[..., None], _by_links(layout, rates, counted)
        parts = int(leaving.max() / 2) + 1
        for _ in range(parts):
            term, order = values, 0
            while order < 3 or np.abs(term).max() > 1e-11 * np.abs(values).max():
                unmoved, moved = term[:, :, :cells], term[:, :, rows:]
                moving, joining = by_links(moved, float(order == 0)), moved[:, :, layout.entry_cell] * length
                slope = np.concatenate(
                    [moving - leaving * unmoved, joining, moving - leaving * moved], axis=2
                )
                term, order = slope / (parts * (order + 1)), order + 1
                values = values + term
    by_holding = values[:, :, :rows].reshape(2, holdings, -1, rows, counted.shape[1])
    return (by_holding * step.holding[0, ..., None]).sum(axis=1)
