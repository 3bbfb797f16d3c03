"""`retention`: how long do my patients stay in treatment?"""

from datetime import date
from typing import Annotated

from opioidsim._calls import shared
from opioidsim._calls.arguments import Option
from opioidsim._calls.command import Parts, command
from opioidsim._calls.perform import Execution, perform
from opioidsim._result import Result
from opioidsim._study.options import Table


def _parts() -> Parts:
    from . import compute, report

    return Parts(compute.RetentionRecord, compute.compute, report.page)


@command(_parts, order=87)
def retention(
    file: Annotated[Table, Option("FILE", "A table with a row for each spell of treatment.")],
    *,
    duration: Annotated[str | None, Option("COLUMN", "Each spell's length.")] = None,
    event: Annotated[
        str | None, Option("COLUMN", "1 or yes if the spell ended; 0 or no if it was censored.")
    ] = None,
    by: Annotated[str | None, Option("COLUMN", "Fit each of its groups apart.")] = None,
    unit: Annotated[str | None, Option("NAME", "Of the durations: days (default), weeks or months.")] = None,
    start: Annotated[str | None, Option("COLUMN", "Each spell's first date, in place of a duration.")] = None,
    end: Annotated[str | None, Option("COLUMN", "Each spell's last date.")] = None,
    until: Annotated[
        str | date | None, Option("DATE", "Censor here any spell with no end date, or a later one.")
    ] = None,
    month_days: Annotated[
        float | None, Option("N", "The days in a month; by default a twelfth of a year.")
    ] = None,
    out: shared.Out = None,
    force: shared.Force = False,
) -> Result:
    """Fit retention curves to your own treatment spells, and write each as a scenario file.

    Gives Kaplan-Meier curves, and fits a constant rate, monthly hazards, a Weibull and a gamma frailty.
    """
    from opioidsim._files.spell_table import SpellColumns
    from .compute import compute, resolve

    execution = Execution(out, force)
    return perform(
        execution,
        compute,
        resolve(file, SpellColumns(duration, unit, start, end, until, event, by), month_days),
    )
