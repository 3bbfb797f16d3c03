"""The options that describe a study, as the user gave them."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from datetime import date
from os import PathLike
from typing import TypeAlias

from compartmental import Model, Scenario, Series
from opioidsim._files.sources import Calibration, Columns

File: TypeAlias = str | PathLike[str]
ModelChoice: TypeAlias = File | Model
Table: TypeAlias = File | Columns
Parameters: TypeAlias = Table | Calibration
ScenarioChoice: TypeAlias = File | Scenario | Mapping[str, object]
Scenarios: TypeAlias = ScenarioChoice | Sequence[ScenarioChoice]
Overrides: TypeAlias = Mapping[str, float | str | Series | Mapping[float, float]]
Names: TypeAlias = str | Sequence[str]
Ranges: TypeAlias = Names | Mapping[str, tuple[float, float] | None]
Period: TypeAlias = str | tuple[float | str | date, float | str | date]
Rank: TypeAlias = float | str | tuple[float, float]
Start: TypeAlias = float | str | date


def as_list(names: Names | None) -> Sequence[str]:
    return [names] if isinstance(names, str) else names or []


@dataclass(frozen=True)
class StudyOptions:
    """Nothing is looked up or checked yet: `study_from` does that. A command leaves out those it lacks."""

    model: ModelChoice
    _: KW_ONLY
    region: str | None = None
    params: Parameters | None = None
    draws: int | None = None
    set: Overrides | None = None
    scenario: Scenarios | None = None
    frailty: Mapping[str, float] | None = None
    population: Table | None = None
    scale: float | None = None
    steps_per_year: int | None = None
    conversion: str | None = None
    end: float | None = None
    seed: int = 1
    replicates: int = 1


@dataclass(frozen=True)
class ValueOptions:
    """How to value a run. Whatever is left out is the model's own."""

    discount: float | None = None
    discount_costs: float | None = None
    discount_from: float | None = None
    counting: str | None = None
    wtp: float | None = None

    @property
    def given(self) -> list[str]:
        return [f"--{name.replace('_', '-')}" for name, value in vars(self).items() if value is not None]
