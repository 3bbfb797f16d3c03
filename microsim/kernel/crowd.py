"""The persons of one replicate, stepped by whichever kernel suits them, on any number of threads."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, TypeVar

import numpy as np

from compartmental.layout import Floats, Ints
from microsim.cohorts import Cohorts
from microsim.draws import Luck
from microsim.kernel import alike, personal
from microsim.kernel.constants import BLOCK, LOTTERY, SAMPLE, WORD
from microsim.kernel.personal_chances import Scratch
from microsim.kernel.persons import EVENT, Work, census
from microsim.kernel.store import Blocks, Store, blocks_of
from microsim.kernel.tables import AlikeTables, PersonalTables, lanes_of, routes_of
from microsim.plan import Plan
from microsim.results import STILL_THERE, Recorder, Spells

T = TypeVar("T")

# With feedback the next steps' forces are unknown, so bounds leave room for them to grow.
_HEADROOM = 1.08
# Person-steps below which handing work to another thread costs more than it saves.
_WORTH_A_THREAD = 400_000
_EVENTS_AT_ONCE = 2**18


class Crowd:
    def __init__(
        self,
        plan: Plan,
        luck: Luck,
        scale: float,
        pool: Executor,
        threads: int,
        recorder: Recorder | None,
        count_reached: bool,
    ) -> None:
        self.plan, self.luck, self.scale, self.recorder = plan, luck, scale, recorder
        self.pool, self.threads = pool, threads
        self.layout, self.arcs = plan.case.setup.layout, plan.chain.arcs
        self.root = np.uint64(luck.root)
        self.routes = routes_of(self.layout, self.arcs)
        cohorts = len(self.layout.cells) + plan.case.setup.steps * len(self.layout.entries)
        self.store = Store(int(1.15 * plan.most_persons(scale)) + WORD * cohorts, plan.trait_columns)
        self.tables: AlikeTables | PersonalTables
        if plan.case.personal:
            lanes = lanes_of(plan.case, self.arcs, plan.traits)
            self.tables = PersonalTables(self.layout, lanes, plan.traits, plan.rules)
        else:
            self.tables = AlikeTables(self.layout, self.arcs, self.routes)
        self.good_until = 0
        self.gave_way = 0
        self.reached = np.zeros((len(plan.case.rules) + 1 if count_reached else 0, 2), dtype=np.int64)
        self.recorded = np.zeros(self.routes.stay + 1 if recorder else 0, dtype=bool)
        if recorder:
            wanted = True if recorder.flows is None else np.isin(self.arcs.flow, recorder.flows)
            self.recorded[: len(self.arcs.row)] = wanted
        self.row_state = self.layout.cell_state[self.arcs.row_next]

    def join(self, cohorts: Cohorts) -> None:
        self.store.add(blocks_of(cohorts, self.layout, self.plan.case.setup.conversion == "exact"))

    def advance(self, first: int, end: int, values: Floats, ahead: Floats | None) -> Ints:
        """Take steps `first` to `end`, and return how many took each arc in each.

        `values` are by step: the arcs' chances, or for the personal kernel the links' amounts.
        `ahead` is the same for a whole stretch from `first`, if that is known.
        """
        tidy = first >= self.good_until or (ahead is None and not self.tables.holds(values))
        if tidy:
            self.good_until = first + self.plan.stretch
            known = values if ahead is None else ahead
            self.tables.renew(known, _HEADROOM if ahead is None else 1.0, range(first, self.good_until))
        table = self.tables.table(values)
        if np.isfinite(self.plan.rules.places).any():
            self._run(table, first, first, tidy)  # so that everyone is there for the lottery
            self._hold_lotteries(table, first)
            tidy = False
        return self._run(table, first, end, tidy)[:, : len(self.arcs.row)]

    def _map(self, task: Callable[[Blocks], T], work: Ints) -> list[T]:
        parts = 1 if self.threads == 1 else int(np.clip(work.sum() // _WORTH_A_THREAD, 1, 4 * self.threads))
        if parts > self.threads:
            parts -= parts % self.threads
        shares = self.store.shares(work, parts)
        return [task(shares[0])] if len(shares) == 1 else list(self.pool.map(task, shares))

    def _world(self, table: Any) -> personal.World:
        assert isinstance(self.tables, PersonalTables)
        plan = self.plan
        return personal.World(
            self.store.persons, self.routes, plan.traits, plan.rules, self.tables.lanes, table, self.root
        )

    def _run(self, table: Any, first: int, end: int, tidy: bool) -> Ints:
        def task(blocks: Blocks) -> tuple[Ints, Scratch, list[np.ndarray]]:
            room = _EVENTS_AT_ONCE + BLOCK * (end - first) if self.recorder else 0
            work = Work(
                np.zeros((end - first, self.routes.stay + 1), dtype=np.int64),
                np.empty(BLOCK + WORD, dtype=np.uint32),
                self.recorded,
                float(self.recorder.share) if self.recorder else 0.0,
                np.empty(room, EVENT),
                np.zeros(1, dtype=np.int64),
            )
            scratch, events = self._scratch(), []
            while len(blocks):
                if isinstance(self.tables, PersonalTables):
                    done = personal.advance(self._world(table), work, scratch, blocks, first, end, tidy)
                else:
                    persons = self.store.persons
                    done = alike.advance(
                        persons, self.routes, table, work, blocks, self.root, first, end, tidy
                    )
                events.append(work.events[: work.used[0]].copy())
                blocks, work.used[0] = blocks[done:], 0
            return work.tally, scratch, events

        blocks = self.store.blocks
        results = self._map(task, blocks["size"] * (end + 1 - np.maximum(first, blocks["first_step"])))
        for _, scratch, events in results:
            self.gave_way += int(scratch.gave_way[0])
            self.reached += scratch.reached
            while events:
                self._hand_over(events.pop(0))
        return np.sum([tally for tally, _, _ in results], axis=0)

    def _scratch(self) -> Scratch:
        # Each is a cache line longer than it need be, so that two threads never write to the same one.
        width = self.tables.lanes.width if isinstance(self.tables, PersonalTables) else 0
        return Scratch(
            np.ones(len(self.plan.traits.multipliers) + 17)[8:],
            np.zeros(width + 17)[8:],
            np.zeros(17, dtype=np.int64)[8:],
            np.zeros_like(self.reached),
        )

    def _hold_lotteries(self, table: Any, step: int) -> None:
        """Set each rule's cut-off so that exactly its places are won, if that many are eligible."""
        for rule in map(int, np.flatnonzero(np.isfinite(self.plan.rules.places))):
            table.cutoff[rule] = 1.0
            if not (self.plan.rules.open[step] >> rule & 1).any():
                continue
            # Person -1 is nobody: the draw rounds a fractional number of places up or down.
            rounding = self.luck.uniforms(LOTTERY + rule, -1, step)[0]
            places = int(self.plan.rules.places[rule] * self.scale + rounding)

            def task(blocks: Blocks, rule: int = rule) -> Floats:
                draws = np.empty(int(blocks["size"].sum()))
                return draws[: personal.lottery_draws(self._world(table), blocks, step, rule, draws)]

            draws = np.concatenate(self._map(task, self.store.blocks["size"] * 4))
            if len(draws) > places:
                table.cutoff[rule] = np.partition(draws, places)[places]

    def _hand_over(self, events: np.ndarray) -> None:
        if self.recorder and len(events):
            row, end = self.arcs.row[events["outcome"]], events["step"].astype(np.int64) + 1
            # Someone who moves in the step of their entry was never counted in their first state.
            start = np.where(row < len(self.layout.cells), events["since"], end)
            flow = self.arcs.flow[events["outcome"]]
            self.recorder.sink(Spells(events["person"].copy(), self.row_state[row], start, end, flow))

    def finish(self, step: int) -> Ints:
        """Hand over the unfinished spells, and return a census by cell."""
        if self.recorder and self.recorder.unfinished:
            for person, row, since in self.store.living(self.routes.gone):
                kept = self.luck.uniforms(SAMPLE, person) < self.recorder.share
                end, flow = np.full((2, int(kept.sum())), [[step], [STILL_THERE]])
                self.recorder.sink(Spells(person[kept], self.row_state[row[kept]], since[kept], end, flow))

        def task(blocks: Blocks) -> Ints:
            counts = np.zeros((4, self.routes.gone + 1), dtype=np.int64)
            census(self.store.persons, self.routes, blocks, step, counts)
            return counts.sum(axis=0)

        return np.sum(self._map(task, self.store.blocks["size"] * 2), axis=0)[: len(self.layout.cells)]
