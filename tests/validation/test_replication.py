from functools import cache

import numpy as np
import pandas as pd
import pytest
from outside import outside_file

from compartmental.models import SHIPPED, published_model
from validation.models import CHECKS
from validation.models.chen2019 import replication as chen2019
from validation.models.opym2023 import replication as opym2023
from validation.models.pitt2018 import replication as pitt2018
from validation.models.pitt2018 import tables as pitt2018_tables
from validation.models.source2022 import replication as source2022
from validation.replication.figures import Figure, as_rounded

OUTCOMES = ["ly_thousands", "qaly_thousands", "pill_deaths", "heroin_deaths", "total_deaths"]


def reference(name):
    return pd.read_csv(outside_file(f"reference/{name}.csv"))


def outside(replication):
    return [figure for figure in replication.figures if figure.status == "outside"]


def count(section, status):
    return sum(figure.status == status for figure in section.figures)


def test_every_published_model_has_its_checks():
    assert tuple(CHECKS) == tuple(SHIPPED)
    for name, checks in CHECKS.items():
        assert set(checks.policies) <= {scenario.name for scenario in published_model(name).scenarios}
    assert [name for name, checks in CHECKS.items() if checks.replicate_with_posterior] == ["source2022"]


def test_a_figure_is_judged_on_both_sides():
    statuses = [Figure("", 100, ours, 2).status for ours in (97.9, 98, 102, 102.1, np.nan)]
    assert statuses == ["outside", "within", "within", "outside", "outside"]
    assert Figure("", 100, 5).status == "no bar"


@pytest.mark.parametrize(
    ("published", "tolerance"), [("19.8e3", 50), ("0.070", 0.0005), ("-4.6", 0.05), ("7", 0.5)]
)
def test_rounding_allows_half_of_the_last_published_digit(published, tolerance):
    assert as_rounded("", published, 0).tolerance == pytest.approx(tolerance)


def test_opym2023_gives_the_sixteen_effects():
    replication = opym2023.replicate()
    assert outside(replication) == []
    ours = {figure.label: round(figure.ours, 1) for figure in replication.sections[0].figures}
    assert len(ours) == 16
    assert [ours[f"OH, hcs-{name}"] for name in ("2x-2y", "5x-2y", "2x-5y", "5x-5y")] == [
        14,
        20.8,
        21.9,
        34.7,
    ]


def test_chen2019(monkeypatch):
    # Looking for pulses within steps, of which this model has none, would take most of the time.
    monkeypatch.setattr("compartmental.engines.batch.Runner._traced", lambda runner, _: bool(runner.steps))
    replication = chen2019.replicate()
    assert outside(replication) == []
    calibrated, means, doubled = (section.figures[0] for section in replication.sections[:3])
    assert (calibrated.published, calibrated.tolerance, calibrated.status) == (700_400, 70_040, "within")
    assert (means.published, round(means.ours, -2)) == (700_400, 732_700)
    assert doubled.published == 739_090 and abs(doubled.difference) < 0.1 * doubled.published


def test_pitt2018_meets_every_tolerance():
    replication = pitt2018.replicate()
    assert outside(replication) == []
    assert [count(section, "within") for section in replication.sections[:5]] == [110, 330, 22, 22, 22]
    (tail,) = replication.discrepancies
    assert (tail.figure.published, round(tail.figure.ours)) == (11_236_024, 6_329_160)


def test_pitt2018s_tolerances_catch_table_1_at_face_value(monkeypatch):
    published = [{"f_rx": 0.06, **values} for values in pitt2018._SETS]
    monkeypatch.setattr(pitt2018, "_SETS", published)
    monkeypatch.setattr(pitt2018, "_VARIED", [*pitt2018._VARIED, "f_rx"])
    for cached in ("_runner", "_outcomes"):
        monkeypatch.setattr(pitt2018, cached, cache(getattr(pitt2018, cached).__wrapped__))
    assert count(pitt2018._status_quo(), "outside") > 40
    assert count(pitt2018._effects(), "outside") > 100


def test_source2022_and_its_two_discrepancies():
    replication = source2022.replicate()
    assert outside(replication) == []
    assert replication.count("within") == 109
    both = [(each.figure.published, round(each.figure.ours, -3)) for each in replication.discrepancies]
    assert both == [(59_000, 130_000), (543_000, 568_000)]


def test_source2022s_intervals_from_the_authors_posterior():
    posterior = reference("source2022/posterior").drop(columns="draw")
    intervals = source2022.replicate(posterior.to_dict("records")).sections[-1]
    assert [figure.status for figure in intervals.figures[:2]] == ["within", "within"]


def test_the_published_figures_are_copied_correctly():
    for row in reference("opym2023/published_effects").itertuples():
        column = opym2023.SCENARIOS.index((row.initiation_multiple, row.years))
        assert opym2023.ABSTRACT[row.region][column] == row.percent_fewer_deaths
    doubled = reference("chen2019/published_doubled_survey")[list(chen2019.CAUSES)]
    np.testing.assert_array_equal(list(chen2019.DOUBLED_SURVEY.values()), doubled)
    for years, rows in reference("pitt2018/status_quo").groupby("horizon_years"):
        np.testing.assert_array_equal(pitt2018_tables.STATUS_QUO[years], rows[OUTCOMES])
    for key, rows in reference("pitt2018/single_policies").groupby(["horizon_years", "policy"]):
        table = rows.set_index("outcome").loc[OUTCOMES, ["mean", "min", "max"]]
        np.testing.assert_array_equal(pitt2018_tables.EFFECTS[key], table.T)
    for key, row in reference("pitt2018/thresholds").set_index(["horizon_years", "policy"]).iterrows():
        ours = pitt2018_tables.THRESHOLDS[*key, row["magnitude_percent"], row["achieved"] == "yes"]
        effects = [[row[f"{outcome}_{each}"] for outcome in OUTCOMES] for each in ("mean", "min", "max")]
        np.testing.assert_array_equal(ours or 0, effects)
