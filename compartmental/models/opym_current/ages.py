"""Ages and sexes for the model's people, and other-cause death by both.

Deaths cannot tell how many of an age are at risk from how high their risk is. Here risk is the same at every
age and in both sexes, so the recorded pattern is put down to numbers of people alone.
"""

import csv
from functools import cache
from pathlib import Path
from typing import cast

import numpy as np

from compartmental import Series
from compartmental.engines.expected import run_chain
from compartmental.engines.layout import Floats, sum_by
from compartmental.engines.setup import parameters_of, prepare
from compartmental.language.trends import INSTANT
from compartmental.language.vocabulary import DEATHS
from compartmental.models import recorded
from compartmental.models.recorded import LAST_FINAL, NATION
from .model import MODEL
from .overdose import YEARS

SEXES = ("female", "male")
AT_RISK = ("PN", "IN")  # those who start in or enter these states share one mix, and everyone else another
AGES = np.arange(12, 80)  # on joining the run
EXCESS = 0.0098  # of other deaths a year with disorder, over the life table's (Fairley et al. 2021)
TABLE = Path(__file__).with_name("ages.csv")

_FITTED_YEARS = range(YEARS[0], LAST_FINAL + 1)
_BANDS = np.arange(15, 86, 10)  # the edges of the recorded ages
_LIFE_TABLE_YEAR = 2023
_SMOOTHNESS, _EXACTLY = 5.0, 1e3  # weights in the fit, against an error in a share of deaths


def _numbers(path: Path, labels: int) -> Floats:
    _, *rows = csv.reader(recorded.data_lines(path))
    return np.array([[float(cell or 0) for cell in row[labels:]] for row in rows])


def recorded_deaths() -> Floats:
    """[sex, band of ten years from 15, year from 2015]"""
    table = _numbers(Path(recorded.__file__).with_name("deaths_by_age.csv"), 2)
    return table.reshape(len(SEXES), len(_BANDS) - 1, -1)


@cache
def other_death() -> Floats:
    """[sex, age to 99]: the life table's yearly hazard, less that of opioid overdose, which it includes."""
    hazard = -np.log1p(-_numbers(Path(recorded.__file__).with_name("life_table.csv"), 1).T)
    # Residents are taken to have the life table's own ages.
    alive = np.exp(hazard / 2 - hazard.cumsum(axis=1))
    residents = alive / alive.sum() * (recorded.residents(NATION, _LIFE_TABLE_YEAR) or 0)
    ages = slice(_BANDS[0], _BANDS[-1])
    in_band = residents[:, ages].reshape(len(SEXES), -1, 10).sum(axis=2)
    hazard[:, ages] -= np.repeat(recorded_deaths()[..., _LIFE_TABLE_YEAR - YEARS[0]] / in_band, 10, axis=1)
    return hazard


def usual_death(parameter: str) -> float:
    """The model's rate of other death, which knows no age."""
    return cast(float, parameters_of(MODEL)[parameter].value)


def shipped_shares() -> Floats:
    """[with disorder, then at risk; sex; one of `AGES`]"""
    return _numbers(TABLE, 1).T.reshape(2, len(SEXES), -1)


def _deaths_by_joining() -> Floats:
    """[year, those with disorder at the start, and then those who come to be at risk in each year]"""
    setup = prepare(MODEL, region=NATION, end=_FITTED_YEARS.stop)
    layout, start = setup.layout, run_chain(setup).trajectory.stocks[0]
    at_risk = np.isin(np.array(layout.states)[layout.cell_state], AT_RISK)

    def deaths(people: Floats, entering: int) -> list[float]:
        edges = (
            entering - 2 * INSTANT,
            entering - INSTANT,
            entering + 1 - 2 * INSTANT,
            entering + 1 - INSTANT,
        )
        only = {n: Series(edges, (0, *[setup.base[n]] * 2, 0)) for n in ("lambda_PN", "lambda_IN")}  # type: ignore[arg-type]
        return list(run_chain(setup.with_values(only), initial=people).trajectory.by_year(DEATHS).values())

    groups = [
        (start * ~at_risk, 0),
        *((start * at_risk * (year == YEARS[0]), year) for year in _FITTED_YEARS),
    ]
    return np.transpose([deaths(*group) for group in groups])


def fitted_shares() -> Floats:
    """The smooth mixes whose deaths, as they age, come nearest to each year's recorded shares.

    Age adds the same hazard in every state, so it only thins each cohort's deaths, which stay linear.
    """
    from scipy.optimize import nnls

    by_joining, counts = _deaths_by_joining(), recorded_deaths()
    added = other_death() - usual_death("m_other")
    lost = added.cumsum(axis=1) - added / 2  # up to the middle of each year of age
    rows, sexes = [], np.arange(len(SEXES))
    for year, own in enumerate(by_joining):
        deaths = np.zeros((len(SEXES), len(_BANDS) - 1, 2, len(SEXES), len(AGES)))
        for group, joined in enumerate([0, *range(year + 1)]):
            ages = AGES + year - joined
            band = np.clip(np.searchsorted(_BANDS, ages, "right") - 1, 0, len(_BANDS) - 2)
            share = own[group] / own.sum() * np.exp(lost[:, AGES] - lost[:, ages])
            spread = sum_by(band, share[:, :, None] * np.eye(len(AGES)), len(_BANDS) - 1)
            deaths[sexes, :, min(group, 1), sexes] += spread.swapaxes(1, 2)
        cells = deaths.reshape(counts[..., year].size, -1)
        rows.append(cells - np.outer(counts[..., year] / counts[..., year].sum(), cells.sum(axis=0)))
    bends = np.kron(np.eye(2 * len(SEXES)), np.diff(np.eye(len(AGES)), 2, axis=0))
    sums = np.kron(np.eye(2), np.ones(len(SEXES) * len(AGES)))
    matrix = np.vstack([*rows, _SMOOTHNESS * bends, _EXACTLY * sums])
    shares = nnls(matrix, np.append(np.zeros(len(matrix) - 2), [_EXACTLY] * 2), maxiter=50_000)[0]
    return np.asarray(shares).reshape(2, len(SEXES), -1)


def write_shares() -> None:
    names = [f"{group}_{sex}" for group in ("with_disorder", "at_risk") for sex in SEXES]
    rows = zip(AGES, fitted_shares().reshape(len(names), -1).T, strict=True)
    lines = ["# Shares by age on joining the run, as ages.py fits them.", ",".join(["age", *names])]
    lines += [",".join([str(age), *(f"{share:.5f}" for share in own)]) for age, own in rows]
    TABLE.write_text("\n".join(lines) + "\n", encoding="utf-8")
