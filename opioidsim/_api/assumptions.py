"""What a conclusion leans on: the model's assumptions, and in a small place, chance."""

from collections.abc import Mapping, Sequence

from opioidsim._api.registry import File, ModelChoice, Overrides, ScenarioChoice, Scenarios, Window, command
from opioidsim._perform import perform
from opioidsim._result import Result


@command
def audit(
    model: ModelChoice = "opym2023",
    *,
    region: str | None = None,
    params: File | None = None,
    set: Overrides | None = None,
    scenario: Scenarios | None = None,
    relax: str | Sequence[str] | None = None,
    frailty: Mapping[str, float] | None = None,
    scale: float | None = None,
    steps_per_year: int = 12,
    conversion: str | None = None,
    end: float | None = None,
    seed: int = 1,
    replicates: int = 5,
    threads: int | None = None,
    scheduler: str | None = None,
    out: File | None = None,
    force: bool = False,
) -> Result:
    """Relax the model's assumptions one at a time, and rank what each changes.

    Each row gives the change in projected deaths and in a policy's effect, whether the ranking of
    policies changes, and a sentence to quote.
    """
    return perform("audit", locals())


@command
def power(
    model: ModelChoice = "opym2023",
    *,
    residents: float | None = None,
    people: float | None = None,
    communities: int | Sequence[int] | None = None,
    window: Window | None = None,
    variation: float = 0.0,
    scenario: ScenarioChoice | None = None,
    region: str | None = None,
    region_residents: float | None = None,
    params: File | None = None,
    set: Overrides | None = None,
    frailty: Mapping[str, float] | None = None,
    population: File | None = None,
    steps_per_year: int = 12,
    conversion: str | None = None,
    end: float | None = None,
    seed: int = 1,
    replicates: int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    out: File | None = None,
    force: bool = False,
) -> Result:
    """Show how far chance moves a small community's deaths, and a trial's power.

    The trial gives a scenario to half of its communities, and compares deaths over a window.
    """
    return perform("power", locals())
