"""The national series that drive the model, and their projections.

Lim et al. compiled them (github.com/FDA/SOURCE) from NSDUH, NVSS, N-SSATS, NFLIS and IQVIA. The value for a
year sits at t = that year.
"""

from collections.abc import Iterator

import numpy as np

from compartmental import Moment, Parameter, Parameters, Series
from compartmental.language.trends import between
from compartmental.language.vocabulary import Formula

FIRST_YEAR = 1999

# The population is projected to 2032; the rest stop where the data do.
INPUTS: dict[str, tuple[float, ...]] = {
    "pop": (
        221_122_575, 223_279_598, 225_635_789, 235_143_245, 237_682_009, 240_514_815, 243_220_283,
        246_021_656, 247_845_207, 249_815_089, 251_815_533, 253_619_107, 257_598_944, 260_057_325,
        262_391_455, 265_122_864, 267_694_489, 269_430_135, 272_103_335, 273_753_043, 275_221_248,
        277_196_227.1, 279_162_371.2, 281_115_313.8, 283_051_165, 284_966_144.7, 286_858_624.6,
        288_731_104.7, 290_576_085.2, 292_390_232.6, 294_170_213.7, 295_914_136.9, 297_619_618,
        299_285_750.3,
    ),
    "fent": (
        0, 0, 0, 0, 0, 0, 0, 0, 0.01075520224, 0.005631494887, 0.005779885643, 0.006104203618,
        0.005381478744, 0, 0.006406057589, 0.02790899422, 0.08231731145, 0.1847360177, 0.3221008378,
        0.4061043655, 0.4727169077, 0.5621288831,
    ),
    "kits": (
        1103.5, 3310.5, 4414, 5517.5, 9350.5, 13_113.5, 14_940.5, 24_726.5, 26_676.5, 35_491, 39_442,
        47_435, 49_586, 69_053, 141_502, 211_278.6882, 325_817.1784, 573_797.0673, 916_335.7544,
        1_500_485.953, 1_931_149, 2_303_624,
    ),
    "price": (
        1, 1.018987342, 1.012658228, 0.8481012658, 0.9113924051, 0.8734177215, 0.7341772152, 0.7974683544,
        0.7594936709, 0.675083429, 0.6391240343, 0.6815510461, 0.5580719305, 0.5876234103, 0.6186848153,
        0.6384049006, 0.5371045648, 0.4914832577, 0.4812240974, 0.4872424439, 0.4872424439,
    ),
    "prov": (
        0, 0, 0, 0, 1893, 3256, 5484, 8555.5, 10_637, 14_365.33333, 15_817.5, 18_023.5, 20_148, 22_198,
        23_629, 25_738, 28_930.5, 32_123, 42_037, 57_426.5, 66_800, 94_223, 114_376,
    ),
    "cap_mmt": (
        183_664.5497, 199_188.2217, 229_790.4157, 260_392.6097, 262_128.1755, 278_245.9584, 272_327.9446,
        298_789.8383, 303_330.254, 309_550.8083, 326_994.2263, 346_008.0831, 353_856.8129, 359_951.5012,
        381_418.0139, 396_739.03, 412_058.8915, 398_894.9192, 442_109.6998, 456_938.2217, 471_766.7436,
        359_735.5658,
    ),
    "cap_viv": (
        0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 494.0577652, 1754.000947, 3398.035038, 5347.372159, 7596.898674,
        12_328.90625, 22_192.16383, 30_632.50473, 34_825.68655, 36_621.80398, 32_860.34564,
    ),
    "patients": (
        57_913_419.11, 59_397_296.81, 60_881_174.52, 63_323_080.7, 63_804_536.97, 62_682_441.87,
        64_233_678.94, 72_484_377.09, 71_731_564.97, 71_966_640.72, 70_242_672.28, 72_196_826.93,
        72_354_218.43, 72_620_520.51, 69_782_268.83, 68_451_960.15, 67_098_851.73, 64_662_029.88,
        57_543_442.32, 50_847_486.58, 45_900_215, 41_264_730,
    ),
    "scripts": (
        2.706049866, 2.828008159, 3.017613925, 2.96339701, 3.055474238, 3.254939867, 3.299584743,
        3.09664972, 3.312119248, 3.431663178, 3.602488911, 3.600353728, 3.602083509, 3.622501039,
        3.638737351, 3.598528435, 3.414969766, 3.360766239, 3.367588559, 3.340655761, 3.369446156,
        3.493897403,
    ),
    "days": (
        23.63061146, 22.91583547, 21.85495775, 21.91196168, 22.23034974, 22.19699872, 21.77959453,
        22.15250576, 21.50045464, 21.79438548, 21.78190759, 21.83955499, 22.01802513, 21.81566234,
        22.31490149, 22.20195031, 23.35740594, 22.88416684, 22.53930295, 22.8204476, 23.78384383,
        24.44763195,
    ),
    "mme": (
        22.64470328, 22.92437033, 26.00989697, 27.70419177, 29.57684522, 31.19294303, 33.08903385,
        34.66739325, 38.13842817, 39.90809065, 41.32124703, 43.22910761, 42.9492976, 41.7960597,
        40.40917041, 40.45978543, 39.12643143, 39.6385245, 38.98725056, 36.40020356, 32.73404397,
        31.29729649,
    ),
    "adf": (
        0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0.0001286815068, 0.03044004613, 0.1035723536, 0.09038760025,
        0.08512150388, 0.07982215656, 0.07569913231, 0.07064806336, 0.06530446951, 0.06217892457,
        0.05574518608, 0.0492723361,
    ),
}  # fmt: skip

