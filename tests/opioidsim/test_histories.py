"""Histories, subgroups and population tables, as users meet them."""

import numpy as np
import pandas as pd
import pytest
from lifelines import AalenJohansenFitter, KaplanMeierFitter
from scipy import stats
from toys import decay, ohio

import opioidsim
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.prepared import prepare_arm
from microsim.records.histories import Lives
from microsim.records.life_tables import incidence
from microsim.records.recorder import Recorder
from microsim.simulate import simulate

COLUMNS = ["scenario", "draw", "replicate", "person", "state", "start", "end", "exit"]
SMALL = {"scale": 0.03, "end": 2020}


@pytest.fixture(scope="module")
def everyone():
    return opioidsim.run("opym2023", histories="all", set={"m_ID": 0.05}, **SMALL)


@pytest.fixture(scope="module")
def spells(everyone):
    spells = everyone.histories
    return spells.assign(months=((spells["end"] - spells["start"]) * 12).round())


def test_recording_changes_no_result(everyone):
    pd.testing.assert_frame_equal(
        everyone.series, opioidsim.run("opym2023", set={"m_ID": 0.05}, **SMALL).series
    )


def test_spells_join_up_and_add_up_to_the_series(everyone, spells):
    assert list(everyone.histories.columns) == COLUMNS and spells["start"].min() == 2015
    same = spells["person"] == spells["person"].shift(-1)
    assert (
        spells["person"].is_monotonic_increasing and (spells["end"] == spells["start"].shift(-1))[same].all()
    )
    assert (spells["end"][spells["exit"] == ""] == 2020).all()
    series = everyone.series
    totals = series.groupby("measure")["value"].sum() * SMALL["scale"]
    for flow, count in spells["exit"][spells["exit"] != ""].value_counts().items():
        assert totals[flow] == pytest.approx(count)
    treated = series.query("measure == 'on_moud' and time == 2017")["value"].item() * SMALL["scale"]
    assert len(spells.query("state == 'R' and start <= 2017 < end")) == pytest.approx(treated)


@pytest.mark.parametrize(("bup_share", "beyond_six_months"), [(1, 0.323), (0, 0.516)])
def test_lifelines_finds_the_published_retention(bup_share, beyond_six_months):
    values = {"bup_share": bup_share, "p_OUD_R1": 1.0}
    result = opioidsim.run("opym2023", histories="all", set=values, **SMALL)
    treated = result.histories.query("state == 'R' and start > 2015 and end > start")
    fit = KaplanMeierFitter().fit(((treated["end"] - treated["start"]) * 12).round(), treated["exit"] != "")
    assert fit.predict(6) == pytest.approx(beyond_six_months, abs=0.01)
    ours = result.tables["stays"].query("state == 'R' and 0 < months <= 36").set_index("months")
    theirs = fit.survival_function_.join(fit.confidence_interval_).loc[ours.index]
    np.testing.assert_allclose(ours[["staying", "low", "high"]], theirs, rtol=1e-6)


def test_time_to_relapse_and_deaths_after_it_by_a_plain_loop(everyone, spells):
    followed, deaths, months_lived = [], np.zeros(62), np.zeros(62)
    lives = {}
    for spell in spells.itertuples():
        lives.setdefault(spell.person, []).append(spell)
    for life in lives.values():
        for i, spell in enumerate(life):
            stop = next((later for later in life[i:] if later.exit.startswith("relapse")), life[-1])
            months = round((stop.end - spell.start) * 12)
            if spell.state == "R" and spell.start > 2015 and months:
                followed.append((months, 0 if not stop.exit else 1 if stop.exit.startswith("relapse") else 2))
            if i and life[i - 1].exit.startswith("relapse"):
                months_lived[1 : months + 1] += 1
                deaths[months] += stop.exit.startswith("overdose")
    table = everyone.tables["deaths_after_relapse"]
    assert table["deaths"].sum() == deaths.sum() > 100 and (table["deaths"] == deaths[table["month"]]).all()
    np.testing.assert_allclose(table["person_years"] * 12, months_lived[table["month"]])
    months, how = np.array(followed).T
    free, relapsed = 1.0, 0.0
    for month in range(1, 25):
        ending = how[months == month]
        relapsed += free * (ending == 1).sum() / (months >= month).sum()
        free *= 1 - (ending > 0).sum() / (months >= month).sum()
    ours = everyone.tables["time_to_relapse"].query("state == 'R' and months == 24")
    assert ours["relapsed"].item() == pytest.approx(relapsed)


