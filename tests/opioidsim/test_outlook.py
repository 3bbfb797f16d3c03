"""`outlook`, against matrix products written out by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from toys import decay

import opioidsim
from opioidsim import DEATH, OVERDOSE, Flow, InputError, Model, Probability, Rate, State
from opioidsim._analysis.incidence import changes_of, incidence_of

PEOPLE = 100_000
CLINIC = Model(
    "clinic",
    start=2000,
    end=2010,
    states=[State("using"), State("care", tunnels=2), State("after", memory=2)],
    flows=[
        Flow("begin", "using", "care", Probability(0.05)),
        Flow("overdose_using", "using", OVERDOSE, Probability(lambda p, x: 0.002 * (1 + (x.t >= 2004)))),
        Flow("stop", "care", "after", Probability(lambda p, x: 0.4 if x.months == 0 else 0.05)),
        Flow("relapse", "after", "using", Probability(lambda p, x: 0.1 if x.remembered == 1 else 0.02)),
        Flow("other", "after", DEATH, Probability(0.001)),
    ],
    initial={"using": 1000},
)
PEOPLE_FILE = """
[population]
attributes = { sex = { F = 0.5, M = 0.5 } }
ages = { "20" = 1 }
[[frailty]]
flows = "overdose"
classes = [{ share = 0.5, multiplier = 0.5 }, { share = 0.5, multiplier = 1.5 }]
[[hazard_ratio]]
flows = "overdose"
ratio = 2
attributes = { sex = "M" }
[[hazard_ratio]]
flows = "overdose"
ratio = 1.5
age = { min = 60 }
"""


def by_hand(cell, start, danger=1.0, relapse=1.0, watch_relapse=False):
    """Five years of: using, care 1, care 2+, after 1, after 2+, overdose, other death, relapsed."""
    people = np.eye(8)[cell]
    for month in range(60):
        moves = np.zeros((8, 8))
        moves[0, [1, 5]] = 0.05, danger * (0.004 if start + month / 12 >= 2004 else 0.002)
        moves[1, [2, 3]] = 0.6, 0.4
        moves[2, 4], moves[[3, 4], 6] = 0.05, 0.001
        moves[[3, 4], 7 if watch_relapse else 0] = 0.1 * relapse, 0.02 * relapse
        people = people @ (moves + np.diag(1 - moves.sum(axis=1)))
    return people


def assert_matches(result, scenario, cell, start, **changes):
    ends = by_hand(cell, start, **changes)
    relapsed = by_hand(cell, start, watch_relapse=True, **changes)[7]
    truth = {"relapse": relapsed, "overdose death": ends[5], "any death": ends[5] + ends[6]}
    rows = {row["event"]: row for row in result.summary["chances"] if row["scenario"] == scenario}
    assert rows.keys() == truth.keys()
    for event, row in rows.items():
        assert stats.binomtest(round(row["chance"] * PEOPLE), PEOPLE, truth[event]).pvalue > 5e-4, event


@pytest.mark.parametrize(
    ("kind", "cell", "start"),
    [
        ({"state": "using"}, 0, 2000),
        ({"state": "care"}, 1, 2002.25),
        ({"state": "care", "months": 9}, 2, 2005),
        ({"state": "after1"}, 3, 2001),
        ({"state": "after", "remembered": 30, "months": 4}, 4, 2003.5),
    ],
)
def test_chances_are_the_matrix_product(kind, cell, start):
    result = opioidsim.outlook(CLINIC, start=start, persons=PEOPLE, **kind)
    assert_matches(result, "status-quo", cell, start)


def test_attributes_age_and_rank_are_the_persons_own(tmp_path):
    (tmp_path / "people.toml").write_text(PEOPLE_FILE)
    kind = {"state": "using", "attribute": {"sex": "M"}, "age": 70, "rank": "0.6:1"}
    result = opioidsim.outlook(
        CLINIC, scenario=tmp_path / "people.toml", start="2002-01", persons=PEOPLE, **kind
    )
    assert_matches(result, "status-quo", 0, 2002, danger=2 * 1.5 * 1.5)


def test_a_change_applies_to_those_whose_past_meets_its_rule(tmp_path):
    (tmp_path / "help.toml").write_text(
        "[[rule]]\npast = { relapse = { min = 50 } }\nmultiply = { relapse = 0.5 }"
    )
    helped, not_helped = (
        opioidsim.outlook(
            CLINIC, state="after", past={"relapse": n}, scenario=tmp_path / "help.toml", persons=PEOPLE
        )
        for n in (50, 0)
    )
    assert helped.summary["start"] == 2005
    assert_matches(helped, "status-quo", 3, 2005)
    assert_matches(helped, "help", 3, 2005, relapse=0.5)
    assert not not_helped.tables["chances"]["change"].any()


def test_a_change_that_only_saves_has_the_interval_of_one_share():
    halved = opioidsim.Scenario("halved", [opioidsim.Setting("out", 0.5)])
    result = opioidsim.outlook(
        decay(Probability(0.2)), state="A", years=1 / 12, scenario=halved, persons=PEOPLE
    )
    row = result.summary["chances"][-1]
    reach = 1.96 * np.sqrt(0.1 * 0.9 / PEOPLE)
    assert (row["change_mc_high"] - row["change_mc_low"]) / 2 == pytest.approx(reach, rel=0.02)


def test_rates_in_continuous_time():
    flows = [Flow("worsen", "A", "B", Rate(0.3)), Flow("die", "B", OVERDOSE, Rate(0.1))]
    model = Model("two", start=0, end=9, states=[State("A"), State("B")], flows=flows, initial={"A": 1})
    named, dead = opioidsim.outlook(model, state="A", start=1.5, event="die", persons=PEOPLE).summary[
        "chances"
    ]
    truth = 1 - (0.3 * np.exp(-0.5) - 0.1 * np.exp(-1.5)) / 0.2
    assert named["chance"] == dead["chance"]
    assert stats.binomtest(round(dead["chance"] * PEOPLE), PEOPLE, truth).pvalue > 1e-3


def test_intervals_are_wilsons_and_cover_a_paired_change():
    ours, theirs = incidence_of(np.array([[3]]), 500), stats.binomtest(3, 500).proportion_ci(method="wilson")
    assert [ours["mc_low"][0], ours["mc_high"][0]] == pytest.approx(list(theirs))
    both, only_before, only_after, _ = (
        np.random.default_rng(1).multinomial(2000, [0.3, 0.02, 0.005, 0.675], 4000).T
    )
    change = changes_of((both + only_before)[None], (both + only_after)[None], both[None], 2000)
    assert ((change["change_mc_low"] < -0.015) & (change["change_mc_high"] > -0.015)).mean() == pytest.approx(
        0.95, abs=0.015
    )


def test_an_ensemble_gives_the_mean_and_band_of_its_draws(tmp_path):
    model = decay(Probability("q"), parameters=[opioidsim.Parameter("q", 0.01)])
    chances = np.array([0.01, 0.02, 0.04])
    pd.DataFrame({"q": chances}).to_csv(tmp_path / "varied.csv", index=False)
    pd.DataFrame({"q": [0.02] * 3}).to_csv(tmp_path / "same.csv", index=False)
    varied, same = (
        opioidsim.outlook(model, state="A", years=1, params=tmp_path / name, persons=PEOPLE).summary
        for name in ("varied.csv", "same.csv")
    )
    truth, (row,) = 1 - (1 - chances) ** 12, varied["chances"]
    assert [row["chance"], row["low"], row["high"]] == pytest.approx(
        [truth.mean(), *np.percentile(truth, [2.5, 97.5])], abs=0.005
    )
    assert not varied["notes"] and "intervals are rough" in same["notes"][0]


def test_a_folder_loads_and_repeats(cli):
    done = cli("outlook --state PR --remembered 3 --scenario naloxone --years 2 --persons 2000 --out one")
    assert done.status == 0 and "population of such people" in done.out and "September 2020" in done.out
    loaded, again = opioidsim.load("one"), opioidsim.repeat("one")
    assert repr(loaded) == repr(again)
    assert loaded.series.query("measure == 'PR3'")["value"].iloc[0] == 2000
    for name, table in loaded.tables.items():
        pd.testing.assert_frame_equal(table, again.tables[name], check_dtype=False)


@pytest.mark.parametrize(
    ("choices", "said"),
    [
        ({"state": "caer"}, "Did you mean 'care'"),
        ({"state": "care1", "months": 5}, "Name the state, 'care'"),
        ({"months": -1}, "whole number"),
        ({"remembered": 2}, "remembers no months"),
        ({"past": {"relapses": 1}}, "Did you mean 'relapse'"),
        ({"past": {"relapse": 1.5}}, "whole number"),
        ({"attribute": {"sex": "F"}}, "unknown attribute"),
        ({"age": 40}, "Nobody has an age"),
        ({"rank": 0.9}, "Add a frailty"),
        ({"rank": 90}, "from 0 to 1"),
        ({"start": 2010}, "January 2000 to December 2009"),
        ({"start": "soon"}, "Give a date"),
        ({"years": float("nan")}, "whole months"),
        ({"event": "stopp"}, "Did you mean 'stop'"),
        ({"persons": 0}, "persons"),
    ],
)
def test_refusals(choices, said):
    with pytest.raises(InputError, match=said):
        opioidsim.outlook(CLINIC, **{"state": "care"} | choices)
