import numpy as np
import pandas as pd
import pytest
from outside import outside_file

from compartmental.engines.expected import expected
from compartmental.engines.ode import ode
from compartmental.engines.setup import named_scenarios, prepare
from compartmental.models.chen2019.model import MODEL


@pytest.fixture(scope="module")
def solved():
    return ode(prepare(MODEL))


def test_every_check_value(solved):
    check = pd.read_csv(outside_file("reference/chen2019/check_values.csv"))
    assert check.shape == (24, 6)
    for measure in check.columns[1:]:
        np.testing.assert_allclose(solved[measure][::12], check[measure], rtol=1e-5, err_msg=measure)


def test_parameters_are_the_published_means():
    published = pd.read_csv(outside_file("reference/chen2019/parameters.csv"), index_col=0)["mean"]
    assert prepare(MODEL).base == {**published, "S": 2020, "late_trend": 0, "late_trend_year": 2023}


def test_july_2025(solved):
    check = {"N": 6277186.49, "D": 1031514.62, "I": 1520111.69, "overdose_deaths": 6994.32719}
    assert {measure: solved[measure][276] for measure in check} == pytest.approx(check, rel=1e-5)


def test_the_exact_month_is_close_to_the_equations_and_the_approximations_are_not(solved):
    def gap(conversion):
        return np.abs(expected(prepare(MODEL, conversion=conversion)).stocks / solved.stocks - 1).max()

    assert gap("exact") < 5e-5
    assert min(gap("euler"), gap("exponential")) > 1e-3


def test_instantaneous_outputs_in_2002(solved):
    n, d, i = 10_029_859, 1_369_218, 328_731
    assert solved["overdose_death_rate"][0] == pytest.approx(0.001 * n + 0.003 * d + 0.005 * i)
    assert solved["illicit_overdose_death_rate"][0] == pytest.approx(0.005 * i)
    assert solved["illicit_share_of_initiates"][0] == pytest.approx(
        (13_489 + 0.002 * n) / (13_489 + 0.062 * n)
    )


@pytest.mark.parametrize("outlook", ["", "pessimistic-"])
@pytest.mark.parametrize(
    ("name", "kept"),
    [("status-quo", 1), ("decline-7.5", 0.925), ("decline-11.3", 0.887), ("no-new-misuse", 0)],
)
def test_scenarios(outlook, name, kept):
    run = expected(prepare(MODEL, scenario=outlook + name, conversion="euler"))
    misuse, illicit = run["rx_misuse_incidence"][::12], run["illicit_incidence"][::12]
    np.testing.assert_allclose(misuse[13:], 2_496_835 / 12 * 1.0016**6 * 0.9253**7 * kept ** np.arange(11))
    assert 2002 + illicit.argmax() == (2025 if outlook else 2020)
    assert len(named_scenarios(MODEL)) == 8
