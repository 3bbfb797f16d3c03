"""`threshold`, `sensitivity` and `experiment` as users call them, and ensembles on workers."""

import numpy as np
import pandas as pd
import pytest
from cluster import loopback_cluster

import opioidsim
from opioidsim import InputError


def total(result, scenario, start=0):
    rows = result.series.query("measure == 'overdose_deaths' and scenario == @scenario and time >= @start")
    return rows["value"].sum()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("threshold pitt2018 --params ten-sets --draws 2 --scenario rescheduling", "The response turns"),
        ("sensitivity --method sobol --samples 16 --vary m_ID,mu_PN --scenario naloxone", "(m_ID)."),
        ("sensitivity --method morris --samples 16 --vary m_ID --vary mu_PN=0.1:0.2", "0.1 to 0.2"),
        ("experiment unobserved --size 300", "adjustment leaves a bias"),
    ],
)
def test_a_folder_loads_and_repeats(cli, line, words):
    done = cli(line, "--out", "first")
    assert done.status == 0 and words in " ".join(done.out.split())
    loaded, again = opioidsim.load("first"), opioidsim.repeat("first")
    assert loaded.summary == again.summary and repr(loaded) == repr(again)
    for name, table in loaded.tables.items():
        if name != "parameters":
            pd.testing.assert_frame_equal(table, again.tables[name], check_exact=True)


def test_the_series_at_a_threshold_meets_the_goal_against_the_chosen_baseline():
    policy, baseline = "pessimistic-decline-7.5", "pessimistic-status-quo"
    result = opioidsim.threshold(
        "chen2019", scenario=policy, baseline=baseline, goal=0.05, window=(2016, 2026)
    )
    assert total(result, policy, 2016) / total(result, baseline, 2016) == pytest.approx(0.95, abs=1e-6)
    assert result.summary["baseline_total"] == pytest.approx(1_214_000, rel=1e-3)
    assert not result.summary["notes"]


def test_a_policy_that_stops_within_the_window_is_pointed_out():
    (note,) = opioidsim.threshold(scenario="naloxone", end=2023).summary["notes"]
    assert "stops after June 2022" in note


def test_a_tornado_bar_is_what_run_gives_with_that_value():
    result = opioidsim.sensitivity(scenario="naloxone", vary={"m_ID": (0.002, 0.005)}, window="2021:2027")
    both = opioidsim.run(engine="ode", scenario=["status-quo", "naloxone"], set={"m_ID": 0.005})
    effect = total(both, "naloxone", 2021) - total(both, "status-quo", 2021)
    assert result.tables["one_way"]["at_high"].item() == pytest.approx(effect, rel=1e-9)


def test_refused_runs_are_reported():
    result = opioidsim.sensitivity(vary=["p_PN_OUD=0:13"])
    assert result.summary["refused"] == result.summary["left_out"] == 1
    assert "refused 1 of 9 one-way runs" in result.summary["notes"][0] and "state PN" in repr(result)


def test_a_parameter_that_moves_nothing_is_not_named_as_the_strongest():
    assert "depends on none" in " ".join(repr(opioidsim.sensitivity(vary="q_R_odRx", end=2016)).split())


def test_usual_ranges_are_narrowed_until_they_run_and_the_users_own_are_not():
    choices = {"method": "morris", "samples": 16, "end": 2017, "vary": ["f_rx", "f_S"], "threads": 1}
    result = opioidsim.sensitivity("pitt2018", **choices)
    row = result.tables["morris"].set_index("parameter").loc["f_S"]
    assert (row["low"], row["high"]) == pytest.approx((0.0077 * 0.95, 0.0077 * 1.05))
    assert "narrowed to 1/4" in result.summary["notes"][0] and result.summary["refused"] == 0
    with pytest.raises(InputError, match="too many to leave out"):
        opioidsim.sensitivity("pitt2018", share=0.2, **choices)


