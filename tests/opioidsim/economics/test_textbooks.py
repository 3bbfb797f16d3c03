"""The textbook models, through the commands.

Figures that no paper prints come from separate matrix arithmetic.
"""

from dataclasses import replace

import numpy as np
import pytest

import opioidsim
from compartmental.models.textbook import briggs_hiv, sick_sicker
from opioidsim import Probability

DRUGS = ["A", "B", "AB"]


def ranked(model, **options):
    result = opioidsim.compare(model, scenario=DRUGS, engine="expected", **options)
    return result.tables["economics"].set_index("scenario")


@pytest.mark.parametrize(
    ("model", "count"), [("briggs-hiv", 5), ("sick-sicker", 11), ("sick-sicker-by-age", 11)]
)
def test_every_published_digit_is_replicated(model, count):
    result = opioidsim.replicate(model)
    figures = result.tables["figures"]
    assert result.verdict == "pass" and len(figures) == count
    assert (figures["difference"].abs() <= figures["tolerance"]).all() and figures["tolerance"].max() <= 0.5


def test_the_replication_fails_with_the_price_in_the_papers_table(monkeypatch):
    misprinted = [replace(p, value=12_000) if p.name == "c_B" else p for p in sick_sicker.PARAMETERS]
    model = replace(sick_sicker.MODEL, parameters=misprinted)
    monkeypatch.setattr("validation.models.textbook.replication.published_model", lambda _: model)
    assert opioidsim.replicate("sick-sicker").verdict == "fail"


@pytest.mark.parametrize("engine", ["ode", "expected"])
def test_compare_gives_the_books_icer(engine):
    result = opioidsim.compare("briggs-hiv", scenario="two-drugs", engine=engine)
    table = result.tables["economics"]
    assert list(table) == [
        "scenario",
        "cost",
        "qalys",
        "incremental_cost",
        "incremental_qalys",
        "icer",
        "dominance",
    ]
    assert table["icer"][1] == pytest.approx(6275.95560, abs=5e-6) and "£6,276" in str(result)


@pytest.mark.parametrize(
    ("counting", "cost", "qalys", "icers"),
    [
        ("half-cycle", 152_262.29, 21.03815, [73_133.6, 125_531.6]),
        ("start", 152_983.17, 21.52182, [73_236.3, 125_393.8]),
        ("end", 151_541.41, 20.55449, [73_031.6, 125_669.2]),
    ],
)
def test_each_counting_convention(counting, cost, qalys, icers):
    table = ranked("sick-sicker", counting=counting)
    assert (round(table["cost"].iloc[0], 2), round(table["qalys"].iloc[0], 5)) == (cost, qalys)
    assert table["icer"][["B", "AB"]].round(1).tolist() == icers
    assert table["dominance"]["A"] == "dominated" and np.isnan(table["icer"]["A"])


def test_a_tunnel_of_75_years():
    def worsening(p, x):
        rate = np.diff((0.08 * np.array([x.months, x.months + 1])) ** 1.1)[0]
        return np.exp(-x.death_rate * p.hr_sick) * -np.expm1(-rate * p.hr_B ** x.lever["B"])

    model = replace(
        sick_sicker.BY_AGE,
        states=[replace(s, tunnels=75) if s.name == "sick" else s for s in sick_sicker.BY_AGE.states],
        flows=[
            replace(f, chance=Probability(worsening)) if f.name == "worsening" else f
            for f in sick_sicker.BY_AGE.flows
        ],
    )
    table = ranked(sick_sicker.with_authors_weights(model))
    assert table["cost"].round(2).tolist() == [103_112.08, 198_058.15, 186_262.23, 274_408.03]
    assert table["qalys"].round(5).tolist() == [20.00485, 20.88184, 21.10358, 22.09769]


@pytest.mark.parametrize(
    ("model", "scenario", "price"),
    [
        (briggs_hiv.MODEL, "two-drugs", "c_C"),
        (sick_sicker.MODEL, "AB", "c_B"),
        (sick_sicker.with_authors_weights(sick_sicker.BY_AGE), "B", "c_B"),
    ],
    ids=lambda each: getattr(each, "name", None),
)
def test_persons_agree_with_the_cohort_unless_a_price_is_wrong(model, scenario, price):
    results = [opioidsim.crosscheck(model, scenario=scenario, scale=50_000, seed=seed) for seed in (1, 2, 3)]
    # One check in 100 fails by chance, and so two of three once in 3,000 times.
    assert [result.verdict for result in results].count("pass") >= 2
    assert "cost" in set(results[0].tables["totals"]["measure"])
    wrong = {price: 1.05 * next(p.value for p in model.parameters if p.name == price)}
    result = opioidsim.crosscheck(model, scenario=scenario, scale=50_000, perturb=wrong)
    assert result.verdict == "fail" and result.tables["totals"].set_index("measure")["z"]["cost"] > 4
