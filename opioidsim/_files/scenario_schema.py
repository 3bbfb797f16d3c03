"""What a scenario file may contain. docs/reference/scenario-files.md describes it for users."""

import math
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict

from .dates import decimal_year


def _listed(value: object) -> list[object]:
    if value == []:
        raise ValueError("Name at least one")
    return value if isinstance(value, list) else [value]


def _range(value: object) -> tuple[object, ...]:
    """`3`, `[1, 3]`, `{min = 1}` or `{max = 3}`, as a pair."""
    if isinstance(value, dict) and value and set(value) <= {"min", "max"}:
        return (value.get("min", 0), value.get("max", math.inf))
    if isinstance(value, int | float) or (isinstance(value, list) and len(value) == 2):
        return tuple(value) if isinstance(value, list) else (value, value)
    raise ValueError("Give a number, a pair such as [0, 2], or a limit such as {min = 2}")


def _amount(value: object) -> object:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError("Give a number, or a parameter's name in quotes")
    if isinstance(value, str) and not any(letter.isalpha() for letter in value):
        raise ValueError("Write the number without quotes, commas or a currency sign, as 50000 or 50_000")
    return value


Amount = Annotated[float | str, BeforeValidator(_amount)]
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
    among: dict[str, str] = {}


class RatioSection(Section):
    flows: Names
    ratio: float
    attributes: dict[str, str] = {}
    age: Range | None = None
    months: Range | None = None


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
    cost_per_person: float = 0.0
    cost_per_person_year: float = 0.0


class CostSection(Section):
    name: str | None = None
    per_year: Amount = 0.0
    per_person_year: Amount = 0.0
    states: Names = []
    per_event: Amount = 0.0
    flows: Names = []
    start: Start | None = None
    end: End | None = None


class ScenarioDocument(Section):
    format_version: Literal[1] = 1
    name: str | None = None
    description: str = ""
    correction: bool = False
    based_on: str | None = None
    parameters: dict[str, Any] = {}  # unchecked here, as `as_values` gives the better message
    lever: list[LeverSection] = []
    frailty: list[FrailtySection] = []
    correlation: list[CorrelationSection] = []
    population: PopulationSection = PopulationSection()
    hazard_ratio: list[RatioSection] = []
    rule: list[RuleSection] = []
    cost: list[CostSection] = []


SECTIONS: dict[str, type[Section]] = {
    "lever": LeverSection,
    "frailty": FrailtySection,
    "classes": ClassSection,
    "correlation": CorrelationSection,
    "population": PopulationSection,
    "hazard_ratio": RatioSection,
    "rule": RuleSection,
    "cost": CostSection,
}
