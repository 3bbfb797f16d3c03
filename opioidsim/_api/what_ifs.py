"""What a change would do: to a population, and to one kind of person."""

from collections.abc import Mapping, Sequence
from datetime import date

from opioidsim._api.registry import File, ModelChoice, Overrides, Scenarios, command
from opioidsim._perform import perform
from opioidsim._result import Result


@command
def compare(
    model: ModelChoice = "opym2023",
    *,
    scenario: Scenarios,
    engine: str = "microsim",
    region: str | None = None,
    params: File | None = None,
    draws: int | None = None,
    set: Overrides | None = None,
    frailty: Mapping[str, float] | None = None,
    population: File | None = None,
    discount: float = 0.03,
    scale: float | None = None,
    steps_per_year: int = 12,
    conversion: str | None = None,
    end: float | None = None,
    histories: int | str | None = None,
    all_measures: bool = False,
    seed: int = 1,
    replicates: int = 1,
    threads: int | None = None,
    scheduler: str | None = None,
    out: File | None = None,
    force: bool = False,
) -> Result:
    """Compare scenarios with the status quo, on the same people with the same luck.

    Gives deaths averted, life years, QALYs and the number needed to treat, and who gained and who lost.
    """
    return perform("compare", locals())


@command
def outlook(
    model: ModelChoice = "opym2023",
    *,
    state: str,
    months: int | None = None,
    remembered: int | None = None,
    past: Mapping[str, int] | None = None,
    attribute: Mapping[str, str] | None = None,
    age: int | None = None,
    rank: float | str | tuple[float, float] | None = None,
    start: float | str | date | None = None,
    years: float = 5.0,
    event: str | Sequence[str] | None = None,
    scenario: Scenarios = "status-quo",
    region: str | None = None,
    params: File | None = None,
    draws: int | None = None,
    set: Overrides | None = None,
    frailty: Mapping[str, float] | None = None,
    population: File | None = None,
    persons: int = 200_000,
    seed: int = 1,
    threads: int | None = None,
    scheduler: str | None = None,
    out: File | None = None,
    force: bool = False,
) -> Result:
    """Give one kind of person's chances of relapse and death, with and without a change.

    This describes a population of such people in a model. It is not advice about a patient.
    """
    return perform("outlook", locals())
