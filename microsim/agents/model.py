"""The people of one replicate as a Mesa model."""

from collections import Counter
from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np

from compartmental import InputError
from compartmental.engines.arcs import arc_probs
from compartmental.engines.forces.adjustment import Adjust, Adjustment, Survivors, adjustment_of
from compartmental.engines.layout import Floats, Ints
from compartmental.engines.trajectory import Trajectory
from microsim.draws import RandomStreams
from microsim.kernel import constants as stream
from microsim.kernel.paths import PathTables, timed_path, trail_for
from microsim.people.cohorts import Cohorts, entering_cohorts, persons_of, starting_cohorts
from microsim.people.lottery import cutoff, places_in
from microsim.people.rules import rule_costs
from microsim.prepared import PreparedArm
from microsim.records.recorder import STILL_THERE, Recorder, Simulated, Spells
from microsim.records.survivors import survivors_of
from .person import ARRIVES, Move, Person, mesa
from .probabilities import Outflow
from .size import check_room


class Community(mesa.Model):
    """`now` is the number of steps taken."""

    person_class: type[Person] = Person

    def __init__(
        self, prepared: PreparedArm, streams: RandomStreams, scale: float, recorder: Recorder | None = None
    ) -> None:
        if prepared.arm.followed is not None:
            raise InputError("The mesa engine runs a model's own people only. Use --engine microsim.")
        check_room(prepared, scale)
        super().__init__(rng=streams.root)
        self.prepared, self.streams, self.scale, self.recorder = prepared, streams, scale, recorder
        self.setup, self.arcs = prepared.setup, prepared.chain.arcs
        self.layout = self.setup.layout
        self.exact, self.alike = self.setup.conversion == "exact", not prepared.arm.personal
        self.key, self.flows_named = cache(streams.key), cache(self.layout.flows_named)
        self.row_next, self.ones = self.arcs.row_next.tolist(), [1.0] * len(self.layout.flows)
        self._own_rates = self.person_class.multipliers is not Person.multipliers
        self.dynamics, self.now, self.gave_way = prepared.dynamics(self._own_rates), 0, 0
        self.timed = bool(self.exact and recorder and recorder.timed)
        self.late_cutoff = [1.0] * len(prepared.arm.all_rules)  # as in the kernel's `Stretch`
        self._path_tables = PathTables(self.layout, self.arcs) if self.exact else None
        self._survivors: Survivors | None = None
        steps = self.setup.steps
        self.counts = np.zeros((steps + 1, len(self.layout.cells)), dtype=np.int64)
        self.taken = np.zeros((steps, len(self.arcs.row)), dtype=np.int64)
        self.moves = np.zeros((steps, len(self.layout.flows)), dtype=np.int64)
        self.entered = np.zeros((steps, len(self.layout.entries)), dtype=np.int64)
        self.extras = np.zeros((steps, len(self.layout.totals)))
        self.ended: list[tuple[int, ...]] = []  # the spells that end in this step
        self.cohorts: list[Cohorts] = []
        # By rule, and then for any rule: how many steps each person has been reached in.
        self.reached: list[Counter[int]] = [Counter() for _ in range(len(prepared.arm.rules) + 1)]
        # By [step, rule]: those whom it first reaches, and those who have it as the step begins.
        self.first_reached, self.having = np.zeros((2, steps, len(prepared.arm.rules)), dtype=np.int64)
        self.datacollector = mesa.DataCollector(
            {"time": lambda model: model.year}
            | {name: _head_count(self.layout.cells_of(name)) for name in self.layout.states}
            | {"overdose_deaths": _overdose_deaths}
        )
        self._admit(starting_cohorts(prepared.chain, streams, scale, None))
        self._take_census()

    @property
    def year(self) -> float:
        """The decimal calendar year at which the next step begins."""
        return float(self.setup.model.start + self.now / self.setup.steps_per_year)

    def step(self) -> None:
        """Take one step. Past the last, `running` is False and nothing happens."""
        if self.now == self.setup.steps:
            return
        spare = self._apply_rules()
        forces = self.dynamics.step_persons(self.counts[self.now], self.scale, self._adjusting())
        self._lay_out(forces.links)
        cohorts = entering_cohorts(self.layout, self.streams, self.now, forces.entries[None] * self.scale)
        self._admit(cohorts)
        self.entered[self.now], self.extras[self.now] = cohorts["size"], forces.extras
        if self.exact:
            self._admit_newcomers(spare)
        self.agents.do("step")
        self._count_reached()
        self.agents.do("advance")
        self.now += 1
        self._take_census()
        self._hand_over(self.ended)
        self.ended = []
        if self.now == self.setup.steps:
            self._close()

    def _close(self) -> None:
        self._apply_rules()
        adjust = self._adjusting()
        self.dynamics.close(self.counts[-1] / self.scale, adjust)
        if adjust and self.setup.model.tail:
            everyone = self._persons()
            rows = [(p.identity, p._cell, sum(1 << rule for rule in p._in_force(p._rules))) for p in everyone]
            more = np.array([p._by_flow(p.multipliers()) for p in everyone]).reshape(-1, len(self.ones))
            who, cells, rules = np.array(rows, dtype=np.int64).reshape(-1, 3).T
            self._survivors = survivors_of(self.prepared, self.streams, self.scale, who, cells, rules, more)
        self.running = False

    def _persons(self) -> list[Person]:
        """Without any other kinds of agent that a subclass has added."""
        return [agent for agent in self.agents if isinstance(agent, Person)]

    def _adjusting(self) -> Adjust | None:
        differ = self.prepared.arm.population or self.prepared.arm.rules or self._own_rates
        return self._adjustment if differ and self.prepared.reads_flows else None

    def _adjustment(self, links: Floats) -> Adjustment:
        """What the people make of the amounts `links`."""
        self._lay_out_links(links)
        excess, offered, first = np.zeros(len(links)), np.zeros(len(links)), self.layout.first_link
        for person in self._persons():
            rules, own = person._in_force(person._rules), slice(*first[person._cell : person._cell + 2])
            amounts, _ = person._amounts(person._cell, rules, person.multipliers())
            excess[own] += amounts - links[own]
            for link, amount in person._offers(rules, amounts):
                offered[link] += amount
        return adjustment_of(self.layout, links, self.counts[self.now].astype(float), excess, offered)

    def _admit(self, cohorts: Cohorts) -> None:
        self.cohorts.append(cohorts)
        for cohort in cohorts[cohorts["size"] > 0]:
            persons = persons_of(cohort)
            profiles, ranks = np.zeros_like(persons), np.zeros((len(persons), 0), dtype=np.int64)
            if self.prepared.arm.population:
                profiles, _, ranks = self.prepared.traits_of(self.streams, persons)
            for identity, profile, own in zip(persons.tolist(), profiles.tolist(), ranks, strict=True):
                self.person_class(self, identity, cohort, profile, own)

    def _lay_out_links(self, links: Floats) -> None:
        columns = self.layout.link_flow, self.layout.link_overdose, self.layout.link_remainder, links
        self.links_out = _ways(self.layout.first_link, *columns)

    def _lay_out(self, links: Floats) -> None:
        """List this step's ways out of every cell, and for people who are alike out of every row."""
        self._lay_out_links(links)
        if self.alike:
            arcs, probs = self.arcs, arc_probs(self.layout, self.setup.conversion, links)
            rows = _ways(arcs.first, arcs.flow, arcs.overdose, np.zeros_like(arcs.overdose), probs)
            self.arcs_out = [(ways, [way.amount for way in ways]) for ways in rows]
            if self._path_tables:
                self._paths = self._path_tables.table(links[None], probs[None])
                self._trail = trail_for(self._paths)

    def path(self, person: Person, arc: Outflow | None) -> list[Move]:
        """The moves of an exact step that make up an arc, or with none an entrant's arrival."""
        outcome = arc.number if arc else len(self.arcs.row) + person._row - len(self.layout.cells)
        root, trail = np.uint64(self.streams.root), self._trail
        count = timed_path(self._paths, trail, person._row, outcome, root, self.now, person.identity)
        moves = zip(trail.edge[:count][::-1].tolist(), trail.left[:count][::-1].tolist(), strict=True)
        return [Move(edge if edge < len(self.layout.link_cell) else ARRIVES, left) for edge, left in moves]

    def _apply_rules(self) -> dict[int, int]:
        """Tell everyone their rules as the step begins. Return the places that are left, by rule."""
        everyone, spare = self._persons() if self.prepared.arm.all_rules else [], {}
        for person in everyone:
            person._rules = []
        for number, rule in enumerate(self.prepared.arm.all_rules):
            reached = [person for person in everyone if person._meets(number, person._status)]
            if rule.places is not None:
                places = places_in(self.prepared, self.streams, self.scale, number, self.now)
                reached = sorted(reached, key=lambda person: person._draw(stream.LOTTERY + number))[:places]
                spare[number] = places - len(reached)
            for person in reached:
                person._rules.append(number)
        return spare

    def _admit_newcomers(self, spare: dict[int, int]) -> None:
        """Share the spare places among those who come to qualify, found by deciding the step as a trial."""
        for rule, places in spare.items():
            self.late_cutoff[rule] = float(places > 0)
        for rule, places in spare.items():
            if places:
                for person in self._persons():
                    Person.step(person)
                draws = [each._draw(stream.LOTTERY + rule) for each in self._persons() if rule in each._newly]
                self.late_cutoff[rule] = cutoff(np.array(draws), places)

    def _count_reached(self) -> None:
        for person in self._persons() if self.prepared.arm.rules else ():
            if rules := [each for each in person._rules + person._newly if each < len(self.reached) - 1]:
                for number in rules:
                    self.first_reached[self.now, number] += person.unique_id not in self.reached[number]
                    self.having[self.now, number] += number in person._rules
                for number in (*rules, -1):
                    self.reached[number][person.unique_id] += 1

    def _take_census(self) -> None:
        cells = [person._cell for person in self._persons()]
        self.counts[self.now] = np.bincount(cells, minlength=len(self.layout.cells))
        self.datacollector.collect(self)

    def _hand_over(self, spells: list[tuple[int, ...]]) -> None:
        if not (self.recorder and spells):
            return
        columns = np.array(spells, dtype=np.int64).T
        kept = self.streams.uniforms(stream.SAMPLE, columns[0]) < self.recorder.share
        if self.recorder.flows is not None:
            kept &= np.isin(columns[4], [*self.recorder.flows, STILL_THERE])
        if kept.any():
            self.recorder.sink(Spells(*columns[:, kept]))

    def _open_spells(self) -> list[tuple[int, ...]]:
        return [person._spell(self.now, STILL_THERE) for person in self._persons()]

    def _simulated(self) -> Simulated:
        counts, moves, entered = (each / self.scale for each in (self.counts, self.moves, self.entered))
        run = Trajectory(
            self.setup,
            counts,
            moves,
            entered,
            self.extras,
            np.array(self.dynamics.levels),
            self.gave_way / self.scale,
            self.dynamics.adjustments,
            self._survivors,
            rule_costs=rule_costs(
                self.prepared.arm.rules, self.setup, self.first_reached, self.having, self.scale
            ),
        )
        reached = np.array([(len(own), own.total()) for own in self.reached]) if self.reached[1:] else None
        cohorts = np.concatenate(self.cohorts)
        return Simulated(run, self.scale, self.counts, self.taken, self.moves, self.entered, cohorts, reached)


