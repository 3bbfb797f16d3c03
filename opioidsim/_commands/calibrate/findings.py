"""A calibration as the tables and summary of a result folder."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from compartmental import Model, Series
from compartmental.calibration.ensemble import Calibration
from compartmental.calibration.estimation.likelihood import normal_errors
from compartmental.calibration.noise import Noise
from compartmental.calibration.objective import Objective, objective_of
from compartmental.calibration.periods import totals
from compartmental.calibration.plan import Target
from compartmental.calibration.prior import ratio_of
from compartmental.calibration.problem import Problem
from compartmental.engines.batch import Batch
from compartmental.engines.layout import Flags, Floats
from compartmental.engines.setup import headline_of, parameters_of
from compartmental.language.checks import has_overdose
from compartmental.language.trends import INSTANT
from compartmental.language.vocabulary import Values
from compartmental.models.recorded import NATION, final_deaths
from opioidsim._files.regions import region_code
from opioidsim._report.labels import meanings_of
from opioidsim._study.recorded import about_deaths
from opioidsim._study.tables import MANY_RUNS, series_table
from opioidsim._workers.runtime import Findings
from .doubts import absurdities, measures_to_check, misses

_FEW_FITS = 100


def findings_of(calibration: Calibration, targets_from: str, residents: float | None = None) -> Findings:
    problem, count = calibration.problem, len(calibration.draws)
    setup, plan = problem.setup, problem.plan
    kept = headline_of(setup) if count > MANY_RUNS else None
    projection = calibration.projection(kept and dict.fromkeys([*kept, *measures_to_check(setup, plan)]))
    yearly, identification = _yearly(calibration), calibration.identification
    fit, ratio = _fit(calibration), _ratio(calibration)
    doubts = [
        *misses(fit, setup.region),
        *absurdities(projection, plan, yearly, residents),
        *_deadly(ratio, count),
    ]
    notes = [*problem.notes, *_overlaps(fit), *_notes(calibration)]
    summary = summary_of(setup.model, setup.region, yearly, doubts, notes) | {
        "method": calibration.method,
        "fits": count,
        "targets_from": targets_from,
        "error_scale": plan.scale,
        "best_total_error": calibration.best_error,
        "median_total_error": float(np.median(calibration.errors)),
        "uncalibrated_total_error": before_fitting(problem, objective_of(problem).total_error),
        "not_identified": [name for name, word in identification.items() if word == "not identified"],
        "weakly_identified": [name for name, word in identification.items() if word == "weakly identified"],
        "borrowed": list(problem.borrowed),
        "ratio": ratio,
    }
    tables = {
        "ensemble": _draws(problem, calibration.draws, calibration.errors),
        "best": _draws(problem, calibration.best[None], np.array([calibration.best_error])),
        "fit": fit,
        **({"errors": _errors(calibration.noise)} if calibration.noise else {}),
        "parameters": _parameters(calibration),
        "yearly": yearly,
        "series": series_of(projection, kept or list(projection.measures)),
    }
    return Findings(summary, tables)


def summary_of(
    model: Model, place: str | None, yearly: pd.DataFrame, doubts: Sequence[str], notes: Sequence[str]
) -> dict[str, Any]:
    """What every calibration's summary has. Its notes begin with the `doubts`."""
    return {
        "model": model.name,
        "title": model.title,
        "citation": model.citation,
        "place": place,
        "plan_source": model.calibration.source if model.calibration else "",
        "meanings": meanings_of(model),
        **about_deaths(model, place),
        "deaths": yearly.to_dict("records"),
        "doubts": list(doubts),
        "notes": [*doubts, *notes],
    }


def series_of(run: Batch, measures: Sequence[str]) -> pd.DataFrame:
    setup = run.runner.setup
    runs = [
        ("ode", setup.scenario.name, draw, 0, {name: run[name][draw] for name in measures})
        for draw in range(len(run))
    ]
    return series_table(setup.times, runs)


def mean_and_interval(values: Floats) -> dict[str, Any]:
    """Over draws, which are the first axis."""
    low, high = np.quantile(values, [0.025, 0.975], axis=0)
    return {"mean": values.mean(axis=0), "low": low, "high": high}


