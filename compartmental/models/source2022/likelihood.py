"""The objective of Lim et al. (2022): normal errors of fixed size, at every one of 16 steps a year.

The data between whole years are interpolated, so each year counts 16 times. The soft targets, which are
scored at whole years alone, are given the same weight.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from compartmental import Parameters
from compartmental.calibration.plan import PublishedLikelihood
from compartmental.engines.layout import Floats
from compartmental.models.recorded import data_lines
from .inputs import FIRST_YEAR
from .observed import OBSERVED, UNADJUSTED
from .parameters import CLASSES, LIKELIHOOD_NOTE, MEDICATIONS
from .quantities import success

Run = Mapping[str, Floats]  # by measure, as [parameter set, step]

STEPS, LAST_YEAR = 16, 2020
TIMES = np.linspace(FIRST_YEAR, LAST_YEAR, (LAST_YEAR - FIRST_YEAR) * STEPS + 1)
ILLICIT_FROM = 2012.5  # from then on, deaths from synthetics beyond the modelled D_syn count as heroin's

# These are no sampling errors. Each is about the series' own standard deviation over the years, and for D and
# D_her a fifth of that.
SIGMA = {
    "M": 1_430_895.767,
    "A_R": 404_818.2923,
    "A_X": 84_016.14244,
    "N": 221_589.5102,
    "A_H": 503_846.0901,
    "Y_bup": 69_490.5455,
    "Y_mmt": 69_490.5455,
    "Y_viv": 69_490.5455,
    "in_own": 244_638.5925,
    "in_div": 424_543.231,
    "start_her": 118_631.8371,
    "in_her": 30_864.35421,
    "flow_MN": 47_698.01555,
    "flow_RX": 61_271.21504,
    "D_pill": 3209.596892,
    "D_her": 3398.763968,
    "D_syn": 615.5053225,
    "D": 3154.190696,
}
# The authors compare a year's flow with its rate at t = that year.
FLOWS = ("in_own", "in_div", "in_her", "flow_MN", "flow_RX")
MEASURES = {series: f"{series}_rate" if series in FLOWS else series for series in SIGMA}

# The first and last year, the target, and its sigma.
SOFT_TARGETS = {
    "nf_rx": (1999, 2012, 35, 50),  # overdoses survived for each death, on pills
    "nf_her": (1999, 2012, 30, 50),  # and on heroin
    "phi_bup": (2018, 2018, 0.587, 0.5),
    "nx_her": (2019, 2019, 0.2, 0.02),
    "nx_use_her": (2013, 2013, 0.86, 0.05),  # the heroin side's share of naloxone used
    "early_rx": (2013, 2013, 893_153, 104_736),  # people in early remission
    "early_H": (2013, 2013, 284_174, 62_638),
    "stable_rx": (2013, 2013, 1_349_830, 121_285),  # and in stable remission
    "stable_H": (2013, 2013, 485_323, 66_646),
}
_FOR_SOFT_TARGETS = (
    *("O_rx", "O_her", "D_rx", "phi_bup", "nx_her", "nx_rx"),
    *(f"{state}_{g}" for state in "ES" for g in CLASSES),
    *(f"T_{g}_{m}" for g in CLASSES for m in MEDICATIONS),
)


@cache
def _at_steps() -> dict[str, Floats]:
    yearly = OBSERVED | UNADJUSTED
    data = {name: np.interp(TIMES, FIRST_YEAR + np.arange(len(row)), row) for name, row in yearly.items()}
    monthly = ",".join(data_lines(Path(__file__).with_name("buprenorphine.csv")))
    return data | {"Y_bup": np.array(monthly.split(","), dtype=float)}


def observations(run: Run, p: Parameters) -> dict[str, Floats]:
    """Each series at the steps of the run. Three of them depend on the parameters."""
    t = TIMES[: run["D"].shape[1]]
    z = {name: row[: len(t)] for name, row in _at_steps().items()}
    # In 2015 the survey widened its question on misuse.
    old_definition = 1 - np.clip(t - 2014, 0, 1) * p.redef / (1 + p.redef)
    illicit = np.maximum(z["deaths_syn_heroin"] + z["deaths_syn_other"] - run["D_syn"], 0)
    return {name: z[name] for name in SIGMA} | {
        "M": old_definition * z["misuse"],
        "in_own": old_definition * z["misuse_starts"] - z["in_div"],
        "D_her": z["deaths_heroin"] + (t >= ILLICIT_FROM) * illicit,
        "D_syn": z["deaths_syn_other"][t < ILLICIT_FROM],
    }


def _soft_quantities(run: Run, p: Parameters) -> dict[str, Floats]:
    """At whole years."""
    y, s = {name: row[:, ::STEPS] for name, row in run.items()}, {m: success(p, m) for m in MEDICATIONS}
    early = {g: y[f"E_{g}"] + sum(s[m] * y[f"T_{g}_{m}"] for m in MEDICATIONS) for g in CLASSES}
    used_her, used_rx = y["nx_her"] * y["O_her"], y["nx_rx"] * y["O_rx"]
    return {
        "nf_rx": y["O_rx"] / y["D_rx"] - 1,
        "nf_her": y["O_her"] / y["D_her"] - 1,
        "phi_bup": y["phi_bup"],
        "nx_her": y["nx_her"],
        "nx_use_her": used_her / (used_her + used_rx),
        "early_rx": early["R"] + early["X"],
        "early_H": early["H"],
        "stable_rx": y["S_R"] + y["S_X"],
        "stable_H": y["S_H"],
    }


def misfits(run: Run, p: Parameters, data: Mapping[str, Floats] | None = None) -> dict[str, Floats]:
    """Model less data in units of sigma, as far as the run goes. Other `data` replace the observed series."""
    found = {
        name: (run[MEASURES[name]][:, : z.shape[-1]] - z) / SIGMA[name]
        for name, z in (data or observations(run, p)).items()
    }
    for name, y in _soft_quantities(run, p).items():
        first, last, target, sigma = SOFT_TARGETS[name]
        found[name] = (y[:, first - FIRST_YEAR : last - FIRST_YEAR + 1] - target) / sigma * np.sqrt(STEPS)
    return found


LIKELIHOOD = PublishedLikelihood(
    LIKELIHOOD_NOTE,
    misfits,
    steps_per_year=STEPS,
    last_year=LAST_YEAR,
    measures=(*MEASURES.values(), *_FOR_SOFT_TARGETS),
    ranges={"redef": (0.1, 0.5)},
)
