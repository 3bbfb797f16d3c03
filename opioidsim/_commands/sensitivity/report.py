"""The report of `sensitivity`."""

import textwrap
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import notes, outcome_noun, outcome_terms, outcome_text, study_page
from opioidsim._report.canvas import Canvas
from opioidsim._report.figures import BLUE, GREY, INK, ORANGE, short
from opioidsim._report.labels import label
from opioidsim._report.numbers import interval, number, significant
from opioidsim._report.page import Block, Heading, Opening, Page, Plot, Table, Text

_PLOTTED, _LISTED = 20, 10
_index = partial(number, digits=3)


def page(result: Contents) -> Page:
    summary, method = result.summary, result.summary["method"]
    baseline, *policy = summary["scenarios"]
    named = dict(result.tables["parameters"][["parameter", "meaning"]].to_numpy())
    tables = {
        name: table.assign(parameter=[label(each, named) for each in table["parameter"]])
        for name, table in result.tables.items()
        if name in ("one_way", method)
    }
    if policy:
        lead = f"Against {baseline}, {policy[0]} changes {outcome_text(summary)} by "
    else:
        lead = f"Under {baseline}, {outcome_text(summary)} come to "
    lead += f"{significant(summary['centre'])}. Over the ranges below, this depends "
    moves = method != "one-way" or tables["one_way"]["swing"].max() > 1e-12 * abs(summary["centre"])
    lead += (
        f"most on {label(summary['ranking'][0]['parameter'], named)}."
        if moves
        else "on none of the parameters."
    )
    axis = ("Change in {}" if policy else "Total {}").format(outcome_noun(summary))
    one_way = _one_way(tables["one_way"], summary["centre"], axis)
    picture, (table, *whole) = (
        one_way if method == "one-way" else (_sobol if method == "sobol" else _morris)(tables[method])
    )
    blocks: list[Block] = [*outcome_terms(summary), *notes(summary), *whole]
    if method != "one-way":
        blocks += [_spread(summary), Heading("One at a time"), one_way[0], *one_way[1]]
    return study_page(
        result,
        "Sensitivity of",
        Opening(lead, table, picture),
        blocks,
        f"engine: {summary.get('engine', 'ode')}",
        method,
        f"{summary['runs']:,} runs",
    )


def _tables(table: pd.DataFrame, columns: Mapping[str, Iterable[str]], size: str) -> list[Table]:
    """The leading parameters in the open, and all of them folded. They are ranked by the column `size`."""
    ranges = [f"{significant(row.low)} to {significant(row.high)}" for row in table.itertuples()]
    cells = {"Parameter": table["parameter"], **columns, "Range": ranges, "Range from": table["source"]}
    rows = list(zip(*cells.values(), strict=True))
    if len(rows) <= _LISTED:
        return [Table(list(cells), rows, bars=list(table[size]))]
    return [
        Table(
            list(cells),
            rows[:_LISTED],
            caption=f"The first {_LISTED} of {len(rows)}",
            bars=list(table[size][:_LISTED]),
        ),
        Table(list(cells), rows, caption=f"All {len(rows)} that were varied", folded=True),
    ]


def _size(table: pd.DataFrame) -> tuple[float, float]:
    return 9.0, 1.3 + 0.33 * min(len(table), _PLOTTED)


def _one_way(table: pd.DataFrame, centre: float, axis: str) -> tuple[Plot, list[Table]]:
    caption = (
        "The result with each parameter at the ends of its range and the others held. A thin line reaches "
        "past a bar where the result goes further inside the range, or the model refuses an end."
    )
    names = {"At low end": "at_low", "At high end": "at_high", "Swing": "swing"}
    return (
        Plot("tornado", caption, partial(_draw_tornado, table[:_PLOTTED], centre, axis), _size(table)),
        _tables(table, {heading: table[name].map(significant) for heading, name in names.items()}, "swing"),
    )


