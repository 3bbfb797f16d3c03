"""A calibration as the tables and summary of a result folder."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from compartmental import Series
from compartmental.calibration.ensemble import Calibration
from compartmental.calibration.objective import Objective, objective_of
from compartmental.calibration.periods import totals
from compartmental.calibration.prior import ratio_of
from compartmental.calibration.problem import Problem
from compartmental.engines.layout import Floats
from compartmental.engines.setup import parameters_of
from compartmental.language.trends import INSTANT
from compartmental.language.vocabulary import DEATHS
from compartmental.models.recorded import recorded_deaths
from opioidsim._report.labels import meanings_of
from opioidsim._report.numbers import significant
from opioidsim._study.tables import MANY_RUNS, headline_of, series_table
from opioidsim._workers.runtime import Findings

_FEW_FITS = 100
_FAR_OFF = 1.5  # a ratio of fits to targets, either way


def findings_of(calibration: Calibration, targets_from: str) -> Findings:
    problem, count = calibration.problem, len(calibration.draws)
    setup, model = problem.setup, problem.setup.model
    projection = calibration.projection(headline_of(setup) if count > MANY_RUNS else None)
    measures = [{name: values[draw] for name, values in projection.measures.items()} for draw in range(count)]
    runs = [("ode", setup.scenario.name, draw, 0, own) for draw, own in enumerate(measures)]
    yearly, identification = _yearly(calibration), calibration.identification
    fit, ratio = _fit(calibration), _ratio(calibration)
    summary = {
        "model": model.name,
        "title": model.title,
        "citation": model.citation,
        "place": setup.region,
        "method": calibration.method,
        "fits": count,
        "targets_from": targets_from,
        "plan_source": problem.plan.source,
        "error_scale": problem.plan.scale,
        "best_total_error": calibration.best_error,
        "median_total_error": float(np.median(calibration.errors)),
        "uncalibrated_total_error": _uncalibrated_error(calibration),
        "not_identified": [name for name, word in identification.items() if word == "not identified"],
        "weakly_identified": [name for name, word in identification.items() if word == "weakly identified"],
        "meanings": meanings_of(model),
        "recorded_deaths": recorded_deaths(setup.region),
        "deaths": yearly.to_dict("records"),
        "borrowed": list(problem.borrowed),
        "ratio": ratio,
        "notes": [
            *problem.notes,
            *_deadly(ratio, count),
            *_overlaps(fit),
            *_misses(fit, setup.region),
            *_notes(calibration),
        ],
    }
    tables = {
        "ensemble": _draws(calibration, calibration.draws, calibration.errors),
        "best": _draws(calibration, calibration.best[None], np.array([calibration.best_error])),
        "fit": fit,
        "errors": _errors(calibration),
        "parameters": _parameters(calibration),
        "yearly": yearly,
        "series": series_table(setup.times, runs),
    }
    return Findings(summary, tables)


def _mean_and_interval(values: Floats) -> dict[str, Any]:
    """Over draws, which are the first axis."""
    low, high = np.quantile(values, [0.025, 0.975], axis=0)
    return {"mean": values.mean(axis=0), "low": low, "high": high}


def _uncalibrated_error(calibration: Calibration) -> float | None:
    problem = calibration.problem
    values = [problem.setup.base[name] for name in problem.names]
    if problem.borrowed or any(isinstance(value, Series) for value in values):
        return None
    return float(objective_of(problem).total_error(np.array([values]))[0])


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


def _misses(fit: pd.DataFrame, place: str | None) -> list[str]:
    """Such as one state's deaths fitted within another's search ranges."""
    own = fit[(fit["kind"] != "borrowed") & ~fit["lower_bound"]]
    levels = own.groupby("measure")[["mean", "target"]].mean().abs()
    missed = levels[levels.max(axis=1) > _FAR_OFF * levels.min(axis=1)]
    return [
        f"The fits miss {name}: they average {significant(fitted)} where the targets average "
        f"{significant(target)}. Check the units{f' and that they are for {place}' if place else ''}, or "
        "widen the search with --fit."
        for name, fitted, target in missed.itertuples()
    ]


def _notes(calibration: Calibration) -> list[str]:
    problem, notes = calibration.problem, []
    if calibration.method == "annealing":
        notes.append(
            "The spread of annealing's fits shows only where its searches stopped, so it gives no "
            "uncertainty intervals. The default method gives those."
        )
    elif len(calibration.draws) < _FEW_FITS:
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
        nation = recorded_deaths("US")
        notes.append(
            f"Deaths in the US fell by {1 - nation[2024] / nation[2023]:.0%} in 2024. These fits have not "
            "seen all of that year, and will miss such a fall. Recent targets and --trend-change 2023 can "
            "follow it."
        )
    if calibration.dropped:
        notes.append(f"{calibration.dropped} fits were left out: the model cannot run them to its end.")
    if problem.plan.trend_change and (slope := problem.plan.trend_change[1]) in problem.ranges:
        notes.append(
            f"The fitted {slope} compounds to the end of the run. Nothing in the data says that it will."
        )
    notes += [
        f"ensemble.csv cannot hold the series {name}. Give it again with --set when you use these fits."
        for name, value in problem.fixed.items()
        if isinstance(value, Series)
    ]
    return notes


def _read_otherwise_now(problem: Problem) -> bool:
    then, now = objective_of(problem), Objective(replace(problem, exact_periods=True))
    middle = then.inputs(np.full((1, len(problem.ranges)), 0.5), then.centre)
    return not np.allclose(then.errors(middle), now.errors(middle), equal_nan=True)


def _draws(calibration: Calibration, draws: Floats, errors: Floats) -> pd.DataFrame:
    """A table that `--params` reads. Its region labels every run that is made from it."""
    problem = calibration.problem
    columns: dict[str, Any] = {"draw": np.arange(len(draws)) + 1}
    if problem.setup.region:
        columns["region"] = problem.setup.region
    columns |= {"total_error": errors} | dict(zip(problem.names, draws.T, strict=True))
    return pd.DataFrame(columns | {n: v for n, v in problem.fixed.items() if not isinstance(v, Series)})


def _fit(calibration: Calibration) -> pd.DataFrame:
    """Each target beside the model, in the target's own units."""
    targets, objective = calibration.problem.targets, objective_of(calibration.problem)
    best = calibration.best[None]
    return pd.DataFrame(
        {
            "measure": [target.measure for target in targets],
            "start": [target.start for target in targets],
            "end": [target.end for target in targets],
            "kind": [
                "borrowed" if target.borrowed_sd else "provisional" if target.provisional else "observed"
                for target in targets
            ],
            "lower_bound": objective.at_least,
            "target": [target.value for target in targets],
            "best": objective.modelled(best)[0] * objective.per_period,
            **_mean_and_interval(objective.modelled(calibration.draws) * objective.per_period),
            "error": objective.errors(best)[0] ** 2,
            "weight": objective.independent,
        }
    )


