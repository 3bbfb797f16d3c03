"""People who differ or have rules: their kernel, their lotteries, and what they make of the flows."""

import numpy as np

from compartmental.engines.forces.adjustment import Adjustment, Survivors, adjustment_of
from compartmental.engines.layout import Floats, Ints
from microsim.people.lottery import cutoff, places_in
from microsim.records.survivors import survivors_of
from .constants import LEAVE_ALONE, LOTTERY
from .personal import kernel_for
from .persons import Blocks, Persons, Work
from .probabilities import sum_amounts
from .rules import list_rules, lottery_draws
from .run import HEADROOM, Kernel, KernelRun, aligned
from .shared import Scratch, Shared
from .tables import PersonalTables
from .traits import REACHED

# Person-steps from which a kernel is compiled for the very shape of the arm.
_LONG_RUN = 2.5e8


class PersonalRun(KernelRun):
    tables: PersonalTables

    def __post_init__(self) -> None:
        super().__post_init__()
        prepared, rules = self.prepared, len(self.prepared.arm.rules)
        self.tables = PersonalTables(prepared.arm, self.arcs, prepared.traits, prepared.rules)
        long = prepared.most_persons(self.scale) * prepared.setup.steps > _LONG_RUN
        self.kernel = kernel_for(self.tables.shape if long else None, self.exact)
        self.gave_way = 0
        counted = rules + 1 if rules and self.count_reached else 0
        self.reached = np.zeros((counted, prepared.setup.steps, 3), dtype=np.int64)  # as in `Scratch`
        self.limited = np.flatnonzero(np.isfinite(prepared.rules.places)).tolist()
        self.drawn_for = -1  # the step whose lotteries have been held
        self.spare: dict[int, int] = {}  # the places that they left, by rule
        # As in a `Trajectory`.
        self.applicants = np.zeros((prepared.setup.steps + 1, len(prepared.arm.all_rules), 2))

    def take_over(self, other: KernelRun) -> None:
        assert isinstance(other, PersonalRun)
        super().take_over(other)
        self.gave_way = other.gave_way
        if len(self.reached):
            self.reached += other.reached

    def _steps_to_bound(self, first: int, ahead: Floats) -> int:
        """A stretch, or the whole run if that adds few candidates."""
        stretch = self.prepared.stretch
        people = self.prepared.expected.stocks[first, self.layout.link_cell]
        near, far = ((ahead[:steps].max(axis=0) * people).sum() for steps in (stretch, len(ahead)))
        return len(ahead) if far <= 1.15 * near else stretch

    def _shared(self, links: Floats) -> Shared:
        """For the steps with these amounts."""
        traits, rules, table = self.prepared.traits, self.prepared.rules, self.tables.table(links)
        return Shared(self.store.persons, self.routes, traits, rules, self.tables.lanes, table, self.root)

    def _scratch(self, counting: bool) -> Scratch:
        reached = np.zeros((len(self.reached) * counting, *self.reached.shape[1:]), dtype=np.int64)
        return Scratch(aligned(self.tables.width).view(float), aligned(1).view(np.int64), reached)

    def _step(self, first: int, end: int, links: Floats, values: Floats, tidy: int) -> list[Work]:
        shared = self._shared(links)
        if self.limited:
            self._take(shared, first, first, tidy)  # so that everyone is there for the lottery
            self._hold_lotteries(shared, first)
            if self.exact:
                self._admit_newcomers(shared, first)
            tidy = LEAVE_ALONE
        return self._take(shared, first, end, tidy)

    def _take(self, shared: Shared, first: int, end: int, tidy: int, real: bool = True) -> list[Work]:
        used: list[Scratch] = []

        def for_thread() -> Kernel:
            used.append(scratch := self._scratch(counting=real))
            shape = self.tables.shape
            return lambda work, blocks: self.kernel(shape, shared, work, scratch, blocks, first, end, tidy)

        works = self._run(for_thread, first, end, record=real)
        for scratch in used * real:
            self.gave_way += int(scratch.gave_way[0])
            self.reached += scratch.reached
        return works

    def _hold_lotteries(self, shared: Shared, step: int) -> None:
        """Set each rule's cut-off so that exactly its places are won, if that many are eligible."""
        if self.drawn_for == step:
            return
        self.drawn_for, self.spare = step, {}
        for rule in self.limited:
            if not (self.prepared.rules.open[step] >> rule & 1).any():
                continue

            def task(blocks: Blocks, rule: int = rule) -> Floats:
                draws = np.empty(int(blocks["size"].sum()))
                return draws[: lottery_draws(shared, blocks, step, rule, draws)]

            draws = np.concatenate(self.scheduler.map(task, self.store.blocks, self.store.blocks["size"] * 4))
            places = places_in(self.prepared, self.streams, self.scale, rule, step)
            shared.stretch.cutoff[rule], self.spare[rule] = cutoff(draws, places), max(places - len(draws), 0)
            self.applicants[step, rule, 0] = len(draws)

    def _admit_newcomers(self, shared: Shared, step: int) -> None:
        """Share the spare places among those who come to qualify, found by trying the step on a copy."""
        for rule, spare in self.spare.items():
            shared.stretch.late_cutoff[rule] = float(spare > 0)
        for rule, spare in self.spare.items():
            if spare:
                trial = Persons._make(column[: self.store.used].copy() for column in self.store.persons)
                trial.traits[:, REACHED] = 0
                self._take(shared._replace(persons=trial), step, step + 1, LEAVE_ALONE, real=False)
                came = [who[trial.traits[at, REACHED] >> rule & 1 == 1] for at, who in self.store.occupied()]
                draws = self.streams.uniforms(LOTTERY + rule, np.concatenate([np.zeros(0, int), *came]), step)
                shared.stretch.late_cutoff[rule] = cutoff(draws, spare)
                self.applicants[step, rule, 1] = len(draws)

    def adjustment(self, step: int, counts: Ints, links: Floats) -> Adjustment:
        """What the people, who are `counts` by cell as this step begins, make of the amounts `links`."""
        tables, layout = self.tables, self.layout
        if not self.bounded_until:  # nobody has been stepped, or even made
            tables.renew(links[None], HEADROOM, range(step, step + 1))
            self._take(self._shared(links[None]), step, step, LEAVE_ALONE)
        shared = self._shared(links[None])
        self._hold_lotteries(shared, step)

        def task(blocks: Blocks) -> tuple[Floats, Floats]:
            frailties = np.zeros((len(blocks), tables.rows, tables.shape.frailties))
            sums = np.zeros((len(blocks), 2, len(links)))
            sum_amounts(tables.shape, shared, self._scratch(False), blocks, step, frailties, sums)
            return frailties, sums

        parts = self.scheduler.map(task, self.store.blocks, self.store.blocks["size"] * 4)
        frailties, (excess, offered) = (np.concatenate(each).sum(axis=0) for each in zip(*parts, strict=True))
        gains = shared.stretch.amounts[0, layout.link_cell, 1:, tables.lane]
        excess += (gains * frailties[layout.link_cell]).sum(axis=1)
        return adjustment_of(layout, links, counts.astype(float), excess, offered)

    def survivors(self, step: int) -> Survivors:
        """Call `adjustment` for this step first, which holds its lotteries."""
        persons, rules = self.store.persons, np.zeros(self.store.used, dtype=np.uint16)
        list_rules(self._shared(self.prepared.links[-1:]), self.store.blocks, step, rules)
        slots, living = np.hstack([np.zeros((2, 0), dtype=np.int64), *self._living()])
        entered = persons.entered[slots].astype(np.int64)
        cells = np.minimum(entered + step - persons.since[slots], self.routes.last[entered])
        masks = rules[slots].astype(np.int64)
        return survivors_of(self.prepared, self.streams, self.scale, living, cells, masks)
