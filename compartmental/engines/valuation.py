"""Life years, QALYs and costs of a finished run, from any engine: simulate first, value afterwards.

Each is a weighted sum of the run's head counts and events, so the same weights also value single lives.

Where everyone stays in the model until death, life years are the years lived in it, plus those after the
horizon if the model declares a tail.

Where people also leave alive, counting heads would take leaving for dying. Life years and QALYs are then
*minus* those lost before the horizon, against a life outside the model, so that a difference between two runs
is still a gain. If people have a life table, the run itself counts the life years, beyond the horizon too.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Literal

import numpy as np

from compartmental.errors import InputError
from compartmental.language.checks import has_leavers
from compartmental.language.trends import INSTANT, overlap
from compartmental.language.vocabulary import DEATH, DEATHS, OVERDOSE, Model
from .economics.prices import (
    BY_YEAR,
    ON_RULES,
    RULES,
    UNLISTED,
    Account,
    Hindsight,
    Kind,
    Ledger,
    has_qalys,
    prices_of,
    values_flows,
)
from .economics.tail import tail_years
from .economics.terms import Terms, terms_of
from .forces.exogenous import Exogenous, Number
from .layout import Flags, Floats
from .setup import Setup
from .trajectory import Trajectory

Basis = Literal["lived", "lost"]
LIFE_YEARS, QALYS, COST, NET_BENEFIT = VALUED = ("life_years", "qalys", "cost", "net_benefit")
Span = tuple[float, float]
WHOLE: Span = (-np.inf, np.inf)
_DRAWS_AT_ONCE = 32


def basis_of(model: Model) -> Basis:
    return "lost" if has_leavers(model) else "lived"


def dead_states(model: Model) -> list[str]:
    """Other tools keep the dead in a state. Nobody leaves it, and its utility is 0 or its name says so."""
    left = {flow.source for flow in model.flows}
    return [
        state.name
        for state in model.states
        if state.name not in left and (state.utility == 0 or state.name.lower() in ("dead", "death", "died"))
    ]


def health_of(model: Model) -> str:
    """The measure of health that is set against cost."""
    return QALYS if has_qalys(model) else LIFE_YEARS


def valued_measures(model: Model, priced: bool) -> list[str]:
    """QALYs and cost, as far as they are declared."""
    return [QALYS] * has_qalys(model) + [COST] * priced


def counted(
    setup: Setup, stocks: Floats, flows: Floats, unlisted: Floats, on_rules: Floats | float
) -> Ledger:
    events = np.empty((*flows.shape[:-1], flows.shape[-1] + 3))
    events[..., :UNLISTED], events[..., UNLISTED] = flows, unlisted
    events[..., ON_RULES], events[..., BY_YEAR] = on_rules, setup.dt
    return Ledger(stocks, events)


@dataclass(frozen=True, eq=False)
class Accounts:
    """A run's counts with their prices, in real people. Make them with `accounts_of`.

    With no `run` they are of several draws, and have no tail. `as_published` leaves the years after the
    horizon undiscounted, to compare with a paper that did.
    """

    moments: Hindsight
    counts: Ledger
    terms: Terms
    run: Trajectory | None = None
    as_published: bool = False
    read: dict[Account, Ledger] | None = None  # the formulas' prices, if they have been read already
    _tails: dict[float, tuple[Floats, Flags]] = field(default_factory=dict, init=False)

    @property
    def setup(self) -> Setup:
        return self.moments.exogenous.setup

    @cached_property
    def prices(self) -> dict[Account, Ledger]:
        prices = dict(self.read or prices_of(self.moments, self.terms.life_table))
        if self.run is not None and self.run.rule_costs is not None:
            prices.setdefault(("cost", RULES), self._nothing()).events[..., ON_RULES] = 1.0
        return prices

    def _nothing(self) -> Ledger:
        return Ledger(np.zeros(self.counts.states.shape), np.zeros(self.counts.events.shape))

    def _price(self, kind: Kind) -> Ledger:
        whole = self._nothing()
        for price in (price for (own, _), price in self.prices.items() if own == kind):
            whole.states[:] += price.states
            whole.events[:] += price.events
        return whole

    def tail(self, discount: float) -> tuple[Floats, Flags]:
        """As `tail_years` gives it."""
        assert self.run is not None
        rate = 0.0 if self.as_published else discount
        if rate not in self._tails:
            self._tails[rate] = tail_years(self.run, self.moments, self.terms, rate)
        return self._tails[rate]

    def _weighed(self, price: Ledger, discount: float, span: Span, tail: bool = False) -> Ledger:
        """A step's prices go with the people at its start, at its end or both, each at its own discount."""
        setup, terms = self.setup, self.terms
        factor = (1 + discount) ** -(setup.times - terms.discount_from)
        inside = overlap(setup.times[:-1], setup.times[1:], *span)
        first = (terms.at_start * factor[:-1] * inside)[:, None]
        last = ((1 - terms.at_start) * factor[1:] * inside)[:, None]
        states, a_step = np.zeros(price.states.shape), price.states[..., :-1, :] * setup.dt
        states[..., :-1, :] = a_step * first
        states[..., 1:, :] += a_step * last
        if tail and setup.model.tail and span[1] > setup.times[-1] - INSTANT and price.states[-1].any():
            states[-1] += price.states[-1] * self.tail(discount)[0]
        return Ledger(states, price.events * (first + last))

    def weights(self, measure: str, span: Span = WHOLE, tail: bool = True) -> Ledger:
        """What each person at each time, and each event, adds to one of `VALUED` over a span of years."""
        model, terms = self.setup.model, self.terms
        if measure == NET_BENEFIT:
            health, cost = (self.weights(each, span, tail) for each in (health_of(model), COST))
            return health.times(terms.wtp) + cost.times(-1)
        lived = basis_of(model) == "lived"
        if measure == COST:
            price = self._price("cost")
            price.events[..., ON_RULES] = 1.0
            return self._weighed(price, terms.discount_costs, span, tail and lived)
        price = self._price("utility") if measure == QALYS else self._nothing()
        if measure == LIFE_YEARS:
            layout = self.setup.layout
            price.states[:] = ~np.isin(layout.states, dead_states(model))[layout.cell_state]
        return (
            self._weighed(price, terms.discount, span, tail) if lived else self._losses(measure, price, span)
        )

    def _losses(self, measure: str, price: Ledger, span: Span) -> Ledger:
        """A person-year counts by its gap from one outside, and a death by all that an outsider has left."""
        setup, described = self.setup, has_qalys(self.setup.model)
        outside = Ledger(np.ones((*price.states.shape[:-1], 1)), np.zeros((setup.steps, 1)))
        if measure == QALYS:
            outside.states[..., :-1, 0] = self._price("outside utility").events[..., BY_YEAR]
        weights = self._weighed(
            Ledger(price.states - outside.states, price.events), self.terms.discount, span
        )
        worth = self._weighed(outside, self.terms.discount, span).states[..., 1:, 0]
        dying = (
            self._price("outside death").events[..., BY_YEAR] * setup.dt
            if described
            else np.zeros(setup.steps)
        )
        dying = dying if setup.conversion == "euler" else -np.expm1(-dying)
        if ((dying < 0) | (dying >= 1)).any():
            raise InputError(
                f"Model '{setup.model.name}': outside_death must be a yearly rate, such as 0.002."
            )
        alive = np.maximum(np.cumprod(1 - dying, axis=-1), 1e-300)
        left = (np.cumsum((worth * alive)[..., ::-1], axis=-1)[..., ::-1] / alive)[..., None]
        weights.events[..., [*self._fatal(described), UNLISTED]] -= left
        # Outsiders die too, so only the deaths above theirs are a loss.
        weights.states[..., :-1, :] += dying[..., None] * left
        if described and self.terms.life_table:
            # Age kills outside the model too, so other deaths count at the declared rate and not as drawn.
            declared = self._price("other death")
            weights.events[:] += declared.events * left
            weights.states[..., :-1, :] -= declared.states[..., :-1, :] * left
        return weights

    def _fatal(self, described: bool) -> list[int]:
        """If nothing is said of life outside, a model with overdose takes other deaths to happen anyway."""
        layout, flows = self.setup.layout, self.setup.model.flows
        if layout.lead == DEATHS and not described:
            return layout.lead_flows
        return [f for f, flow in enumerate(flows) if flow.target in (OVERDOSE, DEATH)]

    def by_step(self, weights: Ledger) -> Floats:
        """What each step adds. The last has what the people at the horizon add too."""
        people = np.einsum("...c,...c->...", self.counts.states, weights.states)
        steps = people[..., :-1] + np.einsum("...e,...e->...", self.counts.events, weights.events)
        steps[..., -1] += people[..., -1]
        return steps

    def totals(self, measure: str, span: Span = WHOLE) -> Floats:
        """By draw, if there are several."""
        return self.by_step(self.weights(measure, span)).sum(axis=-1)

    def total(self, measure: str, span: Span = WHOLE) -> float:
        """Of a single run."""
        if measure == LIFE_YEARS and self.run is not None and self.run.years_lost is not None:
            return -self.run.years_lost
        return float(self.totals(measure, span))

    def yearly(self, kind: Kind) -> Iterator[tuple[str, Floats]]:
        """Each item of cost, or each thing bought, undiscounted and by the years of `calendar_years`."""
        times, first, people = self.setup.times, self.terms.at_start, self.counts.states
        starts: Number = calendar_years(self.setup)[:, None]
        shares = overlap(times[:-1], times[1:], starts, starts + 1)
        years = (first * people[:-1] + (1 - first) * people[1:]) * self.setup.dt
        for (own, label), price in self.prices.items():
            if own == kind:
                steps = (years * price.states[:-1]).sum(axis=1) + (self.counts.events * price.events).sum(
                    axis=1
                )
                yield label, (shares * steps).sum(axis=1)


