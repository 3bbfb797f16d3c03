"""The report of `run`."""

from collections.abc import Mapping
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from compartmental.language.trends import span_name
from microsim.records.intervals import Z95
from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import MOST_PANELS, UNCERTAINTY, how_run, notes, skew_caution, study_page
from opioidsim._report.economics import Money, terms_blocks
from opioidsim._report.figures import panels, panels_size, shade
from opioidsim._report.individuals import histories, subgroups
from opioidsim._report.labels import label, lead_of, meanings
from opioidsim._report.numbers import Style, amount, counts_up_to, interval
from opioidsim._report.page import Block, Heading, Page, Plot, Table, Text
from opioidsim._report.recorded import Recorded, draw_recorded, recorded


def page(result: Contents) -> Page:
    summary, yearly = result.summary, result.tables["yearly"].astype({"period": str})
    ensemble, stochastic = summary["draws"] > 1, summary["scale"] is not None
    known, lead = recorded(summary), lead_of(summary)
    yearly, deaths = yearly[yearly["measure"].map(lead.shows)], yearly[yearly["measure"] == lead.measure]
    people = counts_up_to(deaths["mean"].max())
    window = summary.get("window")
    totals = {"all": "Whole run"} | ({"window": span_name(window)} if window else {})

    def table(rows: pd.DataFrame, by: str, caption: str, brief: bool, style: Style = people) -> Table:
        columns = {by.capitalize(): rows[by].replace(totals) if by == "period" else rows[by]}
        if len(summary["scenarios"]) > 1:
            columns["Scenario"] = rows["scenario"]
        columns["Mean" if ensemble or summary["replicates"] > 1 else "Projected"] = rows["mean"].map(style)
        if "median" in rows:
            columns["Median"] = rows["median"].map(style)
        if ensemble:
            swamped = (rows["low"] == rows["high"]) & (rows["noise"] > 0)  # as in `interval_in`
            columns[UNCERTAINTY] = map(
                partial(interval, style=style), rows["low"].mask(swamped), rows["high"]
            )
        if stochastic and rows["noise"].notna().any():
            columns["Monte Carlo SD, one run"] = rows["noise"].map(style)
        if by == "period" and known:
            columns["Recorded"] = ["" if p in totals else known.cell(int(p)) for p in rows["period"]]
        return Table.from_columns(columns, caption=caption, brief=brief)

    caption = f"{lead.title} by calendar year."
    if ensemble:
        caption += " Shading shows the 95% uncertainty interval across parameter draws."
    if stochastic:
        caption += " Bars are the 95% range of one run by chance alone."
    single = len(summary["scenarios"]) == 1
    blocks: list[Block] = [
        *notes(summary),
        Plot("deaths", f"{caption} {known.source}", partial(_draw_deaths, deaths, known, lead.title)),
        table(deaths, "period", known.caption(lead.title), single),
        table(
            yearly[yearly["period"] == list(totals)[-1]],
            "measure",
            f"Totals over {span_name(window) if window else 'the run'}",
            not single,
        ),
    ]
    blocks += skew_caution(deaths)
    if "values" in result.tables:
        values, currency = result.tables["values"], Money(summary["terms"]["currency"])
        named = values.replace({"measure": {"qalys": "QALYs", "cost": currency.heading("Cost")}})
        blocks += [table(named, "measure", "Discounted totals", True, amount), *terms_blocks(summary, window)]
    if stochastic and summary["replicates"] == 1:
        blocks.append(Text("The Monte Carlo SD assumes a Poisson count. Give --replicates to measure it."))
    blocks += [*subgroups(result), *histories(result)]
    stocks = result.tables["series"][
        result.tables["series"]["measure"].isin(summary["compartments"][:MOST_PANELS])
    ]
    if not stocks.empty:
        size = panels_size(stocks["measure"].nunique())
        blocks += [
            Heading("Compartments"),
            Plot(
                "stocks",
                "Real people in each compartment; the mean of all runs.",
                partial(_draw_stocks, stocks, meanings(result, "measures")),
                size,
            ),
        ]
    return study_page(result, "Projection of", blocks, *how_run(summary))


def _draw_deaths(deaths: pd.DataFrame, known: Recorded, title: str, figure: Figure) -> None:
    axes = figure.add_subplot()
    for scenario, own in deaths[~deaths["period"].isin(["all", "window"])].groupby("scenario", sort=False):
        years = own["period"].astype(int)
        (line,) = axes.plot(years, own["mean"], label=scenario)
        if "median" in own and deaths["scenario"].nunique() == 1:
            axes.plot(
                years, own["median"], ls="--", lw=1, color=line.get_color(), label="Median of the draws"
            )
        shade(axes, years, own["low"].astype(float), own["high"].astype(float), line.get_color())
        error = Z95 * own["noise"]
        axes.vlines(years, own["mean"] - error, own["mean"] + error, color=line.get_color())
    draw_recorded(axes, known, title)
    if axes.lines:
        axes.legend()


def _draw_stocks(stocks: pd.DataFrame, named: Mapping[str, str], figure: Figure) -> None:
    means = stocks.groupby(["measure", "scenario", "time"], sort=False)["value"].mean()
    names, scenarios = list(stocks["measure"].unique()), list(stocks["scenario"].unique())
    for axes, name in zip(panels(figure, [label(name, named) for name in names]), names, strict=True):
        for scenario in scenarios:
            own = means.xs(name).xs(scenario)
            axes.plot(own.index, own.to_numpy(), lw=1.2)
    figure.legend(figure.axes[0].lines, scenarios, loc="upper center", ncols=4)
