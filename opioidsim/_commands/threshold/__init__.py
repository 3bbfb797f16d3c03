"""`threshold`: how strong must a policy be?"""

from typing import Annotated

from opioidsim._calls import shared
from opioidsim._calls.arguments import Option
from opioidsim._calls.command import Parts, command
from opioidsim._calls.perform import Execution, perform
from opioidsim._result import Result
from opioidsim._study.options import Names, Scenarios, StudyOptions


def _parts() -> Parts:
    from . import compute, report

    return Parts(compute.ThresholdRecord, compute.compute, report.page)


@command(_parts, order=100)
def threshold(
    model: shared.Model = "opym2023",
    *,
    scenario: Annotated[Scenarios | None, Option("NAME|FILE", "A policy whose lever is varied.")] = None,
    lever: Annotated[
        Names | None, Option("NAME", "A lever, a flow to multiply, or a rule's strength.")
    ] = None,
    goal: Annotated[float, Option("SHARE", "The cut to reach: 0.1 is 10% fewer, -0.1 is 10% more.")] = 0.1,
    measure: shared.Measure = "overdose_deaths",
    window: shared.Window = None,
    strengths: Annotated[
        str | tuple[float, float] | None,
        Option("LOW:HIGH", "The lever's values to search; by default out to its limit."),
    ] = None,
    baseline: shared.Baseline = "status-quo",
    region: shared.Region = None,
    params: shared.Params = None,
    draws: shared.Draws = None,
    set: shared.Set = None,
    steps_per_year: shared.StepsPerYear = 12,
    end: shared.End = None,
    threads: shared.Threads = None,
    scheduler: shared.Scheduler = None,
    out: shared.Out = None,
    force: shared.Force = False,
) -> Result:
    """Find the least strength of a policy that reaches a goal, or that none does.

    A scenario's lever is varied with its other settings kept; for rules, their coverage. With no scenario
    and no lever, each of the model's levers is tried in turn. The response need not be monotonic.
    """
    from .compute import compute, resolve

    execution = Execution(out, force, threads, scheduler)
    options = StudyOptions(
        model,
        region=region,
        params=params,
        draws=draws,
        set=set,
        scenario=scenario,
        steps_per_year=steps_per_year,
        end=end,
    )
    record = resolve(options, baseline, measure, window, lever, goal, strengths)
    return perform(execution, compute, record)
