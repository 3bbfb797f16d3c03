"""`run`: what does the model project?"""

from opioidsim._calls import shared
from opioidsim._calls.command import Parts, command
from opioidsim._calls.perform import Execution, perform
from opioidsim._result import Result
from opioidsim._study.options import StudyOptions


def _parts() -> Parts:
    from . import compute, report

    return Parts(compute.RunRecord, compute.compute, report.page)


@command(_parts, order=30)
def run(
    model: shared.Model = "opym2023",
    *,
    engine: shared.Engine = None,
    region: shared.Region = None,
    params: shared.Params = None,
    draws: shared.Draws = None,
    set: shared.Set = None,
    scenario: shared.Scenario = "status-quo",
    frailty: shared.Frailty = None,
    population: shared.Population = None,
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
    """Project a model on one engine, for one parameter set or an ensemble."""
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
    return perform(execution, compute, resolve(options, engine, window, histories, all_measures))
