"""The people of a stratified run, step after step, for one parameter set or many."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from compartmental.engines.arcs import arc_probs
from compartmental.engines.forces.adjustment import Adjustment, Survivors, adjustment_of
from compartmental.engines.layout import Flags, Floats, sum_by
from compartmental.engines.setup import Setup
from .strata import Strata, nobody_for, personal_links
from .targeting import Effects
from .transitions import AtRandomTimes, ManyMoves, Moved, OneMove, Transition

_AMOUNTS_AT_ONCE = 200_000  # with more, a step's work outweighs what it costs to begin one


@dataclass(frozen=True, eq=False)
class StratifiedStep:
    """One step of every stratum, given the model's own `links` by [draw, link]."""

    setup: Setup
    strata: Strata
    step: int
    links: Floats

    @cached_property
    def effects(self) -> Effects:
        return self.strata.effects(self.setup, self.step)

    @cached_property
    def own(self) -> tuple[Floats, Flags]:
        """As `personal_links` gives them, by [draw, piece, holding, stratum]. Offers are not in them."""
        strata, subcells = self.strata, self.strata.subcells
        links = self.links[:, subcells.link]
        return personal_links(
            subcells.layout, self.setup.conversion, links, strata.frailty, self.effects.ratios
        )

    @cached_property
    def offered(self) -> Floats | float:
        """The probability that each link is taken on an offer; in an exact step, its hazard."""
        offers, layout = self.effects.offers, self.strata.subcells.layout
        if offers is None or self.setup.conversion == "exact":
            return 0.0 if offers is None else offers
        return offers * staying_of(self.setup.conversion, layout.by_cell(self.own[0]))[..., layout.link_cell]

    @cached_property
    def amounts(self) -> Floats:
        """Offers included: hazards in an exact step, and otherwise probabilities."""
        own = self.own[0]
        if self.setup.conversion == "exponential":
            own = arc_probs(self.strata.subcells.layout, "exponential", own)
        return own if self.effects.offers is None else own + self.offered

    def holding(self, applicants: Floats) -> Floats:
        return self.effects.holding(self.strata.rules.places, applicants, len(self.setup.layout.entries))

    def transition(self, applicants: Floats) -> Transition:
        layout, lengths, amounts = self.strata.subcells.layout, self.effects.lengths, self.amounts
        if self.setup.conversion == "exact":
            return ManyMoves(layout, lengths, amounts.swapaxes(0, 1), self.holding(applicants))
        if amounts.shape[1:3] == (1, 1):
            return OneMove(layout, amounts[:, 0, 0])
        # A step that is read once is read for each person at a moment of their own.
        mixed = (amounts * lengths[:, None, None, None]).sum(axis=1)
        return OneMove(layout, (mixed * self.holding(applicants)[..., layout.link_cell]).sum(axis=1))

    def applicants(self, counts: Floats, entering: Floats | None = None) -> Floats:
        """For limited places, by [draw, rule, 2]: as the step begins, and with `entering` also within it."""
        met, limited = self.effects.met, self.effects.limited
        applicants = np.zeros((len(counts), len(met), 2))
        applicants[:, limited, 0] = (counts[:, None] * met[limited]).sum(axis=(2, 3))
        if entering is None or self.setup.conversion != "exact":
            return applicants
        for rule in limited:  # in the order in which the microsimulation draws for them
            others = np.concatenate([counts * ~met[rule], entering], axis=2)[:, None] * self.holding(
                applicants
            )
            arrived = self.until(met[rule][None], others).arrived
            applicants[:, rule, 1] = (arrived * met[rule]).sum(axis=(1, 2, 3))
        return applicants

    def until(self, stops: Flags, at_rows: Floats) -> Moved:
        """The step for people by [draw, holding, stratum, row], who go no further than `stops`."""
        layout, lengths = self.strata.subcells.layout, self.effects.lengths
        amounts = self.amounts * ~stops[..., layout.link_cell]
        if self.setup.conversion == "exact":
            return ManyMoves(layout, lengths, amounts.swapaxes(0, 1), np.ones(1)).by_holding(at_rows)
        probs = (amounts * lengths[:, None, None, None]).sum(axis=1)
        parts = [OneMove(layout, probs[:, h]).forward(at_rows[:, h]) for h in range(len(stops))]
        stayed, arrived, moves = (np.stack(each, axis=1) for each in zip(*parts, strict=True))
        return Moved(stayed, arrived, moves.sum(axis=1))


def staying_of(conversion: str, leaving: Floats) -> Floats:
    """The probability of making no move in a step, given the sum of a cell's amounts."""
    return np.maximum(1 - leaving, 0.0) if conversion == "euler" else np.exp(-leaving)


