"""`converge`: how does the gap between the engines shrink with size and step?"""

from collections.abc import Sequence
from typing import Annotated

from opioidsim._calls import shared
from opioidsim._calls.arguments import Option
from opioidsim._calls.command import Parts, command
from opioidsim._calls.perform import Execution, perform
from opioidsim._result import Result
from opioidsim._study.options import StudyOptions


def _parts() -> Parts:
    from . import compute, report

    return Parts(compute.ConvergeRecord, compute.compute, report.page)


@command(_parts, order=20)
def converge(
    model: shared.Model = "opym2023",
    *,
    region: shared.Region = None,
    params: shared.Params = None,
    set: shared.Set = None,
    scenario: shared.OneScenario = "status-quo",
    frailty: shared.Frailty = None,
    population: shared.Population = None,
    scales: Annotated[
        Sequence[float] | None, Option("X", "A scale to try. By default four, each ten times the last.")
    ] = None,
    scale: shared.Scale = None,
    steps_per_year: shared.StepsPerYear = None,
    conversion: shared.Conversion = None,
    end: shared.End = None,
    seed: shared.Seed = 1,
    replicates: shared.Replicates = 20,
    threads: shared.Threads = None,
    scheduler: shared.Scheduler = None,
    out: shared.Out = None,
    force: shared.Force = False,
) -> Result:
    """Measure how error falls with population size, and bias with the step.

    Sizes span three decades, up to `scale` if it is given.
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
    return perform(execution, compute, resolve(options, scales))
