"""`experiment`: does a causal estimator find a known truth?"""

from typing import Annotated

from opioidsim._calls import shared
from opioidsim._calls.arguments import Option
from opioidsim._calls.command import Parts, command
from opioidsim._calls.perform import Execution, perform
from opioidsim._result import Result
from opioidsim._study.options import StudyOptions


def _parts() -> Parts:
    from . import compute, report

    return Parts(compute.ExperimentRecord, compute.compute, report.page)


@command(_parts, order=110)
def experiment(
    design: Annotated[str, Option("DESIGN", "rct, confounded, unobserved or mediation.")],
    *,
    level: Annotated[
        str, Option("NAME", "What a unit is: a whole population, or an individual.")
    ] = "population",
    size: Annotated[
        int | None, Option("N", "The number of units: 2,000 rollouts, or 200,000 people.")
    ] = None,
    propensity: Annotated[
        float | None, Option("P", "The probability of treatment: 0.5 in rct; else the top tenth's, 0.8.")
    ] = None,
    hide: Annotated[
        str | None, Option("NAME", "For unobserved: hide the cause of assignment (default), or the rest.")
    ] = None,
    mediation_year: Annotated[
        int | None, Option("YEAR", "For mediation: the later year that is observed; 2020 by default.")
    ] = None,
    spread: Annotated[
        float | None, Option("CV", "How much units' rates differ: 0.1 for rollouts, 1 for people's frailty.")
    ] = None,
    noise: Annotated[
        float | None, Option("CV", "The yearly shock to each state of a rollout; 0.05 by default.")
    ] = None,
    params: shared.Params = None,
    set: shared.Set = None,
    seed: shared.Seed = 1,
    threads: shared.Threads = None,
    out: shared.Out = None,
    force: shared.Force = False,
) -> Result:
    """Generate a causal data set with known truth, and try the usual estimators on it.

    Units are rollouts of chen2019, or people in it. Each has both potential outcomes.
    """
    from opioidsim._analysis.experiments.designs import design_of
    from opioidsim._study.choices import study_from
    from .compute import ExperimentRecord, compute

    execution = Execution(out, force, threads)
    options = StudyOptions("chen2019", params=params, set=set, seed=seed)
    chosen = design_of(
        design,
        level,
        size=size,
        propensity=propensity,
        hide=hide,
        mediation_year=mediation_year,
        spread=spread,
        noise=noise,
    )
    record = ExperimentRecord(study=study_from(options, one_draw=True), design=chosen)
    return perform(execution, compute, record)
