"""Room for the people: blocks are added as cohorts join, and slid together as people go."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from compartmental.engines.layout import Ints, Layout
from microsim.people.cohorts import INDEX_BITS, Cohorts
from microsim.prepared import PreparedArm
from .constants import BLOCK, WORD
from .persons import BLOCK_FIELDS, Blocks, Persons, close_gaps
from .traits import FIRST_COUNTER

# Slots for each person expected. With fewer, blocks are slid together more often, and on one thread.
SPARE = 1.25
_BLOCKS_AT_ONCE = 256


def _empty(prepared: PreparedArm, slots: int, timed: bool = False) -> Persons:
    """Room for at least `slots`, in whole words."""
    arm, capacity = prepared.arm, int(_slots(np.array(slots)))
    personal = capacity if arm.personal else 0
    # One allocation, so that more of it lies on huge pages: threads queue for each page fault.
    offset, entered, since, bound = np.empty((4, capacity), np.uint16)
    return Persons(
        offset,
        entered,
        since.view(np.int16),
        bound,
        np.empty(personal, np.uint16),
        np.empty((personal, int(FIRST_COUNTER) + len(prepared.rules.counted)), np.uint16),
        np.empty((personal, len(arm.population.frailties))),
        np.empty(capacity if timed else 0, np.uint16),
    )


def bytes_per_person(prepared: PreparedArm) -> int:
    return sum(column.nbytes for column in _empty(prepared, WORD)) // WORD


def slots_used(prepared: PreparedArm, scale: float) -> float:
    """About how many slots a run ever writes to: the spare ones only if enough people come and go."""
    run, most = prepared.expected, prepared.most_persons(scale)
    return min(SPARE * most, max(most, (run.stocks[0].sum() + run.entries.sum()) * scale))


def bytes_needed(prepared: PreparedArm, scale: float) -> float:
    return slots_used(prepared, scale) * bytes_per_person(prepared)


def _slots(sizes: Ints) -> Ints:
    return -(-sizes // WORD) * WORD


def blocks_of(cohorts: Cohorts, layout: Layout, doors: bool) -> Blocks:
    """Cohorts cut into blocks. With `doors`, entrants draw once in the step of their entry."""
    pieces = -(-cohorts["size"] // BLOCK)
    owner = cohorts[np.repeat(np.arange(len(cohorts)), pieces)]
    skipped = (np.arange(len(owner)) - np.repeat(np.cumsum(pieces) - pieces, pieces)) * BLOCK
    entrant, cell = owner["entry"] >= 0, owner["cell"]
    blocks = np.zeros(len(owner), BLOCK_FIELDS)
    blocks["size"] = np.minimum(owner["size"] - skipped, BLOCK)
    blocks["base"] = (owner["code"] << INDEX_BITS) + skipped
    blocks["state"], blocks["joined"] = layout.cell_state[cell], owner["step"]
    blocks["first_step"] = owner["step"] + (entrant & (not doors))
    blocks["since"] = blocks["first_step"] - owner["months"]
    arriving = len(layout.cells) + owner["entry"] if doors else cell
    blocks["row"] = np.where(entrant, arriving, cell - np.minimum(layout.cell_months[cell], owner["months"]))
    for name in ("remembered", "clock_stay", "memory_stay"):
        blocks[name] = owner[name]
    return blocks


class Store:
    """The people's arrays and their blocks. Slots cost no memory until someone is put in them."""

    def __init__(self, prepared: PreparedArm, scale: float, timed: bool) -> None:
        setup = prepared.setup
        cohorts = len(setup.layout.cells) + setup.steps * len(setup.layout.entries)
        self.prepared, self.timed = prepared, timed
        self.persons = _empty(prepared, int(SPARE * prepared.most_persons(scale)) + WORD * cohorts, timed)
        self.blocks: Blocks = np.zeros(0, BLOCK_FIELDS)
        self.used = 0

    def add(self, blocks: Blocks) -> None:
        slots = _slots(blocks["size"])
        needed = int(slots.sum())
        if self.used + needed > len(self.persons.offset):
            self._close_gaps()
            if self.used + needed > 0.95 * len(self.persons.offset):
                self._grow(int(1.25 * (self.used + needed)))
        blocks["start"] = self.used + np.cumsum(slots) - slots
        # As bytes, since NumPy copies records field by field.
        self.blocks = np.append(self.blocks.view(np.uint8), blocks.view(np.uint8)).view(BLOCK_FIELDS)
        self.used += needed

    def _close_gaps(self) -> None:
        self.blocks = self.blocks[self.blocks["size"] > 0]
        slots = _slots(self.blocks["size"])
        moves = np.column_stack([self.blocks["start"], np.cumsum(slots) - slots, slots])
        for column in self.persons:
            if column.size:
                words = column.reshape(-1).view(np.uint64)
                close_gaps(words, moves * (column.nbytes // len(column)) // words.itemsize)
        self.blocks["start"], self.used = moves[:, 1], int(slots.sum())

    def _grow(self, capacity: int) -> None:
        old, self.persons = self.persons, _empty(self.prepared, capacity, self.timed)
        self._copy(old)

    def _copy(self, persons: Persons) -> None:
        for old, new in zip(list[NDArray](persons), list[NDArray](self.persons), strict=True):
            new[: min(self.used, len(old))] = old[: self.used]

    def take_over(self, other: "Store") -> None:
        """Begin with a copy of another's people."""
        self.blocks, self.used = other.blocks.copy(), other.used
        if self.used > len(self.persons.offset):
            self.persons = _empty(self.prepared, len(other.persons.offset), self.timed)
        self._copy(other.persons)

    def occupied(self) -> Iterator[tuple[Ints, Ints]]:
        """The slot and identity of the living and those gone since the last tidy, some blocks at a time."""
        for first in range(0, len(self.blocks), _BLOCKS_AT_ONCE):
            blocks = self.blocks[first : first + _BLOCKS_AT_ONCE]
            sizes = blocks["size"]
            slots = np.repeat(blocks["start"] - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
            yield slots, np.repeat(blocks["base"], sizes) + self.persons.offset[slots]
