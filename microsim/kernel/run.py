"""The simulated people of one replicate, stepped by a kernel on any number of threads."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from compartmental import InputError
from compartmental.engines.layout import Floats, Ints, sum_by
from microsim.draws import RandomStreams
from microsim.people.cohorts import Cohorts
from microsim.prepared import PreparedArm
from microsim.records.recorder import STILL_THERE, Recorder, Spells
from . import alike
from .constants import BLOCK, DROP_GONE, ENDLESS, LEAVE_ALONE, RENEW_BOUNDS, SAMPLE, WORD
from .events import EVENT, as_spells
from .paths import PathTables, trail_for
from .persons import Blocks, Work, census
from .scheduler import BlockScheduler
from .store import Store, blocks_of
from .tables import AlikeTables, PersonalTables, routes_of

# With feedback the next steps' forces are unknown, so bounds leave room for them to grow.
HEADROOM = 1.08
_EVENTS_AT_ONCE, _SPELLS_AT_ONCE = 2**18, 2**15  # the second is what stays in the cache
_RENEWAL = 0.15  # what renewing one person's bound costs, in candidates

# A kernel with all but a thread's own arguments given. It returns how many blocks it has done.
Kernel = Callable[[Work, Blocks], int]


def aligned(size: int) -> np.ndarray:
    """Zeroed 64-bit words on cache lines of their own: no vector straddles two, and no thread shares one."""
    room = np.zeros(size + 16, dtype=np.uint64)
    return room[-room.ctypes.data % 64 // 8 :][:size]


@dataclass(eq=False)
class KernelRun(ABC):
    """What both kernels need: room, tidies, threads and records."""

    prepared: PreparedArm
    streams: RandomStreams
    scale: float
    scheduler: BlockScheduler
    recorder: Recorder | None
    count_reached: bool
    tables: AlikeTables | PersonalTables = field(init=False)

    def __post_init__(self) -> None:
        prepared, recorder = self.prepared, self.recorder
        self.layout, self.arcs = prepared.layout, prepared.chain.arcs
        self.exact = prepared.setup.conversion == "exact"
        self.root = np.uint64(self.streams.root)
        self.routes = routes_of(self.layout, self.arcs)
        self.store = Store(prepared, self.scale, timed=bool(self.exact and recorder and recorder.timed))
        self.next_tidy = self.bounded_until = 0
        self.recorded = np.zeros(self.routes.stay + len(self.layout.link_flow) if recorder else 0, dtype=bool)
        if recorder:
            wanted = True if recorder.flows is None else np.isin(self.layout.link_flow, recorder.flows)
            self.recorded[: len(self.layout.link_flow)] = wanted

    def take_over(self, other: "KernelRun") -> None:
        """Go on from where another arm's run has stopped. Everyone's bound is renewed in the first step."""
        self.store.take_over(other.store)

    def join(self, cohorts: Cohorts) -> None:
        self.store.add(blocks_of(cohorts, self.layout, self.exact))

    def advance(self, first: int, end: int, links: Floats, values: Floats, known: bool) -> tuple[Ints, Ints]:
        """Take steps `first` to `end`, and return how many took each arc and each flow in each.

        `links` and `values` are by step from `first`: to the end of the run, if they are `known` so far.
        The values are the arcs' probabilities, or for the personal kernel the links' amounts again.
        """
        tidy, now = LEAVE_ALONE, values[: end - first]
        if first >= self.next_tidy:
            tidy, self.next_tidy = DROP_GONE, first + self.prepared.stretch
        if first >= self.bounded_until or not (known or self.tables.holds(now)):
            tidy, self.next_tidy = RENEW_BOUNDS, first + self.prepared.stretch
            if known:
                ahead = values[: self._steps_to_bound(first, values)]
                self.bounded_until = first + len(ahead)
                self.tables.renew(ahead, 1.0, range(first, self.bounded_until))
            else:
                self.bounded_until = self.next_tidy
                self.tables.renew(now, HEADROOM, range(first, self.bounded_until))
        works = self._step(first, end, links[: end - first], now, tidy)
        taken = np.sum([work.tally for work in works], axis=0)[:, : len(self.arcs.row)]
        moves = np.sum([work.moves for work in works], axis=0) if self.exact else taken
        return taken, sum_by(self.layout.link_flow, moves, len(self.layout.flows)).astype(np.int64)

    @abstractmethod
    def _steps_to_bound(self, first: int, ahead: Floats) -> int:
        """How many steps new bounds should last."""

    @abstractmethod
    def _step(self, first: int, end: int, links: Floats, values: Floats, tidy: int) -> list[Work]: ...

    def _run(self, for_thread: Callable[[], Kernel], first: int, end: int, record: bool = True) -> list[Work]:
        recorder = self.recorder if record else None

        def task(blocks: Blocks) -> tuple[Work, list[tuple[np.ndarray, np.ndarray]]]:
            room = _EVENTS_AT_ONCE + BLOCK * (end - first) if recorder else 0
            work = Work(
                np.zeros((end - first, self.routes.stay + 1), dtype=np.int64),
                aligned(BLOCK),
                np.empty(BLOCK + WORD, dtype=np.uint32),
                aligned(BLOCK + WORD),
                np.empty(BLOCK, dtype=np.uint32),
                self.recorded[: None if recorder else 0],
                float(recorder.share) if recorder else 0.0,
                np.empty(room, EVENT),
                np.zeros(1, dtype=np.int64),
                np.zeros((end - first, len(self.layout.link_flow) * self.exact), dtype=np.int64),
                np.empty((room * self.store.timed, 2), dtype=np.uint16),
                np.zeros(3, dtype=np.int64),
                np.zeros(1, dtype=np.int64),
            )
            kernel, events = for_thread(), []
            while len(blocks):
                done = kernel(work, blocks)
                if work.endless[0]:
                    raise InputError(ENDLESS)
                found = work.events[: work.used[0]], work.early[: work.used[0]]
                if self.scheduler.threads == 1:
                    self._hand_over(*found)
                else:  # they wait their turn
                    events.append((found[0].copy(), found[1].copy()))
                blocks, work.used[0] = blocks[done:], 0
            return work._replace(events=work.events[:0].copy(), early=work.early[:0].copy()), events

        blocks = self.store.blocks
        steps = end + 1 - np.maximum(first, blocks["first_step"])
        results = self.scheduler.map(task, blocks, blocks["size"] * steps)
        for _, events in results:
            while events:
                self._hand_over(*events.pop(0))
        return [work for work, _ in results]

    def _hand_over(self, events: np.ndarray, early: np.ndarray) -> None:
        layout = self.layout
        for first in range(0, len(events), _SPELLS_AT_ONCE):
            some = slice(first, first + _SPELLS_AT_ONCE)
            columns = np.empty((5, len(events[some])), dtype=np.int64)
            as_spells(events[some], layout.cell_state[layout.link_cell], layout.link_flow, columns)
            assert self.recorder
            self.recorder.sink(Spells(*columns, *early[some].T.astype(np.int64)))

    def _living(self) -> Iterator[tuple[Ints, Ints]]:
        for slots, person in self.store.occupied():
            alive = self.store.persons.entered[slots] != self.routes.gone
            yield slots[alive], person[alive]

    def finish(self, step: int) -> Ints:
        """Hand over the unfinished spells, and return a census by cell."""
        persons = self.store.persons
        if self.recorder and self.recorder.unfinished:
            for slots, person in self._living():
                if self.recorder.share < 1:
                    kept = self.streams.uniforms(SAMPLE, person) < self.recorder.share
                    slots, person = slots[kept], person[kept]
                end, flow = np.full((2, len(slots)), [[step], [STILL_THERE]])
                state = self.layout.cell_state[persons.entered[slots]]
                start = persons.since[slots].astype(np.int64)
                early = (persons.early[slots] if self.store.timed else persons.early).astype(np.int64)
                self.recorder.sink(Spells(person, state, start, end, flow, early))

        def task(blocks: Blocks) -> Ints:
            counts = np.zeros((4, self.routes.gone + 1), dtype=np.int64)
            census(persons, self.routes, blocks, step, counts)
            return counts.sum(axis=0)

        counts = self.scheduler.map(task, self.store.blocks, self.store.blocks["size"] * 2)
        return np.sum(counts, axis=0)[: len(self.layout.cells)]


class AlikeRun(KernelRun):
    def __post_init__(self) -> None:
        super().__post_init__()
        self.tables = AlikeTables(self.layout, self.arcs, self.routes)
        self.paths = PathTables(self.layout, self.arcs) if self.exact else None

    def _steps_to_bound(self, first: int, ahead: Floats) -> int:
        """Bounds that last longer are looser, so this weighs more candidates against more renewals."""
        stretch, cells = self.prepared.stretch, len(self.layout.cells)
        people = self.prepared.expected.stocks[first]
        highest = np.maximum.accumulate(sum_by(self.arcs.row, ahead, self.arcs.rows)[:, :cells])
        spans = np.minimum(np.arange(stretch, len(ahead) + stretch, stretch), len(ahead))
        return int(spans[np.argmin(highest[spans - 1] @ people + _RENEWAL * people.sum() / spans)])

    def _step(self, first: int, end: int, links: Floats, values: Floats, tidy: int) -> list[Work]:
        shared = (self.store.persons, self.routes, self.tables.table(values))
        rest = (self.root, first, end, tidy)
        paths = self.paths.table(links, values) if self.paths else None

        def for_thread() -> Kernel:
            if paths is None:
                return lambda work, blocks: alike.advance(*shared, work, blocks, *rest)
            trail = trail_for(paths)
            return lambda work, blocks: alike.advance_exactly(*shared, paths, work, trail, blocks, *rest)

        return self._run(for_thread, first, end)
