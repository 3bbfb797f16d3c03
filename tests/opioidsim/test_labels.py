"""Plots name things by their meaning, and reports use the field's words."""

from dataclasses import replace

import pytest
from matplotlib.text import Text

import opioidsim
from opioidsim import OVERDOSE, Flow, Model, Parameter, Probability, State

MODEL = Model(
    "labelled",
    start=2020,
    end=2022,
    states=[State("T", "In treatment", tunnels=2), State("U", "Untreated", memory=2), State("V")],
    initial={"T1": 5000},
    parameters=[Parameter("m_U", 0.01, provenance="printed", meaning="Overdose risk")],
    flows=[
        Flow("q", "T", "U", Probability(0.2), "Dropping out"),
        Flow("r", "U", "V", Probability(0.2)),
        Flow("od", "U", OVERDOSE, Probability("m_U")),
    ],
)
COMPARTMENTS = {
    "In treatment, month 1 (T1)",
    "In treatment, month 2+ (T2p)",
    "Untreated, after 1 month (U1)",
    "Untreated, after 2+ months (U2p)",
    "V",
}


def words_on(result, plot):
    return {" ".join(each.get_text().split()) for each in result.plot(plot).findobj(Text)}


def test_a_stored_crosscheck_names_states_and_flows(tmp_path):
    result = opioidsim.load(opioidsim.crosscheck(MODEL, histories=200, out=tmp_path / "r").folder)
    assert words_on(result, "stocks") >= COMPARTMENTS
    assert words_on(result, "totals") >= {"Dropping out (q)", "r", "Overdose deaths"}
    assert words_on(result, "lives") >= {"In treatment (T)", "Untreated (U)"}
    assert "Untreated (U)" in words_on(result, "stays")
    report = (tmp_path / "r" / "report.html").read_text(encoding="utf-8")
    assert ">published<" in report and "printed" not in report
    assert result.tables["parameters"]["provenance"].tolist() == ["printed"]


def test_a_result_without_meanings_shows_symbols():
    result = opioidsim.run(MODEL, engine="ode")
    assert words_on(result, "stocks") >= COMPARTMENTS
    del result.summary["meanings"]
    assert words_on(result, "stocks") >= {"T1", "U2p"}


@pytest.mark.parametrize(("meaning", "shown"), [("Overdose risk", "Overdose risk (m_U)"), ("", "m_U")])
def test_a_stored_tornado_names_parameters(meaning, shown, tmp_path):
    model = replace(MODEL, parameters=[Parameter("m_U", 0.01, meaning=meaning)])
    opioidsim.sensitivity(model, out=tmp_path / "r")
    assert shown in words_on(opioidsim.load(tmp_path / "r"), "tornado")


def test_an_uncertainty_interval_that_noise_swamps_is_not_shown_as_a_point(tmp_path):
    (tmp_path / "draws.csv").write_text("m_U\n0.01\n0.01\n")
    exact, noisy = (
        opioidsim.run(MODEL, params=tmp_path / "draws.csv", engine=engine, scale=0.2)
        for engine in ("ode", "microsim")
    )
    for result, shown in ((exact, True), (noisy, False)):
        yearly = result.tables["yearly"].set_index("period")
        points = yearly.loc[yearly["low"] == yearly["high"], "low"]
        assert len(points) and all((f"{p:,.0f} to {p:,.0f}" in repr(result)) == shown for p in points)