def _errors(calibration: Calibration) -> pd.DataFrame:
    rows = [(m.name, m.proportion, m.persistence, m.following) for m in calibration.noise.measures]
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
            **_mean_and_interval(calibration.draws),
            "range_low": ranges[:, 0],
            "range_high": ranges[:, 1],
            "share_of_range": [*calibration.spread, *[np.nan] * drawn],
            "status": [*calibration.identification.values(), *unsearched[len(problem.ranges) :]],
            "unit": [declared[name].unit for name in problem.names],
            "meaning": [declared[name].meaning for name in problem.names],
        }
    )


def _yearly(calibration: Calibration) -> pd.DataFrame:
    """Overdose deaths in each whole year, beside those recorded and whether the fit saw any of that year."""
    problem = calibration.problem
    (first, last), shift = problem.setup.times[[0, -1]], problem.plan.shift
    years = range(int(np.ceil(first - shift - INSTANT)), int(np.floor(last - shift + INSTANT)))
    spans = [(year + shift, year + 1 + shift) for year in years]
    deaths = totals(problem.setup, problem.names, calibration.draws, DEATHS, spans)
    recorded = recorded_deaths(problem.setup.region)
    seen = [t for t in problem.targets if t.borrowed_sd is None]
    return pd.DataFrame(
        {
            "year": years,
            **_mean_and_interval(deaths),
            "recorded": [float(recorded.get(year, np.nan)) for year in years],
            "fitted": [
                any(t.start < year + 1 - INSTANT and t.end > year + INSTANT for t in seen) for year in years
            ],
        }
    )
