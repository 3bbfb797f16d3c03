"""Effects and power in `crosscheck`, and the equations of rules in each command, as a user meets them."""

import pandas as pd
import pytest
from toys import decay

import opioidsim
from opioidsim import InputError, Parameter, Probability

MODEL = decay(Probability("dying"), parameters=[Parameter("dying", 0.02)])


@pytest.fixture
def kits(tmp_path):
    path = tmp_path / "kits.toml"
    path.write_text('[[rule]]\nname = "r"\nmultiply = { out = 0.5 }\ncoverage = 0.4\nstart = "2000-07"\n')
    return path


def averted(dying=0.02, coverage=0.4, by=0.5):
    return 100_000 * (1 - dying) ** 6 * coverage * ((1 - by * dying) ** 6 - (1 - dying) ** 6)


def test_four_fifths_of_naloxones_effect_fails_in_ohio_and_the_scenario_is_named(tmp_path, undrawn):
    result = opioidsim.crosscheck(scenario="naloxone", perturb={"naloxone": 0.92}, out=tmp_path / "c")
    assert (
        result.summary["verdict"] == "fail"
        and "scenario 'naloxone' is wrong" in result.summary["explanation"]
    )
    (effect,) = pd.read_csv(tmp_path / "c" / "effects.csv").itertuples()
    assert effect.ode == pytest.approx(-1078, abs=1) and effect.persons == pytest.approx(0.8 * -1078, abs=100)
    assert set(result.series["scenario"]) == {"naloxone"}


def test_a_cross_check_of_rules_states_its_power_and_repeats(kits, tmp_path):
    result = opioidsim.crosscheck(MODEL, scenario=kits, detect=0.02, out=tmp_path / "c")
    assert result.summary["verdict"] == "pass" and result.summary["replicates"] == 3
    assert result.summary["effects"][0]["ode"] == pytest.approx(-averted())
    assert list(pd.read_csv(tmp_path / "c" / "detectable.csv")) == ["flow", "error"]
    assert 0.016 < result.tables["detectable"]["error"].max() <= 0.02 and "Four times in five" in repr(result)
    assert opioidsim.repeat(result.folder, model_file=MODEL).summary == result.summary
    assert (
        opioidsim.crosscheck(MODEL, scenario=kits, perturb={"lever.r.coverage": 0.3}).summary["verdict"]
        == "fail"
    )


def test_a_name_of_both_a_parameter_and_a_lever_is_the_parameter():
    model = decay(Probability("both"), parameters=[Parameter("both", 0.02)], levers=[opioidsim.Lever("both")])
    scenario = opioidsim.Scenario("s", [opioidsim.Setting("both", 0.5)])
    for name, verdict in (("both", "fail"), ("lever.both", "pass")):  # the lever moves nothing
        assert (
            opioidsim.crosscheck(model, scenario=scenario, perturb={name: 0.03}).summary["verdict"] == verdict
        )


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"perturb": {"naloxone": 0.9}}, "'status-quo' does not set that lever"),
        ({"scenario": "naloxone", "perturb": {"lever.retention": 1}}, "It sets naloxone"),
        ({"scenario": "naloxone", "perturb": {"naloxon": 1}}, "Did you mean 'naloxone'"),
        ({"scenario": "naloxone", "perturb": {"naloxone": -1}}, "0 or more"),
        ({"scenario": "naloxone", "perturb": {"naloxone": "2015:1,2020:0"}}, "give one number"),
        ({"detect": 0}, "between 0 and 1"),
        ({"detect": 1e-5}, "Raise --scale"),
    ],
)
def test_bad_input_is_named(choices, message):
    with pytest.raises(InputError, match=message):
        opioidsim.crosscheck(**choices, end=2016)


def test_a_what_if_about_individuals_has_an_answer_without_noise(kits):
    (found,) = opioidsim.compare(MODEL, scenario=kits, engine="expected").summary["comparisons"]
    assert found["deaths_averted"]["mean"] == pytest.approx(averted())
    assert found["people_reached"] == pytest.approx(40_000 * 0.98**6)
    kits.write_text(kits.read_text() + "places = 10\n")
    assert "expected share" in " ".join(opioidsim.run(MODEL, scenario=kits, engine="ode").summary["notes"])


def test_the_threshold_of_a_rules_coverage_or_multiplier(kits, tmp_path):
    usual = 100_000 * 0.98**6 * (1 - 0.98**6)
    draws = tmp_path / "draws.csv"
    draws.write_text("dying\n0.02\n0.1\n")
    result = opioidsim.threshold(MODEL, scenario=kits, params=draws, goal=0.2)
    assert result.tables["by_draw"]["strength"][0] == pytest.approx(
        0.2 * usual / averted(coverage=1), rel=1e-5
    )
    (found,) = opioidsim.threshold(MODEL, scenario=kits, lever="multiply", goal=0.1).summary["thresholds"]
    assert averted(by=found["strength"]) == pytest.approx(0.1 * usual, rel=1e-5)


def test_the_sensitivity_of_a_rules_effect(kits):
    (found,) = opioidsim.sensitivity(MODEL, scenario=kits, vary={"dying": (0.01, 0.05)}).summary["ranking"]
    assert (found["at_low"], found["at_high"]) == pytest.approx((-averted(0.01), -averted(0.05)))
