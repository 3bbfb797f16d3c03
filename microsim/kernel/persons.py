"""Persons in flat arrays, in blocks of one cohort each, and what both kernels do with a block.

A person is eight bytes. Their cell is not stored: it follows from the row they entered and how long
ago, so a person who stays is never written to.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from compartmental.engines.compiled import compiled_lean, inlined
from compartmental.engines.layout import Flags, Floats, Ints
from microsim.kernel.constants import CLOCK, LONGEST_CLOCK, MOST_MOVES, RANKS, SAMPLE, WORD
from microsim.kernel.hashing import U64, key_of, skip, uniform
from microsim.kernel.vectors import bits_set, candidate_bits, lowest_bit

Shorts = NDArray[np.uint16]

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
EVENT = np.dtype([("person", np.int64), ("outcome", np.int32), ("since", np.int16), ("step", np.int16)])

# How much a kernel tidies each block before it steps.
LEAVE_ALONE, DROP_GONE, RENEW_BOUNDS = range(3)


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
    outcomes: NDArray[np.uint32]  # of the candidates
    recorded: Flags  # by outcome, or in exact steps by link; empty if nothing is recorded
    share: float  # of persons whose events are recorded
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
def fill(persons: Persons, block: Any, root: U64) -> None:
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
def pad(persons: Persons, routes: Routes, block: Any) -> None:
    """Fill the rest of the block's last word with nobody."""
    for i in range(block.start + block.size, block.start + (block.size + WORD - 1) // WORD * WORD):
        persons.offset[i] = persons.since[i] = persons.bound[i] = 0
        persons.entered[i] = routes.gone
        if len(persons.shift):
            persons.shift[i] = 0
            persons.traits[i] = 0
            persons.frailty[i] = 1


@inlined
def load_counters(persons: Persons, block: Any, work: Work) -> None:
    """Do the part of each person's hash that is the same in every step, once for the whole stretch."""
    start = U64(block.start)
    for j in range(U64((block.size + WORD - 1) // WORD * WORD)):
        work.counters[U64(j)] = skip(U64(0), persons.offset[start + U64(j)])


@inlined
def find_candidates(persons: Persons, block: Any, key: U64, shifts: Any, work: Work) -> U64:
    """The hot loop: list the few persons whose draw might move them, and return how many."""
    count, start, found = U64(0), block.start, work.candidates
    for at in range(0, block.size, WORD):
        bits = candidate_bits(key, work.counters, at, persons.bound, shifts, start + at)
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


@inlined
def record(persons: Persons, work: Work, block: Any, root: U64, candidates: U64, step: int) -> None:
    """Note the candidates' outcomes that are wanted, before they take effect."""
    key = key_of(root, SAMPLE, 0)
    for c in range(candidates):
        i, outcome = U64(block.start) + work.candidates[U64(c)], work.outcomes[U64(c)]
        person = block.base + persons.offset[i]
        if work.recorded[outcome] and uniform(key, person) < work.share:
            event = work.events[work.used[0]]
            event.person, event.outcome, event.since, event.step = person, outcome, persons.since[i], step
            work.used[0] += 1


@inlined
def is_sampled(work: Work, root: U64, person: int) -> bool:
    return bool(len(work.recorded) and uniform(key_of(root, SAMPLE, 0), person) < work.share)


@inlined
def begin_spell(persons: Persons, i: U64, step: int, left: float) -> None:
    """Start the person's clock again, with a share `left` of an exact step still to go."""
    persons.since[i] = step + 1
    if len(persons.early):
        persons.early[i] = min(max(int(left * RANKS), 1), RANKS - 1)


@inlined
def note_move(
    persons: Persons, work: Work, i: U64, person: int, link: int, step: int, left: float, sampled: bool
) -> None:
    """One move of an exact step, which ends a spell and begins the next."""
    at, since = work.used[0], persons.since[i]
    began = persons.early[i] if len(persons.early) else np.uint16(0)
    begin_spell(persons, i, step, left)
    if sampled and work.recorded[link]:
        event = work.events[at]
        event.person, event.outcome, event.since, event.step = person, link, since, step
        if len(work.early):
            work.early[at, 0], work.early[at, 1] = began, persons.early[i]
        work.used[0] += 1


# Nothing bounds the events of an exact step, so a kernel can stop before any candidate, and go on from there.


@inlined
def must_pause(work: Work, step: int, candidate: int, count: int) -> bool:
    if len(work.recorded) == 0 or work.used[0] + MOST_MOVES <= len(work.events):
        return False
    work.paused[0], work.paused[1], work.paused[2] = step, candidate, count
    return True


@inlined
def candidates_left(persons: Persons, block: Any, key: U64, shifts: Any, work: Work) -> tuple[int, int]:
    """The range of `work.candidates` that is still to be taken through this step."""
    count, work.paused[2] = work.paused[2], 0
    if count:
        return work.paused[1], count
    return 0, int(np.int64(find_candidates(persons, block, key, shifts, work)))


@inlined
def has_room(work: Work, block: Any, steps: int) -> bool:
    """Whether the events would fit even if everyone moved at every step."""
    return bool(len(work.recorded) == 0 or work.used[0] + block.size * steps <= len(work.events))


@compiled_lean
def census(persons: Persons, routes: Routes, blocks: Any, step: int, counts: Ints) -> None:
    """Count the persons in each row, into the four rows of `counts`, which are to be summed."""
    for block in blocks:
        start = U64(block.start)
        for j in range(U64(block.size)):
            # Four tallies, so that neighbours in one cell do not wait on one another.
            counts[U64(j) & U64(3), row_of(persons, routes, start + U64(j), step)] += 1


@compiled_lean
def close_gaps(column: Any, blocks: Any) -> None:
    """Slide a flat column's blocks together. `blocks` holds each one's old start, new start and length."""
    for b in range(len(blocks)):
        old, new = U64(blocks[b, 0]), U64(blocks[b, 1])
        if old != new:
            for j in range(U64(blocks[b, 2])):
                column[new + U64(j)] = column[old + U64(j)]
