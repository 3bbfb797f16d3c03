"""`compare --baseline`, and files that correct a model in every arm."""

from pathlib import Path

import pytest
from toys import decay

import opioidsim
from opioidsim import Parameter, Probability

MODEL = decay(Probability("q"), parameters=[Parameter("q", 0.1)])


def deaths(*monthly):
    """Of 100,000, with each probability for half the year."""
    return 100_000 * (1 - ((1 - monthly[0]) * (1 - monthly[-1])) ** 6)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data.toml").write_text("[parameters]\nq = 0.04\n")
    Path("always.toml").write_text("correction = true\n[parameters]\nq = 0.04\n")
    Path("help.toml").write_text('[[lever]]\nname = "out"\nvalue = 0.5\nstart = "2000-07"\n')
    Path("rule.toml").write_text('[[rule]]\nmultiply = { out = 0.5 }\nstart = "2000-07"\n')


@pytest.mark.parametrize("engine", ["expected", "microsim"])
@pytest.mark.parametrize(
    "arms",
    [
        {"baseline": "data.toml", "scenario": "data.toml+help.toml"},
        {"baseline": "data.toml", "scenario": "data.toml+rule.toml"},
        {"scenario": "always.toml+help.toml"},
    ],
)
def test_a_correction_is_no_part_of_a_policys_effect(arms, engine):
    (found,) = opioidsim.compare(MODEL, engine=engine, **arms).summary["comparisons"]
    noise = 1 if engine == "microsim" else 1e-9  # times four standard errors
    assert found["status_quo_deaths"] == pytest.approx(deaths(0.04), abs=620 * noise)
    assert found["deaths_averted"]["mean"] == pytest.approx(
        deaths(0.04) - deaths(0.04, 0.02), abs=400 * noise
    )
    assert found["begins"] == 2000.5
    assert found["people_reached"] == pytest.approx(100_000 * 0.96**6, abs=520 * noise)


def test_a_correction_alone_averts_nothing():
    result = opioidsim.compare(MODEL, scenario="always.toml", engine="expected")
    assert result.summary["comparisons"][0]["deaths_averted"]["mean"] == 0
    assert any("is a correction" in note for note in result.summary["notes"])


def test_the_status_quo_can_be_set_against_a_baseline():
    result = opioidsim.compare(MODEL, baseline="help.toml", scenario="status-quo", engine="expected")
    (found,) = result.summary["comparisons"]
    assert found["deaths_averted"]["mean"] == pytest.approx(deaths(0.1, 0.05) - deaths(0.1))
    assert result.summary["baseline"] == "help" and "against the baseline, help" in repr(result)


def test_a_policy_that_lacks_the_baselines_values_says_so():
    result = opioidsim.compare(MODEL, baseline="data.toml", scenario="help.toml", engine="expected")
    assert any("also differs from the baseline in q" in note for note in result.summary["notes"])


def test_the_command_line_takes_a_baseline_and_repeats_it(cli):
    line = (
        "compare opym2023 --baseline naloxone --scenario naloxone+retention --engine ode --end 2023 --out a"
    )
    assert cli(line).status == 0
    alone = opioidsim.run("opym2023", scenario=["naloxone", "naloxone+retention"], engine="ode", end=2023)
    totals = alone.series.query("measure == 'overdose_deaths'").groupby("scenario")["value"].sum()
    (found,) = opioidsim.repeat("a").summary["comparisons"]
    assert found["deaths_averted"]["mean"] == pytest.approx(totals["naloxone"] - totals["naloxone+retention"])