# Unit, meaning, and the target in the base run, in the optimistic and in the pessimistic one.
PROJECTED = {
    "fent": ("share", "Fentanyl in the heroin supply", 0.81, 0.7, 0.995),
    "kits": ("kits a year", "Naloxone handed to lay people", 3_615_712, 4_250_000, 2_950_000),
    "price": ("ratio", "Price of heroin against 1999", 0.49, 0.58, 0.4),
    "prov": ("people", "Prescribers of buprenorphine", 179_399, 225_000, 135_000),
    "cap_mmt": ("places", "Methadone capacity", 649_718, 770_000, 530_000),
    "cap_viv": ("places", "Naltrexone capacity", 46_025, 53_000, 40_000),
    "patients": ("people", "Patients prescribed an opioid", 28_251_279, 22_000_000, 35_000_000),
    "scripts": ("a year", "Prescriptions per patient", 3.31, 3, 3.5),
    "days": ("days", "Length of a prescription", 26.79, 24, 28),
    "mme": ("MME a day", "Strength of a prescription", 23.53, 20, 28),
    "adf": ("share", "Prescribed opioids that deter abuse", 0.0311, 0.0311, 0.0311),
}


def hand_over(name: str) -> int:
    """The year in which an input leaves its data for its projection."""
    return 2019 if name == "price" else 2020


def recorded(name: str, last_year: int) -> Series:
    values = INPUTS[name][: last_year - FIRST_YEAR + 1]
    return Series(tuple(range(FIRST_YEAR, FIRST_YEAR + len(values))), values)


def _input_parameters() -> Iterator[Parameter]:
    yield Parameter("pop", recorded("pop", 2032), "people", "printed", "Population aged 12 and over", lower=1)
    for name, (unit, meaning, target, _, _) in PROJECTED.items():
        last, upper = hand_over(name), 1.0 if unit == "share" else np.inf
        yield Parameter(name, recorded(name, last), unit, "printed", f"{meaning}, to {last}", upper=upper)
        yield Parameter(f"{name}_target", target, unit, "printed", f"{meaning}: target", upper=upper)
        arrival = f"{meaning}: target year"
        yield Parameter(f"{name}_target_year", 2032, "year", "printed", arrival, lower=last + 0.1)
    yield Parameter("projection", 1, "share", "printed", "How far inputs head for their targets", upper=1)


INPUT_PARAMETERS = tuple(_input_parameters())


def projected(name: str) -> Formula:
    """An input: its data, then a curve that is 98.7% of the way to its target on time, times any lever."""
    last, target, target_year = hand_over(name), f"{name}_target", f"{name}_target_year"

    def value(p: Parameters, x: Moment) -> float:
        way = p.projection * np.tanh(2.5 * between(x.t - last, 0.0, np.inf) / (p[target_year] - last))
        policy = 1 + x.lever[name] if name in ("patients", "kits", "prov") else 1.0
        return (p[name] + (p[target] - p[name]) * way) * policy

    return value


INPUT_FORMULAS = {name: projected(name) for name in PROJECTED}