def _sobol(table: pd.DataFrame) -> tuple[Plot, list[Table]]:
    caption = (
        "The share of the result's variance due to each parameter alone (first order), and with all its "
        "interactions (total), with 95% bootstrap intervals. More --samples narrow them."
    )
    bars = {"total": ("Total", BLUE), "first": ("First order", ORANGE)}
    columns = {
        f"{heading} (95%)": [
            f"{_index(value)} ({interval(low, high, _index)})"
            for value, low, high in table[[name, f"{name}_low", f"{name}_high"]].to_numpy()
        ]
        for name, (heading, _) in bars.items()
    }
    draw = partial(_draw_indices, table[:_PLOTTED], bars, "Share of the variance")
    return Plot("sobol", f"Sobol indices. {caption}", draw, _size(table)), _tables(table, columns, "total")


def _morris(table: pd.DataFrame) -> tuple[Plot, list[Table]]:
    caption = (
        "The mean size of each parameter's effect across its whole range (μ*), with 95% bootstrap intervals. "
        "A large standard deviation (σ) beside it means a nonlinear effect, or an interaction."
    )
    bars = {"mu_star": ("μ*", BLUE), "sigma": ("σ", ORANGE)}
    columns = {
        "μ*": table["mu_star"].map(significant),
        "95% interval": list(
            map(partial(interval, style=significant), table.mu_star_low, table.mu_star_high)
        ),
        "σ": table["sigma"].map(significant),
    }
    draw = partial(_draw_indices, table[:_PLOTTED], bars, "Elementary effect")
    return Plot("morris", f"Morris screening. {caption}", draw, _size(table)), _tables(
        table, columns, "mu_star"
    )


def _spread(summary: Mapping[str, Any]) -> Text:
    low, median, high = map(significant, summary["spread"])
    return Text(
        f"The runs have a median of {median}, and 95% lie from {low} to {high}. Parameters were drawn "
        "uniformly and independently, whether or not they fit the data, so this is not the uncertainty of "
        "the projection. For that, give an ensemble to the run or compare command."
    )


def _by_parameter(canvas: Canvas, table: pd.DataFrame, axis: str) -> Axes:
    axes = canvas.plot(xlabel=axis, ylim=(len(table) - 0.4, -0.6))
    axes.set_yticks(range(len(table)), [textwrap.fill(name, 56) for name in table["parameter"]], fontsize=8.5)
    axes.xaxis.set_major_formatter(FuncFormatter(short))
    axes.use_sticky_edges = False
    return axes


def _draw_tornado(table: pd.DataFrame, centre: float, axis: str, canvas: Canvas) -> None:
    axes, places = _by_parameter(canvas, table, axis), np.arange(len(table))
    axes.hlines(places, table["least"], table["greatest"], color=GREY, lw=1, zorder=0)
    # Two ends on one side of the centre share the row, so that neither hides the other.
    same_side = ((table["at_low"] - centre) * (table["at_high"] - centre) > 0).to_numpy()
    for end, colour, shift in (("low", BLUE, -0.175), ("high", ORANGE, 0.175)):
        height, width = np.where(same_side, 0.35, 0.7), table[f"at_{end}"] - centre
        axes.barh(places + shift * same_side, width, height, centre, color=colour, label=f"At its {end} end")
    axes.axvline(centre, color=INK, lw=0.8)
    canvas.legend(ncols=2)


def _draw_indices(
    table: pd.DataFrame, bars: Mapping[str, tuple[str, str]], axis: str, canvas: Canvas
) -> None:
    axes = _by_parameter(canvas, table, axis)
    for shift, (name, (heading, colour)) in zip((-0.19, 0.19), bars.items(), strict=True):
        places = np.arange(len(table)) + shift
        axes.barh(places, table[name], 0.38, color=colour, label=heading)
        if f"{name}_low" in table:
            axes.hlines(places, table[f"{name}_low"], table[f"{name}_high"], color=INK, lw=0.9)
    axes.axvline(0, color=INK, lw=0.8)
    canvas.legend(ncols=2)