def before_fitting(problem: Problem, measure: Callable[[Floats], Floats]) -> float | None:
    """The `measure` of misfit at the model's own values, if it has any for this place."""
    values = [problem.setup.base[name] for name in problem.names]
    if problem.borrowed or any(isinstance(value, Series) for value in values):
        return None
    return float(measure(np.array([values]))[0])


def _ratio(calibration: Calibration) -> dict[str, Any] | None:
    """What the fits make of the ratio for which the model has a prior, whether or not they drew from it."""
    problem, prior = calibration.problem, calibration.problem.plan.prior
    values = problem.values_at(calibration.draws)
    if prior is None or any(isinstance(values[name], Series) for name in (prior.parameter, *prior.reads)):
        return None
    ratios = np.broadcast_to(ratio_of(prior, values), len(calibration.draws))
    low, median, high = np.quantile(ratios, [0.025, 0.5, 0.975], method="nearest")
    return {
        "meaning": prior.meaning,
        "parameter": prior.parameter,
        "from_prior": problem.prior is not None,
        "median": median,
        "low": low,
        "high": high,
        "share_above_1": np.mean(ratios > 1),
    }


def _deadly(ratio: dict[str, Any] | None, count: int) -> list[str]:
    if not (ratio and ratio["share_above_1"]):
        return []
    return [
        f"In {round(ratio['share_above_1'] * count):,} of the {count:,} fits, {ratio['meaning']} passes 1, "
        f"against the evidence. For a prior on it, fit the usual parameters and leave {ratio['parameter']} "
        "out of --fit and --set."
    ]


def _overlaps(fit: pd.DataFrame) -> list[str]:
    return [
        f"The periods of the {len(own)} targets for {name} overlap, so they count as "
        f"{own['weight'].sum():.1f} independent ones, and their errors are taken to move together."
        for name, own in fit.groupby("measure", sort=False)
        if (own["weight"] < 1).any()
    ]


def _notes(calibration: Calibration) -> list[str]:
    problem, notes = calibration.problem, []
    if calibration.method == "annealing":
        notes.append(
            "The spread of annealing's fits shows only where its searches stopped, so it gives no "
            "uncertainty intervals. The default method gives those."
        )
    elif len(calibration.draws) < _FEW_FITS and calibration.method != "likelihood":
        notes.append(
            f"With under {_FEW_FITS} fits, uncertainty intervals are rough and tend to be too narrow."
        )
    if not problem.exact_periods and _read_otherwise_now(problem):
        notes.append(
            "This repeats a calibration of version 0.1.0, which read a continuous model at the starts of its "
            "steps and counted overlapping targets as independent. Calibrate afresh for the right fit."
        )
    if shift := problem.plan.shift:
        notes.append(
            f"In this model t = {2020.5 + shift:g} stands for all of 2020, so each year's deaths "
            f"here are summed from t = year {shift:+g}. Other commands sum them from t = year."
        )
    if problem.borrowed and max(target.end for target in problem.targets) < 2025 - INSTANT:
        nation = final_deaths(NATION)
        notes.append(
            f"Deaths in the US fell by {1 - nation[2024] / nation[2023]:.0%} in 2024. These fits have not "
            "seen all of that year, and will miss such a fall. The model opym-current follows it."
        )
    if calibration.dropped:
        notes.append(f"{calibration.dropped} fits were left out: the model cannot run them to its end.")
    if problem.plan.trend_change and (slope := problem.plan.trend_change[1]) in problem.ranges:
        notes.append(
            f"The fitted {slope} compounds to the end of the run. Nothing in the data says that it will."
        )
    return notes + [
        f"ensemble.csv cannot hold the series {name}. Give it again with --set when you use these fits."
        for name, value in problem.fixed.items()
        if isinstance(value, Series)
    ]


def _read_otherwise_now(problem: Problem) -> bool:
    then, now = objective_of(problem), Objective(replace(problem, exact_periods=True))
    middle = then.inputs(np.full((1, len(problem.ranges)), 0.5), then.centre)
    return not np.allclose(then.errors(middle), now.errors(middle), equal_nan=True)


def _draws(problem: Problem, draws: Floats, errors: Floats) -> pd.DataFrame:
    columns = {"total_error": errors} | dict(zip(problem.names, draws.T, strict=True))
    return draws_table(problem.setup.region, columns, problem.fixed)


