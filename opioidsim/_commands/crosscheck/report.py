"""The page of `crosscheck`."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import (
    MOST_PANELS,
    RECORDED_SOURCE,
    assumptions,
    draw_recorded,
    notes,
    recorded,
    subject,
    subtitle,
)
from opioidsim._report.figures import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    SKY,
    panels,
    panels_size,
    people_axis,
    year_axis,
)
from opioidsim._report.individuals import histories
from opioidsim._report.page import Block, Heading, Page, Plot, Table, Text, interval, number, percent

_LEGEND = ("Band", "Equations", "Persons")


def page(result: Contents) -> Page:
    summary, checks, totals = result.summary, result.tables["checks"], result.tables["totals"]
    known, years = recorded(summary), summary["deaths_by_year"]
    by_measure = dict(iter(checks.groupby("measure", sort=False)))
    stocks = {name: by_measure[name] for name in summary["compartments"][:MOST_PANELS]}
    band = (
        "The band is from pilot runs, since the model has feedback; "
        "the test itself is of each step given the counts."
        if summary["feedback"]
        else "A correct simulation stays inside every band at once at least 99 times in 100."
    )
    blocks: list[Block] = [
        Text(f"{summary['verdict'].upper()}. {summary['explanation']}", tone=summary["verdict"], brief=True),
        *notes(summary),
        Plot(
            "deaths",
            f"Overdose deaths in each step. {band}",
            partial(_draw_deaths, by_measure["overdose_deaths"], summary["monthly_limit"]),
            (8, 4.6),
        ),
        Table(
            ["Total", "Persons", "Equations", "Gap, 95% interval", f"Within ±{100 * summary['margin']:g}%"],
            [
                [
                    e["measure"],
                    number(e["persons"]),
                    number(e["ode"]),
                    interval(e["low"], e["high"], partial(percent, digits=2)),
                    "shown" if e["shown"] else "not shown",
                ]
                for e in summary["equivalence"]
            ],
            caption="The equivalence test of the headline totals.",
        ),
        Heading("Persons over the equations"),
        Plot(
            "stocks",
            f"Real people in each compartment. {band}",
            partial(_draw_stocks, stocks),
            panels_size(len(stocks)),
        ),
        Heading("Residuals"),
        Text(
            f"{summary['tests']:,} counts were tested together, with a false-alarm rate of at most "
            f"{summary['false_alarm_rate']:.0%} for the whole check. "
            "Each gap is shown as the normal deviate with "
            "the same exact tail probability."
        ),
        Plot(
            "residuals",
            "The largest and smallest residual of any stock, and of any flow, in each step. "
            "Dashed lines are the limits.",
            partial(_draw_residuals, checks, summary["compartments"], summary["monthly_limit"]),
            (8, 3.2),
        ),
        Plot(
            "totals",
            "Each flow's total over the run, where a small steady error shows. Dashed lines are the limits.",
            partial(_draw_totals, totals, summary["totals_limit"]),
            (8, 0.9 + 0.17 * min(len(totals), 40)),
        ),
        Table(
            ["Flow", "Persons", "Expected", "Equations", "z"],
            [
                [r.measure, number(r.persons), number(r.expected), number(r.ode), number(r.z, 1, sign=True)]
                for r in totals.itertuples()
            ],
            caption="Every flow's total, in real people",
            folded=True,
        ),
    ]
    if "retention" in result.tables:
        state = summary["retention_state"]
        caption = (
            f"Spells in {state} that began during the run, by the persons' own clocks, with 95% intervals."
        )
        blocks += [
            Heading(f"Retention in {state}"),
            Plot("retention", caption, partial(_draw_retention, result.tables["retention"]), (8, 3.2)),
        ]
    if years:
        blocks.append(Heading("Modelled beside recorded deaths" if known else "Deaths by year"))
        if known:
            blocks.append(
                Text(
                    "A pass shows that two engines agree about one model. "
                    "It does not show that the model is right."
                )
            )
        blocks.append(
            Plot(
                "recorded",
                f"Overdose deaths by calendar year. {RECORDED_SOURCE * bool(known)}",
                partial(_draw_years, years, known),
            )
        )
        columns = ["Year", "Persons", "Equations", "Gap", "Recorded"][: 5 if known else 4]
        rows = [
            [
                year,
                number(d["microsim"]),
                number(d["ode"]),
                percent(d["microsim"] / d["ode"] - 1 if d["ode"] else None),
                number(known.get(int(year))),
            ]
            for year, d in years.items()
        ]
        blocks.append(
            Table(columns, [row[: len(columns)] for row in rows], caption="Overdose deaths", brief=True)
        )
    more = f"scale {summary['scale']:g}: {number(summary['person_months'])} person-months"
    return Page(
        f"Cross-check of {subject(summary)}",
        subtitle(summary, more),
        [*blocks, *histories(result), *assumptions(result)],
    )


def _over_ode(axes: Axes, own: pd.DataFrame, width: float) -> list:
    time = own["time"].to_numpy()
    return [
        axes.fill_between(time, own["low"].to_numpy(), own["high"].to_numpy(), color=SKY, alpha=0.3, lw=0),
        *axes.plot(time, own["ode"].to_numpy(), color=ORANGE, lw=1.7 * width),
        *axes.plot(time, own["persons"].to_numpy(), color=BLUE, lw=0.8 * width),
    ]


def _limits(axes: Axes, limit: float) -> None:
    for side in (-limit, limit):
        axes.axhline(side, color=RED, ls="--", lw=1)
    axes.axhline(0, color=GREY, lw=0.6)
    axes.set_ylabel("Residual (z)")
    year_axis(axes)


def _draw_deaths(own: pd.DataFrame, limit: float, figure: Figure) -> None:
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    top.legend(_over_ode(top, own, 1.2), _LEGEND)
    people_axis(top, "Overdose deaths a step")
    bottom.plot(own["time"], own["z"], ".", color=BLUE, ms=4)
    _limits(bottom, limit)


def _draw_stocks(stocks: dict[str, pd.DataFrame], figure: Figure) -> None:
    drawn = [
        _over_ode(axes, own, 1.0)
        for axes, own in zip(panels(figure, list(stocks)), stocks.values(), strict=True)
    ]
    figure.legend(drawn[0], _LEGEND, loc="upper center", ncols=3)


def _draw_residuals(checks: pd.DataFrame, compartments: list[str], limit: float, figure: Figure) -> None:
    axes, is_stock = figure.add_subplot(), checks["measure"].isin(compartments)
    for label, rows, colour in (("Flows", ~is_stock, GREY), ("Stocks", is_stock, BLUE)):
        extremes = checks[rows].groupby("time")["z"].agg(["min", "max"])
        axes.plot(extremes.index, extremes["max"], color=colour, lw=1, label=label)
        axes.plot(extremes.index, extremes["min"], color=colour, lw=1)
    _limits(axes, limit)
    figure.legend(loc="outside upper center", ncols=2)


def _draw_totals(totals: pd.DataFrame, limit: float, figure: Figure) -> None:
    shown = totals.loc[totals["z"].abs().nlargest(40).index.sort_values()]
    axes, z = figure.add_subplot(xlabel="Residual (z)"), shown["z"].to_numpy()
    axes.barh(np.arange(len(z)), z, color=np.where(np.abs(z) > limit, RED, BLUE))
    axes.set_yticks(np.arange(len(z)), list(shown["measure"]), fontsize=8)
    axes.set_ylim(len(z) - 0.5, -0.5)
    for side in (-limit, limit):
        axes.axvline(side, color=RED, ls="--", lw=1)


def _draw_retention(table: pd.DataFrame, figure: Figure) -> None:
    axes = figure.add_subplot(xlabel="Months since the spell began", ylabel="Still there", ylim=(0, 1.02))
    axes.plot(table["months"], table["expected"], color=ORANGE, label="Equations")
    axes.vlines(table["months"], table["low"], table["high"], color=BLUE)
    axes.plot(table["months"], table["persons"], "o", color=BLUE, ms=3.5, label="Persons")
    axes.set_xticks(range(0, 25, 3))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend()


def _draw_years(years: dict[str, dict[str, float]], known: dict[int, int], figure: Figure) -> None:
    axes = figure.add_subplot()
    ode, persons = ([deaths[engine] for deaths in years.values()] for engine in ("ode", "microsim"))
    axes.plot(list(map(int, years)), ode, color=ORANGE, label="Equations")
    axes.plot(list(map(int, years)), persons, "x", color=BLUE, label="Persons")
    draw_recorded(axes, known)
    axes.set_ylim(bottom=0)
    people_axis(axes, "Overdose deaths a year")
    year_axis(axes)
    axes.legend()
