"""The persons of one replicate, stepped by whichever kernel suits them, on any number of threads."""

from typing import Any

import numpy as np

from compartmental.layout import Floats, Ints
from microsim.cohorts import Cohorts
from microsim.draws import Luck
from microsim.kernel import alike, personal
from microsim.kernel.constants import BLOCK, LOTTERY, SAMPLE, WORD
from microsim.kernel.personal_chances import Scratch
from microsim.kernel.persons import DROP_GONE, EVENT, LEAVE_ALONE, RENEW_BOUNDS, Work, census
from microsim.kernel.store import Blocks, Store, blocks_of
from microsim.kernel.tables import AlikeTables, PersonalTables, routes_of
from microsim.kernel.team import Team
from microsim.plan import Plan
from microsim.results import STILL_THERE, Recorder, Spells

# With feedback the next steps' forces are unknown, so bounds leave room for them to grow.
_HEADROOM = 1.08
# Person-steps from which a kernel is compiled for the very shape of the case.
_WORTH_COMPILING = 2.5e8
_EVENTS_AT_ONCE = 2**18


def _aligned(size: int) -> np.ndarray:
    """Zeroed 64-bit words on cache lines of their own: no vector straddles two, and no thread shares one."""
    room = np.zeros(size + 16, dtype=np.uint64)
    return room[-room.ctypes.data % 64 // 8 :][:size]


class Crowd:
    def __init__(
        self,
        plan: Plan,
        luck: Luck,
        scale: float,
        team: Team,
        recorder: Recorder | None,
        count_reached: bool,
    ) -> None:
        self.plan, self.luck, self.scale, self.recorder = plan, luck, scale, recorder
        self.team = team
        self.layout, self.arcs = plan.case.setup.layout, plan.chain.arcs
        self.root = np.uint64(luck.root)
        self.routes = routes_of(self.layout, self.arcs)
        self.store = Store(plan, scale)
        self.tables: AlikeTables | PersonalTables
        if plan.case.personal:
            self.tables = PersonalTables(plan.case, self.arcs, plan.traits, plan.rules)
            long = plan.most_persons(scale) * plan.case.setup.steps > _WORTH_COMPILING
            self.kernel = personal.kernel_for(self.tables.shape if long else None)
        else:
            self.tables = AlikeTables(self.layout, self.arcs, self.routes)
        self.next_tidy = self.bounded_until = 0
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
        `ahead` is the same from `first` to the end of the run, if that is known.
        """
        tidy = LEAVE_ALONE
        if first >= self.next_tidy:
            tidy, self.next_tidy = DROP_GONE, first + self.plan.stretch
        if first >= self.bounded_until or (ahead is None and not self.tables.holds(values)):
            tidy, self.next_tidy = RENEW_BOUNDS, first + self.plan.stretch
            if ahead is None:
                self.bounded_until = self.next_tidy
                self.tables.renew(values, _HEADROOM, range(first, self.bounded_until))
            else:
                ahead = ahead[: self._worth_bounding(first, ahead)]
                self.bounded_until = first + len(ahead)
                self.tables.renew(ahead, 1.0, range(first, self.bounded_until))
        table = self.tables.table(values)
        if np.isfinite(self.plan.rules.places).any():
            self._run(table, first, first, tidy)  # so that everyone is there for the lottery
            self._hold_lotteries(table, first)
            tidy = LEAVE_ALONE
        return self._run(table, first, end, tidy)[:, : len(self.arcs.row)]

    def _worth_bounding(self, first: int, ahead: Floats) -> int:
        """How many steps new bounds should last: a stretch, or the whole run if that adds few candidates."""
        stretch = self.plan.stretch
        if not self.plan.case.personal:
            return stretch
        people = self.plan.chain.trajectory.stocks[first, self.layout.link_cell]
        near, far = ((ahead[:steps].max(axis=0) * people).sum() for steps in (stretch, len(ahead)))
        return len(ahead) if far <= 1.15 * near else stretch

    def _world(self, table: Any) -> personal.World:
        assert isinstance(self.tables, PersonalTables)
        plan = self.plan
        return personal.World(
            self.store.persons, self.routes, plan.traits, plan.rules, self.tables.lanes, table, self.root
        )

    def _run(self, table: Any, first: int, end: int, tidy: int) -> Ints:
        def task(blocks: Blocks) -> tuple[Ints, Scratch, list[np.ndarray]]:
            room = _EVENTS_AT_ONCE + BLOCK * (end - first) if self.recorder else 0
            work = Work(
                np.zeros((end - first, self.routes.stay + 1), dtype=np.int64),
                _aligned(BLOCK),
                np.empty(BLOCK + WORD, dtype=np.uint32),
                np.empty(BLOCK, dtype=np.uint32),
                self.recorded,
                float(self.recorder.share) if self.recorder else 0.0,
                np.empty(room, EVENT),
                np.zeros(1, dtype=np.int64),
            )
            scratch, events = self._scratch(), []
            while len(blocks):
                if isinstance(self.tables, PersonalTables):
                    shape, world = self.tables.shape, self._world(table)
                    done = self.kernel(shape, world, work, scratch, blocks, first, end, tidy)
                else:
                    persons = self.store.persons
                    done = alike.advance(
                        persons, self.routes, table, work, blocks, self.root, first, end, tidy
                    )
                events.append(work.events[: work.used[0]].copy())
                blocks, work.used[0] = blocks[done:], 0
            return work.tally, scratch, events

        blocks = self.store.blocks
        steps = end + 1 - np.maximum(first, blocks["first_step"])
        results = self.team.map(task, blocks, blocks["size"] * steps)
        for _, scratch, events in results:
            self.gave_way += int(scratch.gave_way[0])
            self.reached += scratch.reached
            while events:
                self._hand_over(events.pop(0))
        return np.sum([tally for tally, _, _ in results], axis=0)

    def _scratch(self) -> Scratch:
        return Scratch(
            _aligned(self.tables.width).view(float), _aligned(1).view(np.int64), np.zeros_like(self.reached)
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

            draws = np.concatenate(self.team.map(task, self.store.blocks, self.store.blocks["size"] * 4))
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

        counts = self.team.map(task, self.store.blocks, self.store.blocks["size"] * 2)
        return np.sum(counts, axis=0)[: len(self.layout.cells)]