def _ways(first: Ints, *columns: np.ndarray) -> list[list[Outflow]]:
    """Each row's ways."""
    ways = [Outflow(i, *rest) for i, rest in enumerate(zip(*(c.tolist() for c in columns), strict=True))]
    return [ways[start:end] for start, end in pairwise(first)]


def _head_count(cells: Ints) -> Callable[[Community], float]:
    return lambda model: float(model.counts[model.now, cells].sum() / model.scale)


def _overdose_deaths(model: Community) -> float:
    """Real people, since the start."""
    total = [total.name for total in model.layout.totals].index("overdose_deaths")
    return float(model.taken[:, model.arcs.overdose].sum() / model.scale + model.extras[:, total].sum())


def simulate(
    prepared: PreparedArm,
    streams: RandomStreams,
    scale: float,
    *,
    recorder: Recorder | None = None,
    progress: Callable[[float], None] | None = None,
) -> Simulated:
    """Run one replicate as agents, with the same result as `microsim.simulate.simulate`."""
    community = Community(prepared, streams, scale, recorder)
    while community.running:
        community.step()
        if progress:
            progress(community.now / prepared.setup.steps)
    if recorder and recorder.unfinished:
        community._hand_over(community._open_spells())
    getattr(mesa.Agent, "_ids", {}).pop(community, None)  # Mesa 3.3 would keep every model for ever
    return community._simulated()
