"""A fit of `opym-current` as the tables and summary of a result folder."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from compartmental import Model
from compartmental.engines.batch import Batch, MakeRunner
from compartmental.engines.layout import Floats
from compartmental.engines.setup import parameters_of
from compartmental.language.vocabulary import DEATHS, Values
from compartmental.models.opym_current import fit as current
from compartmental.models.opym_current.model import MODEL
from compartmental.models.opym_current.overdose import YEARS, rate_name
from compartmental.models.opym_current.parameters import data_notes
from compartmental.models.opym_current.targets import PLAN
from compartmental.models.recorded import final_deaths
from opioidsim._report.numbers import share
from opioidsim._study.recorded import is_far
from opioidsim._study.tables import MANY_RUNS
from opioidsim._workers.runtime import Findings
from .doubts import absurdities, measures_to_check, misses
from .findings import (
    draws_table,
    mean_and_interval,
    series_of,
    summary_of,
    targets_table,
    yearly_table,
)

# Survivors of an overdose die of another at 2.1% a year (Larochelle et al. 2018).
_HIGHEST_RATE = 0.05
_UNLIKE_RECORD = 1.3


def solved_findings(
    evidence: current.Evidence,
    place: str,
    held: Values,
    fits: int,
    seed: int,
    notes: Sequence[str],
    model: Model,
    people: MakeRunner | None,
) -> Findings:
    draws = current.fit(evidence, fits, seed, held, model, people)
    runner, values = current.runner_for(held, model=model), dict(zip(current.NAMES, draws.T, strict=True))
    runner = people(runner.setup, current.NAMES, ()) if people else runner
    measures = [DEATHS, *current.LEVELS, *measures_to_check(runner.setup, PLAN)] if fits > MANY_RUNS else None
    run = current.runnable(runner.run(draws, measures))
    targets = [*evidence.deaths, *evidence.levels]
    deaths = current.yearly_deaths(run)
    levels = [current.average(run, each.measure, each.start, each.end) for each in evidence.levels]
    modelled = np.column_stack([deaths[:, : len(evidence.deaths)], *levels])
    fit = targets_table(targets, False, modelled[0], modelled)
    yearly = yearly_table(YEARS, deaths, place, targets)
    doubts = [
        *_unlike_record(evidence, place),
        *_too_deadly(values, evidence.last_year),
        *misses(fit, place),
        *absurdities(run, PLAN, yearly, evidence.anchors.residents),
    ]
    said = data_notes(place, {name: float(column[0]) for name, column in values.items()})
    summary = summary_of(model, place, yearly, doubts, [*said, *notes, *_capped(values, evidence.last_year)])
    summary |= {"method": "solved", "fits": fits, "last_year": evidence.last_year}
    summary |= {"residents": evidence.anchors.residents}
    ensemble = draws_table(place, values, held)
    tables = {
        "ensemble": ensemble,
        "best": ensemble[:1],
        "fit": fit,
        "parameters": _parameters(draws, held, evidence.last_year),
        "yearly": yearly,
        "people": _people(run),
        "series": series_of(run, [DEATHS] if measures else list(run.measures)),
    }
    return Findings(summary, tables)


def _unlike_record(evidence: current.Evidence, place: str) -> list[str]:
    """Such as a county's deaths, or one drug's, fitted to a whole state's people."""
    recorded = final_deaths(place)
    for count in reversed(evidence.deaths):
        known = recorded.get(round(count.start))
        if (
            known
            and is_far(count.value, known)
            and not 1 / _UNLIKE_RECORD < count.value / known < _UNLIKE_RECORD
        ):
            return [
                f"The fit has {count.value:,.0f} deaths in {count.start:.0f}, where {place} recorded "
                f"{known:,}. Check that the targets count all opioid deaths. For a county, give --residents."
            ]
    return []


def _too_deadly(values: dict[str, Floats], last_year: int) -> list[str]:
    rates = {year: values[rate_name(year)][0] for year in range(YEARS[0], last_year + 1)}
    year = max(rates, key=rates.__getitem__)
    if rates[year] <= _HIGHEST_RATE:
        return []
    return [
        f"The fits imply that {share(rates[year])} of people with untreated disorder died of an overdose in "
        f"{year}, over twice the rate among survivors of one. Check the residents, or give a target for "
        "with_disorder."
    ]


def _capped(values: dict[str, Floats], last_year: int) -> list[str]:
    later = np.array([values[rate_name(year)] for year in YEARS if year > last_year], ndmin=2)
    count = (later >= current.HIGHEST_PROJECTED).any(axis=0).sum()
    cap = share(current.HIGHEST_PROJECTED, 0)
    return [f"In {count:,} of the fits, projected overdose death reaches its cap of {cap} a year."] * bool(
        count
    )


def _people(run: Batch) -> pd.DataFrame:
    """Each level's average over each year."""
    return pd.concat(
        pd.DataFrame({"measure": name, "year": YEARS, **mean_and_interval(averages)})
        for name in current.LEVELS
        for averages in [run[name][:, :-1].reshape(len(run), -1, 12).mean(axis=2)]
    ).reset_index(drop=True)


def _parameters(draws: Floats, held: Values, last_year: int) -> pd.DataFrame:
    declared = parameters_of(MODEL)
    status = {rate_name(year): "fitted" if year <= last_year else "projected" for year in YEARS}
    status |= {"last_year": "data", "last_final_year": "data"} | dict.fromkeys(held, "set")
    return pd.DataFrame(
        {
            "parameter": current.NAMES,
            "best": draws[0],
            **mean_and_interval(draws),
            "status": [status.get(name, "prior, not fitted") for name in current.NAMES],
            "unit": [declared[name].unit for name in current.NAMES],
            "meaning": [declared[name].meaning for name in current.NAMES],
        }
    )
