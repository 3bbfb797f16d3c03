"""`compare`: what does a policy do, and for whom?"""

from opioidsim._calls import shared
from opioidsim._calls.command import Parts, command
from opioidsim._calls.perform import Execution, perform
from opioidsim._result import Result
from opioidsim._study.options import StudyOptions, ValueOptions


def _parts() -> Parts:
    from . import compute, report

    return Parts(compute.CompareRecord, compute.compute, report.page)


@command(_parts, order=40)
def compare(
    model: shared.Model = "opym2023",
    *,
    scenario: shared.Scenario,
    baseline: shared.Baseline = "status-quo",
    engine: shared.Engine = None,
    region: shared.Region = None,
    params: shared.Params = None,
    draws: shared.Draws = None,
    set: shared.Set = None,
    frailty: shared.Frailty = None,
    population: shared.Population = None,
    discount: shared.Discount = None,
    discount_costs: shared.DiscountCosts = None,
    discount_from: shared.DiscountFrom = None,
    counting: shared.Counting = None,
    wtp: shared.Wtp = None,
    scale: shared.Scale = None,
    steps_per_year: shared.StepsPerYear = None,
    conversion: shared.Conversion = None,
    end: shared.End = None,
    window: shared.TotalsWindow = None,
    histories: shared.Histories = None,
    all_measures: shared.AllMeasures = False,
    seed: shared.Seed = 1,
    replicates: shared.Replicates = 1,
    threads: shared.Threads = None,
    scheduler: shared.Scheduler = None,
    out: shared.Out = None,
    force: shared.Force = False,
) -> Result:
    """Compare scenarios with the status quo or another baseline, with common random numbers.

    Ranks them by deaths averted, and gives life years, QALYs, and who gained and who lost.
    Where there are costs, it also gives ICERs, net benefit and the yearly budget.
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
        frailty=frailty,
        population=population,
        scale=scale,
        steps_per_year=steps_per_year,
        conversion=conversion,
        end=end,
        seed=seed,
        replicates=replicates,
    )
    values = ValueOptions(discount, discount_costs, discount_from, counting, wtp)
    return perform(
        execution, compute, resolve(options, baseline, engine, values, window, histories, all_measures)
    )
