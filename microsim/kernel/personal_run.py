"""Persons who differ or have rules: their kernel, their lotteries, and what they make of the flows."""

import numpy as np

from compartmental.engines.forces.adjustment import Adjustment, Survivors, adjustment_of
from compartmental.engines.layout import Floats, Ints
from microsim.draws import RandomStreams
from microsim.kernel.constants import LOTTERY
from microsim.kernel.personal import kernel_for
from microsim.kernel.personal_chances import REACHED, Scratch, Stretch
from microsim.kernel.persons import LEAVE_ALONE, Persons, Work
from microsim.kernel.run import HEADROOM, Kernel, KernelRun, aligned
from microsim.kernel.scheduler import BlockScheduler
from microsim.kernel.store import Blocks
from microsim.kernel.tables import PersonalTables
from microsim.kernel.world import World, list_rules, lottery_draws, sum_amounts
from microsim.people.lottery import cutoff, places_in
from microsim.prepared import PreparedArm
from microsim.records.recorder import Recorder
from microsim.records.survivors import survivors_of

# Person-steps from which a kernel is compiled for the very shape of the case.
_WORTH_COMPILING = 2.5e8


class PersonalRun(KernelRun):
    tables: PersonalTables

    def __init__(
        self,
        prepared: PreparedArm,
        streams: RandomStreams,
        scale: float,
        scheduler: BlockScheduler,
        recorder: Recorder | None,
        count_reached: bool,
    ) -> None:
        super().__init__(prepared, streams, scale, scheduler, recorder)
        self.tables = PersonalTables(prepared.arm, self.arcs, prepared.traits, prepared.rules)
        long = prepared.most_persons(scale) * prepared.arm.setup.steps > _WORTH_COMPILING
        self.kernel = kernel_for(self.tables.shape if long else None, self.exact)
        self.gave_way = 0
        self.reached = np.zeros((len(prepared.arm.rules) + 1 if count_reached else 0, 2), dtype=np.int64)
        self.limited = np.flatnonzero(np.isfinite(prepared.rules.places)).tolist()
        self.drawn_for = -1  # the step whose lotteries have been held
        self.spare: dict[int, int] = {}  # the places that they left, by rule

    def _worth_bounding(self, first: int, ahead: Floats) -> int:
        """A stretch, or the whole run if that adds few candidates."""
        stretch, people = (
            self.prepared.stretch,
            self.prepared.chain.trajectory.stocks[first, self.layout.link_cell],
        )
        near, far = ((ahead[:steps].max(axis=0) * people).sum() for steps in (stretch, len(ahead)))
        return len(ahead) if far <= 1.15 * near else stretch

    def _world(self, table: Stretch, persons: Persons | None = None) -> World:
        prepared, persons = self.prepared, persons or self.store.persons
        return World(
            persons, self.routes, prepared.traits, prepared.rules, self.tables.lanes, table, self.root
        )

    def _scratch(self, counting: bool) -> Scratch:
        reached = np.zeros((len(self.reached) * counting, 2), dtype=np.int64)
        return Scratch(aligned(self.tables.width).view(float), aligned(1).view(np.int64), reached)

    def _step(self, first: int, end: int, links: Floats, values: Floats, tidy: int) -> list[Work]:
        world = self._world(self.tables.table(links))
        if self.limited:
            self._take(world, first, first, tidy)  # so that everyone is there for the lottery
            self._hold_lotteries(world, first)
            if self.exact:
                self._admit_newcomers(world, first)
            tidy = LEAVE_ALONE
        return self._take(world, first, end, tidy)

    def _take(self, world: World, first: int, end: int, tidy: int, real: bool = True) -> list[Work]:
        used: list[Scratch] = []

        def for_thread() -> Kernel:
            used.append(scratch := self._scratch(counting=real))
            shape = self.tables.shape
            return lambda work, blocks: self.kernel(shape, world, work, scratch, blocks, first, end, tidy)

        works = self._run(for_thread, first, end, record=real)
        for scratch in used * real:
            self.gave_way += int(scratch.gave_way[0])
            self.reached += scratch.reached
        return works

    def _hold_lotteries(self, world: World, step: int) -> None:
        """Set each rule's cut-off so that exactly its places are won, if that many are eligible."""
        if self.drawn_for == step:
            return
        self.drawn_for, self.spare = step, {}
        for rule in self.limited:
            if not (self.prepared.rules.open[step] >> rule & 1).any():
                continue

            def task(blocks: Blocks, rule: int = rule) -> Floats:
                draws = np.empty(int(blocks["size"].sum()))
                return draws[: lottery_draws(world, blocks, step, rule, draws)]

            draws = np.concatenate(self.scheduler.map(task, self.store.blocks, self.store.blocks["size"] * 4))
            places = places_in(self.prepared, self.streams, self.scale, rule, step)
            world.stretch.cutoff[rule], self.spare[rule] = cutoff(draws, places), max(places - len(draws), 0)

    def _admit_newcomers(self, world: World, step: int) -> None:
        """Share the spare places among those who come to qualify, found by trying the step on a copy."""
        for rule, spare in self.spare.items():
            world.stretch.late_cutoff[rule] = float(spare > 0)
        for rule, spare in self.spare.items():
            if spare:
                trial = Persons._make(column[: self.store.used].copy() for column in self.store.persons)
                trial.traits[:, REACHED] = 0
                self._take(world._replace(persons=trial), step, step + 1, LEAVE_ALONE, real=False)
                came = [who[trial.traits[at, REACHED] >> rule & 1 == 1] for at, who in self.store.occupied()]
                draws = self.streams.uniforms(LOTTERY + rule, np.concatenate([np.zeros(0, int), *came]), step)
                world.stretch.late_cutoff[rule] = cutoff(draws, spare)

    def adjustment(self, step: int, counts: Ints, links: Floats) -> Adjustment:
        """What the persons, who are `counts` by cell as this step begins, make of the amounts `links`."""
        tables, layout = self.tables, self.layout
        if not self.bounded_until:  # nobody has been stepped, or even made
            tables.renew(links[None], HEADROOM, range(step, step + 1))
            self._take(self._world(tables.table(links[None])), step, step, LEAVE_ALONE)
        world = self._world(tables.table(links[None]))
        self._hold_lotteries(world, step)

        def task(blocks: Blocks) -> tuple[Floats, Floats]:
            frailties = np.zeros((len(blocks), tables.rows, tables.shape.frailties))
            sums = np.zeros((len(blocks), 2, len(links)))
            sum_amounts(tables.shape, world, self._scratch(False), blocks, step, frailties, sums)
            return frailties, sums

        parts = self.scheduler.map(task, self.store.blocks, self.store.blocks["size"] * 4)
        frailties, (excess, offered) = (np.concatenate(each).sum(axis=0) for each in zip(*parts, strict=True))
        gains = world.stretch.amounts[0, layout.link_cell, 1:, tables.lane]
        excess += (gains * frailties[layout.link_cell]).sum(axis=1)
        return adjustment_of(layout, links, counts.astype(float), excess, offered)

    def survivors(self, step: int) -> Survivors:
        """Call `adjustment` for this step first, which holds its lotteries."""
        persons, rules = self.store.persons, np.zeros(self.store.used, dtype=np.uint16)
        list_rules(self._world(self.tables.table(self.prepared.links[-1:])), self.store.blocks, step, rules)
        slots, living = np.hstack([np.zeros((2, 0), dtype=np.int64), *self._living()])
        entered = persons.entered[slots].astype(np.int64)
        cells = np.minimum(entered + step - persons.since[slots], self.routes.last[entered])
        return survivors_of(
            self.prepared, self.streams, self.scale, living, cells, rules[slots].astype(np.int64)
        )
