"""From surveys and drug sales to numbers of people, as in the supplement of Chhatwal et al. (2023)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from compartmental.errors import InputError, pick

SURVEY_MULTIPLIERS = {"PN": 2.4724, "IN": 3.9447, "OUD": 5.4171}
"""People for each one that the National Survey on Drug Use and Health (NSDUH) finds, as published."""

BUPRENORPHINE_MG_PER_DAY = 16.0

# How much of the under-reporting of opioid use disorder the paper assumes for each group.
_SHARE_OF_UNDERCOUNT = {"PN": 1 / 3, "IN": 2 / 3, "OUD": 1.0}


def survey_multipliers(true_oud: float, surveyed_oud: float) -> dict[str, float]:
    """Multipliers for a place with its own estimate of opioid use disorder, such as by capture-recapture.

    Those for prescription misuse (``PN``) and illicit use (``IN``) without a disorder lie one and two thirds
    of the way from 1 to that for ``OUD``. The paper's come from Massachusetts: 297,914 against 54,995.
    """
    ratio = float(_positive(true_oud, "true_oud") / _positive(surveyed_oud, "surveyed_oud"))
    return {group: 1 + share * (ratio - 1) for group, share in _SHARE_OF_UNDERCOUNT.items()}


def people_from_survey(surveyed: ArrayLike, group: str) -> NDArray[np.float64]:
    """NSDUH's count of the group ``PN``, ``IN`` or ``OUD``, corrected for under-reporting."""
    return _amount(surveyed, "surveyed") * pick("survey group", group, SURVEY_MULTIPLIERS)


def people_on_buprenorphine(
    grams: ArrayLike, year: ArrayLike, mg_per_day: float = BUPRENORPHINE_MG_PER_DAY
) -> NDArray[np.float64]:
    """The average number of people in treatment on any day, from the grams distributed in a calendar year.

    Parameters
    ----------
    grams
        The year's total, as in the DEA's ARCOS retail drug summary.
    year
        The calendar year, which has 365 or 366 days.
    mg_per_day
        The average dose.
    """
    amounts, years = _amount(grams, "grams"), _positive(year, "year")
    if (years % 1).any():
        raise InputError("year must be a whole calendar year, such as 2017.")
    if amounts.size > 1 and years.size > 1 and amounts.shape != years.shape:
        raise InputError(f"There are {amounts.size} amounts and {years.size} years. Give a year for each.")
    leap = (years % 4 == 0) & ((years % 100 != 0) | (years % 400 == 0))
    return amounts / (365 + leap) / (_positive(mg_per_day, "mg_per_day") / 1000)


def _amount(values: ArrayLike, name: str) -> NDArray[np.float64]:
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or a list of numbers.") from None
    if not (np.isfinite(numbers) & (numbers >= 0)).all():
        raise InputError(f"{name} cannot be negative, infinite or missing.")
    return numbers


def _positive(values: ArrayLike, name: str) -> NDArray[np.float64]:
    numbers = _amount(values, name)
    if not numbers.all():
        raise InputError(f"{name} must be greater than zero.")
    return numbers
