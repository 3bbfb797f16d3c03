"""Reasons not to believe a fit. Its report gives them first, and every run made from it repeats them."""

import numpy as np
import pandas as pd

from compartmental.calibration.plan import CalibrationPlan
from compartmental.engines.batch import Batch
from compartmental.engines.setup import Setup
from compartmental.language.trends import INSTANT, month_name, span_name
from compartmental.language.vocabulary import DEATHS
from opioidsim._report.labels import Lead, label, lead_for, meanings_of
from opioidsim._report.numbers import in_series, number, share, significant
from opioidsim._study.recorded import is_far

_FAR_ON_AVERAGE = 1.5  # a ratio of fits to targets, either way
_FAR_LATELY = 1.25  # for measures other than deaths, which are surveyed less exactly
_MOST_APART = 3  # measures that are missed lately; more than these share one warning
_MOST_DEATHS_PER_HEAD = 0.003  # four times the highest that a state has recorded
_MOST_GROWTH = 10  # of projected deaths over the highest fitted


def misses(fit: pd.DataFrame, place: str | None) -> list[str]:
    """Of a measure's targets as a whole, as when they are in other units; or else of the latest."""
    found, lately, observed = [], dict[str, str](), fit[(fit["kind"] != "borrowed") & ~fit["lower_bound"]]
    for name, own in observed.groupby("measure"):
        fitted, target = own[["mean", "target"]].mean()
        if _apart(fitted, target, _FAR_ON_AVERAGE) and _beyond_errors(own):
            region = f" and that they are for {place}" if place else ""
            found.append(
                f"The fits miss {name}: they average {significant(fitted)} where the targets average "
                f"{significant(target)}. Check the units{region}, or widen the search with --fit."
            )
        elif name == DEATHS or own["end"].max() > observed["end"].max() - 1:
            lately |= {str(name): how for how in _missed_lately(own, str(name).endswith("deaths"))}
    if len(lately) > _MOST_APART:
        lately = {in_series(list(lately)): ""}
    return found + [
        f"The fits miss the latest targets for {name}{how}. Projections start from the wrong level."
        for name, how in lately.items()
    ]


def _apart(one: float, other: float, ratio: float) -> bool:
    return max(abs(one), abs(other)) > ratio * min(abs(one), abs(other))


def _beyond_errors(own: pd.DataFrame) -> bool:
    """A likelihood's targets have errors, which may explain the gap. One without an `sd` is a count."""
    if "sd" not in own:
        return True
    return abs((own["mean"] - own["target"]).sum()) > 3 * np.sqrt((own["sd"] ** 2).fillna(own["mean"]).sum())


def _missed_lately(own: pd.DataFrame, deaths: bool) -> list[str]:
    """How the last target is missed, or those of the last twelve months."""
    start, end = own.sort_values(["end", "start"]).iloc[-1][["start", "end"]]
    latest = own[own["start"] > min(start, end - 1) - INSTANT]
    modelled, given = latest[["mean", "target"]].sum()
    far = is_far(modelled, given) if deaths else _apart(modelled, given, _FAR_LATELY)
    if not (far and _beyond_errors(latest)):
        return []
    fitted, target = significant(modelled / len(latest)), significant(given / len(latest))
    return [f", of {span_name((latest['start'].min(), end))}: they average {fitted} against {target}"]


def measures_to_check(setup: Setup, plan: CalibrationPlan) -> list[str]:
    return [*setup.layout.cells, *plan.most_per_head]


def absurdities(
    run: Batch, plan: CalibrationPlan, yearly: pd.DataFrame, residents: float | None
) -> list[str]:
    """What the mean of the fits implies, at any time in the run. `run` has the `measures_to_check`."""
    found = [
        *_too_many_deaths(yearly, residents, lead_for(run.runner.setup.model)),
        *(_too_many_people(run, plan, residents) if residents else ()),
    ]
    return [f"The fits imply {each}. Do not use their projections." for each in found]


def _too_many_deaths(yearly: pd.DataFrame, residents: float | None, lead: Lead) -> list[str]:
    if yearly.empty:
        return []
    year, deaths = yearly.loc[yearly["mean"].idxmax(), ["year", "mean"]]
    if 0 < _MOST_GROWTH * yearly["mean"][yearly["fitted"]].max() < deaths:
        return [f"{number(deaths)} {lead.noun} in {year}, over {_MOST_GROWTH} times any fitted year's"]
    if residents and lead.measure == DEATHS and deaths > _MOST_DEATHS_PER_HEAD * residents:
        rate = number(1e5 * deaths / residents)
        return [f"{rate} overdose deaths per 100,000 in {year}, far above any state's record"]
    return []


def _too_many_people(run: Batch, plan: CalibrationPlan, residents: float) -> list[str]:
    setup, named = run.runner.setup, meanings_of(run.runner.setup.model)["measures"]
    people = {
        f"'{label(name, named)}'": (run[name].mean(axis=0), most) for name, most in plan.most_per_head.items()
    }
    people["all the model's states"] = (
        np.sum([run[cell].mean(axis=0) for cell in setup.layout.cells], axis=0),
        1.0,
    )
    return [
        f"that {share(level.max() / residents)} of {number(residents)} residents count in {what} by "
        f"{month_name(setup.times[:-1][level[:-1].argmax()])}, where over {share(most, 0)} is not believable"
        for what, (level, most) in people.items()
        if level.max() > most * residents
    ]
