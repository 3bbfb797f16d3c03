"""Places the boxes of a diagram on a grid, so that arrows are short and seldom cross.

The search is seeded and its costs are whole numbers, so a model gets the same picture on every machine.
"""

import math
import random

import numpy as np

from compartmental.engines.layout import Ints

COLUMNS = 5
_MOST_ARRANGED = 40  # more boxes than this simply fill the grid in order
_CROSSING, _THROUGH_A_BOX, _BACKWARD = 40, 90, 2


def place(boxes: int, arrows: Ints, weights: Ints) -> Ints:
    """A column and a row for each box. `arrows` has a row (from, to) for each pair of joined boxes."""
    columns = min(COLUMNS, math.ceil(math.sqrt(2 * boxes)))
    rows = math.ceil(1.5 * boxes / columns)
    slots = np.array([(column, row) for row in range(rows) for column in range(columns)])
    if boxes > _MOST_ARRANGED or not len(arrows):
        return slots[:boxes]
    grid = _Grid(slots, boxes, arrows, weights)
    best = min((_anneal(grid, random.Random(seed)) for seed in range(3)), key=grid.cost)
    # Close up the empty columns and rows.
    return np.column_stack([np.unique(axis, return_inverse=True)[1] for axis in slots[best[:boxes]].T])


class _Grid:
    """What an arrow between any two slots costs, alone and with each other arrow."""

    def __init__(self, slots: Ints, boxes: int, arrows: Ints, weights: Ints) -> None:
        self.slots, self.boxes, self.arrows, self.weights = len(slots), boxes, arrows, weights
        span = slots[None, :] - slots[:, None]  # [from, to, axis]
        squared = (span**2).sum(axis=2)
        across = span[:, :, None, 0] * span[:, None, :, 1] - span[:, :, None, 1] * span[:, None, :, 0]
        along = (span[:, :, None] * span[:, None, :]).sum(axis=3)
        self.length = 3 * squared + 3 * np.abs(span).sum(axis=2) + _BACKWARD * (span < 0).sum(axis=2)
        self.side = np.sign(across)  # [from, to, slot]: on which side of the arrow the slot lies
        self.blocks = (along > 0) & (along < squared[:, :, None]) & (4 * across**2 < squared[:, :, None])
        self.pair_weights = np.minimum.outer(weights, weights)

    def cost(self, order: Ints) -> int:
        start, end = order[self.arrows].T
        sides = self.side[start, end]
        parts = sides[:, start] * sides[:, end] < 0
        blocked = self.blocks[start, end][:, order[: self.boxes]].sum(axis=1)
        alone = self.weights @ (self.length[start, end] + _THROUGH_A_BOX * blocked)
        return int(alone + _CROSSING // 2 * self.pair_weights[parts & parts.T].sum())


def _anneal(grid: _Grid, generator: random.Random) -> Ints:
    """Slots in order, of which the first belong to the boxes."""
    order, tries = np.arange(grid.slots), 25 * grid.boxes**2
    cost, heat = grid.cost(order), 30 * int(grid.weights.max())
    for left in range(tries, 0, -1):
        a, b = int(generator.random() * grid.boxes), int(generator.random() * grid.slots)
        order[a], order[b] = order[b], order[a]
        new = grid.cost(order)
        if new - cost <= 2 * generator.random() * heat * left / tries:
            cost = new
        else:
            order[a], order[b] = order[b], order[a]
    return order
