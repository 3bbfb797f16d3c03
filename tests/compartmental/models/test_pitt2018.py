import numpy as np
import pytest

from compartmental.engines.ode import ode
from compartmental.engines.setup import parameter_draws, prepare
from compartmental.engines.valuation import accounts_of
from compartmental.language.scenarios import Scenario, Setting
from compartmental.language.trends import Timing
from compartmental.models.pitt2018.model import MODEL

# From a separate implementation: set-1 under the status quo, at months 0, 1, 12, 60 and 120.
MONTHS = [0, 1, 12, 60, 120]
CHECK = {
    "PF": (241_497_055, 241_641_212, 241_773_110, 242_576_273, 243_621_881),
    "AN": (3_096_116, 3_016_645, 3_019_917, 3_029_908, 3_042_971),
    "AR": (3_096_116, 3_016_645, 3_019_917, 3_029_908, 3_042_971),
    "CN": (7_958_513, 8_053_719, 8_292_236, 8_338_602, 8_375_616),
    "CR": (13_620_089, 13_557_114, 13_382_397, 13_443_973, 13_503_863),
    "CS": (983_673, 980_995, 970_611, 932_801, 924_395),
    "PS": (529_670, 532_458, 532_463, 522_422, 525_854),
    "SN": (271_954, 269_715, 259_445, 255_026, 255_924),
    "SM": (315_053, 321_818, 375_697, 432_808, 433_763),
    "HN": (1_123_605, 1_123_710, 1_151_074, 1_359_139, 1_560_396),
    "HM": (280_901, 284_634, 305_401, 363_025, 420_084),
}
DEAD = (0, 190_401, 2_286_343, 11_468_181, 23_023_668)


@pytest.fixture(scope="module")
def run():
    return ode(prepare(MODEL))


def test_every_state_to_within_one_person(run):
    for state, check in CHECK.items():
        np.testing.assert_allclose(run[state][MONTHS], check, rtol=0, atol=1, err_msg=state)
    dead = np.cumsum([0, *(run["total_deaths"] + run["background_deaths"])])
    np.testing.assert_allclose(dead[MONTHS], DEAD, rtol=0, atol=1)


@pytest.mark.parametrize(
    ("name", "years", "check"),
    [
        ("set-1", 5, (11_236_144, 11_058_178, 81_905, 144_467)),
        ("set-1", 10, (12_389_153, 12_191_389, 163_146, 316_592)),
        ("printed", 5, (11_225_068, 11_056_744, 66_057, 168_324)),
        ("printed", 10, (12_367_156, 12_180_340, 118_334, 387_635)),
    ],
)
def test_outcomes(name, years, check):
    run = ode(prepare(MODEL, values=parameter_draws(MODEL, name, None)[0], end=2016 + years))
    worth = [accounts_of(run, as_published=True).total(name) / 1000 for name in ("life_years", "qalys")]
    ours = (*worth, run.total("pill_deaths"), run.total("heroin_deaths"))
    assert ours == pytest.approx(check, abs=1)


def test_the_tail_is_discounted_unless_replicating():
    run = ode(prepare(MODEL, end=2021))
    assert accounts_of(run).total("life_years") / 1000 == pytest.approx(6_329_160, abs=1)
    tail = accounts_of(run, as_published=True).tail(0.03)[0]
    assert tail == pytest.approx([36.43] * 5 + [30.85] * 3 + [33.47, 24.73, 29.75], abs=0.005)


def test_overdose_deaths_leave_out_infection(run):
    infection = 0.00032 * (run["HN"] + 0.5 * run["HM"])[:-1]
    np.testing.assert_allclose(run["overdose_deaths"], run["pill_deaths"] + run["heroin_deaths"] - infection)


def test_the_cap_binds_from_the_fifth_month(run):
    assert (run["share_cut_off"][:4] == 0).all()
    assert (run["share_cut_off"][4:] > 0).all()
    np.testing.assert_allclose(run["SN"][5:], run["pill_supply"][4:-1])


def test_incident_cases_include_those_cut_off_at_once(run):
    holders, alive = run["prescription_holders"], run.stocks.sum(axis=1)
    cases = run["PF"] * 0.0006734 * holders / alive + 0.00127 * (run["AR"] + 0.92 * run["CR"])
    np.testing.assert_allclose(run["incident_soud"], (1 - 0.000685) * cases[:-1])


def test_combined_policies_multiply():
    combined = ode(prepare(MODEL, scenario="acute+rescheduling+pmp", end=2018))
    renewal = 0.9801 * 0.9
    values = {"p_A": 0.5 * 0.75 * 0.99, "p_T": 0.495, "p_C": 0.1349 * 0.99, "g": 0.99}
    by_hand = ode(prepare(MODEL, values=values | {"n_C": renewal, "n_S": renewal * 0.975}, end=2018))
    np.testing.assert_allclose(combined.stocks, by_hand.stocks)


def test_a_late_policy_still_takes_a_year_to_reach_the_street_supply(run):
    late = Scenario("late", (Setting("reformulation_misuse", 0.3, Timing(start=2020)),))
    supply = ode(prepare(MODEL, scenario=late, end=2021))["pill_supply"][:60] / run["pill_supply"][:60]
    np.testing.assert_allclose(supply, [1] * 48 + [1 - 0.3 * month / 12 for month in range(1, 13)])


def test_every_policy_has_a_lever_of_its_own_name():
    assert len(MODEL.scenarios) == 11
    assert all(policy.settings[0].lever == policy.name for policy in MODEL.scenarios)
