"""L, the rate of overdose death in untreated disorder. It is constant within each calendar year."""

import numpy as np

from compartmental import Moment, Parameters
from compartmental.language.formulas import Computed, Formula
from compartmental.language.trends import between
from compartmental.models.opym2023.model import after_relapse

YEARS = range(2015, 2037)
REBOUND_TO, FALL_FROM, REACHED_BY = 2023, 2025, 2028


# Overdose death in each state, as a ratio to L.
RISK: dict[str, Formula] = {
    "PN": lambda p, x: p.m_PN_ratio,
    "IN": lambda p, x: p.m_IN_ratio,
    "OUD": after_relapse,
    "R": lambda p, x: p.m_R_ratio * (p.m_R1_ratio if x.months == 0 else 1.0),
    "PR": lambda p, x: p.m_R_ratio * p.m_PR_ratio,
    "NMR": lambda p, x: p.m_R_ratio * p.m_NMR_ratio,
}


def rate_name(year: int) -> str:
    return f"L_{year}"


def _in_year(p: Parameters, year: Computed) -> Computed:
    """A run that outlasts the model keeps the last year's rate."""
    if isinstance(year, int | float | np.number):
        return p[rate_name(min(int(year), YEARS[-1]))]
    year = np.minimum(np.floor(year), YEARS[-1])
    return sum((year == each) * p[rate_name(each)] for each in YEARS)


def untreated_rate(p: Parameters, x: Moment) -> Computed:
    """The draw's own L. After the data, a named future takes its place, at a steady yearly ratio."""
    year = YEARS[0] + x.step // 12
    goal = np.where(p.future > 0, p[rate_name(REBOUND_TO)], p[rate_name(FALL_FROM)] / 2)
    reached = between((year - p.last_year) / np.maximum(REACHED_BY - p.last_year, 1.0), 0.0, 1.0)
    named = _in_year(p, p.last_year) ** (1 - reached) * goal**reached
    weight = abs(p.future) * (year > p.last_year)
    return _in_year(p, year) ** (1 - weight) * named**weight
