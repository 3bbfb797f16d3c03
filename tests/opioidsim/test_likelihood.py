"""`calibrate --method likelihood` and `--method mcmc` as a user meets them."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cluster import loopback_cluster
from toys import decay

import opioidsim
from opioidsim._files.targets.read import read_targets
from opioidsim._report.page import Text
from opioidsim._study.estimation import convergence_doubts
from opioidsim._workers import stored_tasks
from opioidsim._workers.runtime import PROGRESS

MODEL = """
from opioidsim import *
MODEL = Model(
    "arrivals", start=2020, end=2025, states=[State("U")], initial={"U": 0},
    parameters=[Parameter("rate", 5.0, meaning="<b>Arrivals</b>"), Parameter("m", 0.1)],
    entries=[Entry("new", "U", "rate")], flows=[Flow("death", "U", OVERDOSE, Rate("m"))],
)
"""
NORMAL = "year,measure,value,sd\n2020,new,10.5,1\n2021,new,12.5,1\n2022,new,9,2\n"
BOTH = {"targets": "t.csv", "fit": ["rate=0:30", "m=0.05:0.3"], "method": "mcmc", "threads": 1}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(MODEL)
    Path("t.csv").write_text(NORMAL)


def first_text(result):
    return next(block for block in result._page().blocks if isinstance(block, Text))


def test_normal_errors_give_the_weighted_mean_and_its_standard_error(cli):
    done = cli("calibrate model.py --targets t.csv --fit rate=0:30 --method mcmc --fits 2000 --out post")
    assert done.status == 0 and "chains converged" in done.out
    result = opioidsim.load("post")
    summary, draws, mean = result.summary, result.tables["ensemble"], 25.25 / 2.25
    least = ((10.5 - mean) ** 2 + (12.5 - mean) ** 2 + (9 - mean) ** 2 / 4) / 2
    assert summary["objective"] == pytest.approx(least, abs=1e-6)
    assert summary["converged"] and summary["effective_size"] >= 400 and not summary["doubts"]
    assert len(draws) == 2000 and abs(draws["rate"].mean() - mean) < 0.06
    assert draws["rate"].std() == pytest.approx(1 / 1.5, rel=0.07)
    np.testing.assert_allclose(draws["objective"], least + 2.25 * (draws["rate"] - mean) ** 2 / 2, atol=1e-6)
    assert {"trace", "pairs", "posterior"} <= set(result.plots)
    assert "<b>" not in Path("post/report.html").read_text("utf-8")
    np.testing.assert_allclose(
        result.tables["priors"]["value"], 30 * result.tables["priors"]["share"], atol=0.02
    )

    run = opioidsim.run("model.py", engine="ode", params="post", draws=20, threads=1)
    assert "doubts" not in run.summary
    entrants = run.series.query("measure == 'new'").groupby("draw")["value"].sum()
    np.testing.assert_allclose(entrants, 5 * draws["rate"][:20], rtol=1e-6)


def test_the_maximum_of_counts_is_one_fit_that_repeats():
    Path("t.csv").write_text("year,new\n2020,3\n2021,8\n2022,4\n")
    result = opioidsim.calibrate(
        "model.py", targets="t.csv", fit="rate=0:30", method="likelihood", out="best"
    )
    assert result.tables["ensemble"]["rate"].item() == pytest.approx(5, rel=1e-4)
    assert result.summary["objective"] == pytest.approx(15 - 15 * np.log(5), abs=1e-6)
    assert "are Poisson" in repr(result) and "95%" not in repr(result)
    pd.testing.assert_frame_equal(opioidsim.repeat("best").tables["best"], result.tables["best"])
    assert "gives no uncertainty" in str(
        opioidsim.run("model.py", engine="ode", params="best").summary["notes"]
    )


def test_a_declared_distribution_is_the_prior_in_a_repeat_too():
    Path("model.py").write_text(MODEL.replace("meaning=", "distribution=Normal(5, 0.5), meaning="))
    result = opioidsim.calibrate("model.py", **BOTH | {"fit": "rate"})
    assert result.tables["ensemble"]["rate"].mean() == pytest.approx((25.25 + 20) / 6.25, abs=0.05)
    assert "far into the tail of its prior" in str(result.summary["doubts"])
    assert (
        opioidsim.repeat(result.save("post"), threads=1).tables["ensemble"].equals(result.tables["ensemble"])
    )


@pytest.mark.parametrize(("values", "doubted"), [((90, 110, 100), False), ((60, 140, 100), True)])
def test_counts_that_scatter_more_than_poisson_errors_allow_are_doubted(values, doubted):
    pd.DataFrame({"year": [2020, 2021, 2022], "new": values}).to_csv("t.csv", index=False)
    result = opioidsim.calibrate("model.py", targets="t.csv", fit="rate=0:300", method="likelihood")
    assert ("times as far from the best fit" in str(result.summary["doubts"])) == doubted


@pytest.mark.parametrize(("sd", "doubted"), [(1, True), (5, False)])
def test_a_miss_that_a_targets_own_error_explains_is_no_doubt(sd, doubted):
    Path("t.csv").write_text(f"year,new,sd\n2020,20,0.1\n2021,10,{sd}\n")
    result = opioidsim.calibrate("model.py", targets="t.csv", fit="rate=0:30", method="likelihood")
    assert ("miss the latest targets" in str(result.summary["doubts"])) == doubted


def test_chains_that_have_not_converged_say_so_first_and_so_does_every_run_from_them(undrawn):
    result = opioidsim.calibrate("model.py", **BOTH, iterations=200, fits=4, out="short")
    assert not result.summary["converged"] and result.summary["iterations"] == 192
    shutil.copy("short/ensemble.csv", "copy.csv")
    Path("half.toml").write_text('[[lever]]\nname = "death"\nvalue = 0.5\n')
    runs = [
        opioidsim.run("model.py", engine="ode", params="short", threads=1),
        opioidsim.run("model.py", engine="ode", params="copy.csv", threads=1),
        opioidsim.run("model.py", engine="ode", params="short/parameters.csv"),
        opioidsim.compare("model.py", engine="ode", params="short", scenario="half.toml", threads=1),
        opioidsim.crosscheck("model.py", params="short", threads=1),
        opioidsim.models("model.py", params="short"),
    ]
    for each in (result, *runs):
        assert "not converged" in first_text(each).text and first_text(each).tone == "fail"
        assert "not converged" in each.summary["notes"][0]


def test_interrupted_chains_go_on_and_any_workers_give_the_same_sample(monkeypatch, caplog, undrawn):
    options, labels = BOTH | {"iterations": 200}, []
    alone = opioidsim.calibrate("model.py", **options).tables["chains"]
    assert not opioidsim.calibrate("model.py", **options, seed=2).tables["chains"].equals(alone)

    def interrupt(label, share):
        labels.append(label)
        if "round 2" in label:
            raise KeyboardInterrupt

    token = PROGRESS.set(interrupt)
    with pytest.raises(KeyboardInterrupt):
        opioidsim.calibrate("model.py", **options, out="post")
    PROGRESS.reset(token)
    assert labels[-1].startswith("Sampling (R-hat") and "Run the same command" in caplog.text
    written = []
    with monkeypatch.context() as patch:
        patch.setattr(stored_tasks.Checkpoint, "write", lambda _, name, content: written.append(name))
        assert opioidsim.calibrate("model.py", **options, out="post").tables["chains"].equals(alone)
    assert written == [f"1-0-{group}" for group in range(4)] and not list(Path().glob(".resume*"))

    monkeypatch.setattr(stored_tasks, "_WORTH_WORKERS", -1)
    assert opioidsim.calibrate("model.py", **options | {"threads": 2}).tables["chains"].equals(alone)
    with loopback_cluster(processes=False) as cluster:
        spread = opioidsim.calibrate("model.py", **options, scheduler=cluster.scheduler_address)
    assert spread.tables["chains"].equals(alone)


def test_people_who_differ_are_fitted_by_their_strata(monkeypatch):
    monkeypatch.setattr("compartmental.calibration.estimation.maximum.STARTS", 1)
    monkeypatch.setattr("compartmental.calibration.estimation.maximum._TRIED", 2)
    model = decay(opioidsim.Rate("m"), 1e6, end=2003, parameters=[opioidsim.Parameter("m", 0.1)])
    alive = 1e6 / (1 + 0.2 * np.arange(4))  # under a gamma frailty of variance 1
    pd.DataFrame({"year": [2000, 2001, 2002], "deaths": -np.diff(alive).round()}).to_csv("t.csv", index=False)
    fit = opioidsim.calibrate(
        model, targets="t.csv", fit="m=0.1:0.3", method="likelihood", frailty={"out": 1}
    )
    assert fit.tables["best"]["m"].item() == pytest.approx(0.2, rel=0.005)


def test_the_current_model_needs_no_chains():
    best, drawn = (
        opioidsim.calibrate("opym-current", region="VT", method=m, fits=4) for m in ("likelihood", "mcmc")
    )
    counts = best.tables["fit"]["target"]
    assert np.abs(best.tables["fit"]["best"] - counts).max() < 0.2
    assert best.summary["objective"] == pytest.approx(np.sum(counts - counts * np.log(counts)))
    assert (best.summary["fits"], drawn.summary["fits"]) == (1, 4) and "needs no chains" in repr(drawn)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("Year,Deaths,SD\n2020,1200,30.5\n2021,1300,\n", [30.5, None]),
        ("year;deaths;sd\n2020;1200;30,5\n", [30.5]),
        ("year,deaths,PN,PN_sd\n2020,12,4000.5,300\n", [300, None]),
        ("measure,sd,2020,2021\nPN,50,4000,4100\n", [50, 50]),
    ],
)
def test_a_column_of_standard_deviations_is_read(table, expected):
    Path("t.csv").write_text(table)
    file = read_targets("t.csv", None, ["overdose_deaths", "PN"], with_errors=True)
    assert [(row.sd, row.counted) for row in file.rows] == [(sd, sd is None) for sd in expected]
    assert not file.warnings


def test_the_nations_error_is_that_of_a_sum_of_the_states():
    from compartmental.models.recorded import STATES

    pd.DataFrame({"state": STATES, "year": 2020, "deaths": 10, "sd": 2}).to_csv("t.csv", index=False)
    (row,) = read_targets("t.csv", "US", ["overdose_deaths"], with_errors=True).rows
    assert (row.value, row.sd) == (510, pytest.approx(2 * np.sqrt(51)))
    Path("t.csv").write_text(Path("t.csv").read_text().replace("OH,2020,10,2", "OH,2020,10,"))
    with pytest.raises(opioidsim.InputError, match="only some regions have an sd"):
        read_targets("t.csv", "US", ["overdose_deaths"], with_errors=True)


def test_the_other_methods_still_ignore_an_sd_and_say_which_read_it():
    Path("t.csv").write_text(NORMAL.replace(",2\n", ",-2\n"))
    result = opioidsim.calibrate("model.py", targets="t.csv", fit="rate", fits=2, threads=1)
    assert "Only --method likelihood and --method mcmc read" in str(result.summary["notes"])


@pytest.mark.parametrize(
    ("table", "line", "message"),
    [
        (NORMAL.replace(",2\n", ",0\n"), "", "t.csv, line 4, column 'sd': '0' is not above zero"),
        (NORMAL.replace(",2\n", ",-2\n"), "", "t.csv, line 4, column 'sd': '-2' is not above zero"),
        (NORMAL.replace(",2\n", ",5%\n"), "", "column 'sd': '5%' is not a number"),
        ("year,new\n2020,10.5\n", "", "line 2, column 'new': '10.5' is no count"),
        ("year,new,U,sd\n2020,1,2,3\n", "", "unclear which values it is for"),
        (NORMAL, "--fit m=0.2:0.2", "--fit m: the range 0.2:0.2 must go from low to high"),
        (NORMAL, "--fit m=0.3:0.2", "--fit m: the range 0.3:0.2"),
        ("year,death\n2020,3\n", "--set m=0", "no likelihood at the start, rate=15"),
        (NORMAL, "--iterations 10", "from 200 to"),
        (NORMAL, "--iterations 200 --fits 3000", "at most 2,048 draws"),
        (NORMAL, "--method likelihood --iterations 500", "is for the chains"),
    ],
)
def test_bad_input(cli, table, line, message):
    Path("t.csv").write_text(table)
    done = cli(f"calibrate model.py --targets t.csv --fit rate=0:30 --method mcmc {line}")
    assert done.status == 2 and message in done.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("calibrate source2022 --method likelihood --steps-per-year 13", "another objective at 13"),
        ("calibrate source2022 --method mcmc --through 1999", "no steps to score"),
        ("calibrate opym-current --method mcmc --targets sd.csv", "takes no sd"),
        ("backtest source2022 --region OH", "is set in the US"),
        ("backtest --iterations 500", "without chains"),
    ],
)
def test_what_a_shipped_model_cannot_take(cli, line, message):
    Path("sd.csv").write_text("year,deaths,sd\n2022,4230,90\n2023,3805,90\n")
    done = cli(line)
    assert done.status == 2 and message in done.err


def test_an_r_hat_just_over_the_bar_is_shown_with_the_digits_that_exceed_it():
    about = {"converged": False, "effective_size": 900, "highest_r_hat_of": "m", "iterations": 448}
    assert "R-hat is 1.01002 for m" in convergence_doubts(about | {"r_hat": 1.010018})[0]
