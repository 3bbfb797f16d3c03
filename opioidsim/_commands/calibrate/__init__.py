"""`calibrate`: which parameters fit the data?"""

from typing import Annotated

from opioidsim._calls import shared
from opioidsim._calls.arguments import Option
from opioidsim._calls.command import Parts, command
from opioidsim._calls.perform import Execution, perform
from opioidsim._result import Result
from opioidsim._study.options import Ranges, StudyOptions, Table


def _parts() -> Parts:
    from . import compute, report

    return Parts(compute.CalibrateRecord, compute.compute, report.page)


@command(_parts, order=80)
def calibrate(
    model: shared.Model = "opym2023",
    *,
    region: Annotated[
        str | None, Option("NAME", "A region of the model. With targets: any state, or a county.")
    ] = None,
    targets: Annotated[
        Table | None,
        Option("FILE", "A table, a CDC WONDER export or a VSRR download, in place of the model's own."),
    ] = None,
    keep_targets: Annotated[bool, Option(None, "Also fit the model's targets that yours leave out.")] = False,
    through: Annotated[int | None, Option("YEAR", "Use no data from after this year.")] = None,
    residents: Annotated[float | None, Option("N", "Your place's residents, if targets lack them.")] = None,
    fit: Annotated[
        Ranges | None, Option("NAME[=LOW:HIGH]", "Fit only this; +NAME adds to the usual ones.")
    ] = None,
    set: shared.Set = None,
    scenario: shared.OneScenario = "status-quo",
    frailty: shared.Frailty = None,
    population: shared.Population = None,
    trend_change: Annotated[
        float | None, Option("YEAR", "Also fit a new trend in overdose mortality from this year.")
    ] = None,
    method: Annotated[
        str, Option("NAME", "randomised, the papers' annealing, likelihood (its maximum) or mcmc.")
    ] = "randomised",
    fits: Annotated[int | None, Option("N", "The size of the ensemble. Each model has a default.")] = None,
    iterations: shared.Iterations = None,
    steps_per_year: shared.StepsPerYear = None,
    seed: shared.Seed = 1,
    threads: shared.Threads = None,
    scheduler: shared.Scheduler = None,
    out: shared.Out = None,
    force: shared.Force = False,
) -> Result:
    """Fit a model to its own targets or to yours, and make an ensemble of fits.

    Give the result or its folder to other commands as their parameters. If the calibration is interrupted,
    the same command takes it up where it stopped.

    The methods likelihood and mcmc take normal errors from the targets' column sd, and Poisson errors for
    counts without one. A prior is uniform over its range, or else the parameter's declared distribution.

    People who differ, and a scenario's values, are part of the fit, and go with it to later runs.

    In opym2023, overdose death on medication has a prior from the evidence. Fitting +s_odMOUD searches it
    without constraint instead, as the paper did.
    """
    from .compute import compute, resolve

    execution = Execution(out, force, threads, scheduler)
    options = StudyOptions(
        model,
        region=region,
        set=set,
        scenario=scenario,
        frailty=frailty,
        population=population,
        steps_per_year=steps_per_year,
        seed=seed,
    )
    record = resolve(
        options, targets, keep_targets, through, residents, fit, trend_change, method, fits, iterations
    )
    return perform(execution, compute, record)
