"""What a result leans on, how strong a policy must be, and causal experiments with known truth."""

from collections.abc import Mapping, Sequence

from opioidsim._api.registry import File, ModelChoice, Overrides, ScenarioChoice, Scenarios, Window, command
from opioidsim._perform import perform
from opioidsim._result import Result


@command
def threshold(
    model: ModelChoice = "opym2023",
    *,
    scenario: Scenarios | None = None,
    lever: str | Sequence[str] | None = None,
    goal: float = 0.1,
    measure: str = "overdose_deaths",
    window: Window | None = None,
    strengths: str | tuple[float, float] | None = None,
    baseline: ScenarioChoice = "status-quo",
    region: str | None = None,
    params: File | None = None,
    draws: int | None = None,
    set: Overrides | None = None,
    steps_per_year: int = 12,
    end: float | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    out: File | None = None,
    force: bool = False,
) -> Result:
    """Find the least strength of a policy that reaches a goal, or that none does.

    A scenario's lever is varied with its other settings kept. With no scenario and no lever, each of the
    model's levers is tried in turn. The response need not be monotonic.
    """
    return perform("threshold", locals())


@command
def sensitivity(
    model: ModelChoice = "opym2023",
    *,
    method: str = "one-way",
    scenario: ScenarioChoice | None = None,
    baseline: ScenarioChoice = "status-quo",
    measure: str = "overdose_deaths",
    window: Window | None = None,
    vary: str | Sequence[str] | Mapping[str, tuple[float, float] | None] | None = None,
    share: float | None = None,
    samples: int | None = None,
    region: str | None = None,
    params: File | None = None,
    draws: int | None = None,
    set: Overrides | None = None,
    steps_per_year: int = 12,
    end: float | None = None,
    seed: int = 1,
    threads: int | None = None,
    scheduler: str | None = None,
    out: File | None = None,
    force: bool = False,
) -> Result:
    """Rank the parameters by how far they move projected deaths, or a scenario's effect.

    Ranges come from the ensemble if there is one, else from the model's search ranges, else they are 20%
    either side of each value.
    """
    return perform("sensitivity", locals())


@command
def experiment(
    design: str,
    *,
    level: str = "population",
    size: int | None = None,
    propensity: float | None = None,
    hide: str | None = None,
    mediation_year: int | None = None,
    spread: float | None = None,
    noise: float | None = None,
    params: File | None = None,
    set: Overrides | None = None,
    seed: int = 1,
    threads: int | None = None,
    out: File | None = None,
    force: bool = False,
) -> Result:
    """Generate a causal data set with known truth, and try the usual estimators on it.

    Units are rollouts of chen2019, or persons in it. Each has both potential outcomes.
    """
    return perform("experiment", locals())
