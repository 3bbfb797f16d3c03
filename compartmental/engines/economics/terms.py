"""The terms on which a run is valued: discounting, the counting convention and the willingness to pay."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import get_args

from compartmental.errors import InputError, check_name
from compartmental.language.economics import Counting
from compartmental.language.vocabulary import Model

_CENTURY = 100


@dataclass(frozen=True)
class Terms:
    """Make them with `terms_of`."""

    discount: float
    discount_costs: float
    discount_from: float
    counting: Counting
    wtp: float
    # Whether the people's other deaths follow a life table, as those of someone outside the model do not.
    life_table: bool = False

    @property
    def at_start(self) -> float:
        """The share of a step that is valued by the people at its start."""
        return {"start": 1.0, "end": 0.0, "half-cycle": 0.5}[self.counting]


def terms_of(
    model: Model,
    discount: float | None = None,
    discount_costs: float | None = None,
    discount_from: float | None = None,
    counting: str | None = None,
    wtp: float | None = None,
) -> Terms:
    """Whatever is left out is the model's own."""
    own = model.economics

    def chosen(name: str, given: float | None, usual: float) -> tuple[float, str]:
        if given is not None:
            return given, f"--{name.replace('_', '-')}"
        declared = getattr(own, name)
        return usual if declared is None else declared, f"Model '{model.name}', economics, {name}"

    rate = _rate(*chosen("discount", discount, 0.0))
    (year, of_year), (most, of_wtp) = (
        chosen("discount_from", discount_from, model.start),
        chosen("wtp", wtp, 0),
    )
    if not (isinstance(year, Real) and model.start - _CENTURY <= year <= model.end + _CENTURY):
        raise InputError(
            f"{of_year}: the year is {year!r}, and the model runs from {model.start:g} to {model.end:g}. "
            "Give the year to which everything is discounted."
        )
    if not (isinstance(most, Real) and 0 <= most < math.inf):
        raise InputError(f"{of_wtp}: the willingness to pay is {most!r}. Give an amount, 0 or more.")
    where = "--counting" if counting is not None else f"Model '{model.name}', economics"
    return Terms(
        rate,
        _rate(*chosen("discount_costs", discount_costs, rate)),
        float(year),
        check_name(
            "counting convention", own.counting if counting is None else counting, get_args(Counting), where
        ),
        float(most),
    )


def _rate(rate: float, where: str) -> float:
    if not (isinstance(rate, Real) and 0 <= rate < 1):
        raise InputError(
            f"{where}: the discount rate is {rate}. Give a share from 0 to below 1, such as 0.03."
        )
    return float(rate)
