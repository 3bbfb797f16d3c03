"""What the national model is fitted to, up to 2015, from the supplement of Chen et al. (2019)."""

from compartmental.calibration.plan import CalibrationPlan, Range, yearly
from .parameters import FITTED, SAMPLED

# The first year, and a value a year from then on.
OBSERVED = {
    "N": (2002, (
        9_451_560, 10_286_778, 9_853_595, 10_030_636, 10_425_880, 10_596_588, 10_155_192, 10_452_059,
        10_324_665, 9_134_108, 10_415_868, 8_933_049, 8_096_621,
    )),
    "D": (2002, (
        1_453_161, 1_299_348, 1_354_599, 1_439_493, 1_518_935, 1_603_280, 1_575_440, 1_579_737, 1_661_686,
        1_575_867, 1_788_298, 1_614_243, 1_590_185,
    )),
    "I": (2002, (
        403_624, 328_438, 404_359, 380_504, 546_431, 369_979, 485_425, 653_461, 635_885, 651_817, 683_166,
        656_118, 979_016, 841_308,
    )),
    "overdose_deaths": (2002, (
        11_919, 12_938, 13_753, 14_918, 17_542, 18_510, 19_582, 20_421, 21_088, 22_782, 23_166, 25_051,
        28_645, 33_090,
    )),
    "illicit_overdose_deaths": (2002, (
        2089, 2080, 1881, 2009, 2772, 2408, 3041, 3656, 3294, 4397, 5925, 8257, 12_644, 18_913,
    )),
    "illicit_share_of_initiates": (2005, (
        0.087, 0.1, 0.077, 0.083, 0.088, 0.103, 0.128, 0.165, 0.223, 0.22, 0.333,
    )),
}  # fmt: skip


def ranges() -> dict[str, Range]:
    """None is published. These are the fits' mean ± 3 SD with rates kept positive, and more for m_I."""
    spans = {
        name: (mean - 3 * sd if "_apc" in name else max(mean - 3 * sd, 0.0), mean + 3 * sd)
        for name, (mean, sd) in FITTED.items()
    }
    return spans | {"m_I": (spans["m_I"][0], 0.0065)}


PLAN = CalibrationPlan(
    "Targets from the supplement of Chen et al. (2019); ranges are the mean ± 3 SD of its fits",
    targets={None: [target for name, row in OBSERVED.items() for target in yearly(name, *row)]},
    ranges={None: ranges()},
    scale="first",
    parts={"illicit_overdose_deaths": "overdose_deaths"},
    drawn=SAMPLED,
    drawn_in_logs=("lambda_N_apc1", "lambda_N_apc2"),
    instant=0.5,
    read_as={
        "overdose_deaths": "overdose_death_rate",
        "illicit_overdose_deaths": "illicit_overdose_death_rate",
    },
    trend_change=("late_trend_year", "late_trend"),
    fits=1000,
)
