"""Ohio in NumPy alone: as a careful user writes it, and as fast as we can make it."""

import numpy as np
from workload import Outcome, Workload

from microsim.kernel.constants import GAMMA, MIX_1, MIX_2

_CHUNK = 32_768  # persons whose temporaries stay in cache


def careful(work: Workload, seed: int = 1) -> Outcome:
    """Small types, one draw a person, and everything else done for the movers only."""
    rng, cells = np.random.default_rng(seed), work.cells
    cell = np.repeat(np.arange(cells, dtype=np.uint8), work.initial)
    since, next_cell = np.zeros(len(cell), dtype=np.int16), work.next_cell.astype(np.uint8)
    counts, deaths = [work.initial], []
    for month, chances in enumerate(work.probs):
        edges = chances.cumsum(axis=1).astype(np.float32)
        u = rng.random(len(cell), dtype=np.float32)
        movers = np.flatnonzero(u < edges[:, -1].take(cell))
        origin = cell[movers]
        outcome = work.target[origin, (u[movers, None] >= edges[origin]).sum(axis=1)]
        cell = next_cell.take(cell)
        cell[movers], since[movers] = outcome, month + 1
        alive, new = (
            cell < cells,
            np.repeat(work.entry_cell.astype(np.uint8), rng.poisson(work.entrants[month])),
        )
        cell = np.concatenate([cell[alive], new])
        since = np.concatenate([since[alive], np.full(len(new), month + 1, dtype=np.int16)])
        counts.append(np.bincount(cell, minlength=cells))
        deaths.append((outcome == cells).sum())
    return np.array(counts), np.array(deaths)


def _hashed(counters: np.ndarray, bound: np.ndarray, key: np.uint64) -> tuple[np.ndarray, np.ndarray]:
    """Candidates and their draws, from the kernel's SplitMix64 of (month, person)."""
    (z, spare), low = np.empty((2, _CHUNK), dtype=np.uint64), np.empty(_CHUNK, dtype=bool)
    found, draws = [], []
    for start in range(0, len(counters), _CHUNK):
        own = slice(start, start + _CHUNK)
        n = len(counters[own])
        a, b = np.add(counters[own], key, out=z[:n]), spare[:n]
        for places, multiplier in ((30, MIX_1), (27, MIX_2)):
            a ^= np.right_shift(a, np.uint64(places), out=b)
            a *= np.uint64(multiplier)
        near = np.less(a, bound[own], out=low[:n]).nonzero()[0]
        found.append(near + start)
        draws.append(a.take(near))
    return np.concatenate(found), np.concatenate(draws) * 2.0**-64


def _streamed(bound: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The same from 16 bits a person of one stream, in which a person's luck depends on everyone before."""
    top = rng.bit_generator.random_raw(len(bound) // 4 + 1).view(np.uint16)[: len(bound)]
    near = (top < bound).nonzero()[0]
    return near, (top.take(near) + rng.random(len(near))) * 2.0**-16


def tuned(work: Workload, seed: int = 1, own_streams: bool = True) -> Outcome:
    """The kernel's own tricks: cached bounds, clocks that are never written, and a ledger for the counts.

    Without `own_streams` it gives up common random numbers, on which every paired comparison rests.
    """
    rng, cells = np.random.Generator(np.random.SFC64(seed)), work.cells
    last, ceiling = work.ahead()
    bounds = np.ceil(ceiling * 2.0 ** (64 if own_streams else 16)).astype(
        np.uint64 if own_streams else np.uint16
    )
    arrivals = rng.poisson(work.entrants)
    n, room = work.initial.sum(), work.initial.sum() + arrivals.sum()
    entered, since, bound = np.empty(room, np.uint8), np.zeros(room, np.int16), np.empty(room, bounds.dtype)
    counters = np.arange(room if own_streams else 0, dtype=np.uint64) * np.uint64(GAMMA)
    entered[:n] = np.repeat(np.arange(cells), work.initial)
    bound[:n], identities = bounds.take(entered[:n]), n
    counts, deaths = [work.initial], []
    for month, chances in enumerate(work.probs):
        if month % 24 == 23:
            alive = np.flatnonzero(entered[:n] < cells)
            for column in (entered, since, bound, *[counters] * own_streams):
                column[: len(alive)] = column.take(alive)
            n = len(alive)
        key = rng.integers(2**64, dtype=np.uint64)
        near, u = _hashed(counters[:n], bound[:n], key) if own_streams else _streamed(bound[:n], rng)
        first = entered.take(near)
        cell = np.minimum(first + (month - since.take(near)), last.take(first))
        way = np.zeros(len(near), dtype=np.uint8)
        for edges in chances.cumsum(axis=1).T:
            way += u >= edges.take(cell)
        moves = way < chances.shape[1]
        bound[near] = bounds.take(cell)
        near, cell = near[moves], cell[moves]
        outcome = work.target.take(cell * chances.shape[1] + way[moves])
        entered[near], since[near], bound[near] = outcome, month + 1, bounds.take(outcome)

        new = np.repeat(work.entry_cell, arrivals[month])
        own = slice(n, n + len(new))
        entered[own], since[own], bound[own] = new, month + 1, bounds.take(new)
        if own_streams:
            counters[own] = np.arange(identities, identities + len(new), dtype=np.uint64) * np.uint64(GAMMA)
        n, identities = n + len(new), identities + len(new)
        came = np.bincount(outcome, minlength=cells + 2) + np.bincount(
            work.entry_cell, arrivals[month], cells + 2
        )
        stayed = np.bincount(work.next_cell, counts[-1] - np.bincount(cell, minlength=cells), cells)
        counts.append(stayed + came[:cells])
        deaths.append(came[cells])
    return np.array(counts), np.array(deaths)