class StratifiedPeople:
    """`counts` are by [draw, stratum, subcell], as step `now` begins.

    `people` by [draw, cell] are there at the start, and `first` are the model's own links in the first step.
    """

    def __init__(self, setup: Setup, strata: Strata, people: Floats, first: Floats) -> None:
        self.setup, self.strata, self.now = setup, strata, 0
        for cell in np.flatnonzero(people.any(axis=0) & ~strata.initial.any(axis=0)):
            raise nobody_for(setup.layout.states[setup.layout.cell_state[cell]])
        subcells = self.subcells = strata.subcells
        shares = subcells.starting_shares(staying_of(setup.conversion, setup.layout.by_cell(first)))
        self.counts = (people[:, subcells.cell] * shares)[:, None] * strata.initial[:, subcells.cell]
        self.gave_way, self.reached, self.years_lost = np.zeros((3, len(people)))
        self.rule_costs = np.zeros((setup.steps, len(people)))
        self._unreached: dict[int | None, Floats] = {}  # by a rule or by any, from when it first acts

    @property
    def stocks(self) -> Floats:
        """[draw, cell]"""
        return sum_by(self.subcells.cell, self.counts.sum(axis=1), len(self.setup.layout.cells))

    def at(self, links: Floats) -> StratifiedStep:
        return StratifiedStep(self.setup, self.strata, self.now, links)

    def entering(self, entries: Floats) -> Floats:
        return entries[:, None] * self.strata.entering(self.now // self.setup.steps_per_year)

    def advance(
        self, links: Floats, entries: Floats, applicants: Floats | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Take a step. Return who began it by row, the moves by [draw, flow], and the applicants for places.

        Places are shared among these people's own applicants, unless others are given.
        """
        step, entering, layout = self.at(links), self.entering(entries), self.subcells.layout
        at_rows = np.concatenate([self.counts, entering], axis=2)
        applicants = step.applicants(self.counts, entering) if applicants is None else applicants
        transition = step.transition(applicants)
        if self.strata.at_random_times and isinstance(transition, OneMove):
            moved = AtRandomTimes(transition).forward(at_rows)
        else:
            moved = transition.forward(at_rows)
        if step.own[1].any():
            self.gave_way += (self._split(step, applicants) * step.own[1]).sum(axis=(1, 2, 3, 4))
        if self.strata.years_lost and isinstance(transition, OneMove):
            fatal = np.flatnonzero(layout.link_overdose)
            deaths = self.counts[..., layout.link_cell[fatal]] * transition.probs[..., fatal]
            self.years_lost += (deaths * self.strata.years_lost(self.now, layout.link_flow[fatal])).sum(
                axis=(1, 2)
            )
        after = moved.people(layout)
        self.count_reached(step, entering, applicants)
        self.counts, self.now = after, self.now + 1
        return at_rows, sum_by(layout.link_flow, moved.moves, len(layout.flows)), applicants

    def simple_steps(self) -> int:
        """How many steps from now have the same rules in force, and need nothing but each person's move."""
        setup, strata, spans = self.setup, self.strata, self.strata.rules.spans[self.now :]
        counted = strata.count_reached or strata.years_lost or strata.rules.costs.any()
        if counted or strata.at_random_times or setup.conversion == "exact":
            return 0
        if strata.effects(setup, self.now).ratios.shape[:2] != (1, 1):  # a date within it, or a lottery
            return 0
        in_year = setup.steps_per_year - self.now % setup.steps_per_year
        most = min(in_year, setup.steps - self.now, _AMOUNTS_AT_ONCE // (strata.links * len(self.counts)))
        return int(np.append((spans[:most] == spans[0]).all(axis=(1, 2)), False).argmin())

    def advance_simply(self, links: Floats, entries: Floats) -> tuple[Floats, Floats]:
        """Take `simple_steps` in one call. Return the stocks after each, and its moves, by [step, draw]."""
        from .loops import take_steps

        layout, (steps, draws) = self.subcells.layout, links.shape[:2]
        together = self.at(links.reshape(steps * draws, -1))
        probs = np.ascontiguousarray(together.amounts).reshape(steps, *self.counts.shape[:2], -1)
        entering = self.entering(entries.reshape(steps * draws, -1))
        arrived = sum_by(layout.entry_cell, entering, len(layout.cells)).reshape(steps, *self.counts.shape)
        counts, moves = np.zeros((steps + 1, *self.counts.shape)), np.zeros((steps, draws, probs.shape[-1]))
        counts[0] = self.counts
        routes = (layout.first_link, layout.link_target, layout.cell_next)
        take_steps(*routes, probs, counts, np.empty(self.counts.shape), arrived, moves)
        if together.own[1].any():
            self.gave_way += (counts[:-1] * together.own[1].reshape(arrived.shape)).sum(axis=(0, 2, 3))
        self.counts, self.now = counts[-1], self.now + steps
        stocks = sum_by(self.subcells.cell, counts[1:].sum(axis=2), len(self.setup.layout.cells))
        return stocks, sum_by(layout.link_flow, moves, len(layout.flows))

    def count_reached(self, step: StratifiedStep, entering: Floats, applicants: Floats) -> None:
        """Count those whom rules reach in the coming step, if that is asked for or paid for."""
        rules = self.strata.rules
        if self.strata.count_reached:
            self.reached += self._newly_reached(None, step, entering, applicants)
        for rule in np.flatnonzero(rules.costs.any(axis=1)).tolist():
            per_person, per_year = rules.costs[rule]
            if per_person:
                self.rule_costs[self.now] += per_person * self._newly_reached(
                    rule, step, entering, applicants
                )
            having = step.effects.reached(np.arange(len(rules.costs)) == rule)
            people = (self._split(step, applicants).sum(axis=1) * having).sum(axis=(1, 2, 3))
            self.rule_costs[self.now] += (
                per_year * people * np.ptp(rules.spans[self.now, rule]) * self.setup.dt
            )

    def _newly_reached(
        self, rule: int | None, step: StratifiedStep, entering: Floats, applicants: Floats
    ) -> Floats:
        """By draw. Those whom the rule, or any, has not reached yet are followed until it does."""
        aimed = self.strata.rules.aimed
        stops = step.effects.reached(aimed if rule is None else np.arange(len(aimed)) == rule)
        if not (stops.any() or rule in self._unreached):
            return np.zeros(len(self.counts))
        unreached = self._unreached.get(rule, self.counts)
        at_rows = np.concatenate([unreached, entering], axis=2)[:, None] * step.holding(applicants)
        stayed, arrived, moves = step.until(stops, at_rows)
        on_arrival = stops & (self.setup.conversion == "exact")
        left = Moved(stayed * ~stops, arrived * ~on_arrival, moves)
        self._unreached[rule] = left.people(self.subcells.layout).sum(axis=1)
        return np.asarray((stayed * stops + arrived * on_arrival).sum(axis=(1, 2, 3)))

    def _split(self, step: StratifiedStep, applicants: Floats) -> Floats:
        """The counts by [draw, piece, holding, stratum, subcell]."""
        holding = step.holding(applicants)[..., : self.counts.shape[2]]
        return (self.counts[:, None] * holding)[:, None] * step.effects.lengths[:, None, None, None]

    def adjustment(self, links: Floats) -> Adjustment:
        """What the people of the only draw make of the amounts `links`."""
        step, subcells = self.at(links[None]), self.subcells
        at_risk = self._split(step, step.applicants(self.counts))[..., subcells.layout.link_cell]
        excess, offered = (
            sum_by(subcells.link, (at_risk * each).sum(axis=(0, 1, 2, 3)), len(links))
            for each in (step.own[0] - links[subcells.link], step.offered)
        )
        return adjustment_of(subcells.whole, links, self.stocks[0], excess, offered)

    def survivors(self) -> Survivors:
        """Of the only draw, at the horizon."""
        rules, step = self.strata.rules, self.at(np.zeros((1, 0)))
        people = self._split(step, step.applicants(self.counts))[0]
        acting = step.effects.in_force[:, None] & step.effects.tickets & rules.lasting
        bits = 1 << np.arange(len(rules.lasting))
        masks = np.einsum("phr,rsc,r->phsc", acting.astype(int), step.effects.met.astype(int), bits)
        usual = self.strata.frailty[0] * self.strata.ratios(self.now // self.setup.steps_per_year)
        kinds = [
            (
                sum_by(self.subcells.cell, (people * (masks == mask)).sum(axis=(0, 1)), self.stocks.shape[1]),
                usual * rules.multiply[mask & bits > 0].prod(axis=0),
            )
            for mask in np.unique(masks)
        ]
        return Survivors(*map(np.concatenate, zip(*kinds, strict=True)))


def follow(people: StratifiedPeople, links: Floats, entries: Floats) -> tuple[Floats, Floats]:
    """Stocks by [time, draw, cell] and flows by [step, draw, flow], under forces by [step, draw]."""
    stocks, flows = [people.stocks], list[Floats]()
    while (first := people.now) < people.setup.steps:
        if (end := first + people.simple_steps()) > first + 1:
            after, moves = people.advance_simply(links[first:end], entries[first:end])
            stocks += list(after)
            flows += list(moves)
        else:
            flows.append(people.advance(links[first], entries[first])[1])
            stocks.append(people.stocks)
    return np.array(stocks), np.array(flows)


def of_draw(strata: Strata, draws: slice) -> Strata:
    """For some of the draws, if each has its own frailties."""
    return strata if len(strata.frailty) == 1 else replace(strata, frailty=strata.frailty[draws])
