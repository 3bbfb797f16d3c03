"""The report of `power`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import notes, study_page
from opioidsim._report.figures import BLUE, GREY, INK, ORANGE, percent_axis, shade, year_axis
from opioidsim._report.labels import lead_of
from opioidsim._report.numbers import interval, number, percent, share
from opioidsim._report.page import Block, Heading, Page, Plot, Table, Text

_EXAMPLES = 3


def page(result: Contents) -> Page:
    summary, chance = result.summary, result.tables["chance"]
    years = chance[chance["period"].astype(str) != "window"]
    blocks: list[Block] = [Text(_chance(summary), brief=True), *notes(summary)]
    if summary["power"]:
        blocks += _trial(summary, result.tables["power"])
    if not years.empty:
        rows = [
            [str(r.period), number(r.mean, 1), number(r.sd, 1), interval(r.low, r.high)]
            for r in years.itertuples()
        ]
        blocks += [
            Heading(f"{lead_of(summary).title} in one community"),
            Plot(
                "chance",
                "Under the status quo: the mean, the middle 95% of communities, and three of them.",
                partial(_draw_chance, years, result.tables["series"], lead_of(summary).title),
            ),
            Table(["Year", "Mean", "Standard deviation", "Middle 95%"], rows),
        ]
    more = f"{number(summary['replicates'])} communities simulated"
    return study_page(result, "Small places in", blocks, more)


def _chance(summary: Mapping[str, Any]) -> str:
    size, spread = f"{number(summary['people'])} people in the model's states", summary["chance"]
    if summary["residents"]:
        size = f"{number(summary['residents'])} residents ({size})"
    cause = "Chance alone puts"
    if summary["variation"]:
        cause = f"Chance and a variation of {share(summary['variation'], 0)} between communities put"
    text = (
        f"A community of {size} has {number(spread['mean'], 1)} {lead_of(summary).noun} on average in "
        f"{summary['window']}. {cause} 95% of such communities between {number(spread['low'])} and "
        f"{number(spread['high'])}"
    )
    if spread["mean"]:
        low, high = (spread[side] / spread["mean"] - 1 for side in ("low", "high"))
        text += f" ({interval(low, high, partial(percent, digits=0))})"
    return f"{text}."


def _effect(summary: Mapping[str, Any]) -> str:
    (_, control), (policy, treated) = summary["expected_deaths"].items()
    text = f"In that window, {policy} takes a community's expected {lead_of(summary).brief} from "
    text += f"{number(control, 1)} to "
    text += number(treated, 1) + (f" ({percent(treated / control - 1)})." if control else ".")
    for each in summary["needed"]:
        count = (
            number(each["communities"]) if each["communities"] else f"over {summary['most_communities']:,}"
        )
        if each["variation"]:
            text += f" If communities also differ by {share(each['variation'], 0)}, 80% power takes {count}"
        else:
            text += f" If communities differ only by chance, 80% power takes {count}"
        text += " of them in all."
    return text


def _trial(summary: Mapping[str, Any], power: pd.DataFrame) -> list[Block]:
    rows = [
        [
            number(r.communities),
            share(r.power),
            interval(r.low, r.high, share),
            share(r.closed_form),
            share(r.size),
        ]
        for r in power.itertuples()
    ]
    return [
        Heading("Power of a trial"),
        Text(_effect(summary), brief=True),
        Plot("power", "Simulated trials, with 95% Monte Carlo intervals.", partial(_draw_power, power)),
        Table(
            ["Communities", "Power", "95% interval", "Closed form", "With no effect"],
            rows,
            caption="Half of the communities get the policy. A two-sided t-test at 5% compares their deaths.",
            brief=True,
        ),
        Text(
            "The closed form is the noncentral t for Poisson counts; it gives the sizes for 80% power. "
            "With no effect the test should find one in 5% of trials. Real communities differ by more than "
            "chance: set --variation to what is left after matching or adjusting for earlier deaths."
        ),
    ]


def _draw_power(power: pd.DataFrame, figure: Figure) -> None:
    axes = figure.add_subplot(
        xlabel="Communities, both arms together", ylabel="Trials that find a difference"
    )
    sizes = power["communities"]
    axes.axhline(0.8, color=GREY, lw=0.8, ls=":")
    axes.vlines(sizes, power["low"], power["high"], color=BLUE)
    axes.plot(sizes, power["power"], "o", color=BLUE, label="Simulated")
    axes.plot(sizes, power["closed_form"], "_-", color=INK, lw=0.8, label="Closed form")
    axes.plot(sizes, power["size"], "s", color=ORANGE, ms=4, label="With no effect")
    axes.set(xlim=(0, None), ylim=(0, 1.03))
    percent_axis(axes)
    figure.legend(loc="outside upper center", ncols=3)


def _draw_chance(years: pd.DataFrame, series: pd.DataFrame, title: str, figure: Figure) -> None:
    axes, when = figure.add_subplot(ylabel=f"{title} a year"), years["period"].astype(int)
    shade(axes, when, years["low"], years["high"], BLUE)
    axes.plot(when, years["mean"], "o-", color=BLUE, ms=3)
    few = series[(series["scenario"] == series["scenario"].iloc[0]) & (series["replicate"] <= _EXAMPLES)]
    for _, own in few.groupby("replicate"):
        axes.plot(
            when, own.groupby((own["time"] + 1e-6).astype(int))["value"].sum()[when], color=GREY, lw=0.8
        )
    axes.set_ylim(bottom=0)
    year_axis(axes)
