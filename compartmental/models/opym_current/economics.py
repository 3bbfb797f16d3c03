"""Costs to the health-care sector, utilities, and how sure naloxone's effect is.

A cost is what is spent above someone without the disorder. Misuse and illicit use without it have no cost,
and lose no quality of life. Where a source gives no interval, the standard error is a fifth of the value.
"""

import math
from dataclasses import replace

from compartmental import Beta, Economics, Gamma, LogNormal, Moment, Parameter, Parameters, State, Uniform
from compartmental.language.formulas import Formula, Value
from compartmental.language.trends import between
from compartmental.language.vocabulary import Provenance
from .overdose import RISK
from .scenarios import POLICY_YEARS

_WIDTH = 2 * 1.96  # of a 95% interval, in standard errors
_WEEKS = 365.25 / 7
_INJECTING = 0.253  # of people with the disorder (Fairley et al. 2021)
_WITH_DISORDER = 2.0e6  # in the US in 2017, by the survey on which Florence et al. rest (Luo et al. 2021)


def _yearly(weekly: float, injecting: float) -> float:
    return _WEEKS * (weekly + _INJECTING * (injecting - weekly))


# The RESPOND model's other health care, for men aged 36 or 37. It is the same on either medication.
_UNTREATED, _IN_RECOVERY = _yearly(360.0, 496.32), _yearly(253.05, 374.02)
_TREATED_USING, _TREATED_NOT_USING = _yearly(247.0, 361.0), _yearly(168.0, 269.04)

# Walley et al. (2013) found a rate ratio of 0.73 (0.57 to 0.91). This is the error of its log, over that log.
_NALOXONE_ERROR = math.log(0.91 / 0.57) / _WIDTH / -math.log(0.73)


def _cost(
    name: str, mean: float, unit: str, meaning: str, sd: float = 0, kind: Provenance = "printed"
) -> Parameter:
    return Parameter(name, mean, unit, kind, meaning, distribution=Gamma.of(mean, sd or mean / 5))


def _ranged(name: str, low: float, high: float, unit: str, meaning: str) -> Parameter:
    return Parameter(name, (low + high) / 2, unit, "derived", meaning, distribution=Uniform(low, high))


def _utility(name: str, mean: float, low: float, high: float, meaning: str, kind: Provenance) -> Parameter:
    return Parameter(
        name, mean, "utility", kind, meaning, upper=1, distribution=Beta.of(mean, (high - low) / _WIDTH)
    )


PARAMETERS = (
    _cost("c_buprenorphine", 5980, "$ a year", "Buprenorphine with its services, from NIDA"),
    _cost("c_methadone", 6552, "$ a year", "Methadone with its services, from NIDA"),
    _cost(
        "c_disorder",
        31_308e6 / _WITH_DISORDER,
        "$ a year",
        "Other health care due to untreated disorder, from Florence et al. 2021",
        sd=(37_444e6 - 25_171e6) / _WIDTH / _WITH_DISORDER,
        kind="derived",
    ),
    _ranged(
        "c_saved_treated",
        _UNTREATED - _TREATED_USING,
        _UNTREATED - _TREATED_NOT_USING,
        "$ a year",
        "Other health care saved on medication, from RESPOND",
    ),
    _cost(
        "c_saved_recovered",
        _UNTREATED - _IN_RECOVERY,
        "$ a year",
        "Other health care saved in recovery off medication, from RESPOND",
        kind="derived",
    ),
    _cost("c_fatal", 857.97, "$", "Care for a fatal overdose, from RESPOND"),
    _cost("c_survived", 4557.35, "$", "Care for an overdose that naloxone makes non-fatal, from RESPOND"),
    _cost("c_kit", 55.2, "$", "A naloxone kit, from PROFOUND"),
    _ranged("c_distribution", 101, 162, "$", "Handing out a kit, from PROFOUND"),
    Parameter(
        "kits_per_death",
        227,
        "kits",
        "assumed",
        "Kits for each death to be prevented, as in Coffin and Sullivan 2013",
        distribution=LogNormal(227, math.log(716 / 71) / _WIDTH),
    ),
    Parameter(
        "naloxone_strength",
        1.0,
        "power",
        "prior",
        "The power of the naloxone lever, as unsure as in Walley et al. 2013",
        distribution=Gamma.of(1, _NALOXONE_ERROR),
    ),
    _utility(
        "u_disorder",
        0.574,
        0.538,
        0.611,
        "Utility with active disorder, from Wittenberg et al. 2016",
        "printed",
    ),
    _utility(
        "u_treated",
        0.766,
        0.738,
        0.795,
        "Utility on medication or in recovery, from Wittenberg et al. 2016",
        "printed",
    ),
    _utility("u_no_disorder", 0.85, 0.80, 0.90, "Utility without disorder", "assumed"),
)


def medication(p: Parameters, x: Moment) -> float:
    return p.bup_share * p.c_buprenorphine + (1 - p.bup_share) * p.c_methadone


def _kits(state: str) -> Formula:
    """They are bought for the effect that the lever intends, and are paid for whether or not it comes."""
    return lambda p, x: (
        p.kits_per_death * between(1.0 - x.lever["naloxone"], 0.0, 1.0) * RISK[state](p, x) * x.usual_L
    )


_OTHER_CARE: dict[str, Value] = {
    "OUD": "c_disorder",
    "R": lambda p, x: p.c_disorder - p.c_saved_treated,
    **dict.fromkeys(("PR", "NMR"), lambda p, x: p.c_disorder - p.c_saved_recovered),
}
_UTILITY = {"PN": "u_no_disorder", "IN": "u_no_disorder", "OUD": "u_disorder"}
_OVERDOSE_CARE = "Care at an overdose"
COST_OF_DEATH = {_OVERDOSE_CARE: "c_fatal"}


def valued(state: State) -> State:
    name, kits = state.name, _kits(state.name)
    costs: dict[str, Value] = {"Medication": medication} if name == "R" else {}
    costs |= {"Other health care": _OTHER_CARE[name]} if name in _OTHER_CARE else {}
    costs["Naloxone"] = lambda p, x: kits(p, x) * (p.c_kit + p.c_distribution)
    costs[_OVERDOSE_CARE] = lambda p, x: p.c_survived * RISK[name](p, x) * (x.usual_L - x.L)
    return replace(state, utility=_UTILITY.get(name, "u_treated"), cost=costs)


ECONOMICS = Economics(
    perspective="the health-care sector",
    currency="$",
    price_year="mixed, with no adjustment for inflation. It is 2017 for the care due to disorder, "
    "reportedly 2016 for medication, and unknown for all else",
    discount_from=POLICY_YEARS[0],
    outside_utility="u_no_disorder",
    outside_death="m_other",
    bought={
        "Starts of medication": "initiation",
        "Patient-years on medication": {"R": 1.0},
        "Naloxone kits": {state: _kits(state) for state in RISK},
    },
    notes=(
        "Costs are those above someone without the disorder, so they leave out survivors' ordinary care. "
        "They also leave out what it would take to start, keep or prevent more people: add that to a "
        "scenario file as a [[cost]]. The link from naloxone kits to deaths is an assumption, "
        "kits_per_death.",
    ),
)
