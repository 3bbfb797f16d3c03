"""The parts of the report of `calibrate` that only a likelihood or a posterior has."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from compartmental.calibration.estimation.diagnostics import LEAST_SIZE, MOST_R_HAT
from opioidsim._files.results.folder import Contents
from opioidsim._report.canvas import Canvas
from opioidsim._report.figures import BLUE, GREY, INK, grid, grid_rows, short
from opioidsim._report.labels import label, meanings
from opioidsim._report.numbers import counted, interval, number, share, significant
from opioidsim._report.page import Block, Heading, Plot, Table, Text

_TRACED, _PAIRED, _COLUMNS, _BRIEF = 8, 4, 4, 12
_MOST_POINTS = 1000
_figure = partial(significant, digits=3)


def headline(summary: Mapping[str, Any]) -> str:
    text = f"The least objective (negative log-likelihood) is {number(summary['objective'], 2)}"
    if summary["uncalibrated_objective"] is not None:
        text += f", against {number(summary['uncalibrated_objective'], 2)} at the model's own values"
    if summary["method"] == "likelihood":
        return f"{text}."
    text += f". Over the sample it averages {number(summary['mean_objective'], 1)}"
    text += f" (SD {number(summary['sd_objective'], 1)})."
    if not summary["converged"]:
        return text
    return (
        f"The {summary['chains']} chains converged: the highest R-hat is {summary['r_hat']:.3f}, and the "
        f"least effective sample size is {number(summary['effective_size'])}. {text}"
    )


def terms(result: Contents) -> list[Block]:
    table, named = result.tables["terms"], meanings(result, "measures")
    columns = {
        "Term": [label(name, named) for name in table["term"]],
        "Points": table["points"].map(number),
        "Misfit": table["misfit"].map(partial(number, digits=2)),
    }
    text = (
        "A normal error adds half its square, in standard deviations, to the objective. A count y with mean "
        "μ adds μ − y·ln μ. A term's misfit is what it adds in the best fit, over what it would if the model "
        "met it exactly. Where errors are independent and of the stated size, expect about half its points."
    )
    return [Text(text), Table.from_columns(columns)]


def parameters(result: Contents) -> list[Block]:
    table, sampled = result.tables["parameters"].dropna(subset="prior"), "chains" in result.tables
    ends = map(partial(interval, style=_figure), table["range_low"], table["range_high"])
    at_start = (table["best"] - table["range_low"]).abs() < 1e-7 * (table["range_high"] - table["range_low"])
    columns = {
        "Parameter": table["parameter"],
        "Prior" if sampled else "Search range": [
            span if kind == "uniform" else "its own" for kind, span in zip(table["prior"], ends, strict=True)
        ],
        # A search only nears the end of a range, and would show 0 as 5e-22.
        "Best fit": table["best"].mask(at_start, table["range_low"]).map(significant),
    }
    if sampled:
        columns |= {
            "Mean": table["mean"].map(significant),
            "95% interval": map(partial(interval, style=significant), table["low"], table["high"]),
            "R-hat": table["r_hat"].map(partial(number, digits=3)),
            "Effective size": table[["ess_bulk", "ess_tail"]].min(axis=1).map(number),
        }
    return [Table.from_columns(columns | {"Status": table["status"]}, brief=len(table) <= _BRIEF)]


def posterior(result: Contents) -> list[Block]:
    summary, draws = result.summary, result.tables["chains"]
    table = result.tables["parameters"].dropna(subset="prior").set_index("parameter")
    titles = {name: label(str(name), {str(name): meaning}) for name, meaning in table["meaning"].items()}
    traced = ["objective", *table["r_hat"].sort_values(ascending=False, kind="stable").index[:_TRACED]]
    paired, rows = _most_correlated(draws[table.index]), math.ceil(len(table) / _COLUMNS)
    paired += ["objective"] * (len(paired) == 1)
    return [
        Heading("The posterior"),
        Plot(
            "posterior",
            "Each parameter's posterior (blue) beside its prior (grey), scaled to the same height. The line "
            "is the best fit. Where the two are alike, the data say nothing.",
            partial(_draw_posterior, draws, result.tables["priors"], table["best"], titles),
            (9.0, 0.1 + 1.35 * rows + 0.7 * (rows == 1)),
        ),
        Plot(
            "pairs",
            "The parameters that are most correlated. A narrow band means that the data fix only a "
            "combination.",
            partial(_draw_pairs, draws[paired].iloc[:: math.ceil(len(draws) / _MOST_POINTS)]),
            (8.0, 2.2 + 1.1 * len(paired)),
        ),
        Heading("The chains"),
        Text(
            f"Each of {counted(summary['chains'], 'chain')} took {summary['iterations']:,} iterations from "
            f"its own start, of which the first half were warm-up. {share(summary['accepted'], 0)} of the "
            f"proposals were accepted. Chains have converged if every parameter's R-hat is {MOST_R_HAT} or "
            f"less, and its effective sample size is {LEAST_SIZE} or more, in its bulk and in its tails."
        ),
        Plot(
            "trace",
            "The chains after their warm-up, for the objective and the parameters with the highest R-hat. "
            "Chains that have converged overlap.",
            partial(_draw_traces, draws, list(dict.fromkeys(traced)), titles),
            (9.0, 0.5 + 2.0 * grid_rows(len(traced))),
        ),
    ]


def _most_correlated(draws: pd.DataFrame) -> list[str]:
    strength = draws.corr("spearman").abs().fillna(0).stack().sort_values(ascending=False, kind="stable")
    names = [name for pair in strength.index if pair[0] != pair[1] for name in pair] or draws.columns
    return list(dict.fromkeys(names))[:_PAIRED]


def _few_ticks(axes: Axes) -> None:
    axes.tick_params(labelsize=8, length=2, pad=2)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(3))
        axis.set_major_formatter(FuncFormatter(short))


def _draw_posterior(
    draws: pd.DataFrame, priors: pd.DataFrame, best: pd.Series, titles: Mapping[str, str], canvas: Canvas
) -> None:
    columns, rows = min(_COLUMNS, len(best)), math.ceil(len(best) / _COLUMNS)
    top, bottom = 1 - 0.5 / canvas.figure.get_figheight(), 0.3 / canvas.figure.get_figheight()
    places = canvas.crowded(
        rows, columns, len(best), left=0.03, right=0.97, top=top, bottom=bottom, hspace=1.2
    )
    for axes, (name, prior) in zip(places, priors.groupby("parameter", sort=False), strict=True):
        shares, values = prior[["share", "value"]].to_numpy().T
        density = np.diff(shares) / np.maximum(np.diff(values), 1e-300)
        axes.stairs(density / density.max(), values, fill=True, color=GREY, alpha=0.3)
        counts, edges = np.histogram(draws[name], 24)
        axes.stairs(counts / counts.max(), edges, fill=True, color=BLUE, ec=BLUE, lw=0.6, alpha=0.7)
        axes.axvline(best[name], color=INK, lw=0.8)
        axes.set_title(textwrap.fill(titles[str(name)], 140 // columns), y=1.0, pad=3, fontsize=8)
        _few_ticks(axes)
        axes.yaxis.set_visible(False)
        axes.spines["left"].set_visible(False)


def _draw_pairs(draws: pd.DataFrame, canvas: Canvas) -> None:
    names, size = draws.columns, len(draws.columns) - 1
    cells = {row * size + column: (row, column) for row in range(size) for column in range(row + 1)}
    for axes, (row, column) in zip(canvas.plots(size, size, cells), cells.values(), strict=True):
        axes.plot(draws[names[column]], draws[names[row + 1]], ".", color=BLUE, ms=4, alpha=0.4, mew=0)
        _few_ticks(axes)
        axes.tick_params(labelleft=column == 0, labelbottom=row == size - 1)
        axes.set(xlabel=names[column] * (row == size - 1), ylabel=names[row + 1] * (column == 0))


def _draw_traces(
    draws: pd.DataFrame, names: Sequence[str], titles: Mapping[str, str], canvas: Canvas
) -> None:
    for axes, name in zip(
        grid(canvas, [titles.get(name, "Objective") for name in names]), names, strict=True
    ):
        for _, chain in draws.groupby("chain"):
            axes.plot(chain["iteration"], chain[name], lw=0.4, alpha=0.6)
        _few_ticks(axes)
    canvas.label("Iteration")