def draws_table(place: str | None, columns: Mapping[str, Floats], fixed: Values) -> pd.DataFrame:
    """A table that `--params` reads. Its region labels every run that is made from it."""
    numbers = {name: value for name, value in fixed.items() if not isinstance(value, Series)}
    table = pd.DataFrame({**({"region": place} if place else {}), **columns, **numbers})
    table.insert(0, "draw", np.arange(len(table)) + 1)
    return table


def _fit(calibration: Calibration) -> pd.DataFrame:
    objective, best = objective_of(calibration.problem), calibration.best[None]
    at_best, by_draw = (objective.modelled(each) * objective.per_period for each in (best, calibration.draws))
    table = targets_table(calibration.problem.targets, objective.at_least, at_best[0], by_draw)
    if any(target.sd or target.counted for target in calibration.problem.targets):
        table["sd"] = normal_errors(calibration.problem.targets)
    return table.assign(error=objective.errors(best)[0] ** 2, weight=objective.independent)


def targets_table(
    targets: Sequence[Target], lower_bound: Flags | bool, best: Floats, draws: Floats
) -> pd.DataFrame:
    """Each target beside the model, in the target's own units."""
    return pd.DataFrame(
        {
            "measure": [target.measure for target in targets],
            "start": [target.start for target in targets],
            "end": [target.end for target in targets],
            "kind": [
                "borrowed" if target.borrowed_sd else "provisional" if target.provisional else "observed"
                for target in targets
            ],
            "lower_bound": lower_bound,
            "target": [target.value for target in targets],
            "best": best,
            **mean_and_interval(draws),
        }
    )


def _errors(noise: Noise) -> pd.DataFrame:
    rows = [(m.name, m.proportion, m.persistence, m.following) for m in noise.measures]
    return pd.DataFrame(rows, columns=["measure", "relative_sd", "persistence", "correlation_with_whole"])


def _parameters(calibration: Calibration) -> pd.DataFrame:
    problem = calibration.problem
    declared = parameters_of(problem.setup.model)
    drawn = len(problem.names) - len(problem.ranges)
    unsearched = ["drawn, not fitted" if n in problem.drawn else "prior, not fitted" for n in problem.names]
    ranges = np.array([*problem.ranges.values(), *[(np.nan, np.nan)] * drawn])
    return pd.DataFrame(
        {
            "parameter": problem.names,
            "best": calibration.best,
            **mean_and_interval(calibration.draws),
            "range_low": ranges[:, 0],
            "range_high": ranges[:, 1],
            "share_of_range": [*calibration.spread, *[np.nan] * drawn],
            "status": [*calibration.identification.values(), *unsearched[len(problem.ranges) :]],
            "unit": [declared[name].unit for name in problem.names],
            "meaning": [declared[name].meaning for name in problem.names],
        }
    )


def _yearly(calibration: Calibration) -> pd.DataFrame:
    problem = calibration.problem
    (first, last), shift = problem.setup.times[[0, -1]], problem.plan.shift
    years = range(int(np.ceil(first - shift - INSTANT)), int(np.floor(last - shift + INSTANT)))
    spans = [(year + shift, year + 1 + shift) for year in years]
    deaths = totals(
        problem.setup, problem.names, calibration.draws, problem.setup.layout.lead, spans, problem.runner
    )
    seen = [target for target in problem.targets if target.borrowed_sd is None]
    return yearly_table(
        years, deaths, problem.setup.region if has_overdose(problem.setup.model) else None, seen
    )


def yearly_table(years: range, deaths: Floats, place: str | None, seen: Sequence[Target]) -> pd.DataFrame:
    """Overdose deaths in each whole year, beside those recorded and whether the fit saw any of that year."""
    recorded = final_deaths(region_code(place))
    return pd.DataFrame(
        {
            "year": years,
            **mean_and_interval(deaths),
            "recorded": [float(recorded.get(year, np.nan)) for year in years],
            "fitted": [
                any(t.start < year + 1 - INSTANT and t.end > year + INSTANT for t in seen) for year in years
            ],
            "median": np.median(deaths, axis=0),
        }
    )