def test_an_experiments_table_is_consistent_and_hides_what_it_says():
    result = opioidsim.experiment("unobserved", size=1000, propensity=0.9)
    units = result.tables["units"]
    assert result.summary["covariates"] == ["N_2015", "D_2015", "rx_deaths_2015"]
    revealed = np.where(units["treatment"], units["outcome_treated"], units["outcome_untreated"])
    assert (units["outcome"] == revealed).all() and (units >= 0).all(axis=None)
    ranked = units.sort_values("hidden_illicit_deaths_2015")["propensity"]
    np.testing.assert_allclose(ranked, [0.1] * 900 + [0.9] * 100)
    assert result.summary["truth"] == pytest.approx(
        total(result, "treated", 2016) - total(result, "untreated", 2016)
    )


@pytest.mark.parametrize(
    ("command", "choices", "message"),
    [
        ("threshold", {"lever": "naloxon"}, "Did you mean 'naloxone'"),
        ("threshold", {"scenario": "hcs-2x-2y"}, "several levers"),
        ("threshold", {"goal": 10}, "0.1 for 10% fewer"),
        ("threshold", {"lever": "naloxone", "strengths": "0:0.5"}, "includes 1"),
        ("threshold", {"window": "2021"}, "write two numbers"),
        ("threshold", {"window": "2021:2040"}, "within the run"),
        ("threshold", {"window": "2021:2021"}, "in order"),
        ("threshold", {"window": "2021.3:2024"}, "inside a step"),
        ("threshold", {"end": 2019}, "begins in August 2020"),
        ("sensitivity", {"vary": "p_OUD_R1=20:30", "end": 2016}, "refuses every run"),
        ("sensitivity", {"measure": "PN"}, "no total"),
        ("sensitivity", {"method": "sobol", "samples": 1000}, "such as 1024"),
        ("sensitivity", {"samples": 64}, "global method"),
        ("sensitivity", {"vary": ["m_ID=-1:1"]}, "0 or more"),
        ("sensitivity", {"vary": ["m_ID=0.2:0.1"]}, "lower first"),
        ("sensitivity", {"vary": ["late_trend"]}, "LOW:HIGH"),
        ("sensitivity", {"scenario": "status-quo"}, "also the baseline"),
        ("experiment", {"design": "confouned"}, "Did you mean 'confounded'"),
        ("experiment", {"design": "rct", "propensity": 1}, "below 1"),
        ("experiment", {"design": "rct", "size": 20, "propensity": 1e-6}, "nothing to compare"),
        ("experiment", {"design": "rct", "hide": "rest"}, "for the unobserved design"),
        ("experiment", {"design": "rct", "level": "individual", "noise": 0.1}, "level population"),
        ("experiment", {"design": "rct", "set": {"mu_N": 40}}, "Lower --spread"),
        ("experiment", {"design": "confounded", "size": 20, "set": {"m_I": 0}}, "none is in a top tenth"),
        ("experiment", {"design": "mediation", "mediation_year": 2015}, "2016 to 2025"),
    ],
)
def test_bad_input_names_its_remedy(command, choices, message):
    with pytest.raises(InputError, match=message):
        getattr(opioidsim, command)(**choices)


def test_draws_and_replicates_are_identical_on_local_workers_and_on_a_cluster(monkeypatch):
    # Enough runs for local workers to be used at all.
    monkeypatch.setattr("opioidsim._study.runs._FEW_FOR_TWO_THREADS", 24)
    choices = {"params": "calibrated", "draws": 4, "replicates": 6, "scale": 0.002, "end": 2017}
    local = opioidsim.run(**choices, threads=2)
    with loopback_cluster(processes=False) as cluster:
        remote = opioidsim.run(**choices, scheduler=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= 4
    pd.testing.assert_frame_equal(local.series, remote.series, check_exact=True)
    assert local.summary == remote.summary
    assert local.series.query("measure == 'PN'").groupby(["draw", "replicate"])["value"].sum().nunique() > 20


def test_a_window_can_be_given_in_months():
    result = opioidsim.sensitivity(vary=["m_ID"], window="2016-07:2017-06", end=2018)
    assert result.summary["outcome"] == {"measure": "overdose_deaths", "start": 2016.5, "end": 2017.5}
