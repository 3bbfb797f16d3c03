"""The kernel for people who differ only by their cell and clock."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from compartmental.engines.compiled import compiled_lean, inlined
from compartmental.engines.layout import Floats
from .constants import MOVE, RENEW_BOUNDS
from .events import candidates_left, has_room, must_pause, record
from .float8 import count_at_most, float8
from .hashing import U64, key_of, skip, uniform
from .paths import Paths, Trail, make_moves
from .persons import (
    Block,
    Blocks,
    Persons,
    Routes,
    Shorts,
    Work,
    fill,
    find_candidates,
    load_counters,
    pad,
    row_of,
)
from .vectors import LANES, choose


class Table(NamedTuple):
    """The unit interval of each row, cut into outcomes: moves from the bottom, overdoses from the top."""

    edges: Floats  # [step of the stretch, row, slot]
    outcome: NDArray[np.uint32]  # [row, edges passed]
    bound: Shorts  # [row]: good for this row and those that staying leads to, until the next tidy
    shift: np.uint16


@compiled_lean
def advance(
    persons: Persons,
    routes: Routes,
    table: Table,
    work: Work,
    blocks: Blocks,
    root: U64,
    first: int,
    end: int,
    tidy: int,
) -> int:
    """Take each block through steps `first` to `end`, and return how many blocks are done.

    It stops early when the events might overflow. People are dropped as they leave, so `tidy` is for bounds.
    """
    for b in range(len(blocks)):
        block = blocks[b]
        if not has_room(work, block, end - first):
            return b
        begin = max(first, block.first_step)
        _make_ready(persons, routes, table, work, block, root, begin, tidy)
        for step in range(begin, end):
            ahead = blocks[b + 1].start if end - first == 1 and b + 1 < len(blocks) else -1
            _step(persons, routes, table, work, block, root, step, U64(step - first), ahead)
    return len(blocks)


@compiled_lean
def advance_exactly(
    persons: Persons,
    routes: Routes,
    table: Table,
    paths: Paths,
    work: Work,
    trail: Trail,
    blocks: Blocks,
    root: U64,
    first: int,
    end: int,
    tidy: int,
) -> int:
    """`advance` for exact steps, in which each outcome is traced back to its moves."""
    for b in range(len(blocks)):
        block = blocks[b]
        begin = work.paused[0] if work.paused[2] else max(first, block.first_step)
        if not work.paused[2]:
            _make_ready(persons, routes, table, work, block, root, begin, tidy)
        for step in range(begin, end):
            key, k = skip(key_of(root, MOVE, step), block.base), U64(step - first)
            resumed, count = candidates_left(persons, block, key, table.shift, work)
            for c in range(resumed, count):
                if must_pause(work, step, c, count):
                    return b
                j = work.candidates[U64(c)]
                i = U64(block.start) + j
                row = row_of(persons, routes, i, step)
                outcome = U64(_outcome(table, k, row, uniform(key + work.counters[j], 0)))
                if outcome != U64(routes.stay):
                    person = block.base + persons.offset[i]
                    make_moves(persons, paths, work, trail, i, person, row, outcome, root, step, k)
                    work.tally[k, outcome] += 1
                    row = U64(routes.target[outcome])
                    persons.entered[i] = row
                persons.bound[i] = table.bound[row]
            leaving = U64(0)
            for c in range(count):
                j = work.candidates[leaving] = work.candidates[U64(c)]
                leaving += U64((persons.entered[U64(block.start) + j] == routes.gone) & (j < block.size))
            _drop(persons, routes, work, block, leaving)
    return len(blocks)


@inlined
def _make_ready(
    persons: Persons, routes: Routes, table: Table, work: Work, block: Block, root: U64, step: int, tidy: int
) -> None:
    if not block.filled:
        fill(persons, block, root)
        bound, start = table.bound[row_of(persons, routes, U64(block.start), step)], U64(block.start)
        for j in range(U64(block.size)):
            persons.bound[start + U64(j)] = bound
        pad(persons, routes, block)
    elif tidy == RENEW_BOUNDS:
        _renew_bounds(persons, routes, table, block, step)
    load_counters(persons, block, work)


@inlined
def _outcome(table: Table, k: U64, row: U64, u: float) -> int:
    rows, width = U64(table.edges.shape[1]), U64(table.edges.shape[2])
    at = (k * rows + row) * width
    passed, lane = count_at_most(float8(table.edges, at), u), U64(LANES)
    while lane < width:
        passed += count_at_most(float8(table.edges, at + lane), u)
        lane += U64(LANES)
    return table.outcome[row, passed]


@inlined
def _renew_bounds(persons: Persons, routes: Routes, table: Table, block: Block, step: int) -> None:
    start = U64(block.start)
    for j in range(U64(block.size)):
        persons.bound[start + U64(j)] = table.bound[row_of(persons, routes, start + U64(j), step)]


@inlined
def _step(
    persons: Persons,
    routes: Routes,
    table: Table,
    work: Work,
    block: Block,
    root: U64,
    step: int,
    k: U64,
    ahead: int,
) -> None:
    key, start = skip(key_of(root, MOVE, step), block.base), U64(block.start)
    count = find_candidates(persons, block, key, table.shift, work, ahead)
    # Short loops, each with one job, let the processor work on several candidates at once.
    for c in range(count):
        j = work.candidates[U64(c)]
        work.outcomes[U64(c)] = row = row_of(persons, routes, start + j, step)
        persons.bound[start + j], work.draws[U64(c)] = table.bound[row], work.counters[j]
    uniforms = work.draws.view(np.float64)
    for c in range(count):
        uniforms[U64(c)] = uniform(key + work.draws[U64(c)], 0)
    for c in range(count):
        work.outcomes[U64(c)] = _outcome(table, k, U64(work.outcomes[U64(c)]), uniforms[U64(c)])
    if len(work.recorded):
        record(persons, work, block, root, count, step)
    # Those who leave are listed over the candidates that are done with.
    stay, gone, tally, leaving = U64(routes.stay), routes.gone, work.tally[k], U64(0)
    for c in range(count):
        j, outcome = work.candidates[U64(c)], U64(work.outcomes[U64(c)])
        tally[outcome] += 1
        i, stays, target = start + j, outcome == stay, routes.target[outcome]
        persons.bound[i] = choose(stays, persons.bound[i], table.bound[target])
        persons.entered[i] = choose(stays, persons.entered[i], target)
        persons.since[i] = choose(stays, persons.since[i], np.int16(step + 1))
        work.candidates[leaving] = j
        leaving += U64((target == gone) & ~stays)
    _drop(persons, routes, work, block, leaving)


@inlined
def _drop(persons: Persons, routes: Routes, work: Work, block: Block, leaving: U64) -> None:
    """Put the block's last people in the places of its first `leaving` candidates, so that it has no gaps."""
    start, last = U64(block.start), U64(block.size)
    for c in range(np.int64(leaving) - 1, -1, -1):
        j, last = U64(work.candidates[U64(c)]), last - U64(1)
        i, end = start + j, start + last
        persons.offset[i], persons.entered[i] = persons.offset[end], persons.entered[end]
        persons.since[i], persons.bound[i] = persons.since[end], persons.bound[end]
        work.counters[j] = work.counters[last]
        if len(persons.early):
            persons.early[i] = persons.early[end]
        persons.entered[end], persons.since[end], persons.bound[end] = routes.gone, 0, 0
    block.size = last
