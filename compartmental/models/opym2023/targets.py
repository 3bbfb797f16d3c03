"""What the Opioid Policy Model is fitted to, up to 2020, from the supplement of Chhatwal et al. (2023)."""

import math

from compartmental.calibration.plan import CalibrationPlan, Lending, Range, Target, yearly
from .medication import PRIOR
from .parameters import COLUMNS, FITTED, REGIONS

# A value a year from 2015: death certificates, and people on buprenorphine or methadone.
YEARLY: dict[str, dict[str, tuple[int, ...]]] = {
    "overdose_deaths": {
        "OH": (2695, 3610, 4286, 3234, 3444, 4380),
        "KY": (883, 988, 1160, 989, 1036, 1686),
        "MA": (1549, 1990, 1913, 1990, 1969, 2064),
        "NY": (2162, 3005, 3220, 2987, 2934, 4230),
    },
    "illicit_overdose_deaths": {
        "OH": (2269, 3159, 3879, 2979, 3253, 4191),
        "KY": (596, 714, 934, 818, 875, 1531),
        "MA": (1418, 1836, 1789, 1879, 1896, 1965),
        "NY": (1588, 2431, 2737, 2521, 2570, 3872),
    },
    "on_moud": {
        "OH": (35_654, 38_579, 42_885),
        "KY": (24_476, 25_133, 28_540),
        "MA": (41_532, 43_604, 50_046),
        "NY": (65_271, 65_567, 72_074),
    },
}

# The national household survey, pooled over these years and already multiplied for under-reporting.
SURVEY_YEARS = ((2015, 2016), (2016, 2017), (2017, 2018), (2016, 2018))
SURVEY = {
    "PN": {
        "OH": (918_799, 947_231, 745_007, 813_780),
        "KY": (315_830, 280_323, 277_372, 277_459),
        "MA": (413_283, 303_078, 304_488, 322_761),
        "NY": (1_270_169, 1_066_832, 918_825, 981_687),
    },
    "IN": {
        "OH": (8401, 39_060, 64_103, 42_735),
        "KY": (17_170, 3207, 14_543, 11_833),
        "MA": (16_320, 50_890, 91_877, 67_306),
        "NY": (82_755, 42_749, 10_522, 33_421),
    },
    "past_year_oud": {
        "OH": (448_217, 547_251, 743_081, 633_791),
        "KY": (336_242, 271_983, 300_384, 303_036),
        "MA": (297_914, 382_560, 367_568, 332_956),
        "NY": (568_369, 607_884, 522_441, 553_174),
    },
    "rx_misuse_incidence": {
        "OH": (195_860, 140_915, 143_985, 144_957),
        "KY": (75_771, 41_872, 31_898, 42_474),
        "MA": (109_916, 129_924, 105_928, 123_048),
        "NY": (257_974, 195_869, 136_132, 173_080),
    },
}

# The mean of 2015 to 2020, from CDC WONDER.
RESIDENTS = {"OH": 11_660_000, "KY": 4_455_000, "MA": 6_859_000, "NY": 19_620_000}


def targets(region: str) -> list[Target]:
    counted = [target for name, rows in YEARLY.items() for target in yearly(name, 2015, rows[region])]
    return counted + [
        Target(name, first, last + 1, value)
        for name, rows in SURVEY.items()
        for (first, last), value in zip(SURVEY_YEARS, rows[region], strict=True)
    ]


def ranges(region: str) -> dict[str, Range]:
    """The paper publishes none. These are its fits' mean ± 3 SD, cut at natural limits."""
    spans = {}
    for name, row in FITTED.items():
        mean, sd = row[COLUMNS.index(region)]
        low = -0.5 if name == "lambda_IN_apc" else max(mean - 3 * sd, 0.0)
        spans[name] = (low, min(mean + 3 * sd, 1.0 if name == "q_R_odRx" else math.inf))
    return spans


PLAN = CalibrationPlan(
    "Targets from the supplement of Chhatwal et al. (2023); ranges are the mean ± 3 SD of its fits",
    targets={region: targets(region) for region in REGIONS},
    ranges={region: ranges(region) for region in REGIONS},
    at_least=("IN",),
    parts={"illicit_overdose_deaths": "overdose_deaths"},
    prior=PRIOR,
    trend_change=("late_trend_year", "late_trend"),
    lending=Lending(
        RESIDENTS,
        # Left unscaled, overdose in recovery would outrun that in disorder wherever deaths are few.
        deadly=("m_PN", "m_IN", "m_PD", "m_ID", "s_odMOUD"),
        # Fentanyl reached these four states early. Elsewhere deaths rose less by 2017, and more in 2020.
        ranges={"m_ID_apc": (-0.4, 1.0), "covid_mortality": (0.8, 2.5)},
        # Over its whole search range, treatment would be as likely to raise the risk of death as to lower it.
        by_value=("s_odMOUD",),
    ),
    # The paper's own highest targets are 7.5% and 0.7% of a state's residents.
    most_per_head={"past_year_oud": 0.10, "on_moud": 0.04},
    fits=1000,
)
