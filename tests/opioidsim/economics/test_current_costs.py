"""The costs and utilities of `opym-current`."""

from functools import cache

import numpy as np
import pytest

import opioidsim
from opioidsim import Flow, Rate, State

MODEL = "opym-current"


@cache
def compared(*scenarios, draws=1, window=None):
    return opioidsim.compare(
        MODEL, scenario=list(scenarios), draws=draws, window=window, all_measures=draws == 1
    )


def change(table, item):
    return table.query("scenario != 'status-quo' and item == @item").set_index("year")["change"]


def test_medication_is_bought_for_the_added_patient_years():
    result = compared("initiation-2x")
    added = result.series.pivot_table("value", ["measure", "time"], "scenario").eval(
        "`initiation-2x` - `status-quo`"
    )
    budget, bought = result.tables["budget"], result.tables["bought"]
    years = change(bought, "Patient-years on medication")
    assert years.sum() == pytest.approx(added["on_moud"].iloc[:-1].sum() / 12)
    assert change(bought, "Starts of medication").sum() == pytest.approx(added["initiation"].sum())
    assert (change(budget, "Medication") / years).loc[2027:].between(5980, 6552).all()
    total = change(budget, "Total")
    assert not total.loc[:2026].any()
    # A year's months are discounted from their starts, so from 11/24 of a year on average.
    discounted = (total * 1.03 ** (2027 - 11 / 24 - total.index.to_numpy())).sum()
    assert result.tables["economics"]["incremental_cost"][1] == pytest.approx(discounted, rel=0.002)


def test_kits_are_bought_for_the_deaths_that_naloxone_is_meant_to_prevent():
    result = compared("naloxone")
    deaths = result.series.query(
        "measure == 'overdose_deaths' and scenario == 'naloxone' and 2026.99 < time < 2031.99"
    )
    kits = change(result.tables["bought"], "Naloxone kits")
    assert kits.sum() == pytest.approx(227 * deaths["value"].sum() / 9, rel=0.01)
    assert change(result.tables["budget"], "Naloxone").sum() == pytest.approx(kits.sum() * (55.2 + 131.5))


def test_naloxones_interval_is_as_wide_as_the_published_one():
    (found,) = compared("naloxone", draws=128, window="2027:2032").summary["comparisons"]
    share = found["share_averted"]
    mean, ends = np.log(1 - share["mean"]), np.log([1 - share["low"], 1 - share["high"]])
    published = np.log([0.91, 0.57]) / np.log(0.73)
    assert np.diff(ends / mean) == pytest.approx(np.diff(published), rel=0.1)


def test_the_report_gives_its_terms_and_what_is_unknown_or_assumed():
    said = " ".join(str(compared("naloxone")).split())
    for words in (
        "health-care sector",
        "unknown for all else",
        "start of 2027",
        "is an assumption, kits_per_death",
    ):
        assert words in said


def test_a_new_state_like_an_old_one_has_its_cost_and_utility():
    moving = [Flow("moving", "PN", "other", Rate(2.0))]
    wider = opioidsim.extend(MODEL, "wider", states=[State("other")], like={"other": "PN"}, flows=moving)
    ours, usual = opioidsim.compare(wider, scenario="naloxone", draws=1), compared("naloxone")
    for table, column in (("economics", "cost"), ("economics", "qalys"), ("bought", "amount")):
        assert ours.tables[table][column].tolist() == pytest.approx(usual.tables[table][column].tolist())
