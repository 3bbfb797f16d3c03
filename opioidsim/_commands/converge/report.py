"""The report of `converge`."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import notes, study_page
from opioidsim._report.canvas import Canvas
from opioidsim._report.figures import BLUE, GREY, percent_axis, short
from opioidsim._report.numbers import interval, number, percent, share
from opioidsim._report.page import Block, Heading, Opening, Page, Plot, Table, Text

_precise = partial(percent, digits=3)


def page(result: Contents) -> Page:
    summary = result.summary
    errors, bias, steps = (result.tables[name] for name in ("errors", "bias", "step_bias"))
    fitted, low, high = (number(summary[key], 3) for key in ("slope", "slope_low", "slope_high"))
    slope = f"{fitted} (95% interval {low} to {high})"
    why = (
        "The model has feedback, so a small population is biased as well as noisy."
        if summary["feedback"]
        else "The model has no feedback, so the true bias is zero at every size."
    )
    precise, ends = partial(share, digits=3), errors.iloc[[0, -1]].itertuples()
    small, large = (f"{share(r.error, 2)} with {number(r.persons)}" for r in ends)
    columns = {
        "Scale": [f"{scale:g}" for scale in errors["scale"]],
        "Simulated people": errors["persons"].map(number),
        "Error": errors["error"].map(precise),
        "95% interval": map(partial(interval, style=precise), errors["low"], errors["high"]),
    }
    opening = Opening(
        f"The microsimulation's error goes from {small} simulated people to {large}. That is a slope of "
        f"{slope}, where chance alone gives −0.5.",
        Table.from_columns(columns, caption="Error against population size", bars=errors["error"]),
        Plot(
            "error",
            "The root mean square gap between the microsimulation and the cohort model, over all times and "
            "compartments, each as a share of its average size. Bars are 95% intervals.",
            partial(_draw_errors, errors),
        ),
    )
    blocks: list[Block] = [
        *notes(summary),
        Heading("Bias of a small population"),
        Text(why, brief=summary["feedback"]),
        Plot("bias", "The mean gap from the cohort model, with 95% intervals.", partial(_draw_bias, bias)),
        Table(
            ["Total", "Simulated people", "Bias", "95% interval"],
            [
                [r.measure, number(r.persons), _precise(r.bias), interval(r.low, r.high, _precise)]
                for r in bias.itertuples()
            ],
            brief=summary["feedback"],
        ),
        Heading("Bias of the time step"),
    ]
    if steps.empty:
        blocks.append(
            Text(
                "This model is defined by its own cycle and has no other step. `opioidsim audit` sets it "
                "against continuous time."
            )
        )
    else:
        wide = steps.pivot_table("bias", ["measure", "conversion"], "steps_per_year", sort=False)
        rows = [[*names, *(percent(value, 4) for value in row)] for names, row in wide.iterrows()]
        headings = ["Total", "Conversion", *(f"{n} steps a year" for n in wide.columns)]
        blocks.append(
            Table(headings, rows, caption="The cohort model against the limit of short steps.", brief=True)
        )
    more = f"{summary['replicates']} replicates a size"
    return study_page(result, "Convergence of", opening, blocks, more)


def _mark_in_steps(axis: Axis) -> None:
    """At 1, 2 and 5, so that a range within one power of ten has labels too."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_minor_formatter(NullFormatter())


def _by_size(canvas: Canvas, axis: str) -> Axes:
    axes = canvas.plot(xscale="log", xlabel="Simulated people", ylabel=axis)
    axes.xaxis.set_major_formatter(FuncFormatter(short))
    _mark_in_steps(axes.xaxis)
    return axes


def _draw_errors(errors: pd.DataFrame, canvas: Canvas) -> None:
    axes, last = _by_size(canvas, "Error"), errors.iloc[-1]
    axes.set_yscale("log")
    by_chance = last["error"] * (errors["persons"] / last["persons"]) ** -0.5
    axes.plot(errors["persons"], by_chance, "--", color=GREY, label="Slope −0.5")
    axes.vlines(errors["persons"], errors["low"], errors["high"], color=BLUE)
    axes.plot(errors["persons"], errors["error"], "o", color=BLUE, label="Measured")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))
    _mark_in_steps(axes.yaxis)
    axes.legend()


def _draw_bias(bias: pd.DataFrame, canvas: Canvas) -> None:
    axes = _by_size(canvas, "Bias")
    axes.axhline(0, color=GREY, lw=0.8)
    for i, (measure, own) in enumerate(bias.groupby("measure", sort=False)):
        axes.errorbar(
            own["persons"] * 1.08**i, own["bias"], own["high"] - own["bias"], fmt="o", label=measure
        )
    percent_axis(axes)
    axes.legend()
