"""Overdose death on medication against that in untreated disorder, and what the evidence says of it.

The paper's `s_odMOUD` is not that ratio. It scales a fixed rate, `m_R`, whatever the untreated rate is.
"""

import numpy as np

from compartmental import Parameters
from compartmental.calibration.plan import RatioPrior
from compartmental.language.formulas import Computed
from compartmental.language.trends import taper

GROWING_YEARS = 2


def untreated(p: Parameters, years: float) -> float:
    """Overdose death in untreated disorder, `years` into the run, before what multiplies every rate."""
    return p.m_PD + p.m_ID * taper(p.m_ID_apc, years, years=GROWING_YEARS)


def recovery_scale(p: Parameters, years: float) -> Computed:
    """Multiplies overdose death in treatment and recovery. From 2017 it is `s_odMOUD`, as in the paper."""
    settled = untreated(p, float(GROWING_YEARS))
    gap = (untreated(p, years) - settled) / np.where(settled > 0, settled, 1.0)
    return p.s_odMOUD * (1 + p.m_R_follows * gap)


def highest_ratio(p: Parameters) -> float:
    """The untreated rate moves one way until 2017, so the ratio is highest then or at the start."""
    first, last = (p.m_R * recovery_scale(p, t) / untreated(p, t) for t in (0.0, float(GROWING_YEARS)))
    return np.maximum(first, last)


PRIOR = RatioPrior(
    "s_odMOUD",
    "the ratio of overdose death on medication, from month 2, to that in untreated disorder",
    highest_ratio,
    reads=("m_R", "m_PD", "m_ID", "m_ID_apc", "m_R_follows"),
    interval=(0.15, 0.60),
    source="Sordo et al. 2017 found 0.21 and 0.30, and Larochelle et al. 2018 found 0.41",
    values={"m_R_follows": 1.0},
)
