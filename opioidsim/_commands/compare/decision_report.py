"""The economic evaluation in the report of `compare`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from opioidsim._analysis.economics import TOTAL
from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import MOST_GROUPS, spreads_of
from opioidsim._report.canvas import Canvas
from opioidsim._report.economics import NOUNS, Money, terms_blocks, unit_of
from opioidsim._report.figures import BLUE, COLOURS, GREY, INK, percent_axis, short, year_axis
from opioidsim._report.labels import lead_of
from opioidsim._report.numbers import Style, amount, interval_in, share
from opioidsim._report.page import Block, Heading, Opening, Plot, Table, Text

Row = Mapping[str, Any]
_MOST_DOTS, _MOST_YEARS = 500, 12
_ENOUGH_DRAWS = 100


def opening(result: Contents) -> Opening:
    """The answer, the ranked table and the plane."""
    summary, terms = result.summary, result.summary["terms"]
    rows, plane = summary["economics"]["strategies"], result.tables.get("plane")
    caption = (
        f"Each strategy against {rows[0]['scenario']}. The solid line is the efficiency frontier, and the "
        "dashed one the willingness to pay: below it, net benefit is positive."
    )
    caption += " Small dots are parameter draws." * (plane is not None)
    return Opening(
        _answer(summary, result.tables["increments"]),
        _ranked(rows, terms),
        Plot("plane", caption, partial(_draw_plane, rows, plane, terms), (8.0, 4.6)),
    )


def decision(result: Contents, opened: bool) -> list[Block]:
    """With what `opening` has, unless the report `opened` with that."""
    own = opening(result)
    first = [Text(own.answer, brief=True), own.table, own.picture]
    return [
        Heading("What it costs and what it buys"),
        *([] if opened else filter(None, first)),
        _benefits(result.summary, result.tables["increments"]),
        *terms_blocks(result.summary)[:1],
    ]


def left_out(summary: Row) -> list[Block]:
    """What the costs leave out."""
    return [replace(each, tone="note") for each in terms_blocks(summary)[1:] if isinstance(each, Text)]


def details(result: Contents) -> list[Block]:
    return [*_uncertainty(result), *_budget(result), *_by_subgroup(result)]


def _benefit_of(increments: pd.DataFrame) -> dict[str, Row]:
    return {
        str(row["scenario"]): row
        for row in increments[increments["measure"] == "net_benefit"].to_dict("records")
    }


def _answer(summary: Row, increments: pd.DataFrame) -> str:
    terms, rows, best = summary["terms"], summary["economics"]["strategies"], summary["economics"]["best"]
    money, own = Money(terms["currency"]), next(row for row in rows if row["scenario"] == best)
    text = f"At {money.in_words(terms['wtp'])} a {unit_of(terms)}, "
    if own is rows[0]:
        text += f"no policy has a higher net benefit than {best}."
    else:
        gain = money.in_words(own["net_benefit"])
        text += f"{best} has the highest net benefit: {gain} over {rows[0]['scenario']}"
        for heading, kind in list(spreads_of(summary).items())[:1]:
            ends = interval_in(_benefit_of(increments)[best], kind, money.in_words)
            text += f" ({heading} {ends})" * (ends != "–")
        text += "."
    if own["probability_best"] is not None:
        text += f" It is the best choice in {share(own['probability_best'], 0)} of the draws."
    return text


def _standing(row: Row, terms: Row) -> str:
    if row["icer"] is not None:
        return f"{Money(terms['currency']).in_words(row['icer'])} against {row['against']}"
    words = {
        "": "cheapest",
        "dominated": f"dominated by {row['against']}",
        "tied": f"tied with {row['against']}",
    }
    return str(words.get(row["dominance"], row["dominance"]))


def _ranked(rows: list[Row], terms: Row) -> Table:
    health, noun = terms["health"], NOUNS[terms["health"]]
    money = Money.for_table(terms["currency"], [row["incremental_cost"] for row in rows])
    rows = sorted(rows, key=lambda row: (row["cost"], -row[health]))
    columns = {"Strategy": [row["scenario"] for row in rows]}
    if terms["basis"] == "lived":  # otherwise only their differences are of use
        columns[money.heading("Cost")] = [money.cell(row["cost"]) for row in rows]
        columns[noun[0].upper() + noun[1:]] = [amount(row[health]) for row in rows]
    columns |= {
        money.heading("Added cost"): [money.cell(row["incremental_cost"]) for row in rows],
        f"Added {noun}": [amount(row[f"incremental_{health}"], 4) for row in rows],
        f"ICER, per {unit_of(terms)}": [_standing(row, terms) for row in rows],
    }
    caption = (
        "The strategies as alternatives, cheapest first. Each ICER is against the next cheaper strategy on "
        "the frontier."
    )
    return Table.from_columns(columns, caption=caption, brief=True)


def _benefits(summary: Row, increments: pd.DataFrame) -> Table:
    terms, (usual, *rows) = summary["terms"], summary["economics"]["strategies"]
    rows.sort(key=lambda row: -row["net_benefit"])
    money, ends = (
        Money.for_table(terms["currency"], [row["net_benefit"] for row in rows]),
        _benefit_of(increments),
    )
    columns = {"Policy": [row["scenario"] for row in rows]}
    columns[money.heading("Net benefit")] = [money.cell(row["net_benefit"]) for row in rows]
    for heading, kind in spreads_of(summary).items():
        columns[heading] = [interval_in(ends[row["scenario"]], kind, money.cell) for row in rows]
    if summary["draws"] > 1:
        columns["Best in"] = [share(row["probability_best"], 0) for row in rows]
    caption = f"Net benefit over {usual['scenario']}, at {money.in_words(terms['wtp'])} a {unit_of(terms)}."
    if any(row["deaths_averted"] > 0 for row in rows):
        columns["Cost per death averted"] = [_per_death(row, money) for row in rows]
        caption += (
            f" The last column divides the added cost by the {lead_of(summary).noun} averted over the run."
        )
    return Table.from_columns(columns, caption=caption, brief=True)


def _per_death(row: Row, money: Money) -> str:
    if row["cost_per_death_averted"] is not None:
        return money.in_words(row["cost_per_death_averted"])
    return (
        "none averted" if row["deaths_averted"] <= 0 else "saves money" if row["incremental_cost"] else "free"
    )


def _colours(names: list[str]) -> dict[str, str]:
    """The baseline is black, and each policy has its colour in the plot of deaths averted."""
    usable = [colour for colour in COLOURS if colour != INK]
    return {names[0]: INK} | {name: usable[i % len(usable)] for i, name in enumerate(names[1:])}


def _money_axes(canvas: Canvas, across: str, up: str) -> Axes:
    axes = canvas.plot(xlabel=across, ylabel=up)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(short))
    return axes


def _draw_plane(rows: list[Row], plane: pd.DataFrame | None, terms: Row, canvas: Canvas) -> None:
    gain, colours = f"incremental_{terms['health']}", _colours([row["scenario"] for row in rows])
    axes = _money_axes(
        canvas, f"Added {NOUNS[terms['health']]}", Money(terms["currency"]).heading("Added cost")
    )
    axes.axhline(0, color=GREY, lw=0.6)
    axes.axvline(0, color=GREY, lw=0.6)
    for name, own in plane.groupby("scenario", sort=False) if plane is not None else ():
        shown = own[:_MOST_DOTS]
        axes.plot(
            shown[gain], shown["incremental_cost"], ".", ms=5, mew=0, alpha=0.35, color=colours[str(name)]
        )
    frontier = sorted(
        (row[gain], row["incremental_cost"]) for row in rows if row["dominance"] in ("", "dominant")
    )
    axes.plot(*np.transpose(frontier), color=INK, lw=1)
    for row in rows:
        name = row["scenario"]
        axes.plot(row[gain], row["incremental_cost"], "o", ms=8, mec="white", color=colours[name], label=name)
    axes.axline((0, 0), slope=terms["wtp"], color=GREY, ls="--", lw=1)
    canvas.legend(ncols=4)


def _uncertainty(result: Contents) -> list[Block]:
    summary, terms, tables = result.summary, result.summary["terms"], result.tables
    blocks: list[Block] = []
    if spreads := spreads_of(summary):
        money = Money.for_table(terms["currency"], tables["increments"].query("measure == 'cost'")["mean"])
        styles: dict[str, tuple[str, Style]] = {
            "cost": (money.heading("Cost"), money.cell),
            terms["health"]: (NOUNS[terms["health"]], partial(amount, figures=4)),
        }
        rows = [
            [
                row["scenario"],
                name,
                style(row["mean"]),
                *(interval_in(row, kind, style) for kind in spreads.values()),
            ]
            for row in tables["increments"].to_dict("records")
            if row["measure"] in styles
            for name, style in [styles[row["measure"]]]
        ]
        blocks += [Heading("How sure the choice is"), Table(["Policy", "Added", "Estimate", *spreads], rows)]
    if "acceptability" not in tables:
        return blocks
    money = Money(terms["currency"])
    across = money.heading(f"Willingness to pay per {unit_of(terms)}")
    meaning = (
        "No research on these parameters is worth more to this choice."
        if summary["draws"] >= _ENOUGH_DRAWS
        else f"With only {summary['draws']} draws, it and the shares of draws are rough: raise --draws."
    )
    settled = bool((tables["acceptability"].groupby("scenario")["probability"].min() == 1).any())
    if settled:
        most = money.in_words(tables["acceptability"]["wtp"].max())
        meaning = f"One strategy is best in every draw, at any willingness to pay up to {most}. {meaning}"
    return [
        *blocks,
        Plot(
            "acceptability",
            "The share of draws in which each strategy has the highest net benefit. Dots mark the one with "
            "the highest mean, which is the one to choose.",
            partial(_draw_acceptability, tables["acceptability"], terms["wtp"], across),
            flat=settled,
        ),
        Text(
            f"The expected value of perfect information is {money.in_words(summary['economics']['evpi'])}, "
            f"for everyone in the model together. {meaning}",
            brief=True,
        ),
        Plot(
            "evpi",
            "The expected value of perfect information. It peaks where the best choice changes.",
            partial(_draw_evpi, tables["evpi"], terms["wtp"], across, money.heading("Value")),
            (8.0, 2.8),
            flat=settled,
        ),
    ]


def _draw_acceptability(table: pd.DataFrame, wtp: float, across: str, canvas: Canvas) -> None:
    axes, colours = (
        _money_axes(canvas, across, "Best in"),
        _colours(list(map(str, table["scenario"].unique()))),
    )
    for name, own in table.groupby("scenario", sort=False):
        best, colour = own[own["best"].astype(bool)], colours[str(name)]
        axes.plot(own["wtp"], own["probability"], color=colour, label=name)
        axes.plot(best["wtp"], best["probability"], "o", ms=4, color=colour)
    axes.axvline(wtp, color=GREY, ls="--", lw=1)
    axes.set_ylim(-0.02, 1.02)
    percent_axis(axes)
    canvas.legend(ncols=4)


def _draw_evpi(table: pd.DataFrame, wtp: float, across: str, up: str, canvas: Canvas) -> None:
    axes = _money_axes(canvas, across, up)
    axes.plot(table["wtp"], table["evpi"], color=BLUE)
    axes.axvline(wtp, color=GREY, ls="--", lw=1)
    axes.set_ylim(0, 1.05 * table["evpi"].max() or 5)  # and not cents, if it is 0 throughout


def _budget(result: Contents) -> list[Block]:
    summary, budget = result.summary, result.tables["budget"].astype({"item": str, "scenario": str})
    names, currency = (
        [row["scenario"] for row in summary["economics"]["strategies"]],
        summary["terms"]["currency"],
    )
    changed = budget["year"][budget["change"] != 0]
    shown = budget[(budget["scenario"] != names[0]) & (budget["year"] >= changed.min())]
    if shown.empty:
        return []
    money, totals = Money.for_table(currency, shown["change"]), shown[shown["item"] == TOTAL]

    def table(rows: pd.DataFrame, by: str, style: Style, caption: str) -> Table:
        wide = rows.pivot_table("change", by, "scenario", aggfunc="sum", sort=False)
        cells = [[str(name), *map(style, own)] for name, own in wide.iterrows()]
        long = by == "year" and len(cells) > _MOST_YEARS
        return Table([by.capitalize(), *wide.columns], cells, caption=caption, folded=long)

    blocks: list[Block] = [
        Heading("The budget"),
        Plot(
            "budget",
            f"What each policy adds to a year's costs under {names[0]}, without discounting.",
            partial(_draw_budget, totals, _colours(names), Money(currency).heading("Added cost a year")),
            (8.0, 3.4),
        ),
        table(totals, "year", money.cell, money.heading("Added cost in each year, not discounted")),
        table(shown, "item", money.cell, money.heading("Added cost over the run, not discounted")),
    ]
    if "bought" in result.tables:
        bought = result.tables["bought"].astype({"item": str, "scenario": str})
        caption = f"What is bought over the run, beyond {names[0]}"
        blocks.append(
            table(bought[bought["scenario"] != names[0]], "item", partial(amount, figures=3), caption)
        )
    return blocks


def _draw_budget(totals: pd.DataFrame, colours: Mapping[str, str], up: str, canvas: Canvas) -> None:
    axes = canvas.plot(ylabel=up)
    axes.yaxis.set_major_formatter(FuncFormatter(short))
    axes.axhline(0, color=GREY, lw=0.8)
    for name, own in totals.groupby("scenario", sort=False):
        axes.plot(own["year"], own["change"], "o-", ms=3, color=colours[str(name)], label=name)
    year_axis(axes)
    canvas.legend(ncols=4)


def _by_subgroup(result: Contents) -> list[Block]:
    if "subgroups" not in result.tables:
        return []
    table, terms = result.tables["subgroups"], result.summary["terms"]
    table = table[(table["scenario"] != table["scenario"].iloc[0]) & table.iloc[:, 3:].any(axis=1)]
    rows = table[table.groupby(["scenario", "by"])["group"].transform("size") <= MOST_GROUPS]
    money = Money.for_table(terms["currency"], rows["incremental_cost"])
    columns = {
        "Policy": rows["scenario"].map(str),
        "Group": [by if by == group else f"{by}: {group}" for by, group in rows[["by", "group"]].to_numpy()],
        money.heading("Added cost"): rows["incremental_cost"].map(money.cell),
        f"Added {NOUNS[terms['health']]}": [
            amount(each, 4) for each in rows[f"incremental_{terms['health']}"]
        ],
    }
    caption = (
        "Costs and health by subgroup, with Monte Carlo error that is not shown. Age is age at the time. A "
        "policy's yearly costs, and those of its rules, belong to no group."
    )
    return [Table.from_columns(columns, caption=caption, folded=True)]