def test_incidence_with_competing_events_has_lifelines_variance():
    how = np.random.default_rng(1).integers(0, 3, 80)
    fit = AalenJohansenFitter().fit(np.arange(1, 81), how, 1)
    _, share, low, high = incidence(np.vstack([np.zeros(3, dtype=int), np.eye(3, dtype=int)[how]]))
    assert share[40] == pytest.approx(fit.cumulative_density_.loc[40].item())
    spread = np.log(np.log(1 - high[40]) / np.log(1 - low[40])) / (2 * 1.959964)
    assert (spread * (1 - share[40]) * np.log(1 - share[40])) ** 2 == pytest.approx(fit.variance_.loc[40])


def test_episodes_per_person(everyone, spells):
    counted = (spells["state"] == "R").groupby(spells["person"]).sum().value_counts().to_dict()
    assert (
        everyone.tables["episodes"].query("state == 'R'").set_index("episodes")["persons"].to_dict()
        == counted
    )


def test_small_piles_give_the_same_lives():
    def lives(at_once):
        with Lives(at_once=at_once) as sorter:
            simulate(prepare_arm(Arm(ohio())), RandomStreams(1), 0.005, recorder=Recorder(sorter))
            return [np.array(list(vars(batch).values())) for batch in sorter]

    (whole,), batches = lives(10**6), lives(3000)
    assert len(batches) > 5 and np.array_equal(whole, np.hstack(batches))
    assert all(batches[i][0, -1] < batches[i + 1][0, 0] for i in range(len(batches) - 1))


def test_a_sample_is_the_same_persons_in_every_scenario_and_ignores_threads():
    choices = {"histories": 2000, "scenario": ["status-quo", "hcs-5x-5y"], "scale": 0.05}
    one, three = (opioidsim.run("opym2023", threads=threads, **choices).histories for threads in (1, 3))
    pd.testing.assert_frame_equal(one, three)
    usual, prevented = (set(own) for _, own in one.groupby("scenario", sort=False)["person"])
    assert prevented < usual and abs(len(usual) - 2000) < 160
    assert len(prevented) > 0.8 * len(usual)


def test_a_model_without_relapse_and_a_sample_of_nobody():
    model = decay(opioidsim.Rate(1.0), 100, entries=[opioidsim.Entry("new", "A", 100)])
    result = opioidsim.run(model, histories=1000)
    assert {"lives", "stays"} <= set(result.plots) and "time_to_relapse" not in result.tables
    nobody = opioidsim.run(model, histories=5, scale=1e-9, frailty={"out": 1})
    assert list(nobody.histories.columns) == COLUMNS and "0 spells" in repr(nobody)


def test_a_weighted_table_through_the_command_line(cli, tmp_path, undrawn):
    (tmp_path / "people.csv").write_text("id,weight,age,joined\n1,1,30,late\n2,5,50,early\n3,2,30,late\n")
    done = cli(
        "run opym2023 --population people.csv --frailty overdose=1 --histories 4000 --end 2016 --out a",
        "--scale=0.01",
    )
    assert done.status == 0 and "risk decile: 10" in done.out
    assert "frailty on overdose (gamma, variance 1); joined; age." in " ".join(done.out.split())
    stored, persons = opioidsim.load("a"), pd.read_parquet("a/persons.parquet")
    assert list(persons["person"]) == list(stored.histories["person"].unique())
    assert (persons["attribute_joined"] == "late").mean() == pytest.approx(3 / 8, abs=0.025)
    assert set(persons.query("attribute_joined == 'late' and joined < 2016")["age"]) == {30}
    groups = stored.tables["subgroups"].set_index("group")
    assert groups.loc["everyone", "overdose_deaths"] == pytest.approx(stored.summary["totals"][0]["mean"])
    assert (groups["mc_low"] <= groups["per_100k"]).all() and (groups["per_100k"] < groups["mc_high"]).all()
    again = opioidsim.repeat("a")
    assert repr(again) == repr(stored) and again.histories.equals(stored.histories)


