"""`sensitivity`: which parameters matter?"""

from typing import Annotated

from opioidsim._calls import shared
from opioidsim._calls.arguments import Option
from opioidsim._calls.command import Parts, command
from opioidsim._calls.perform import Execution, perform
from opioidsim._result import Result
from opioidsim._study.options import Ranges, ScenarioChoice, StudyOptions, ValueOptions


def _parts() -> Parts:
    from . import compute, report

    return Parts(compute.SensitivityRecord, compute.compute, report.page)


@command(_parts, order=90)
def sensitivity(
    model: shared.Model = "opym2023",
    *,
    method: Annotated[str, Option("NAME", "one-way, or with it sobol or morris.")] = "one-way",
    scenario: Annotated[
        ScenarioChoice | None, Option("NAME|FILE", "Analyse this scenario's effect, not the projection.")
    ] = None,
    baseline: shared.Baseline = "status-quo",
    measure: shared.Measure = None,
    window: shared.Window = None,
    vary: Annotated[
        Ranges | None, Option("NAME[=LOW:HIGH]", "Vary only this; +NAME adds to the usual ones.")
    ] = None,
    share: Annotated[float | None, Option("SHARE", "Vary each by this share of its value, as 0.2.")] = None,
    samples: Annotated[
        int | None, Option("N", "1,024 for sobol and 64 for morris; each is about a run per parameter.")
    ] = None,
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
    seed: shared.Seed = 1,
    threads: shared.Threads = None,
    scheduler: shared.Scheduler = None,
    out: shared.Out = None,
    force: shared.Force = False,
) -> Result:
    """Rank the parameters by how far they move projected deaths, QALYs or costs, or a scenario's effect.

    Ranges come from the ensemble if there is one, else from the model's search ranges and distributions, else
    they are 20% either side of each value.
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
        seed=seed,
    )
    values = ValueOptions(discount, discount_costs, discount_from, counting, wtp)
    record = resolve(options, baseline, measure, window, values, method, vary, share, samples)
    return perform(execution, compute, record)
