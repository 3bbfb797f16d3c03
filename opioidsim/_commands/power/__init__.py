"""`power`: what can a trial in small places detect?"""

from collections.abc import Sequence
from typing import Annotated

from opioidsim._calls import shared
from opioidsim._calls.arguments import Option
from opioidsim._calls.command import Parts, command
from opioidsim._calls.perform import Execution, perform
from opioidsim._result import Result
from opioidsim._study.options import Period, ScenarioChoice, StudyOptions


def _parts() -> Parts:
    from . import compute, report

    return Parts(compute.PowerRecord, compute.compute, report.page)


@command(_parts, order=70)
def power(
    model: shared.Model = "opym2023",
    *,
    residents: Annotated[
        float | None, Option("N", "The community's residents, at risk or not; 100,000 by default.")
    ] = None,
    people: Annotated[float | None, Option("N", "Or its size as people in the model's states.")] = None,
    communities: Annotated[
        int | Sequence[int] | None, Option("K", "Communities in the trial, both arms together.")
    ] = None,
    window: Annotated[
        Period | None, Option("FROM:TO", "When deaths are counted: 2021:2023 or 2021-01:2022-12.")
    ] = None,
    variation: Annotated[float, Option("CV", "How far communities' death rates differ beyond chance.")] = 0.0,
    scenario: Annotated[
        ScenarioChoice | None, Option("NAME|FILE", "The policy on trial; by default the model's main one.")
    ] = None,
    region: shared.Region = None,
    region_residents: Annotated[
        float | None, Option("N", "Residents of the whole region, if the model does not know.")
    ] = None,
    params: shared.Params = None,
    set: shared.Set = None,
    frailty: shared.Frailty = None,
    population: shared.Population = None,
    steps_per_year: shared.StepsPerYear = None,
    conversion: shared.Conversion = None,
    end: shared.End = None,
    seed: shared.Seed = 1,
    replicates: Annotated[
        int | None, Option("N", "Communities to simulate: 500, or 100 for a model with feedback.")
    ] = None,
    threads: shared.Threads = None,
    scheduler: shared.Scheduler = None,
    out: shared.Out = None,
    force: shared.Force = False,
) -> Result:
    """Show how far chance moves a small community's deaths, and a trial's power.

    The trial gives a scenario to half of its communities, and compares deaths over a window.
    """
    from .compute import CommunitySize, compute, resolve

    execution = Execution(out, force, threads, scheduler)
    options = StudyOptions(
        model,
        region=region,
        params=params,
        set=set,
        scenario=scenario,
        frailty=frailty,
        population=population,
        steps_per_year=steps_per_year,
        conversion=conversion,
        end=end,
        seed=seed,
    )
    size = CommunitySize(residents, people, region_residents)
    return perform(execution, compute, resolve(options, size, communities, window, variation, replicates))
