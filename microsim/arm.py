"""What is simulated: a setup, the people in it, and the rules aimed at them."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property

from compartmental.engines.economics.terms import Terms, terms_of
from compartmental.engines.setup import Setup
from compartmental.engines.trajectory import Trajectory
from compartmental.language.checks import has_costs
from .people.population import Population
from .people.rules import Rule, clock_rules, costs_of


@dataclass(frozen=True)
class Followed:
    """Alike people followed from a date, in place of the model's own, who still drive any feedback.

    `months` and `remembered` are their real clocks, by default the least that `compartment`
    allows. `past` counts flows already taken, by the names that rules use; `rank` bounds their risk rank.
    `among` is the run of the model's own people, if it is not the expected one of people who are alike.
    """

    compartment: str
    people: float
    _: KW_ONLY
    step: int = 0
    months: int | None = None
    remembered: int | None = None
    past: Mapping[str, int] = field(default_factory=dict)
    rank: tuple[float, float] = (0, 1)
    among: Trajectory | None = None


@dataclass(frozen=True, eq=False)
class Arm:
    """One arm of a simulation.

    An exact step is drawn from a table when people are alike, and move by move when they differ or
    rules apply. The two agree in distribution but not draw for draw, so set `individual` on an arm that
    is paired with one that has rules.
    """

    setup: Setup
    population: Population = field(default_factory=Population)
    rules: Sequence[Rule] = ()
    _: KW_ONLY
    followed: Followed | None = None
    individual: bool = False

    @cached_property
    def all_rules(self) -> tuple[Rule, ...]:
        """Its own, and then those by which engines apply the population's hazard ratios by months."""
        return (*self.rules, *clock_rules(self.population))

    @property
    def priced(self) -> bool:
        """Whether anything in it has a cost."""
        return has_costs(self.setup.model) or bool(self.setup.scenario.costs or costs_of(self.rules).any())

    def terms(self, terms: Terms | None = None) -> Terms:
        """Those given, or the model's own, for these people."""
        return replace(terms or terms_of(self.setup.model), life_table=self.population.lifetimes)

    @property
    def personal(self) -> bool:
        """Whether probabilities are worked out person by person."""
        return bool(self.population or self.rules) or (self.individual and self.setup.conversion == "exact")
