"""What a scenario file may contain. docs/scenarios.md describes it for users."""

import calendar
import math
import re
from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _range(value: Any) -> Any:
    """`3`, `[1, 3]`, `{min = 1}` or `{max = 3}`, as a pair."""
    if isinstance(value, dict) and value and set(value) <= {"min", "max"}:
        return (value.get("min", 0), value.get("max", math.inf))
    if isinstance(value, int | float) or (isinstance(value, list) and len(value) == 2):
        return tuple(value) if isinstance(value, list) else (value, value)
    raise ValueError("Give a number, a pair such as [0, 2], or a limit such as {min = 2}")


def decimal_year(value: Any, inclusive: bool = False) -> Any:
    """A date as a decimal year. If `inclusive`, as an end is, a month or a day counts in full."""
    if isinstance(value, str) and re.fullmatch(r"\d{1,4}(\.\d+)?", value.strip()):
        return float(value)
    if isinstance(value, str) and (parts := re.fullmatch(r"(\d{4})-(\d\d?)(?:-(\d\d?))?", value.strip())):
        first = date(int(parts[1]), int(parts[2]), int(parts[3] or 1))
        if not parts[3]:
            return first.year + (first.month - 1 + inclusive) / 12
        value = first
    if isinstance(value, date):
        days = calendar.monthrange(value.year, value.month)[1]
        # An end on the first of a month is where that month begins, so the month is left out.
        day = value.day if inclusive and value.day > 1 else value.day - 1
        return value.year + (value.month - 1 + day / days) / 12
    if isinstance(value, str) or (isinstance(value, float) and not math.isfinite(value)):
        raise ValueError(
            'Give a date such as 2021-07-01, a month such as "2021-07", or a year such as 2021.5'
        )
    return value


Names = Annotated[list[str], BeforeValidator(_listed)]
Range = Annotated[tuple[float, float], BeforeValidator(_range)]
Start = Annotated[float, BeforeValidator(decimal_year)]
End = Annotated[float, BeforeValidator(lambda value: decimal_year(value, inclusive=True))]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class LeverSection(Section):
    name: str
    value: float
    start: Start | None = None
    ramp_months: float | None = None
    shape: Literal["linear", "smooth"] | None = None
    end: End | None = None


class ClassSection(Section):
    share: float
    multiplier: float


class FrailtySection(Section):
    flows: Names
    name: str = ""
    distribution: Literal["gamma", "lognormal", "classes"] | None = None
    variance: float | None = None
    classes: list[ClassSection] = []


class CorrelationSection(Section):
    between: list[str]
    value: float


class PopulationSection(Section):
    table: str | None = None
    attributes: dict[str, dict[str, float]] = {}
    ages: dict[str, float] = {}


class RatioSection(Section):
    flows: Names
    ratio: float
    attributes: dict[str, str] = {}
    age: Range | None = None


class RuleSection(Section):
    name: str | None = None
    states: Names = []
    months: Range = (0, math.inf)
    remembered: Range = (0, math.inf)
    age: Range = (0, math.inf)
    rank: Range = (0, 1)
    attributes: dict[str, Names] = {}
    past: dict[str, Range] = {}
    multiply: dict[str, float] = {}
    offer: dict[str, float] = {}
    coverage: float = 1.0
    start: Start = -math.inf
    end: End = math.inf
    places: float | None = None


class ScenarioDocument(Section):
    format_version: Literal[1] = 1
    name: str | None = None
    description: str = ""
    based_on: str | None = None
    parameters: dict[str, Any] = {}
    lever: list[LeverSection] = []
    frailty: list[FrailtySection] = []
    correlation: list[CorrelationSection] = []
    population: PopulationSection = PopulationSection()
    hazard_ratio: list[RatioSection] = []
    rule: list[RuleSection] = []


SECTIONS: dict[str, type[Section]] = {
    "lever": LeverSection,
    "frailty": FrailtySection,
    "classes": ClassSection,
    "correlation": CorrelationSection,
    "population": PopulationSection,
    "hazard_ratio": RatioSection,
    "rule": RuleSection,
}
