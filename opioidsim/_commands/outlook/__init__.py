"""`outlook`: what lies ahead for one kind of person?"""

from collections.abc import Mapping
from typing import Annotated

from opioidsim._calls import shared
from opioidsim._calls.arguments import Option
from opioidsim._calls.command import Parts, command
from opioidsim._calls.perform import Execution, perform
from opioidsim._result import Result
from opioidsim._study.options import Names, Rank, Start, StudyOptions


def _parts() -> Parts:
    from . import compute, report

    return Parts(compute.OutlookRecord, compute.compute, report.page)


@command(_parts, order=50)
def outlook(
    model: shared.Model = "opym2023",
    *,
    state: Annotated[str, Option("NAME", "The state or compartment that the people are in.")],
    months: Annotated[
        int | None, Option("N", "Whole months (or cycles) already spent in that state.")
    ] = None,
    remembered: Annotated[
        int | None, Option("N", "Months completed in the state before, where the model keeps that.")
    ] = None,
    past: Annotated[
        Mapping[str, int] | None, Option("FLOW=COUNT", "How often they have taken a flow that a rule counts.")
    ] = None,
    attribute: Annotated[Mapping[str, str] | None, Option("NAME=VALUE", "One of their attributes.")] = None,
    age: Annotated[int | None, Option("YEARS", "Their age, if the population has ages.")] = None,
    rank: Annotated[Rank | None, Option("X|LOW:HIGH", "Their risk rank under a frailty, 0 to 1.")] = None,
    start: Annotated[Start | None, Option("DATE", "Such as 2021-07. By default the change's start.")] = None,
    years: Annotated[float, Option("N", "How many years to follow them.")] = 5.0,
    event: Annotated[Names | None, Option("FLOW", "A flow or group to watch in place of relapse.")] = None,
    scenario: shared.Scenario = "status-quo",
    region: shared.Region = None,
    params: shared.Params = None,
    draws: shared.Draws = None,
    set: shared.Set = None,
    frailty: shared.Frailty = None,
    population: shared.Population = None,
    persons: Annotated[int, Option("N", "How many such people to simulate, for each draw.")] = 200000,
    seed: shared.Seed = 1,
    threads: shared.Threads = None,
    scheduler: shared.Scheduler = None,
    out: shared.Out = None,
    force: shared.Force = False,
) -> Result:
    """Give the cumulative incidence of relapse and death for one kind of person.

    Scenarios are shown beside the status quo. This describes a population of such people in a model. It is
    not advice about a patient.
    """
    from opioidsim._analysis.outlook import Kind
    from .compute import as_counts, as_ranks, compute, resolve

    execution = Execution(out, force, threads, scheduler)
    options = StudyOptions(
        model,
        region=region,
        params=params,
        draws=draws,
        set=set,
        scenario=scenario,
        frailty=frailty,
        population=population,
        seed=seed,
    )
    kind = Kind(
        state,
        months=months,
        remembered=remembered,
        past=as_counts(past),
        attributes=dict(attribute or {}),
        age=age,
        rank=as_ranks(rank),
    )
    return perform(execution, compute, resolve(options, kind, start, years, event, persons))
