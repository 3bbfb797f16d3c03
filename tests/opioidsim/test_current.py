"""The commands on `opym-current`: their defaults, windows and futures."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import opioidsim
from compartmental.engines.ode import ode
from compartmental.engines.setup import prepare
from compartmental.models import OPYM2023, OPYM_CURRENT
from microsim.arm import Arm
from microsim.people.population import Population
from opioidsim import InputError
from opioidsim._commands.compare.compute import resolve
from opioidsim._commands.compare.ranking import ranking_summary, ranks_of
from opioidsim._study.options import StudyOptions, ValueOptions
from validation.audit.catalogue import relaxations
from validation.audit.equations import version_of
from validation.models.opym2023.trial import beside_the_trial

MODEL = "opym-current"
POLICIES = ("naloxone", "initiation-2x", "prevention")


def deaths(result, scenario="status-quo", start=2027, end=2032):
    """The mean over runs, from the monthly series."""
    own = result.series.query(
        f"measure == 'overdose_deaths' and scenario == '{scenario}' and {start} - 0.01 < time < {end} - 0.01"
    )
    return own.groupby(["draw", "replicate"])["value"].sum().mean()


def said(result):
    return " ".join(repr(result).split())


@cache
def compared(*scenarios):
    return opioidsim.compare(
        MODEL, region="Tennessee", scenario=scenarios, window="2027:2032", draws=32, end=2033
    )


def test_a_run_totals_its_window_and_says_what_it_rests_on(tmp_path):
    result = opioidsim.run(MODEL, region="wyoming", window="2027-07:2029-06", draws=16, out=tmp_path / "wy")
    assert (result.summary["place"], result.summary["engine"]) == ("WY", "ode")
    assert result.summary["totals"][0]["mean"] == pytest.approx(deaths(result, start=2027.5, end=2029.5))
    for words in ("through December 2025", "priors, not findings", "July 2027 to June 2029"):
        assert words in said(opioidsim.load(tmp_path / "wy"))
    assert opioidsim.repeat(tmp_path / "wy").summary["totals"] == result.summary["totals"]


def test_a_comparisons_headline_is_its_window():
    result = compared(*POLICIES)
    for each in result.summary["comparisons"]:
        assert each["status_quo_deaths"] == pytest.approx(deaths(result))
        assert each["deaths_averted"]["mean"] == pytest.approx(
            deaths(result) - deaths(result, each["scenario"])
        )
        assert deaths(result, each["scenario"], 2015, 2027) == pytest.approx(
            deaths(result, start=2015, end=2027)
        )


def test_a_window_of_one_year_has_that_years_monte_carlo_error():
    result = opioidsim.compare(scenario="naloxone", window="2021:2022", end=2023, scale=0.05)
    rows = result.tables["effects"].query("measure == 'overdose_deaths'").set_index("period")
    columns = ["effect", "mc_low", "mc_high", "share"]
    assert (
        rows.loc["window", columns].tolist()
        == rows.loc["2021", columns].tolist()
        != rows.loc["all", columns].tolist()
    )


def test_each_future_in_the_table_is_a_comparison_under_it():
    table = compared(*POLICIES).tables["futures"].set_index(["future", "scenario"])
    assert table.loc["projected", "rank"].tolist() == [1, 1, 3]
    assert "Under rebound the ranking holds" in said(compared(*POLICIES))
    for future in ("rebound", "further-fall"):
        runs = opioidsim.run(MODEL, region="TN", scenario=[future, f"{future}+naloxone"], draws=32, end=2032)
        averted = deaths(runs, future) - deaths(runs, f"{future}+naloxone")
        assert table.loc[(future, "naloxone"), "averted"] == pytest.approx(averted)


@pytest.mark.parametrize("scenarios", [("rebound", "naloxone"), ("rebound+naloxone",)])
def test_a_named_future_applies_to_the_status_quo_too(scenarios):
    (comparison,) = compared(*scenarios).summary["comparisons"]
    table = compared(*POLICIES).tables["futures"].set_index(["future", "scenario"])
    assert comparison["deaths_averted"]["mean"] == pytest.approx(
        table.loc[("rebound", "naloxone"), "averted"]
    )
    assert compared(*scenarios).tables["futures"]["averted"].tolist() == pytest.approx(
        table.xs("naloxone", level=1)["averted"].tolist()
    )


def test_arms_under_different_futures_are_refused():
    with pytest.raises(InputError, match="A future applies to every arm"):
        compared("rebound+naloxone", "retention")


def test_policies_tie_unless_one_is_clearly_ahead():
    ahead = np.linspace(90, 110, 40)[:, None]
    exact = np.zeros((3, 40, 1))
    assert ranks_of(np.array([ahead, 1.5 * ahead, 0.5 * ahead]), exact) == [2, 1, 3]
    assert ranks_of(np.array([ahead, 1.01 * ahead, 1.1 * ahead[::-1]]), exact) == [1, 1, 1]
    assert ranks_of(np.array([ahead, 1.5 * ahead, 0.5 * ahead]), exact + 30_000) == [1, 1, 2]


def test_a_ranking_changes_only_if_two_policies_swap():

    ranks = {"projected": [1, 2, 3], "a": [1, 2, 3], "b": [1, 1, 3], "c": [1, 3, 2]}
    table = pd.DataFrame(
        [(future, rank) for future, own in ranks.items() for rank in own], columns=["future", "rank"]
    )
    assert ranking_summary(table) == {"a": "same", "b": "ties differ", "c": "changes"}


def test_the_cap_is_reported_with_the_draws_that_reach_it():
    result = opioidsim.run(MODEL, region="VT", scenario=["initiation-5x", "naloxone"], draws=32, end=2028)
    capped = sum(5 * draw["p_OUD_R1"] / 12 > 0.9 for draw in result.run["inputs"]["study"]["draws"])
    assert [note for note in result.summary["notes"] if "capped" in note] == [
        f"Under 'initiation-5x' the monthly probability of starting medication was capped at 0.9 in "
        f"{capped} of the 32 draws."
    ]


@pytest.mark.parametrize(("region", "scale"), [("WY", 10), ("US", 0.01)])
def test_defaults_keep_any_region_to_the_same_size(region, scale):
    def record(engine, scenarios):
        return resolve(
            StudyOptions(MODEL, region=region, scenario=scenarios),
            "status-quo",
            engine,
            ValueOptions(),
            None,
            None,
            False,
        )

    solved, simulated = record(None, POLICIES), record("microsim", POLICIES[:1])
    assert (solved.engine, len(solved.study.draws)) == ("ode", 256)
    assert (len(simulated.study.draws), simulated.study.scale, simulated.study.headline_only) == (
        16,
        scale,
        True,
    )


def test_rules_are_simulated_under_every_future_and_the_past_is_pointed_out(tmp_path):
    (tmp_path / "rule.toml").write_text('[[rule]]\nmultiply = { overdose = 0.5 }\nstart = "2025-01"\n')
    result = opioidsim.compare(MODEL, scenario=tmp_path / "rule.toml", params="central", scale=0.05, end=2029)
    table = result.tables["futures"].set_index("future")
    assert result.summary["engine"] == "microsim" and "also changes years whose deaths are recorded" in said(
        result
    )
    assert table["share"].tolist() == pytest.approx([0.5] * 3, abs=0.1)
    assert (
        table["status_quo"]["further-fall"]
        < table["status_quo"]["projected"]
        < table["status_quo"]["rebound"]
    )


def test_a_small_state_passes_its_crosscheck_on_the_central_fit_and_fails_on_a_fault():
    result = opioidsim.crosscheck(MODEL, region="SD", end=2026)
    assert result.verdict == "pass" and "far from recorded" not in said(result)
    assert result.summary["deaths_by_year"]["2024"]["ode"] == pytest.approx(
        result.summary["recorded_deaths"]["2024"], abs=0.5
    )
    assert opioidsim.crosscheck(MODEL, region="SD", end=2017, perturb={"mu_OUD": 0.031}).verdict == "fail"


@pytest.mark.parametrize(
    "call",
    [
        lambda: opioidsim.crosscheck(scale=0.001),
        lambda: opioidsim.run(engine="ode"),
        lambda: opioidsim.compare(engine="ode", scenario="naloxone"),
    ],
)
def test_a_model_that_is_far_from_recorded_deaths_names_the_one_that_is_not(call):
    assert "it has 7,798 in 2024, against 2,289. The shipped fit of opym-current" in said(call())


@pytest.mark.parametrize(
    ("model", "region", "message"),
    [
        (MODEL, "Tennesee", "Did you mean 'Tennessee' (TN)?"),
        (MODEL, "Mass", "Did you mean 'Massachusetts' (MA)?"),
        (MODEL, "new yrok", "Did you mean 'New York' (NY)?"),
        ("opym2023", "TN", "'opym-current' has every state"),
    ],
)
def test_an_unknown_region_gets_the_nearest(model, region, message):
    with pytest.raises(InputError) as refusal:
        opioidsim.run(model, region=region)
    assert message in str(refusal.value)


def test_the_audit_refits_the_past_when_recovery_off_medication_is_riskier():
    usual = prepare(OPYM_CURRENT, end=2027)
    arm = version_of(relaxations(MODEL, usual, 1, Population())["off-medication"], [Arm(usual)]).first_draw(0)
    before, after = ode(usual), ode(arm.setup)
    assert after.by_year("overdose_deaths") == pytest.approx(before.by_year("overdose_deaths"), rel=2e-3)
    ratios = [run.total("overdose_PR") / run.total("overdose_R") for run in (before, after)]
    assert ratios[1] == pytest.approx(2 * ratios[0], rel=0.02)


def test_the_trial_is_set_beside_both_models():

    # A separate implementation of each model gave these.
    for model, params, theirs in (
        (OPYM2023, "published", [0.85, 0.945]),
        (OPYM_CURRENT, "calibrated", [0.77, 0.91]),
    ):
        section = beside_the_trial(model, {params: params})
        assert [each.ours for each in section.figures] == pytest.approx(theirs, abs=0.006)
        assert "0.91 (95% interval 0.76 to 1.09)" in section.search and section.fitted == "No"