def test_the_order_of_a_tables_rows_and_columns_changes_nobody(tmp_path):
    (tmp_path / "a.csv").write_text("sex,area,weight\nf,urban,1\nm,rural,2\n")
    (tmp_path / "b.csv").write_text("weight,area,sex\n2,rural,m\n1,urban,f\n")
    model = decay(opioidsim.Probability(0.1), 500)
    a, b = (
        opioidsim.run(model, population=tmp_path / name).tables["subgroups"] for name in ("a.csv", "b.csv")
    )
    pd.testing.assert_frame_equal(a, b)


def test_subgroups_of_an_ensemble_have_a_band_only_where_noise_allows():
    choices = {"params": "calibrated", "draws": 4, "frailty": {"overdose": 1}, "scale": 0.02, "end": 2019}
    result = opioidsim.run("opym2023", **choices)
    groups = result.tables["subgroups"]
    assert groups["overdose_deaths"][0] == pytest.approx(result.summary["totals"][0]["mean"])
    banded = groups.dropna()
    assert 0 < len(banded) < len(groups) and (banded["low"] < banded["high"]).all()


def test_every_draw_and_replicate_has_its_own_luck_and_subgroups_pool_them(tmp_path):
    (tmp_path / "same.csv").write_text("q\n0.05\n0.05\n")
    model = decay(opioidsim.Probability("q"), 2000, parameters=[opioidsim.Parameter("q", 0.05)])
    result = opioidsim.run(model, params=tmp_path / "same.csv", replicates=3, scale=0.5, frailty={"out": 1})
    runs = result.series.query("measure == 'out'").groupby(["draw", "replicate"])["value"]
    assert runs.agg(tuple).nunique() == 6
    everyone, drawn = result.tables["subgroups"].iloc[0], runs.sum().sum() * 0.5
    assert everyone["overdose_deaths"] == pytest.approx(runs.sum().mean())
    exact = stats.gamma.ppf([0.025, 0.975], [drawn, drawn + 1]) / drawn * everyone["per_100k"]
    assert everyone[["mc_low", "mc_high"]].tolist() == pytest.approx(exact)


def test_a_cross_check_keeps_histories_and_its_own_retention():
    plain, recorded = (
        opioidsim.crosscheck(histories=n, scale=0.01, end=2017, replicates=2) for n in (None, 300)
    )
    assert all(table.equals(recorded.tables[name]) for name, table in plain.tables.items())
    assert set(recorded.histories["replicate"]) == {1, 2} and "lives" in recorded.plots


@pytest.mark.parametrize(
    ("choices", "complaint"),
    [({"histories": wrong}, "whole number") for wrong in (0, -3, 2.5, "some", True)]
    + [({"histories": 5, "scheduler": "unused", "scale": 1e-4}, "Drop --scheduler")]
    + [({"histories": 5, "engine": engine}, "no individuals") for engine in ("ode", "expected")],
)
def test_wrong_requests_are_refused(choices, complaint):
    with pytest.raises(opioidsim.InputError, match=complaint):
        opioidsim.run("opym2023", **choices)


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ("weight,sex\n1,f\n-2,m\n", "line 3.*weight"),
        ("weight,sex\n1,f\nmany,m\n", "line 3.*weight"),
        ("weight,sex\n1,f\n,m\n", "line 3.*weight"),
        ("age,sex\n30.5,f\n", "line 2.*age"),
        ("age,sex\n30,f\n200,m\n", "line 3.*age"),
        ("age,sex\n30,f\n40,\n", "line 3.*sex"),
        ("age,sex\n30,male\n40,Male\n", "line 3.*sex.*'male'"),
        ("age,area\n30,urb\xe1n\n40,urba\u0301n\n", "line 3.*area.*alike"),
        ("Count,sex\n10,f\n1,m\n", "'Count'.*Call it 'weight'"),
        ("weight,sex\n1,f\n2,m\n3,Total\n", "line 4.*sex.*total"),
        ("weight,sex\n0,f\n", "nobody"),
        ("state,sex\nOUDD,f\n", "line 2, column 'state'.*'OUDD'.*'OUD'"),
        ("state,sex\nOUD,f\n", "nobody for state 'PN'"),
    ],
)
def test_wrong_population_tables_are_refused(table, complaint, tmp_path):
    (tmp_path / "people.csv").write_text(table, encoding="utf-8")
    with pytest.raises(opioidsim.InputError, match=complaint):
        opioidsim.run("opym2023", population=tmp_path / "people.csv", scale=0.001, end=2016)
