import numpy as np
import pandas as pd
import pytest
from outside import outside_file

from compartmental.engines.expected import expected
from compartmental.engines.ode import ode
from compartmental.engines.setup import prepare
from compartmental.models.opym2023.model import MODEL

RECOVERY = [f"{state}{level}" for state in ("R", "PR") for level in (*"123456", "7p")] + ["NMR"]


@pytest.fixture(scope="module", params=[ode, expected])
def ohio(request):
    return request.param(prepare(MODEL))


def test_every_check_value(ohio):
    check = pd.read_csv(outside_file("reference/opym2023/check_values_OH.csv"))
    assert check.shape == (12, 22)
    for measure in check.columns[1:]:
        np.testing.assert_allclose(ohio[measure][:144:12], check[measure], rtol=1e-6, err_msg=measure)


def test_january_2026(ohio):
    check = {"OUD": 1026944.69, "OUDrel": 5841.09855, "R7p": 24991.6511, "overdose_deaths": 697.532594}
    assert {measure: ohio[measure][132] for measure in check} == pytest.approx(check, rel=1e-6)


@pytest.mark.parametrize("values", [{}, {"bup_share": 0.1, "relapse_PR_ratio": 0.5, "m_NMR_ratio": 3}])
def test_recovery_starts_in_its_steady_state(values):
    # Only what flows in from active disorder can be out of balance, and it feeds R1 and NMR alone.
    run = ode(prepare(MODEL, values=values, end=2016))
    assert sum(run[name][0] for name in RECOVERY) == pytest.approx(59_721)
    assert run["OUD"][0] + run["OUDrel"][0] == pytest.approx(404_160)
    for name in ("OUDrel", *RECOVERY[1:-1]):
        assert run[name][1] == pytest.approx(run[name][0], rel=1e-12), name
    lost_from_nmr = run["NMR"][0] + run["natural_recovery"][0] - run["NMR"][1]
    assert lost_from_nmr / run["R1"][0] == pytest.approx(0.01 / 0.0709)


def test_with_no_way_into_recovery_only_treatment_is_filled():
    run = ode(prepare(MODEL, values={"p_OUD_R1": 0, "p_OUD_NMR": 0}, end=2016))
    assert run["NMR"][0] == 0
    assert sum(run[name][0] for name in RECOVERY) == pytest.approx(59_721)


@pytest.mark.parametrize(("bup_share", "usual", "trial"), [(1, 0.32, 0.46), (0, 0.52, 0.74)])
def test_six_month_retention(bup_share, usual, trial):
    run = ode(prepare(MODEL, values={"bup_share": bup_share}, scenario="retention"))

    def retained(month):
        """Of those in their first month at `month`, the share who begin a seventh."""
        stay_7p = 0.917 if bup_share else 0.950
        if month > 72:
            stay_7p **= np.log(trial) / np.log(retained(0))
        return (run["R7p"][month + 6] - stay_7p * run["R7p"][month + 5]) / run["R1"][month]

    assert retained(0) == pytest.approx(usual, abs=0.005)
    assert retained(74) == pytest.approx(trial)


def test_an_intervention_acts_from_september_2020_to_the_june_of_its_last_year():
    usual, naloxone = (ode(prepare(MODEL, scenario=name)) for name in ("status-quo", "naloxone"))
    ratio = (naloxone["overdose_PN"] / naloxone["PN"][:-1]) / (usual["overdose_PN"] / usual["PN"][:-1])
    np.testing.assert_allclose(ratio[:68], 1)
    assert 0.9 < ratio[68] < 0.999
    np.testing.assert_allclose(ratio[72:90], 0.9)
    np.testing.assert_allclose(ratio[90:], 1)
