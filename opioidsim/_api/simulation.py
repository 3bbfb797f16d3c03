"""Running a model, checking its engines against each other, and describing it."""

from collections.abc import Mapping, Sequence

from opioidsim._api.registry import File, ModelChoice, Overrides, ScenarioChoice, Scenarios, command
from opioidsim._perform import perform, perform_again
from opioidsim._result import Result


@command
def crosscheck(
    model: ModelChoice = "opym2023",
    *,
    region: str | None = None,
    params: File | None = None,
    set: Overrides | None = None,
    perturb: Overrides | None = None,
    scenario: ScenarioChoice = "status-quo",
    frailty: Mapping[str, float] | None = None,
    population: File | None = None,
    scale: float | None = None,
    steps_per_year: int = 12,
    conversion: str | None = None,
    end: float | None = None,
    margin: float = 0.05,
    histories: int | str | None = None,
    seed: int = 1,
    replicates: int = 1,
    threads: int | None = None,
    scheduler: str | None = None,
    out: File | None = None,
    force: bool = False,
) -> Result:
    """Run a model as persons and as equations, and test whether they agree.

    The verdict is pass (exit status 0), fail (1) or inconclusive (3).
    """
    return perform("crosscheck", locals())


@command
def run(
    model: ModelChoice = "opym2023",
    *,
    engine: str = "microsim",
    region: str | None = None,
    params: File | None = None,
    draws: int | None = None,
    set: Overrides | None = None,
    scenario: Scenarios = "status-quo",
    frailty: Mapping[str, float] | None = None,
    population: File | None = None,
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
    """Project a model on one engine, for one parameter set or an ensemble."""
    return perform("run", locals())


@command
def converge(
    model: ModelChoice = "opym2023",
    *,
    region: str | None = None,
    params: File | None = None,
    set: Overrides | None = None,
    scenario: ScenarioChoice = "status-quo",
    frailty: Mapping[str, float] | None = None,
    population: File | None = None,
    scales: Sequence[float] | None = None,
    scale: float | None = None,
    steps_per_year: int = 12,
    conversion: str | None = None,
    end: float | None = None,
    seed: int = 1,
    replicates: int = 20,
    threads: int | None = None,
    scheduler: str | None = None,
    out: File | None = None,
    force: bool = False,
) -> Result:
    """Measure how error falls with population size, and bias with the step.

    Sizes span three decades, up to `scale` if it is given.
    """
    return perform("converge", locals())


@command
def models(
    model: ModelChoice | None = None,
    *,
    region: str | None = None,
    params: File | None = None,
    out: File | None = None,
    force: bool = False,
) -> Result:
    """List the models, or describe one: its states, flows, parameters and scenarios."""
    return perform("models", locals())


@command
def repeat(
    folder: File,
    *,
    model_file: ModelChoice | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    out: File | None = None,
    force: bool = False,
) -> Result:
    """Run a stored result again, exactly, from its run.json alone."""
    return perform_again(locals())
