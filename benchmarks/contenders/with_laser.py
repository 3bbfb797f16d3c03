"""Ohio in LASER: people in a `LaserFrame`, and a Numba function that takes them through a month."""

import numba
import numpy as np
from laser.core import LaserFrame
from laser.core import random as laser_random
from workload import Outcome, Workload

from microsim.kernel.hashing import U64
from microsim.kernel.vectors import bits_set, lowest_bit
from .waits import draw, months_to_wait, outcome_of, waits_of, way_out

_SQUASH_EVERY = 24  # months
_CHUNK = 4096  # people whose flags stay in the cache
_GONE = 255


def _people(work: Workload, arrivals: np.ndarray, **properties: type) -> LaserFrame:
    people = LaserFrame(int(work.initial.sum() + arrivals.sum()) + _CHUNK, 0)
    for name, kind in {"cell": np.uint8, "since": np.uint8, **properties}.items():
        people.add_scalar_property(name, kind)
    return people


def _add(people: LaserFrame, cells: np.ndarray, sizes: np.ndarray, month: int) -> slice:
    new = slice(*people.add(int(sizes.sum())))
    people.cell[new], people.since[new] = np.repeat(cells, sizes), month
    return new


@numba.njit(error_model="numpy")
def _draw_for_everyone(cell, since, edges, target, next_cell, month, taken):
    for i in range(len(cell)):
        own = cell[i]
        if own >= len(next_cell):
            continue
        u = np.random.random()
        if u >= edges[own, -1]:
            cell[i] = next_cell[own]
            continue
        way = 0
        while u >= edges[own, way]:
            way += 1
        taken[own, way] += 1
        cell[i], since[i] = target[own, way], month + 1


def monthly_draws(work: Workload, seed: int = 1) -> Outcome:
    """As LASER's own models are written: one draw for each person in each month, from its generator."""
    arrivals = laser_random.seed(seed).poisson(work.entrants)
    people, taken = _people(work, arrivals), np.zeros(work.probs.shape, dtype=np.int64)
    _add(people, np.arange(work.cells), work.initial, 0)
    for month, edges in enumerate(work.probs.cumsum(axis=2)):
        if month % _SQUASH_EVERY == _SQUASH_EVERY - 1:
            people.squash(people.cell < work.cells)
        _draw_for_everyone(people.cell, people.since, edges, work.target, work.next_cell, month, taken[month])
        _add(people, work.entry_cell, arrivals[month], month + 1)
    return outcome_of(work, taken, arrivals)


@numba.njit(error_model="numpy")
def _set_timers(waits, cell, waited_in, due, month, stream):
    for i in range(len(cell)):
        waited_in[i] = cell[i]
        due[i] = min(month + months_to_wait(waits, U64(cell[i]), draw(stream, i)), _GONE)


@numba.njit(inline="always")
def _list_due(due, first, month, flags, found):
    """Those of a chunk whose timer says this month. Comparing bytes vectorises, and no branch is a guess."""
    size, count, words = min(_CHUNK, len(due) - first), U64(0), flags.view(np.uint64)
    for j in range(U64(size)):
        flags[U64(j)] = due[U64(first) + U64(j)] == month
    flags[size:] = 0
    for at in range(0, size, 64):
        bits = U64(0)
        for eighth in range(8):  # the product gathers eight flags into one byte
            bits |= (words[U64(at // 8 + eighth)] * U64(0x0102040810204080)) >> U64(56) << U64(8 * eighth)
        end = count + bits_set(bits)
        while True:
            for extra in range(4):
                found[count + U64(extra)] = U64(first + at) + lowest_bit(bits)
                bits &= bits - U64(1)
            count += U64(4)
            if bits == 0:
                break
        count = end
    return count


@numba.njit(error_model="numpy")
def _take_those_due(waits, cell, since, waited_in, due, month, stream, taken):
    flags, found = np.empty(_CHUNK, np.uint8), np.empty(_CHUNK + 64, np.uint32)
    staying, now = U64(taken.shape[1] - 1), U64(month)
    for first in range(0, len(due), _CHUNK):
        for c in range(_list_due(due, first, np.uint8(month), flags, found)):
            i = U64(found[U64(c)])
            bits, entered = draw(stream, i), U64(cell[i])
            own = min(entered + now - U64(since[i]), U64(waits.last[entered]))
            way = min(way_out(waits, now, own, U64(waited_in[i]), bits), staying)
            taken[own, way] += 1
            after, stays = U64(waits.target[own, way]), way == staying
            cell[i], since[i] = entered if stays else after, since[i] if stays else np.uint8(month + 1)
            waited_in[i], due[i] = after, min(month + 1 + months_to_wait(waits, after, bits), _GONE)


def timers(work: Workload, seed: int = 1) -> Outcome:
    """Each person holds the month of their next possible move, and is looked at only then."""
    rng, waits = laser_random.seed(seed), waits_of(work)
    arrivals = rng.poisson(work.entrants)
    people = _people(work, arrivals, waited_in=np.uint8, due=np.uint8)
    taken = np.zeros(np.add(work.probs.shape, (0, 0, 1)), dtype=np.int64)
    streams = iter(rng.integers(2**64, size=2 * len(taken) + 1, dtype=np.uint64))

    def add(cells: np.ndarray, sizes: np.ndarray, month: int) -> None:
        new = _add(people, cells, sizes, month)
        _set_timers(waits, people.cell[new], people.waited_in[new], people.due[new], month, next(streams))

    add(np.arange(work.cells), work.initial, 0)
    for month in range(len(taken)):  # the gone are never due, and passing over them costs less than a squash
        columns = people.cell, people.since, people.waited_in, people.due
        _take_those_due(waits, *columns, month, next(streams), taken[month])
        add(work.entry_cell, arrivals[month], month + 1)
    return outcome_of(work, taken, arrivals)
