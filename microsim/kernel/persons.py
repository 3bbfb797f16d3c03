"""People in flat arrays, in blocks of one cohort each, and what both kernels do with a block.

A person is eight bytes. Their cell is not stored: it follows from the row they entered and how long
ago, so a person who stays is never written to.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from compartmental.engines.compiled import compiled_lean, inlined
from compartmental.engines.layout import Flags, Floats, Ints
from .constants import CLOCK, LONGEST_CLOCK, WORD
from .hashing import U64, key_of, skip, uniform
from .scan import candidate_bits
from .vectors import bits_set, lowest_bit, prefetch

Shorts = NDArray[np.uint16]
Shifts = Shorts | np.uint16  # for each person, or one for all
Block: TypeAlias = Any  # Numba's record of BLOCK_FIELDS, whose fields are attributes
Blocks = NDArray[np.void]

BLOCK_FIELDS = np.dtype(
    [
        ("start", np.int64),  # its first slot; slots come in whole words
        ("size", np.int64),  # slots in use, by the living and by those gone since the last tidy
        ("base", np.int64),  # the identity of the person at offset 0
        ("row", np.int64),  # this and the next five describe its people as they join
        ("state", np.int64),
        ("since", np.int64),
        ("remembered", np.int64),
        ("clock_stay", np.float64),
        ("memory_stay", np.float64),
        ("joined", np.int64),  # the step in which they join
        ("first_step", np.int64),  # the first step in which they draw
        ("filled", np.int64),
    ]
)


class Persons(NamedTuple):
    offset: Shorts  # identity within the block
    entered: Shorts  # the row in which the present spell began, or `Routes.gone`
    since: NDArray[np.int16]  # the step at which it began; negative if before the run
    bound: Shorts  # no draw above this can move the person; see `candidate_bits`
    shift: Shorts  # these three are empty when everyone is alike
    traits: Shorts  # [person, column]
    frailty: Floats  # [person, frailty]
    early: Shorts  # how long before `since` the spell began; empty unless moves are timed


class Routes(NamedTuple):
    """Outcomes are the arcs, then arriving by each door, then staying."""

    last: Shorts  # [row]: the furthest that staying leads
    target: Shorts  # [outcome]: a cell, or `gone`
    gone: int  # the row after the doors, which nobody leaves
    stay: int


class Work(NamedTuple):
    """One thread's own arrays."""

    tally: Ints  # [step of the stretch, outcome]
    counters: NDArray[np.uint64]  # of the block in hand
    candidates: NDArray[np.uint32]
    draws: NDArray[np.uint64]  # of the candidates
    outcomes: NDArray[np.uint32]  # of the candidates
    recorded: Flags  # by outcome, or in exact steps by link; empty if nothing is recorded
    share: float  # of people whose events are recorded
    events: NDArray[np.void]
    used: Ints  # [1]: events so far
    # The rest serve exact steps, whose events name a link and not an outcome.
    moves: Ints  # [step of the stretch, link]
    early: Shorts  # [event, its spell's start and end]; empty unless moves are timed
    paused: Ints  # [3]: the step, next candidate and number of candidates, if the events filled up
    endless: Ints  # [1]: set if someone made more than MOST_MOVES


@inlined
def row_of(persons: Persons, routes: Routes, i: U64, step: int) -> U64:
    entered = persons.entered[i]
    return U64(min(np.int64(entered) + step - persons.since[i], np.int64(routes.last[entered])))


@inlined
def months_beyond(stay: float, key: U64, person: int) -> int:
    """A geometric number of further months, each survived with probability `stay`."""
    return int(min(np.log(1 - uniform(key, person)) * (1 / min(np.log(stay), -1e-300)), LONGEST_CLOCK))


@inlined
def fill(persons: Persons, block: Block, root: U64) -> None:
    start, row, since = U64(block.start), block.row, block.since
    for j in range(U64(block.size)):
        persons.offset[start + U64(j)] = j
        persons.entered[start + U64(j)] = row
        persons.since[start + U64(j)] = since
    if len(persons.early):
        persons.early[start : start + U64(block.size)] = 0
    if block.clock_stay > 0:
        key = key_of(root, CLOCK, 0)
        for j in range(block.size):
            persons.since[block.start + j] -= months_beyond(block.clock_stay, key, block.base + j)
    block.filled = 1


@inlined
def pad(persons: Persons, routes: Routes, block: Block) -> None:
    """Fill the rest of the block's last word with nobody."""
    for i in range(block.start + block.size, block.start + (block.size + WORD - 1) // WORD * WORD):
        persons.offset[i] = persons.since[i] = persons.bound[i] = 0
        persons.entered[i] = routes.gone
        if len(persons.shift):
            persons.shift[i] = 0
            persons.traits[i] = 0
            persons.frailty[i] = 1


@inlined
def load_counters(persons: Persons, block: Block, work: Work) -> None:
    """Do the part of each person's hash that is the same in every step, once for the whole stretch."""
    start = U64(block.start)
    for j in range(U64((block.size + WORD - 1) // WORD * WORD)):
        work.counters[U64(j)] = skip(U64(0), persons.offset[start + U64(j)])


@inlined
def find_candidates(persons: Persons, block: Block, key: U64, shifts: Shifts, work: Work, ahead: int) -> U64:
    """The hot loop: list the few people whose draw might move them, and return how many.

    Meanwhile the people from slot `ahead`, unless that is negative, are fetched into the cache.
    """
    count, start, found = U64(0), block.start, work.candidates
    for at in range(0, block.size, WORD):
        bits = candidate_bits(key, work.counters, at, persons.bound, shifts, start + at)
        if ahead >= 0:
            for half in (0, WORD // 2):
                slot = ahead + at + half
                prefetch(persons.offset, slot)
                prefetch(persons.bound, slot)
                prefetch(persons.entered, slot)
                prefetch(persons.since, slot)
        end = count + bits_set(bits)
        # Writing four at a time, needed or not, keeps the branch predictable.
        while True:
            for extra in range(4):
                found[count + U64(extra)] = U64(at) + lowest_bit(bits)
                bits &= bits - U64(1)
            count += U64(4)
            if bits == 0:
                break
        count = end
    return count


@compiled_lean
def census(persons: Persons, routes: Routes, blocks: Blocks, step: int, counts: Ints) -> None:
    """Count the people in each row, into the four rows of `counts`, which are to be summed."""
    for block in blocks:
        start = U64(block.start)
        for j in range(U64(block.size)):
            # Four tallies, so that neighbours in one cell do not wait on one another.
            counts[U64(j) & U64(3), row_of(persons, routes, start + U64(j), step)] += 1


@compiled_lean
def close_gaps(column: NDArray[np.uint64], blocks: Ints) -> None:
    """Slide a flat column's blocks together. `blocks` holds each one's old start, new start and length."""
    for b in range(len(blocks)):
        old, new = U64(blocks[b, 0]), U64(blocks[b, 1])
        if old != new:
            for j in range(U64(blocks[b, 2])):
                column[new + U64(j)] = column[old + U64(j)]
