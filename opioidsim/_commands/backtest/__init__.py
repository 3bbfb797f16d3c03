"""`backtest`: how good would the model's forecasts have been?"""

from typing import Annotated

from opioidsim._calls import shared
from opioidsim._calls.arguments import Option
from opioidsim._calls.command import Parts, command
from opioidsim._calls.perform import Execution, perform
from opioidsim._result import Result


def _parts() -> Parts:
    from . import compute, report

    return Parts(compute.BacktestRecord, compute.compute, report.page)


@command(_parts, order=85)
def backtest(
    model: Annotated[str, Option("MODEL", "opym-current or source2022.")] = "opym-current",
    *,
    region: Annotated[str | None, Option("NAME", "One state, DC or US. By default all.")] = None,
    iterations: shared.Iterations = None,
    seed: shared.Seed = 1,
    threads: shared.Threads = None,
    out: shared.Out = None,
    force: shared.Force = False,
) -> Result:
    """Refit the model at each past year, and score its forecasts against the deaths that followed.

    It is set beside two simple rules: the last value, and a trend.

    For source2022 it is the paper's own test, which takes some minutes: sample the posterior from the data to
    2012, and count the observations of 2013 to 2020 that fall inside the 95% intervals.
    """
    from .compute import compute, resolve

    return perform(Execution(out, force, threads), compute, resolve(model, region, iterations, seed))
