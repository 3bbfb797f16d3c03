"""`calibrate` as a user meets it."""

import json
import os
import signal
from pathlib import Path

import pandas as pd
import pytest
from cluster import loopback_cluster
from outside import outside_file

import opioidsim
from opioidsim._workers import stored_tasks
from opioidsim._workers.runtime import PROGRESS

QUICK = {"fit": ["m_ID", "p_OUD_R1"], "fits": 40, "threads": 1}


@pytest.fixture(autouse=True)
def one_start(monkeypatch):
    monkeypatch.setattr("compartmental.calibration.ensemble.STARTS", 1)


@pytest.fixture
def on_progress():
    """Calls a function whenever some of the fits are done."""
    tokens = []
    yield lambda act: tokens.append(
        PROGRESS.set(lambda label, share: label == "Fitting" and share and act(share))
    )
    PROGRESS.reset(tokens[0])


def ensemble(**options):
    return opioidsim.calibrate(**QUICK | options).tables["ensemble"]


def test_a_folder_shows_the_backtest_repeats_and_feeds_a_run(cli):
    done = cli("calibrate --region kentucky --fits 20 --set mu_OUD=0.02 --threads 1 --out ky")
    assert done.status == 0
    assert "misses the fall of 2024: deaths fell by 37% to 1,024" in " ".join(done.out.split())
    result = opioidsim.load("ky")
    assert result.summary["best_total_error"] == pytest.approx(result.tables["fit"]["error"].sum())
    assert (
        "q_R_odRx" in result.summary["not_identified"] and "lambda_PN" not in result.summary["not_identified"]
    )
    yearly = result.tables["yearly"].set_index("year")
    assert yearly["fitted"].tolist() == [True] * 6 + [False] * 6
    pd.testing.assert_frame_equal(
        opioidsim.repeat("ky").tables["ensemble"], result.tables["ensemble"], check_exact=True
    )

    run = opioidsim.run(engine="ode", params="ky", threads=1)
    deaths = run.series.query("measure == 'overdose_deaths' and 2023.99 < time < 2024.99")["value"].sum() / 20
    assert (run.summary["place"], deaths) == ("KY", pytest.approx(yearly["mean"][2024], rel=1e-9))


def test_the_report_says_whether_medication_has_its_prior():
    usual, free = (opioidsim.calibrate(region="KY", fits=10, threads=1, fit=f) for f in (None, "+s_odMOUD"))
    assert "is a prior and not a finding" in usual.summary["notes"][0]
    assert usual.summary["ratio"]["share_above_1"] == 0 < free.summary["ratio"]["share_above_1"]
    assert "passes 1" in free.summary["notes"][0] and "without constraint" in free.summary["notes"][1]


def test_a_run_file_of_the_first_release_repeats_its_own_search(tmp_path):
    then = opioidsim.calibrate(region="KY", fits=12, threads=1, fit="+s_odMOUD", out=tmp_path / "ky")
    run = json.loads((tmp_path / "ky" / "run.json").read_text("utf-8"))
    del run["inputs"]["prior"], run["inputs"]["exact_periods"], run["inputs"]["parameters"]["m_R_follows"]
    (tmp_path / "ky" / "run.json").write_text(json.dumps(run), "utf-8")
    again = opioidsim.repeat(tmp_path / "ky", threads=1)
    pd.testing.assert_frame_equal(again.tables["ensemble"], then.tables["ensemble"])


def test_a_state_of_ones_own_is_never_taken_for_ohio(cli):
    Path("deaths.csv").write_text("year,deaths\n2017,456\n2018,437\n2019,397\n2020,Suppressed\n")
    assert "Give --residents" in cli("calibrate --region UT --targets deaths.csv").err
    fitted = opioidsim.calibrate(region="UT", targets="deaths.csv", residents=3.1e6, fits=5, threads=1)
    assert "borrowed from OH, KY, MA, NY" in fitted.summary["borrowed"][0]
    assert any("fell by 32% in 2024" in note for note in fitted.summary["notes"])
    table = fitted.save("utah") / "ensemble.csv"
    run = opioidsim.run(engine="ode", params=table, threads=1)
    assert (run.summary["place"], run.summary["recorded_deaths"]["2017"]) == ("Utah", 456)
    assert any("borrowed" in note for note in run.summary["notes"])
    assert any(note.startswith("From the calibration") and "2020" in note for note in run.summary["notes"])
    assert cli("run --engine ode --params utah --region OH").status == 2
    # Ohio's search ranges are not Utah's.
    varied = opioidsim.sensitivity(params=table.with_name("best.csv"), vary="PN_0", end=2016)
    assert varied.tables["one_way"]["source"].item() == "value +/- 20%"


@pytest.mark.parametrize(
    ("model", "message"), [("opym2023", "needs its own PN_0"), ("chen2019", "set in US")]
)
def test_a_table_cannot_put_another_name_on_a_regions_figures(tmp_path, model, message):
    (tmp_path / "p.csv").write_text("region,late_trend\nUtah,0\n")
    with pytest.raises(opioidsim.InputError, match=message):
        opioidsim.run(model, engine="ode", params=tmp_path / "p.csv")


