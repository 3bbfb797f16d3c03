"""The report of `power`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import notes, study_page
from opioidsim._report.canvas import Canvas
from opioidsim._report.figures import BLUE, GREY, INK, ORANGE, percent_axis, shade, year_axis
from opioidsim._report.labels import lead_of
from opioidsim._report.numbers import interval, number, percent, share
from opioidsim._report.page import Block, Heading, Opening, Page, Plot, Table, Text

_EXAMPLES = 3


def page(result: Contents) -> Page:
    summary, chance = result.summary, result.tables["chance"]
    years = chance[chance["period"].astype(str) != "window"]
    opening, title = Opening(_chance(summary)), lead_of(summary).title
    if not years.empty:
        rows = [
            [str(r.period), number(r.mean, 1), number(r.sd, 1), interval(r.low, r.high)]
            for r in years.itertuples()
        ]
        opening = Opening(
            opening.answer,
            Table(["Year", "Mean", "Standard deviation", "Middle 95%"], rows, bars=list(years["mean"])),
            Plot(
                "chance",
                "Under the status quo: the mean, the middle 95% of communities, and three of them.",
                partial(_draw_chance, years, result.tables["series"], title),
            ),
        )
    blocks = notes(summary)
    if summary["power"]:
        one: list[Block] = [Text(opening.answer, brief=True), *filter(None, [opening.picture, opening.table])]
        opening, method = _trial(summary, result.tables["power"])
        blocks += [*method, Heading(f"{title} in one community"), *one]
    more = f"{number(summary['replicates'])} communities simulated"
    return study_page(result, "Small places in", opening, blocks, more)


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
    text = f"In {summary['window']}, {policy} takes a community's expected {lead_of(summary).brief} from "
    text += f"{number(control, 1)} to {number(treated, 1)}"
    text += f" ({percent(treated / control - 1)})." if control else "."
    needed = [
        (number(each["communities"]) if each["communities"] else f"over {summary['most_communities']:,}")
        + " communities in all" * (i == 0)
        + (
            f" if they also differ by {share(each['variation'], 0)}"
            if each["variation"]
            else " if they differ only by chance"
        )
        for i, each in enumerate(summary["needed"])
    ]
    return f"{text} To detect that, 80% power takes {', and '.join(needed)}." if needed else text


def _trial(summary: Mapping[str, Any], power: pd.DataFrame) -> tuple[Opening, list[Block]]:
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
    opening = Opening(
        _effect(summary),
        Table(
            ["Communities", "Power", "95% interval", "Closed form", "With no effect"],
            rows,
            caption="Half of the communities get the policy. A two-sided t-test at 5% compares their deaths.",
            bars=list(power["power"]),
        ),
        Plot("power", "Simulated trials, with 95% Monte Carlo intervals.", partial(_draw_power, power)),
    )
    method = Text(
        "The closed form is the noncentral t for Poisson counts; it gives the sizes for 80% power. "
        "With no effect the test should find one in 5% of trials. Real communities differ by more than "
        "chance: set --variation to what is left after matching or adjusting for earlier deaths."
    )
    return opening, [method]


def _draw_power(power: pd.DataFrame, canvas: Canvas) -> None:
    axes = canvas.plot(xlabel="Communities, both arms together", ylabel="Trials that find a difference")
    sizes = power["communities"]
    axes.axhline(0.8, color=GREY, lw=0.8, ls=":")
    axes.vlines(sizes, power["low"], power["high"], color=BLUE)
    axes.plot(sizes, power["power"], "o", color=BLUE, label="Simulated")
    axes.plot(sizes, power["closed_form"], "_-", color=INK, lw=0.8, label="Closed form")
    axes.plot(sizes, power["size"], "s", color=ORANGE, ms=4, label="With no effect")
    axes.set(xlim=(0, None), ylim=(0, 1.03))
    percent_axis(axes)
    canvas.legend(ncols=3)


def _draw_chance(years: pd.DataFrame, series: pd.DataFrame, title: str, canvas: Canvas) -> None:
    axes, when = canvas.plot(ylabel=f"{title} a year"), years["period"].astype(int)
    shade(axes, when, years["low"], years["high"], BLUE)
    axes.plot(when, years["mean"], "o-", color=BLUE, ms=3)
    few = series[(series["scenario"] == series["scenario"].iloc[0]) & (series["replicate"] <= _EXAMPLES)]
    for _, own in few.groupby("replicate"):
        axes.plot(
            when, own.groupby((own["time"] + 1e-6).astype(int))["value"].sum()[when], color=GREY, lw=0.8
        )
    axes.set_ylim(bottom=0)
    year_axis(axes)
