"""`crosscheck`: do the microsimulation and the compartmental model agree?"""

from typing import Annotated

from opioidsim._calls import shared
from opioidsim._calls.arguments import Option
from opioidsim._calls.command import Parts, command
from opioidsim._calls.perform import Execution, perform
from opioidsim._result import Result
from opioidsim._study.options import Overrides, StudyOptions


def _parts() -> Parts:
    from . import compute, report

    return Parts(compute.CrosscheckRecord, compute.compute, report.page)


@command(_parts, order=10)
def crosscheck(
    model: shared.Model = "opym2023",
    *,
    region: shared.Region = None,
    params: shared.Params = None,
    set: shared.Set = None,
    perturb: Annotated[
        Overrides | None,
        Option("NAME=VALUE", "Give the microsimulation alone this parameter or lever: see what is caught."),
    ] = None,
    scenario: shared.OneScenario = "status-quo",
    frailty: shared.Frailty = None,
    population: shared.Population = None,
    scale: shared.Scale = None,
    steps_per_year: shared.StepsPerYear = None,
    conversion: shared.Conversion = None,
    end: shared.End = None,
    margin: Annotated[float, Option("SHARE", "How closely the headline totals must agree.")] = 0.05,
    detect: Annotated[
        float | None,
        Option("ERROR", "Take enough replicates to catch this error, as 0.01, in each main flow."),
    ] = None,
    histories: shared.Histories = None,
    seed: shared.Seed = 1,
    replicates: shared.Replicates = 1,
    threads: shared.Threads = None,
    scheduler: shared.Scheduler = None,
    out: shared.Out = None,
    force: shared.Force = False,
) -> Result:
    """Test whether the microsimulation agrees with the compartmental model.

    A scenario's effect is tested too. The verdict is pass (exit status 0), fail (1) or inconclusive (3).
    """
    from .compute import compute, resolve

    execution = Execution(out, force, threads, scheduler)
    options = StudyOptions(
        model,
        region=region,
        params=params,
        set=set,
        scenario=scenario,
        frailty=frailty,
        population=population,
        scale=scale,
        steps_per_year=steps_per_year,
        conversion=conversion,
        end=end,
        seed=seed,
        replicates=replicates,
    )
    return perform(execution, compute, resolve(options, perturb, margin, detect, histories))
