import numpy as np
import pandas as pd
import pytest
from outside import outside_file

from compartmental.engines.ode import ode
from compartmental.engines.setup import checked_scenario, checked_values, prepare
from compartmental.models.source2022.inputs import INPUTS
from compartmental.models.source2022.model import MODEL, instantaneous
from compartmental.models.source2022.observed import OBSERVED
from compartmental.models.source2022.parameters import PARAMETERS
from compartmental.models.source2022.scenarios import POLICIES
from compartmental.models.source2022.targets import SEARCH_RANGES


def reference(name):
    return pd.read_csv(outside_file(f"reference/source2022/{name}.csv"), engine="pyarrow")


@pytest.fixture(scope="module")
def base():
    return ode(prepare(MODEL, steps_per_year=16))


def test_every_column_of_the_authors_base_run(base):
    archived = reference("vensim_base")
    assert archived.shape == (133, 98)
    for symbol in archived.columns[1:]:
        np.testing.assert_allclose(
            base[instantaneous(symbol)][::4], archived[symbol], rtol=1e-4, err_msg=symbol
        )


def test_the_end_of_the_authors_base_run(base):
    archived = {"M": 1_866_330, "U_H": 685_758, "T_H_bup": 400_565, "P_her": 84_429.4, "D": 44_570.6}
    assert {symbol: base[symbol][-1] for symbol in archived} == pytest.approx(archived, rel=1e-4)
    assert base.total("overdose_deaths", end=2020) == pytest.approx(535_336, abs=1)


def test_counted_flows_are_the_instantaneous_rates_times_the_step(base):
    for counted, rate in {
        "overdose_deaths": "D",
        "rx_overdose_deaths": "D_rx",
        "illicit_overdose_deaths": "D_her",
        "heroin_initiation": "start_her",
        "flow_qM": "flow_qM_rate",
    }.items():
        np.testing.assert_allclose(16 * base[counted], base[rate][:-1], err_msg=counted)


def test_a_monthly_step_changes_little(base):
    monthly = ode(prepare(MODEL))
    for period, percent in (((1999, 2020), -0.07), ((2020, 2032), 0.13)):
        ratio = monthly.total("overdose_deaths", *period) / base.total("overdose_deaths", *period)
        assert 100 * (ratio - 1) == pytest.approx(percent, abs=0.005)


def test_a_step_too_long_for_its_lags_is_refused():
    with pytest.raises(ValueError, match="unstable at 11 steps per year"):
        prepare(MODEL, steps_per_year=11)


def test_the_tables_hold_the_authors_figures():
    parameters = reference("parameters").set_index("symbol")
    assert {each.name: each.value for each in PARAMETERS} == parameters["value"].to_dict()
    assert {name: (row.lower, row.upper) for name, row in parameters.dropna().iterrows()} == SEARCH_RANGES
    inputs = reference("inputs").set_index("year")
    assert {name: tuple(column.dropna()) for name, column in inputs.items()} == INPUTS
    assert {name: tuple(rows["value"]) for name, rows in reference("observed").groupby("series")} == OBSERVED


def test_the_scenarios_and_policies_are_the_authors():
    for row in reference("scenarios").itertuples():
        values = prepare(MODEL, scenario=row.scenario).values
        assert values[f"{row.input}_target"] == row.target
        assert values[f"{row.input}_target_year"] == row.target_year
    ours = {(policy.name, s.lever, s.value) for policy in POLICIES for s in policy.settings}
    assert ours == set(reference("policies").itertuples(index=False, name=None))
    assert len(POLICIES) == 43


def test_the_posterior_is_within_the_natural_limits():
    posterior = reference("posterior").drop(columns="draw")
    for extreme in (posterior.min(), posterior.max()):
        assert len(checked_values(MODEL, extreme.to_dict())) == 67


def test_constant_inputs_keep_their_last_recorded_value():
    run = ode(prepare(MODEL, scenario="constant", end=2023))
    assert [run[name][-1] for name in ("prov", "kits", "price")] == [114_376, 2_303_624, 0.4872424439]


def test_each_lever_scales_what_it_names():
    # One step after 2022 every head count is still the same, and the ramp stands at 1/36.
    policies = "package_50+div_50+own_50+prov_50+bup_decay_50"
    usual, changed = (ode(prepare(MODEL, scenario=name, end=2022.25)) for name in ("etc", policies))
    np.testing.assert_array_equal(usual.stocks[:278], changed.stocks[:278])
    less, more = 1 - 0.5 / 36, 1 + 0.5 / 36
    fentanyl, providers, decay = usual["fent"][277], usual["prov"][277], 4.45e-5
    ratios = {
        "patients": less,
        "kits": more,
        "prov": more,
        "in_own": less * less,
        "in_div": less * less**0.388347,
        "in_her": less,
        "flow_MN": less * less**-0.18897,
        "flow_RX": less**-1e-6,
        "flow_MR": less * less**1.21521,
        "flow_NH": less,
        "flow_XH": less * less**-1.26477,
        "relapse": less
        * (usual["Rem"][277] / usual["Rem"][0] * 221_122_575 / 281_276_634.7) ** (-0.936 / 36),
        "O_her": (1 + fentanyl * (2 * less - 1)) / (1 + fentanyl),
        "K_bup": np.expm1(-decay * less * providers * more) / less / np.expm1(-decay * providers),
    }
    assert {name: changed[name][277] / usual[name][277] for name in ratios} == pytest.approx(ratios, rel=1e-8)


@pytest.mark.parametrize("names", ["optimistic+constant", "fent_high+no_fentanyl", "kits_10+package_20"])
def test_scenarios_that_contradict_each_other_are_refused(names):
    with pytest.raises(ValueError, match="cannot be combined"):
        checked_scenario(MODEL, names)
