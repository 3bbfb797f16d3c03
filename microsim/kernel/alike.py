"""The kernel for people who differ only by their cell and clock."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from compartmental.compiled import compiled_lean, inlined
from compartmental.layout import Floats
from microsim.kernel.constants import MOVE
from microsim.kernel.hashing import U64, key_of, skip, uniform
from microsim.kernel.octets import count_at_most, octet
from microsim.kernel.persons import (
    Persons,
    Routes,
    Shorts,
    Work,
    fill,
    find_candidates,
    has_room,
    load_counters,
    pad,
    record,
    row_of,
)
from microsim.kernel.vectors import LANES, choose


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
    blocks: Any,
    root: U64,
    first: int,
    end: int,
    tidy: int,
) -> int:
    """Take each block through steps `first` to `end`, and return how many blocks are done.

    It stops early when the events might overflow. Any `tidy` renews the bounds too: here that is free.
    """
    for b in range(len(blocks)):
        block = blocks[b]
        if not has_room(work, block, end - first):
            return b
        begin = max(first, block.first_step)
        if not block.filled:
            fill(persons, block, root)
            bound, start = table.bound[row_of(persons, routes, U64(block.start), begin)], U64(block.start)
            for j in range(U64(block.size)):
                persons.bound[start + U64(j)] = bound
            pad(persons, routes, block)
        elif tidy:
            _tidy(persons, routes, table, block, begin)
        load_counters(persons, block, work)
        for step in range(begin, end):
            _step(persons, routes, table, work, block, root, step, U64(step - first))
    return len(blocks)


@inlined
def _tidy(persons: Persons, routes: Routes, table: Table, block: Any, step: int) -> None:
    start = kept = U64(block.start)
    for j in range(U64(block.size)):
        i = start + U64(j)
        row = row_of(persons, routes, i, step)
        persons.offset[kept] = persons.offset[i]
        persons.entered[kept] = persons.entered[i]
        persons.since[kept] = persons.since[i]
        persons.bound[kept] = table.bound[row]
        kept += U64(row != U64(routes.gone))
    block.size = kept - start
    pad(persons, routes, block)


@inlined
def _step(
    persons: Persons, routes: Routes, table: Table, work: Work, block: Any, root: U64, step: int, k: U64
) -> None:
    key, start = skip(key_of(root, MOVE, step), block.base), U64(block.start)
    count = find_candidates(persons, block, key, table.shift, work)
    rows, width = U64(table.edges.shape[1]), U64(table.edges.shape[2])
    for c in range(count):
        i = start + work.candidates[U64(c)]
        row, u = row_of(persons, routes, i, step), uniform(key + work.counters[work.candidates[U64(c)]], 0)
        at = (k * rows + row) * width
        passed, lane = count_at_most(octet(table.edges, at), u), U64(LANES)
        while lane < width:
            passed += count_at_most(octet(table.edges, at + lane), u)
            lane += U64(LANES)
        work.outcomes[U64(c)] = table.outcome[row, passed]
    if len(work.recorded):
        record(persons, work, block, root, count, step)
    for c in range(count):
        i, outcome = start + work.candidates[U64(c)], U64(work.outcomes[U64(c)])
        work.tally[k, outcome] += 1
        stays, target = outcome == U64(routes.stay), routes.target[outcome]
        persons.bound[i] = table.bound[choose(stays, row_of(persons, routes, i, step), U64(target))]
        persons.entered[i] = choose(stays, persons.entered[i], target)
        persons.since[i] = choose(stays, persons.since[i], np.int16(step + 1))
