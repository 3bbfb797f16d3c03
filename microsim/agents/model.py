"""Persons as Mesa agents. This is the only module that imports Mesa, so import it late."""

import math
import multiprocessing
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache

import numpy as np

from compartmental.arcs import STAYS, arc_chances
from compartmental.course import Course
from compartmental.errors import InputError
from compartmental.layout import GONE, Floats, Ints
from microsim.agents.chances import Way, chosen, competing, months_beyond, own_amounts, within_one
from microsim.agents.size import check_room
from microsim.cohorts import Cohorts, entering_cohorts, persons_of, starting_cohorts
from microsim.draws import Luck, uniform
from microsim.kernel import constants as stream
from microsim.kernel.constants import OLDEST, RANKS
from microsim.plan import Plan
from microsim.results import STILL_THERE, Recorder, Simulated, Spells, trajectory_of
from microsim.rules import Rule

# Importing Mesa forces the start method of the whole process to "spawn".
_start_method = multiprocessing.get_start_method(allow_none=True)
import mesa  # noqa: E402

multiprocessing.set_start_method(_start_method, force=True)


class Person(mesa.Agent):
    """One person. Everyone decides in `step`, and only then moves, in `advance`.

    Attributes
    ----------
    identity
        The `person` of the histories, which is the same in every engine and scenario.
    remembered
        The months completed in the previous state, if this one has memory.
    attributes, rank
        As the population gives them. The risk rank is from 0 to 1.
    past
        How often they have taken each flow in the run.
    """

    def __init__(self, model: "Community", identity: int, cohort: np.void, profile: int, ranks: Ints) -> None:
        super().__init__(model)
        traits, profiles = model.plan.traits, model.plan.case.population.profiles
        self.identity, self._profile, self._joined = identity, profile, model.now
        self.attributes: Mapping[str, str] = profiles[profile].attributes if profiles else {}
        self.rank = (int(ranks[0]) + 0.5) / RANKS if len(ranks) else 0.5
        self._frailty: Sequence[float] = model.ones
        if len(ranks):
            own = [1.0, *(float(traits.multipliers[g, rank]) for g, rank in enumerate(ranks))]
            self._frailty = [own[g] for g in traits.flow_frailty.tolist()]
        self.past: Counter[str] = Counter()
        # A row is a cell, or for an entrant the door of their stream.
        entry = int(cohort["entry"])
        self._row = int(cohort["cell"]) if entry < 0 else len(model.layout.cells) + entry
        self._cell = int(cohort["cell"])
        before = int(cohort["months"]) + months_beyond(cohort["clock_stay"], self._draw(stream.CLOCK, 0))
        self._since = model.now - before if entry < 0 else model.now + 1
        self.remembered = int(cohort["remembered"])
        self.remembered += months_beyond(cohort["memory_stay"], self._draw(stream.MEMORY, 0))
        self._rules: list[int] = []  # those that apply in this step
        self._arc: int = STAYS

    @property
    def state(self) -> str:
        """The name of the state that the person is in."""
        return str(self.model.layout.states[self.model.layout.cell_state[self._cell]])

    @property
    def compartment(self) -> str:
        """The name of their compartment within it."""
        return str(self.model.layout.cells[self._cell])

    @property
    def months(self) -> float:
        """Months in this state, on the real clock, which no tunnel caps."""
        return float(max(self.model.now - self._since, 0) * 12 / self.model.setup.steps_per_year)

    @property
    def age(self) -> int | None:
        """Everyone turns a year older at each anniversary of the run's start."""
        profiles, a_year = self.model.plan.case.population.profiles, self.model.setup.steps_per_year
        if not profiles or profiles[self._profile].age is None:
            return None
        return int(
            min(profiles[self._profile].age + self.model.now // a_year - self._joined // a_year, OLDEST)
        )

    def multipliers(self) -> Mapping[str, float]:
        """Override this to multiply named flows for this person in this step, as a hazard ratio would."""
        return {}

    def step(self) -> None:
        """Decide what happens in this step."""
        model, draw, more = self.model, self._draw(stream.MOVE), self.multipliers()
        if self._row != self._cell and not model.exact:
            self._arc = STAYS  # an entrant first moves in the next step
        elif model.alike and not more:
            ways, chances = model.arcs_out[self._row]
            way = chosen(ways, chances, draw)
            self._arc = STAYS if way is None else way.number
        elif model.exact:
            last = self._last_move(self._ratios(more), draw)
            self._arc = STAYS if last == STAYS else int(model.arcs.by_last_link[self._row, last])
        else:
            self._arc = self._only_move(self._ratios(more), draw)

    def advance(self) -> None:
        """Make the move that `step` decided, or stay another step."""
        model = self.model
        if self._arc == STAYS:
            self._row = self._cell = model.row_next[self._row]
            return
        layout, flow, target = model.layout, model.arcs.flow[self._arc], int(model.arcs.target[self._arc])
        declared, now = model.setup.model.flows[flow], model.now + 1
        model.taken[model.now, self._arc] += 1
        model.ended.append(self._spell(now, flow))
        self.past[declared.name] += 1
        if target == GONE:
            self.remove()
            return
        self.remembered = int(layout.cell_remembered[target])
        if (
            self.remembered
            and declared.into is None
            and declared.source == self.state
            and self._row == self._cell
        ):
            self.remembered = now - self._since  # the real clock, which the compartments cap
        self._row, self._cell, self._since = target, target, now

    def _draw(self, kind: int, step: int | None = None) -> float:
        return uniform(self.model.key(kind, self.model.now if step is None else step), self.identity)

    def _spell(self, end: int, flow: int) -> tuple[int, ...]:
        return self.identity, self.model.layout.cell_state[self._cell], self._since, end, flow

    def _meets(self, number: int, rule: Rule) -> bool:
        model = self.model
        return bool(
            self._row == self._cell
            and model.plan.rules.open[model.now, self._cell] >> number & 1
            and rule.months[0] <= self.months < rule.months[1] + 1
            and rule.remembered[0] <= self.remembered <= rule.remembered[1]
            and rule.age[0] <= (self.age or 0) <= rule.age[1]
            and rule.rank[0] <= self.rank < rule.rank[1]
            and all(self.attributes.get(name, "") in values for name, values in rule.attributes.items())
            and all(
                low <= sum(self.past[flow] for flow in model.layout.groups[name]) <= high
                for name, (low, high) in rule.past.items()
            )
            and self._draw(stream.COVERAGE + number, 0) < rule.coverage
        )

    def _ratios(self, more: Mapping[str, float]) -> list[float]:
        """By flow: the hazard ratios of attributes and age, times the rules' and `more`."""
        plan = self.model.plan
        ratios = plan.traits.profile_ratio[self._profile] * plan.traits.age_ratio[self.age or 0]
        for rule in self._rules:
            ratios *= plan.rules.multiply[rule]
        for name, value in more.items():
            where = f"{type(self).__name__}.multipliers"
            if not 0 <= value < math.inf:
                raise InputError(f"{where}: '{name}' is {value}. Give a finite number, 0 or more.")
            ratios[self.model.flows_named(name, where)] *= value
        return list(ratios.tolist())

    def _only_move(self, ratios: list[float], draw: float) -> int:
        """The link taken in a step that allows one move."""
        ways, _ = self.model.links_out[self._cell]
        amounts, ran_out = own_amounts(ways, self._frailty, ratios)
        if self.model.setup.conversion == "euler":
            chances, shrank = within_one(ways, amounts)
            self.model.gave_way += ran_out or shrank
        else:
            chances = competing(amounts, 1.0)
        way = chosen(ways, chances, draw)
        return self._offered(ways, chances, draw) if way is None else way.number

    def _last_move(self, ratios: list[float], draw: float) -> int:
        """The last link taken in an exact step, in which one goes on moving until its time is used up."""
        cell, last, kind = self._cell, STAYS, stream.WITHIN_STEP
        span = 1.0 if self._row == self._cell else 1 - self._draw(stream.ARRIVAL)
        while cell != GONE:
            ways, _ = self.model.links_out[cell]
            amounts, _ = own_amounts(ways, self._frailty, ratios)
            chances = competing(amounts, span)
            way = chosen(ways, chances, draw)
            if way is None:
                return self._offered(ways, chances, draw) if last == STAYS else last
            span += math.log1p(-self._draw(kind) * sum(chances)) / sum(amounts)  # less the wait for the move
            last, cell = way.number, self.model.layout.link_target[way.number]
            draw, kind = self._draw(kind + 1), kind + 2
        return last

    def _offered(self, ways: Sequence[Way], chances: Sequence[float], draw: float) -> int:
        """The link that an offer leads someone to take who would have stayed. Offers follow the moves."""
        rules, staying = self.model.plan.rules, 1 - sum(chances)
        edge = sum(chance for way, chance in zip(ways, chances, strict=True) if not way.overdose)
        for rule in self._rules:
            if rules.offer_link[rule, self._cell] >= 0:
                edge, staying = edge + staying * rules.uptake[rule], staying * (1 - rules.uptake[rule])
                if draw < edge:
                    return int(rules.offer_link[rule, self._cell])
        return STAYS


class Community(mesa.Model):
    """The persons of one replicate. `now` is the number of steps taken."""

    person_class: type[Person] = Person

    def __init__(self, plan: Plan, luck: Luck, scale: float, recorder: Recorder | None = None) -> None:
        if plan.case.followed is not None:
            raise InputError("The mesa engine runs a model's own people only. Use --engine microsim.")
        check_room(plan, scale)
        super().__init__(rng=luck.root)
        self.plan, self.luck, self.scale, self.recorder = plan, luck, scale, recorder
        self.setup, self.layout, self.arcs = plan.case.setup, plan.case.setup.layout, plan.chain.arcs
        self.exact, self.alike = self.setup.conversion == "exact", not plan.case.personal
        self.key, self.flows_named = cache(luck.key), cache(self.layout.flows_named)
        self.row_next, self.ones = self.arcs.row_next.tolist(), [1.0] * len(self.layout.flows)
        self.course, self.now, self.gave_way = Course(self.setup), 0, 0
        steps = self.setup.steps
        self.counts = np.zeros((steps + 1, len(self.layout.cells)), dtype=np.int64)
        self.taken = np.zeros((steps, len(self.arcs.row)), dtype=np.int64)
        self.entered = np.zeros((steps, len(self.layout.entries)), dtype=np.int64)
        self.extras = np.zeros((steps, len(self.layout.totals)))
        self.ended: list[tuple[int, ...]] = []  # the spells that end in this step
        self.cohorts: list[Cohorts] = []
        # By rule, and then for any rule: how many steps each person has been reached in.
        self.reached: list[Counter[int]] = [Counter() for _ in range(len(plan.case.rules) + 1)]
        self.datacollector = mesa.DataCollector(
            {"time": lambda model: model.year}
            | {name: _head_count(self.layout.cells_of(name)) for name in self.layout.states}
            | {"overdose_deaths": _overdose_deaths}
        )
        self._admit(starting_cohorts(plan.chain, luck, scale, None))
        self._take_census()

    @property
    def year(self) -> float:
        """The decimal calendar year at which the next step begins."""
        return float(self.setup.model.start + self.now / self.setup.steps_per_year)

    def step(self) -> None:
        """Take one step. Past the last, `running` is False and nothing happens."""
        if self.now == self.setup.steps:
            return
        forces = self.course.step_persons(self.counts[self.now], self.scale)
        self._lay_out(forces.links)
        self._apply_rules()
        cohorts = entering_cohorts(self.layout, self.luck, self.now, forces.entries[None] * self.scale)
        self._admit(cohorts)
        self.entered[self.now], self.extras[self.now] = cohorts["size"], forces.extras
        self.agents.do("step")
        self.agents.do("advance")
        self.now += 1
        self._take_census()
        self._hand_over(self.ended)
        self.ended = []
        if self.now == self.setup.steps:
            self.course.close(self.counts[-1] / self.scale)
            self.running = False

    def _persons(self) -> list[Person]:
        """Without any other kinds of agent that a subclass has added."""
        return [agent for agent in self.agents if isinstance(agent, Person)]

    def _admit(self, cohorts: Cohorts) -> None:
        self.cohorts.append(cohorts)
        for cohort in cohorts[cohorts["size"] > 0]:
            persons = persons_of(cohort)
            profiles, ranks = np.zeros_like(persons), np.zeros((len(persons), 0), dtype=np.int64)
            if self.plan.case.population:
                profiles, _, ranks = self.plan.traits_of(self.luck, persons)
            for identity, profile, own in zip(persons.tolist(), profiles.tolist(), ranks, strict=True):
                self.person_class(self, identity, cohort, profile, own)

    def _lay_out(self, links: Floats) -> None:
        """List this step's ways out of every cell, and for people who are alike out of every row."""
        layout, arcs = self.layout, self.arcs
        self.links_out = _ways(
            layout.first_link, layout.link_flow, layout.link_overdose, layout.link_remainder, links
        )
        if self.alike:
            chances = arc_chances(layout, self.setup.conversion, links)
            self.arcs_out = _ways(arcs.first, arcs.flow, arcs.overdose, np.zeros_like(arcs.overdose), chances)

    def _apply_rules(self) -> None:
        rules = self.plan.case.rules
        everyone = self._persons() if rules else []
        for person in everyone:
            person._rules = []
        for number, rule in enumerate(rules):
            reached = [person for person in everyone if person._meets(number, rule)]
            if rule.places is not None:
                lottery = stream.LOTTERY + number
                # Person −1 is nobody: the draw rounds a fractional number of places up or down.
                rounding = uniform(self.key(lottery, self.now), -1)
                places = int(rule.places * self.scale + rounding)
                reached = sorted(reached, key=lambda person: person._draw(lottery))[:places]
            for person in reached:
                person._rules.append(number)
            self.reached[number].update(person.unique_id for person in reached)
        self.reached[-1].update(person.unique_id for person in everyone if person._rules)

    def _take_census(self) -> None:
        cells = [person._cell for person in self._persons()]
        self.counts[self.now] = np.bincount(cells, minlength=len(self.layout.cells))
        self.datacollector.collect(self)

    def _hand_over(self, spells: list[tuple[int, ...]]) -> None:
        if self.recorder:
            share, flows = self.recorder.share, self.recorder.flows
            kept = [
                spell
                for spell in spells
                if uniform(self.key(stream.SAMPLE, 0), spell[0]) < share
                and (flows is None or spell[-1] in flows or spell[-1] == STILL_THERE)
            ]
            if kept:
                self.recorder.sink(Spells(*np.array(kept, dtype=np.int64).T))

    def _open_spells(self) -> list[tuple[int, ...]]:
        return [person._spell(self.now, STILL_THERE) for person in self._persons()]

    def _simulated(self) -> Simulated:
        tallies, levels = (self.counts, self.taken, self.entered), np.array(self.course.levels)
        run = trajectory_of(self.setup, self.arcs, self.scale, tallies, self.extras, levels, self.gave_way)
        reached = np.array([(len(own), own.total()) for own in self.reached]) if self.reached[1:] else None
        return Simulated(run, self.scale, *tallies, np.concatenate(self.cohorts), reached)


def _ways(first: Ints, *columns: np.ndarray) -> list[tuple[list[Way], list[float]]]:
    """Each row's ways, and their amounts."""
    ways = [Way(i, *rest) for i, rest in enumerate(zip(*(c.tolist() for c in columns), strict=True))]
    rows = [ways[first[row] : first[row + 1]] for row in range(len(first) - 1)]
    return [(row, [way.amount for way in row]) for row in rows]


def _head_count(cells: Ints) -> Callable[[Community], float]:
    return lambda model: float(model.counts[model.now, cells].sum() / model.scale)


def _overdose_deaths(model: Community) -> float:
    """Real people, since the start."""
    total = [total.name for total in model.layout.totals].index("overdose_deaths")
    return float(model.taken[:, model.arcs.overdose].sum() / model.scale + model.extras[:, total].sum())


def simulate(
    plan: Plan,
    luck: Luck,
    scale: float,
    *,
    recorder: Recorder | None = None,
    progress: Callable[[float], None] | None = None,
) -> Simulated:
    """Run one replicate as agents, with the same result as `microsim.simulate.simulate`."""
    community = Community(plan, luck, scale, recorder)
    while community.running:
        community.step()
        if progress:
            progress(community.now / plan.case.setup.steps)
    if recorder and recorder.unfinished:
        community._hand_over(community._open_spells())
    getattr(mesa.Agent, "_ids", {}).pop(community, None)  # Mesa 3.3 would keep every model for ever
    return community._simulated()
