"""One person as a Mesa agent. This is the only module that imports Mesa, so import it late."""

import math
import multiprocessing
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from compartmental import InputError
from compartmental.engines.arcs import STAYS
from compartmental.engines.layout import GONE, Ints
from microsim.draws import uniform
from microsim.kernel import constants as stream
from microsim.kernel.constants import ENDLESS, MOST_MOVES, MOST_RULES, OLDEST, RANKS
from .probabilities import Outflow, chosen, competing, months_beyond, own_amounts, within_one

# Importing Mesa forces the start method of the whole process to "spawn".
_start_method = multiprocessing.get_start_method(allow_none=True)
import mesa  # noqa: E402

multiprocessing.set_start_method(_start_method, force=True)

if TYPE_CHECKING:
    from .model import Community

ARRIVES = -2  # in place of a link: an entrant's arrival within an exact step


class Move(NamedTuple):
    link: int
    left: float = 0.0  # the share of an exact step that is still to go


class Status(NamedTuple):
    """What a move changes of all that rules ask about."""

    cell: int
    since: int
    remembered: int
    past: Counter[str]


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
        traits, profiles = model.prepared.traits, model.prepared.arm.population.profiles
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
        self._cell = int(cohort["cell"])
        self._row = self._cell if entry < 0 else len(model.layout.cells) + entry
        before = int(cohort["months"]) + months_beyond(cohort["clock_stay"], self._draw(stream.CLOCK, 0))
        self._since = model.now - before if entry < 0 else model.now + 1
        self.remembered = int(cohort["remembered"])
        self.remembered += months_beyond(cohort["memory_stay"], self._draw(stream.MEMORY, 0))
        self._rules: list[int] = []  # those that apply in this step
        self._newly: list[int] = []  # those that come to apply within it
        self._moves: list[Move] = []
        self._early = 0  # as in `Spells`

    @property
    def state(self) -> str:
        """The name of the state that the person is in."""
        return self.model.layout.states[self.model.layout.cell_state[self._cell]]

    @property
    def compartment(self) -> str:
        """The name of their compartment within it."""
        return self.model.layout.cells[self._cell]

    @property
    def months(self) -> float:
        """Months in this state, on the real clock, which no tunnel caps."""
        return float(max(self.model.now - self._since, 0) * 12 / self.model.setup.steps_per_year)

    @property
    def age(self) -> int | None:
        """Everyone turns a year older at each anniversary of the run's start."""
        profiles, a_year = self.model.prepared.arm.population.profiles, self.model.setup.steps_per_year
        if not profiles or profiles[self._profile].age is None:
            return None
        birthdays = self.model.now // a_year - self._joined // a_year
        return int(min(profiles[self._profile].age + birthdays, OLDEST))

    def multipliers(self) -> Mapping[str, float]:
        """Override this to multiply named flows for this person in this step, as a hazard ratio would."""
        return {}

    def step(self) -> None:
        """Decide what happens in this step."""
        model, draw, more = self.model, self._draw(stream.MOVE), self.multipliers()
        self._moves, self._newly = [], []
        if self._row != self._cell and not model.exact:
            return  # an entrant first moves in the next step
        if model.alike and not more:
            ways, probs = model.arcs_out[self._row]
            way = chosen(ways, probs, draw)
            if model.exact and (way or self._row != self._cell):
                self._moves = model.path(self, way)
            elif way:
                self._moves = [Move(way.number)]
        elif model.exact:
            self._walk(more, draw)
        elif (link := self._only_move(more, draw)) != STAYS:
            self._moves = [Move(link)]

    def advance(self) -> None:
        """Make the moves that `step` decided, or stay another step."""
        model, layout = self.model, self.model.layout
        for link, left in self._moves:
            early = min(max(int(left * RANKS), 1), RANKS - 1) if model.timed else 0
            if link != ARRIVES:
                model.moves[model.now, layout.link_flow[link]] += 1
                model.ended.append(self._spell(model.now + 1, layout.link_flow[link], early))
                cell, self._since, self.remembered, self.past = self._after(self._status, link)
                self._cell = self._cell if cell == GONE else cell
            self._early = early
        last = self._moves[-1].link if self._moves else ARRIVES
        if last == ARRIVES:
            self._cell = model.row_next[self._row]
        else:
            model.taken[model.now, model.arcs.by_last_link[self._row, last] if model.exact else last] += 1
            if layout.link_target[last] == GONE:
                self.remove()
        self._row = self._cell

    @property
    def _status(self) -> Status:
        return Status(self._cell, self._since, self.remembered, self.past)

    def _after(self, before: Status, link: int) -> Status:
        layout, now = self.model.layout, self.model.now + 1
        flow, target = self.model.setup.model.flows[layout.link_flow[link]], int(layout.link_target[link])
        past = before.past + Counter([flow.name])
        if target == GONE:
            return before._replace(cell=GONE, past=past)
        remembered = int(layout.cell_remembered[target])
        if remembered and flow.into is None and now > before.since:
            remembered = now - before.since  # the real clock, which the compartments cap
        return Status(target, now, remembered, past)

    def _draw(self, kind: int, step: int | None = None) -> float:
        return uniform(self.model.key(kind, self.model.now if step is None else step), self.identity)

    def _spell(self, end: int, flow: int, early: int = 0) -> tuple[int, ...]:
        state = self.model.layout.cell_state[self._cell]
        return self.identity, state, self._since, end, flow, self._early, early

    def _meets(self, number: int, at: Status) -> bool:
        model, rule = self.model, self.model.prepared.arm.all_rules[number]
        months = max(model.now - at.since, 0) * 12 / model.setup.steps_per_year
        return bool(
            model.prepared.rules.open[model.now, at.cell] >> number & 1
            and rule.months[0] <= months < rule.months[1] + 1
            and rule.remembered[0] <= at.remembered <= rule.remembered[1]
            and rule.age[0] <= (self.age or 0) <= rule.age[1]
            and rule.rank[0] <= self.rank < rule.rank[1]
            and all(self.attributes.get(name, "") in values for name, values in rule.attributes.items())
            and all(
                low <= sum(at.past[flow] for flow in model.layout.groups[name]) <= high
                for name, (low, high) in rule.past.items()
            )
            and self._draw(stream.COVERAGE + number, 0) < rule.coverage
        )

    def _in_force(self, rules: Sequence[int], moment: float | None = None) -> list[int]:
        """Those whose dates hold a moment of the step. If it is read only once, each person has their own."""
        if rules and moment is None:
            moment = self._draw(stream.MOMENT)
        spans = self.model.prepared.rules.spans[self.model.now]
        return [rule for rule in rules if spans[rule, 0] <= moment < spans[rule, 1]]

    def _by_flow(self, more: Mapping[str, float]) -> np.ndarray:
        ratios = np.ones(len(self.model.ones))
        for name, value in more.items():
            where = f"{type(self).__name__}.multipliers"
            if not 0 <= value < math.inf:
                raise InputError(f"{where}: '{name}' is {value}. Give a finite number, 0 or more.")
            ratios[self.model.flows_named(name, where)] *= value
        return ratios

    def _amounts(self, cell: int, rules: list[int], more: Mapping[str, float]) -> tuple[list[float], bool]:
        """The person's own, of the ways out of a cell, and whether anything gave way."""
        prepared, ways = self.model.prepared, self.model.links_out[cell]
        by_age = prepared.traits.age_ratio[prepared.traits.profile_ageing[self._profile]]
        ratios = prepared.traits.profile_ratio[self._profile] * by_age[self.age or 0]
        for rule in rules:
            ratios *= prepared.rules.multiply[rule]
        amounts, ran_out = own_amounts(ways, self._frailty, (ratios * self._by_flow(more)).tolist())
        if self.model.setup.conversion != "euler":
            return amounts, False
        amounts, shrank = within_one(ways, amounts)
        return amounts, ran_out or shrank

    def _offers(self, rules: Sequence[int], amounts: Sequence[float]) -> list[tuple[int, float]]:
        """Each offer's link, and its probability; in an exact step, its hazard."""
        model, tables, offers = self.model, self.model.prepared.rules, []
        staying = 1 - sum(amounts) if model.setup.conversion == "euler" else math.exp(-sum(amounts))
        for rule in rules:
            if (link := int(tables.offer_link[rule, self._cell])) >= 0:
                offers.append((link, tables.uptake[rule] * (1.0 if model.exact else staying)))
                staying *= 1 - tables.uptake[rule]
        return offers

    def _only_move(self, more: Mapping[str, float], draw: float) -> int:
        """The link taken in a step that allows one move. Offers follow the moves on the unit interval."""
        rules, ways = self._in_force(self._rules), self.model.links_out[self._cell]
        amounts, gave_way = self._amounts(self._cell, rules, more)
        self.model.gave_way += gave_way
        probs = amounts if self.model.setup.conversion == "euler" else competing(amounts, 1.0)
        if way := chosen(ways, probs, draw):
            return way.number
        edge = _moving(ways, probs)
        for link, prob in self._offers(rules, amounts):
            edge += prob
            if draw < edge:
                return link
        return STAYS

    def _walk(self, more: Mapping[str, float], draw: float) -> None:
        """Decide the moves of an exact step, in which one goes on moving until its time is used up."""
        at, now, rules = self._status, 0.0, self._rules
        if self._row != self._cell:
            now = self._draw(stream.ARRIVAL)
            self._moves.append(Move(ARRIVES, 1 - now))
        for count in range(MOST_MOVES):
            if self._moves:
                rules = self._read_again(at)
            link, now = min(
                self._own_move(at.cell, rules, more, draw, now, count),
                self._offer_taken(at.cell, rules, now, count),
                key=lambda move: move[1],
            )
            if link == STAYS:
                return
            self._moves.append(Move(link, 1 - now))
            at, draw = self._after(at, link), self._draw(stream.WITHIN_STEP + 2 * count + 1)
            if at.cell == GONE:
                return
        raise InputError(ENDLESS)

    def _read_again(self, at: Status) -> list[int]:
        """The rules that apply after a move. A place is kept for the step; newcomers draw for the spare."""
        met = [rule for rule in range(len(self.model.late_cutoff)) if self._meets(rule, at)]
        for rule in set(met) - {*self._rules, *self._newly}:
            if self._draw(stream.LOTTERY + rule) < self.model.late_cutoff[rule]:
                self._newly.append(rule)
        return [rule for rule in met if rule in self._rules + self._newly]

    def _own_move(
        self, cell: int, rules: list[int], more: Mapping[str, float], draw: float, now: float, count: int
    ) -> tuple[int, float]:
        """The next link and its moment, but for offers. Rates are level between the rules' dates."""
        ways = self.model.links_out[cell]
        dates = self.model.prepared.rules.spans[self.model.now, rules].ravel().tolist()
        for until in sorted(date for date in {*dates, 1.0} if date > now):
            amounts, _ = self._amounts(cell, self._in_force(rules, now), more)
            probs = competing(amounts, until - now)
            if way := chosen(ways, probs, draw):
                wait = -math.log1p(-self._draw(stream.WITHIN_STEP + 2 * count) * sum(probs)) / sum(amounts)
                return way.number, min(now + wait, until)
            draw, now = (draw - _moving(ways, probs)) / (1 - sum(probs)), until
        return STAYS, 1.0

    def _offer_taken(self, cell: int, rules: list[int], now: float, count: int) -> tuple[int, float]:
        tables, first = self.model.prepared.rules, (STAYS, 1.0)
        for rule in rules:
            if tables.offer_link[rule, cell] >= 0 and tables.uptake[rule] > 0:
                start, end = tables.spans[self.model.now, rule]
                draw = self._draw(stream.OFFER + MOST_RULES * count + rule)
                taken = max(now, start) - math.log1p(-draw) / tables.uptake[rule]
                if taken < min(first[1], end):
                    first = int(tables.offer_link[rule, cell]), taken
        return first


def _moving(ways: Sequence[Outflow], probs: Sequence[float]) -> float:
    return sum(prob for way, prob in zip(ways, probs, strict=True) if not way.overdose)
