"""Reports open with their answer, and leave out what would mislead or inform nobody."""

import io
import re

import matplotlib
import pytest
from matplotlib.backends.backend_svg import FigureCanvasSVG

import opioidsim
from opioidsim._report import figures
from opioidsim._report.html import report_html
from opioidsim._report.page import Plot, Table, Text

POLICIES = ["prevention", "naloxone", "initiation-5x"]


@pytest.fixture(scope="module")
def compared():
    return opioidsim.compare("opym-current", region="TN", scenario=POLICIES, draws=8, window="2027:2032")


def test_a_comparison_opens_with_the_policy_that_averts_most(compared):
    answer, table, picture = compared._page().blocks[:3]
    deaths = compared.series.query("measure == 'overdose_deaths' and 2026.99 < time < 2031.99")
    totals = deaths.groupby(["draw", "scenario"])["value"].sum().unstack()
    averted = totals[POLICIES].rsub(totals["status-quo"], axis=0)
    ranked = averted.mean().sort_values(ascending=False)
    assert list(ranked.index) == POLICIES[::-1]
    assert [row[:2] for row in table.rows] == [(name, f"{mean:,.0f}") for name, mean in ranked.items()]
    first = (averted.idxmax(axis=1) == "initiation-5x").mean()
    assert answer.text.startswith("initiation-5x averts the most overdose deaths in 2027 to 2031: ")
    assert f": {ranked.iloc[0]:,.0f} (" in answer.text and f" {first:.0%} of the draws" in answer.text
    assert picture.name == "averted" and 2025 < compared.plot().axes[0].get_xlim()[0] < 2026


def test_a_harmful_policy_is_not_said_to_avert():
    worse = {"name": "cuts", "lever": {"name": "initiation", "value": 0.5}}
    assert re.search(r"cuts adds \d", repr(opioidsim.compare(scenario=worse, engine="ode")))


def test_only_a_rule_shows_a_number_needed_to_treat(compared):
    rule = {"rule": {"states": "R", "multiply": {"dropout": 0.5}, "start": 2021}}
    assert "needed to treat" in repr(opioidsim.compare(scenario=rule, engine="ode", end=2023))
    assert "needed to treat" not in str(compared._page().blocks)
    assert compared.summary["comparisons"][0]["number_needed_to_treat"]["mean"] > 0


def test_a_choice_that_no_draw_changes_has_no_flat_plots_on_the_page(compared):
    assert {"evpi", "acceptability"} <= {
        each.name for each in compared._page().blocks if isinstance(each, Plot)
    }
    compared = opioidsim.compare("opym-current", scenario="initiation-2x", draws=8)
    assert not compared.tables["evpi"]["evpi"].any()
    assert {"evpi", "acceptability"} <= set(compared.plots)
    shown = {block.name for block in compared._page().blocks if isinstance(block, Plot)}
    assert shown == set(compared.plots) - {"evpi", "acceptability"}


def listed_as_assumed(result):
    tables = [block for block in result._page().blocks if isinstance(block, Table)]
    rows = [
        row
        for table in tables
        for row in table.rows
        if table.caption.startswith("Assumed") or "assumed" in row
    ]
    return {row[0] for row in rows}


def test_a_fitted_value_is_not_listed_as_assumed():
    usual = listed_as_assumed(opioidsim.run(engine="ode"))
    fit = opioidsim.calibrate(fit={"relapse_NMR": (0.01, 0.3)}, fits=2)
    for params in (fit, fit.tables["ensemble"]):
        result = opioidsim.run(engine="ode", params=params)
        assert "relapse_NMR" in usual - listed_as_assumed(result) and "m_PR_ratio" in listed_as_assumed(
            result
        )
    table = opioidsim.run(engine="ode", params=fit).tables["parameters"].set_index("parameter")
    assert table.loc["relapse_NMR", "provenance"] == "fitted"


def test_an_assumption_that_is_sampled_is_still_listed(compared):
    assert "kits_per_death" in listed_as_assumed(compared)


def test_a_calibration_opens_with_how_near_it_comes():
    fit = opioidsim.calibrate(fit="m_ID", fits=2)
    table = fit.tables["fit"]
    gaps = (table["best"] / table["target"] - 1).mask(lambda gap: table["lower_bound"] & (gap > 0), 0).abs()
    answer = fit._page().opening.blocks[0]
    assert (
        isinstance(answer, Text)
        and f"typically {gaps.median():.1%} off its {len(table)} targets" in answer.text
    )


def test_users_text_stays_text_in_the_opening():
    name = '<b x="1">&'
    result = opioidsim.compare(scenario={"name": name, "based_on": "naloxone"}, engine="ode", end=2022)
    assert name in repr(result) and "<b " not in report_html(result._page())


def test_a_plot_is_rendered_as_matplotlib_would_save_it():
    def draw(canvas):
        canvas.plot(title="Deaths", xlabel="Year", ylabel="People").plot([1, 2], [3, 1e5], label="Ohio")
        canvas.legend(ncols=1)

    plot, saved = Plot("deaths", "Deaths", draw), io.StringIO()
    with matplotlib.rc_context(figures._STYLE):
        unsigned = dict.fromkeys(["Date", "Creator", "Type", "Format"])
        FigureCanvasSVG(figures.figure_of(plot)).print_svg(saved, metadata=unsigned)
    assert figures.svg_of(plot) == saved.getvalue()
