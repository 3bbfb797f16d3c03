"""`audit`: which assumptions matter?"""

from collections.abc import Mapping
from typing import Annotated

from opioidsim._calls import shared
from opioidsim._calls.arguments import Option
from opioidsim._calls.command import Parts, command
from opioidsim._calls.perform import Execution, perform
from opioidsim._result import Result
from opioidsim._study.options import Names, Scenarios, StudyOptions


def _parts() -> Parts:
    from . import compute, report

    return Parts(compute.AuditRecord, compute.compute, report.page)


@command(_parts, order=60)
def audit(
    model: shared.Model = "opym2023",
    *,
    region: shared.Region = None,
    params: shared.Params = None,
    draws: Annotated[
        int | None, Option("N", "How many draws of an ensemble the equations run: 32, or 8 in a slow model.")
    ] = None,
    set: shared.Set = None,
    scenario: Annotated[Scenarios | None, Option("NAME|FILE", "A policy. The first is the main one.")] = None,
    measure: shared.Measure = None,
    relax: Annotated[Names | None, Option("NAME", "Relax only this, or none. By default all.")] = None,
    frailty: Annotated[
        Mapping[str, float] | None, Option("FLOW=VARIANCE", "The frailty to try, in place of the usual ones.")
    ] = None,
    scale: Annotated[
        float | None, Option("X", "Simulated people per real person; by default a few million in all.")
    ] = None,
    steps_per_year: shared.StepsPerYear = None,
    conversion: shared.Conversion = None,
    end: shared.End = None,
    seed: shared.Seed = 1,
    replicates: shared.Replicates = 5,
    threads: shared.Threads = None,
    scheduler: shared.Scheduler = None,
    out: shared.Out = None,
    force: shared.Force = False,
) -> Result:
    """Relax the model's assumptions one at a time, and rank what each changes.

    Each row gives the change in projected deaths (or another measure) and in a policy's effect, whether the
    ranking of policies changes, and a sentence to quote. With an ensemble, it also gives the share of draws
    in which the best policy changes.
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
        scale=scale,
        steps_per_year=steps_per_year,
        conversion=conversion,
        end=end,
        seed=seed,
        replicates=replicates,
    )
    return perform(execution, compute, resolve(options, relax, measure))
