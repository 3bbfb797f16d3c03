"""Recording moves as they happen.

Nothing bounds the events of an exact step, so a kernel can stop before any candidate, and go on from there.
"""

import numpy as np

from compartmental.engines.compiled import compiled_lean, inlined
from compartmental.engines.layout import Ints
from .constants import MOST_MOVES, RANKS, SAMPLE
from .hashing import U64, key_of, uniform
from .persons import Block, Persons, Shifts, Work, find_candidates

EVENT = np.dtype([("person", np.int64), ("outcome", np.int32), ("since", np.int16), ("step", np.int16)])


@inlined
def record(persons: Persons, work: Work, block: Block, root: U64, candidates: U64, step: int) -> None:
    """Note the candidates' outcomes that are wanted, before they take effect. It overwrites their draws."""
    key, used, start, base = key_of(root, SAMPLE, 0), U64(work.used[0]), U64(block.start), block.base
    wanted = U64(0)
    for c in range(candidates):  # listed first, since no processor could predict which they are
        work.draws[wanted] = c
        wanted += U64(work.recorded[work.outcomes[U64(c)]])
    for w in range(wanted):
        own = work.draws[U64(w)]
        i, event = start + work.candidates[own], work.events[used]
        person = base + persons.offset[i]
        event.person, event.outcome, event.since, event.step = (
            person,
            work.outcomes[own],
            persons.since[i],
            step,
        )
        used += U64(work.share >= 1 or uniform(key, person) < work.share)
    work.used[0] = used


@compiled_lean
def as_spells(events: np.ndarray, link_state: Ints, link_flow: Ints, columns: Ints) -> None:
    """Fill the first five fields of `Spells`."""
    for i in range(len(events)):
        event, link = events[i], U64(events[i].outcome)
        columns[0, i], columns[1, i], columns[4, i] = event.person, link_state[link], link_flow[link]
        columns[2, i], columns[3, i] = event.since, event.step + 1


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


@inlined
def has_room(work: Work, block: Block, steps: int) -> bool:
    """Whether the events would fit even if everyone moved at every step."""
    return bool(len(work.recorded) == 0 or work.used[0] + block.size * steps <= len(work.events))


@inlined
def must_pause(work: Work, step: int, candidate: int, count: int) -> bool:
    if len(work.recorded) == 0 or work.used[0] + MOST_MOVES <= len(work.events):
        return False
    work.paused[0], work.paused[1], work.paused[2] = step, candidate, count
    return True


@inlined
def candidates_left(persons: Persons, block: Block, key: U64, shifts: Shifts, work: Work) -> tuple[int, int]:
    """The range of `work.candidates` that is still to be taken through this step."""
    count, work.paused[2] = work.paused[2], 0
    if count:
        return work.paused[1], count
    return 0, int(np.int64(find_candidates(persons, block, key, shifts, work, -1)))