def calendar_years(setup: Setup) -> Floats:
    """Those of which the run covers any part."""
    return np.arange(np.floor(setup.times[0] + INSTANT), np.ceil(setup.times[-1] - INSTANT))


def accounts_of(run: Trajectory, terms: Terms | None = None, as_published: bool = False) -> Accounts:
    """On the model's own terms, unless others are given."""
    setup = run.setup
    unlisted = run.extras[:, [total.name for total in setup.layout.totals].index(DEATHS)]
    counts = counted(
        setup, run.stocks, run.flows, unlisted, 0.0 if run.rule_costs is None else run.rule_costs
    )
    moments = Hindsight(Exogenous(setup, stepped=True), run.stocks, run.adjustments)
    return Accounts(moments, counts, terms or terms_of(setup.model), run, as_published)


def accounts_of_draws(runs: Iterable[Trajectory], terms: Terms) -> Iterator[Accounts]:
    """`accounts_of` each of these runs of one arm. Reading several draws' prices at once is far quicker."""
    waiting = iter(runs)
    while some := [accounts_of(run, terms) for run in islice(waiting, _DRAWS_AT_ONCE)]:
        if len(some) > 2 and not values_flows(some[0].setup):
            with suppress(ValueError, TypeError):  # a formula may not take arrays, and a series is no number
                some = _priced_together(some)
        yield from some