def test_targets_that_the_fits_cannot_reach_are_pointed_out(tmp_path):
    (tmp_path / "t.csv").write_text("region,year,deaths\nOH,2017,456\nＯＨ,2018,437\n", encoding="utf-8")
    result = opioidsim.calibrate(targets=tmp_path / "t.csv", fit="m_ID", fits=2, threads=1)
    assert any("where the targets average 446" in note for note in result.summary["notes"])


@pytest.mark.parametrize(
    ("name", "region", "targets", "warning"),
    [
        ("any_opioid_state_year_1999_2020.xlsx", "West Virginia", 6, "were left out"),
        ("synthetic_opioid_state_year_1999_2020.csv", "UT", 6, "only some opioids"),
        ("cocaine_fentanyl_state_year_2015_2016.txt", "WV", 2, "several drugs"),
        ("synthetic_opioid_4states_month_2018_2025_provisional.csv", "OH", 87, "provisional"),
    ],
)
def test_wonder_exports(name, region, targets, warning):
    path = outside_file(f"samples/wonder/{name}")
    result = opioidsim.calibrate(region=region, targets=path, fit="m_ID", fits=2, threads=1)
    deaths = result.tables["fit"].query("measure == 'overdose_deaths'")
    assert len(deaths) == targets and any(warning in note for note in result.summary["notes"])
    assert deaths["best"].sum() == pytest.approx(deaths["target"].sum(), rel=0.25)


def test_a_users_model_is_fitted_to_its_known_rate(tmp_path):
    model = opioidsim.Model(
        "decay",
        start=2020,
        end=2025,
        parameters=[opioidsim.Parameter("m", 0.1)],
        states=[opioidsim.State("U")],
        initial={"U": 1e6},
        flows=[opioidsim.Flow("death", "U", opioidsim.OVERDOSE, opioidsim.Rate("m"))],
    )
    path = tmp_path / "deaths.csv"
    path.write_text("year,deaths\n2020,200000\n2021,160000\n2022,128000\n")
    result = opioidsim.calibrate(model, targets=path, fit="m", fits=5, threads=1)
    assert result.tables["best"]["m"][0] == pytest.approx(0.22314355, rel=1e-5)
    assert "searched from 0.02 to 0.5" in result.summary["notes"][0]


def test_an_interrupted_calibration_resumes(tmp_path, on_progress, caplog):
    shares = []

    def interrupt_once(share):
        shares.append(share)
        if shares == [0.25, 0.5, 0.75]:
            raise KeyboardInterrupt

    on_progress(interrupt_once)
    with pytest.raises(KeyboardInterrupt):
        ensemble(out=tmp_path / "fit")
    (kept,) = tmp_path.iterdir()
    (kept / "10.fits").write_bytes((kept / "10.fits").read_bytes()[:-9])  # as a full disk would leave it
    ensemble(out=tmp_path / "other", seed=2, fits=10)
    assert "Resuming" not in caplog.text

    shares.clear()
    resumed = ensemble(out=tmp_path / "fit")
    assert shares == [0.75, 1.0] and "Resuming: 20 of 40" in caplog.text
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fit", "other"]
    assert resumed.equals(ensemble())
    assert json.loads((tmp_path / "fit/run.json").read_text())["inputs"]["fits"] == 40


def test_workers_and_a_cluster_that_loses_one_give_the_same_fits(monkeypatch, on_progress):
    alone, victims = ensemble(fits=80), []
    monkeypatch.setattr(stored_tasks, "_WORTH_WORKERS", 0)
    assert ensemble(fits=80, threads=2).equals(alone)
    on_progress(lambda share: victims and os.kill(victims.pop(), signal.SIGKILL))
    with loopback_cluster() as cluster:
        victims.append(cluster.workers[0].pid)
        assert ensemble(fits=80, scheduler=cluster.scheduler_address).equals(alone)
    assert not victims


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--region Ohoi", "Did you mean 'Ohio'"),
        ("--fit m_ID=3", "two numbers"),
        ("--fit m_ID,m_ID", "twice"),
        ("--method anneal", "Did you mean 'annealing'"),
        ("--fits 0", "from 1 to"),
        ("--keep-targets", "Give yours"),
        ("--trend-change 2018 --set late_trend=0.1", "--trend-change decides late_trend"),
        ("--residents 5e6", "Name it with --region"),
        ("chen2019 --region Ohio", "is set in US"),
        ("pitt2018", "no targets of its own"),
    ],
)
def test_bad_input(cli, line, message):
    done = cli(f"calibrate {line}")
    assert done.status == 2 and message in done.err


def test_a_plus_adds_to_the_usual_parameters():
    options = {"fits": 1, "threads": 1}
    ranges = opioidsim.calibrate(fit=["+covid_mortality=1:2", "m_ID=0:0.01"], **options).run["inputs"][
        "ranges"
    ]
    assert (len(ranges), ranges["covid_mortality"], ranges["m_ID"]) == (20, [1, 2], [0, 0.01])
