"""Reasons not to believe a fit. Its report gives them first, and every run made from it repeats them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from compartmental.calibration.plan import CalibrationPlan
from compartmental.engines.batch import Batch
from compartmental.engines.layout import Floats
from compartmental.engines.setup import Setup
from compartmental.language.trends import INSTANT, month_name, span_name
from opioidsim._report.labels import label, meanings_of
from opioidsim._report.numbers import number, share, significant
from opioidsim._study.recorded import is_far

_FAR_ON_AVERAGE = 1.5  # a ratio of fits to targets, either way
_FAR_LATELY = 1.25  # for measures other than deaths, which are surveyed less exactly
_MOST_DEATHS_PER_HEAD = 0.003  # four times the highest that a state has recorded
_MOST_GROWTH = 10  # of projected deaths over the highest fitted


def misses(fit: pd.DataFrame, place: str | None) -> list[str]:
    """Of all of a measure's targets, as when one state's deaths are fitted in another's ranges; or the latest."""
    found = []
    for name, own in fit[(fit["kind"] != "borrowed") & ~fit["lower_bound"]].groupby("measure"):
        fitted, target = own[["mean", "target"]].mean().abs()
        if max(fitted, target) > _FAR_ON_AVERAGE * min(fitted, target):
            found.append(
                f"The fits miss {name}: they average {significant(fitted)} where the targets average "
                f"{significant(target)}. Check the units{f' and that they are for {place}' if place else ''}, "
                "or widen the search with --fit."
            )
            continue
        last = own.sort_values(["end", "start"]).iloc[-1]
        latest = own[own["start"] > min(last["start"], last["end"] - 1) - INSTANT]
        fitted, target = latest[["mean", "target"]].sum().abs()
        far = max(fitted, target) > _FAR_LATELY * min(fitted, target)
        if is_far(fitted, target) if str(name).endswith("deaths") else far:
            fitted, target = latest[["mean", "target"]].mean()
            found.append(
                f"The fits miss the latest targets for {name}, of {span_name((latest['start'].min(), last['end']))}: "
                f"they average {significant(fitted)} against {significant(target)}. Projections start from the "
                "wrong level."
            )
    return found


def measures_to_check(setup: Setup, plan: CalibrationPlan) -> list[str]:
    return [*setup.layout.cells, *plan.most_per_head]


def absurdities(
    run: Batch, plan: CalibrationPlan, yearly: pd.DataFrame, residents: float | None
) -> list[str]:
    """What the mean of the fits implies, at any time in the run. `run` has the `measures_to_check`."""
    setup, found = run.runner.setup, []
    worst, fitted = yearly.loc[yearly["mean"].idxmax()] if len(yearly) else None, yearly[yearly["fitted"]]
    if worst is not None and 0 < _MOST_GROWTH * fitted["mean"].max() < worst["mean"]:
        found.append(
            f"{number(worst['mean'])} overdose deaths in {worst['year']}, over {_MOST_GROWTH} times those of any year fitted"
        )
    elif worst is not None and residents and worst["mean"] > _MOST_DEATHS_PER_HEAD * residents:
        found.append(
            f"{number(1e5 * worst['mean'] / residents)} overdose deaths per 100,000 in {worst['year']}, far above any state's record"
        )
    if residents:
        named = meanings_of(setup.model)["measures"]
        everyone = np.sum([run[cell].mean(axis=0) for cell in setup.layout.cells], axis=0)
        people: Mapping[str, tuple[Floats, float]] = {
            "all the model's people": (everyone, 1.0),
            **{
                label(name, named): (run[name].mean(axis=0), most)
                for name, most in plan.most_per_head.items()
            },
        }
        found += [
            f"{share(level.max() / residents)} of {number(residents)} residents for '{what}' in "
            f"{month_name(setup.times[level.argmax()])}, where over {share(most, 0)} cannot be believed"
            for what, (level, most) in people.items()
            if level.max() > most * residents
        ]
    return [f"The fits imply {each}. Do not use their projections." for each in found]