def _priced_together(draws: Sequence[Accounts]) -> list[Accounts]:
    """A draw with a price that is not finite is left to be read alone, which says what is wrong."""
    values, last = [each.moments.exogenous.values for each in draws], draws[-1]
    varying = [name for name, first in values[0].items() if any(own[name] != first for own in values)]
    columns = {name: np.array([[own[name]] for own in values], dtype=float) for name in varying}
    moments = Hindsight(
        Exogenous(last.setup, values[0] | columns, stepped=True), np.array([d.moments.stocks for d in draws])
    )
    prices = prices_of(moments, last.terms.life_table)
    # A formula might take an array and mean something else by it.
    for d in (0, -1):
        for account, alone in prices_of(draws[d].moments, last.terms.life_table).items():
            pairs = (prices[account].states[d], alone.states), (prices[account].events[d], alone.events)
            if not all(np.allclose(*pair, rtol=1e-12, atol=0) for pair in pairs):
                return list(draws)
    finite = np.isfinite(
        sum(own.states.sum(axis=(1, 2)) + own.events.sum(axis=(1, 2)) for own in prices.values())
    )
    return [
        replace(each, read={account: Ledger(own.states[d], own.events[d]) for account, own in prices.items()})
        if sound
        else each
        for d, (each, sound) in enumerate(zip(draws, np.broadcast_to(finite, len(draws)), strict=True))
    ]
