"""The report of `run`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from compartmental.language.scenarios import STATUS_QUO
from compartmental.language.trends import span_name
from microsim.records.intervals import Z95
from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import MOST_PANELS, UNCERTAINTY, how_run, notes, skew_caution, study_page
from opioidsim._report.canvas import Canvas
from opioidsim._report.economics import Money, terms_blocks
from opioidsim._report.figures import panels, panels_size, shade
from opioidsim._report.individuals import histories, subgroups
from opioidsim._report.labels import label, lead_of, meanings
from opioidsim._report.numbers import Style, amount, counts_up_to, interval
from opioidsim._report.page import Block, Heading, Opening, Page, Plot, Table, Text
from opioidsim._report.projection import key_years, projected, quoted_year
from opioidsim._report.recorded import Recorded, draw_recorded, recorded

Row = Mapping[str, Any]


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
    picture = Plot("deaths", f"{caption} {known.source}", partial(_draw_deaths, deaths, known, lead.title))
    period, span = list(totals)[-1], span_name(window or (summary["start"], summary["end"]))
    whole = deaths[deaths["period"] == period].sort_values("mean", kind="stable")
    by_year = {int(row["period"]): row for row in deaths.to_dict("records") if row["period"] not in totals}
    last_known = max([*known.final, *known.provisional], default=None)
    if len(whole) > 1:
        answer = _ranking(whole, lead.noun, span, people)
        first = table(whole, "scenario", f"{lead.title} in {span}, fewest first", True)
        first = replace(first, bars=list(whole["mean"]))
    else:
        answer = _answer(whole.iloc[0].to_dict(), by_year, summary, last_known, people)
        years = key_years(by_year, last_known) if by_year else []
        rows = deaths[deaths["period"].isin([*map(str, years), period])]
        first = table(rows, "period", known.caption(lead.title), True)
        first = replace(first, bars=[*rows.get("median", rows["mean"])[:-1], 0])
    blocks: list[Block] = [
        *notes(summary),
        Heading("Year by year"),
        table(deaths, "period", known.caption(lead.title), False),
        table(yearly[yearly["period"] == period], "measure", f"Totals over {span}", False),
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
    return study_page(result, "Projection of", Opening(answer, first, picture), blocks, *how_run(summary))


def _answer(
    total: Row, by_year: Mapping[int, Row], summary: Row, last_known: int | None, people: Style
) -> str:
    known, noun, window = recorded(summary), lead_of(summary).noun, summary.get("window")
    spread = total["low"] < total["high"]
    ends = f" ({UNCERTAINTY} {interval(total['low'], total['high'], people)})" * spread
    whole = f"{'a mean of ' * spread}{people(total['mean'])} {noun} in "
    whole += f"{span_name(window or (summary['start'], summary['end']))}{ends}"
    under = f"Under {total['scenario']}, the" if total["scenario"] != STATUS_QUO else "The"
    if len(by_year) < 2:
        return f"{under} model projects {whole}."
    year = quoted_year(by_year, last_known)
    in_year = projected(year, by_year[year], noun, known, people)
    if window or not known:
        return f"{under} model projects {whole}. It has {in_year}."
    return f"{under} model projects {in_year}. In all it has {whole}."


def _ranking(totals: pd.DataFrame, noun: str, span: str, people: Style) -> str:
    (least, fewest), (most, highest) = totals[["scenario", "mean"]].iloc[[0, -1]].to_numpy()
    if people(fewest) == people(highest):
        return f"Every scenario has {people(fewest)} {noun} in {span}."
    return (
        f"{noun[0].upper()}{noun[1:]} in {span} are fewest under {least}, at {people(fewest)}, and most "
        f"under {most}, at {people(highest)}. `opioidsim compare` gives the difference with its own interval."
    )


def _draw_deaths(deaths: pd.DataFrame, known: Recorded, title: str, canvas: Canvas) -> None:
    axes, several = canvas.plot(), deaths["scenario"].nunique() > 1
    for scenario, own in deaths[~deaths["period"].isin(["all", "window"])].groupby("scenario", sort=False):
        years = own["period"].astype(int)
        (line,) = axes.plot(
            years, own["mean"], label=scenario if several else "Mean" if "median" in own else "Model"
        )
        if "median" in own and not several:
            axes.plot(
                years, own["median"], ls="--", lw=1, color=line.get_color(), label="Median of the draws"
            )
        shade(axes, years, own["low"].astype(float), own["high"].astype(float), line.get_color())
        error = Z95 * own["noise"]
        axes.vlines(years, own["mean"] - error, own["mean"] + error, color=line.get_color())
    draw_recorded(axes, known, title)
    if axes.lines:
        canvas.legend(ncols=4)


def _draw_stocks(stocks: pd.DataFrame, named: Mapping[str, str], canvas: Canvas) -> None:
    means = stocks.groupby(["measure", "scenario", "time"], sort=False)["value"].mean()
    names, scenarios = list(stocks["measure"].unique()), list(stocks["scenario"].unique())
    for axes, name in zip(panels(canvas, [label(name, named) for name in names]), names, strict=True):
        for scenario in scenarios:
            own = means.xs(name).xs(scenario)
            axes.plot(own.index, own.to_numpy(), lw=1.2)
    canvas.legend(canvas.axes[0].lines, scenarios, ncols=4)
