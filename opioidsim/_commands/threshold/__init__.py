"""`threshold`: how strong must a policy be?"""

from typing import Annotated

from opioidsim._calls import shared
from opioidsim._calls.arguments import Option
from opioidsim._calls.command import Parts, command
from opioidsim._calls.perform import Execution, perform
from opioidsim._result import Result
from opioidsim._study.options import Names, Scenarios, StudyOptions, ValueOptions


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
    goal: Annotated[
        float | None,
        Option("SHARE", "0.1 (the default) is 10% fewer, -0.1 is 10% more. For net_benefit, an amount."),
    ] = None,
    measure: shared.Measure = None,
    window: shared.Window = None,
    strengths: Annotated[
        str | tuple[float, float] | None,
        Option("LOW:HIGH", "The lever's values to search; by default out to its limit."),
    ] = None,
    baseline: shared.Baseline = "status-quo",
    discount: shared.Discount = None,
    discount_costs: shared.DiscountCosts = None,
    discount_from: shared.DiscountFrom = None,
    counting: shared.Counting = None,
    wtp: shared.Wtp = None,
    region: shared.Region = None,
    params: shared.Params = None,
    draws: shared.Draws = None,
    set: shared.Set = None,
    steps_per_year: shared.StepsPerYear = None,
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
    values = ValueOptions(discount, discount_costs, discount_from, counting, wtp)
    record = resolve(options, baseline, measure, window, values, lever, goal, strengths)
    return perform(execution, compute, record)
