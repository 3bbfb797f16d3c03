"""The terms of an economic evaluation, and what a policy itself costs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Literal, TypeAlias

from compartmental.errors import InputError
from .formulas import Value

Counting: TypeAlias = Literal["start", "end", "half-cycle"]
# One amount, or one for each category of the budget.
Costs: TypeAlias = Value | Mapping[str, Value]


@dataclass(frozen=True, kw_only=True)
class Economics:
    """How a model's costs and QALYs are to be added up and described. Options can replace the numbers.

    Parameters
    ----------
    perspective, currency, price_year, notes
        Whose costs they are, the sign to put before them, and the year of the prices or words on it. Every
        report of costs repeats these.
    discount, discount_costs, discount_from
        The yearly rate for health, that for costs (by default the same), and the year to which both are
        discounted (by default the start).
    counting
        Whether a step is valued by the people at its "start", at its "end", or by both, as "half-cycle".
    wtp
        The willingness to pay for a QALY.
    outside_utility, outside_death
        If people can `LEAVE` alive: the utility, and the yearly rate of death, of someone outside the model.
        QALYs are then those lost against such a person, and costs should be those above theirs.
    bought
        What the money buys, by its label: a flow or total to count, or an amount a person-year by state.
        By default, the events and person-years that have a cost.
    """

    perspective: str = ""
    currency: str = ""
    price_year: int | str | None = None
    notes: Sequence[str] = ()
    discount: float = 0.03
    discount_costs: float | None = None
    discount_from: float | None = None
    counting: Counting = "start"
    wtp: float = 100_000.0
    outside_utility: Value | None = None
    outside_death: Value = 0.0
    bought: Mapping[str, str | Mapping[str, Value]] = field(default_factory=dict)


@dataclass(frozen=True)
class Cost:
    """What a scenario itself costs, beyond the costs of the states and flows that it changes.

    Parameters
    ----------
    name
        Its line in the budget.
    per_year, per_person_year, per_event
        Each a number or a parameter's name: for the whole programme, for each person in `states` (by default
        any), and for each time that someone takes one of `flows`.
    start, end
        Decimal years. By default, it is paid from the scenario's first lever to the end of its last.
    """

    name: str
    _: KW_ONLY
    per_year: float | str = 0.0
    per_person_year: float | str = 0.0
    states: Sequence[str] = ()
    per_event: float | str = 0.0
    flows: Sequence[str] = ()
    start: float | None = None
    end: float | None = None

    def __post_init__(self) -> None:
        where = f"Cost '{self.name}'"
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"{where}: give it a name first, and then amounts such as per_year=50_000.")
        for key, amount in self.amounts.items():
            if not (isinstance(amount, str) or (isinstance(amount, Real) and math.isfinite(amount))):
                raise InputError(f"{where}: {key} is {amount!r}. Give a finite number or a parameter's name.")
            object.__setattr__(self, key, amount if isinstance(amount, str) else float(amount))
        for key, names in (("states", self.states), ("flows", self.flows)):
            if isinstance(names, str):
                raise InputError(f'{where}: give {key} as a list of names, such as ["{names}"].')
            object.__setattr__(self, key, tuple(names))
        if self.per_event and not self.flows:
            raise InputError(f"{where}: per_event is for no event. Name the flows that it is paid for.")
        if self.flows and not self.per_event and (self.per_year or self.per_person_year):
            raise InputError(f"{where}: flows go with per_event. Give that, or leave them out.")
        if self.states and not self.per_person_year and (self.per_year or self.per_event):
            raise InputError(f"{where}: states go with per_person_year. Give that, or leave them out.")
        start, end = self.dates
        if not (isinstance(start, Real) and isinstance(end, Real)):
            raise InputError(f"{where}: give its start and end as decimal years, such as 2027 or 2027.5.")
        if not start < end:
            raise InputError(f"{where}: its end ({end:g}) must come after its start ({start:g}).")

    @property
    def amounts(self) -> dict[str, float | str]:
        """By the name of each way to pay."""
        return {key: getattr(self, key) for key in ("per_year", "per_person_year", "per_event")}

    @property
    def dates(self) -> tuple[float, float]:
        """Its start and end; infinite where it has none."""
        return -math.inf if self.start is None else self.start, math.inf if self.end is None else self.end


def by_category(costs: Costs | None, usual: str) -> Mapping[str, Value]:
    return {} if costs is None else costs if isinstance(costs, Mapping) else {usual: costs}
