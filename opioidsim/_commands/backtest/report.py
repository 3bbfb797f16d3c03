"""The report of `backtest`."""

from functools import partial

import numpy as np
import pandas as pd

from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import notes
from opioidsim._report.canvas import Canvas
from opioidsim._report.figures import BLUE, people_axis, shade, year_axis
from opioidsim._report.numbers import counted, in_series, number, percent, share
from opioidsim._report.page import Block, Heading, Opening, Page, Plot, Table, Text
from . import holdout

_NAMES = {"model": "Model", "last-value": "Last value", "trend": "Trend"}
_MISSED = 0.2  # a mean log error, either way


def page(result: Contents) -> Page:
    if "holdout" in result.tables:
        return holdout.page(result)
    summary, tables, regions = result.summary, result.tables, result.summary["regions"]
    forecasts, by_region = tables["forecasts"], tables["by_region"]
    shown = forecasts[(forecasts["region"] == regions[-1]) & (forecasts["method"] == "model")]
    next_year = tables["by_year"].query("method == 'model' and years_ahead == 1")
    opening = Opening(
        _headline(tables["scores"]),
        _scores(tables["scores"], "Mean absolute log error of the median, and coverage of the 95% interval"),
        Plot(
            "forecasts",
            f"Overdose deaths in {regions[-1]}: the model's median and 95% interval from each origin.",
            partial(_draw_forecasts, shown),
        ),
    )
    blocks: list[Block] = [
        Text(
            "An error of 0.1 is about 10%. 'Last value' repeats the origin's count. 'Trend' carries on its "
            "mean growth over the last three years. Their intervals come from their own earlier errors."
        ),
        Heading("Year by year", brief=True),
        Text(_misses(next_year), brief=True),
        Table.from_columns(
            {
                "Year": next_year["year"].map(str),
                "Forecast against recorded": np.expm1(next_year["mean_log_error"]).map(
                    partial(percent, digits=0)
                ),
                "Error": next_year["mean_absolute_log_error"].map(partial(number, digits=3)),
                "Covered": next_year["coverage"].map(partial(share, digits=0)),
            },
            caption="The model, one year ahead",
            brief=True,
        ),
    ]
    if len(regions) > 1:
        nation = by_region[by_region["region"] == regions[-1]]
        blocks += [
            Heading("The nation", brief=True),
            _scores(nation, "Scored apart from the states, on only one forecast for each origin"),
        ]
    blocks += [
        Heading("What was chosen with these years in view", brief=True),
        *(Text(text, brief=True) for text in summary["hindsight"]),
        *notes(summary),
    ]
    where = regions[0] if len(regions) == 1 else "50 states and DC"
    origins = f"origins {forecasts['origin'].min()} to {forecasts['origin'].max()}"
    return Page(
        f"Backtest of {summary['model']}, {where}",
        f"{origins} · {summary['fits']:,} fits at each",
        opening,
        blocks,
    )


def _headline(scores: pd.DataFrame) -> str:
    errors = scores.pivot(index="years_ahead", columns="method", values="mean_absolute_log_error")
    (own, last), (far, far_last) = (
        [share(np.expm1(error), 0) for error in errors[["model", "last-value"]].iloc[i]] for i in (0, -1)
    )
    later = f"; {errors.index[-1]} years ahead, by {far} against {far_last}" * (len(errors) > 1)
    model = scores[scores["method"] == "model"]
    covered = np.average(model["coverage"], weights=model["forecasts"])
    return (
        f"A year ahead the model was typically off by {own}, against {last} for repeating the last value"
        f"{later}. Its 95% intervals held {share(covered, 0)} of the recorded counts."
    )


def _scores(scores: pd.DataFrame, caption: str) -> Table:
    errors = scores.groupby("method")["mean_absolute_log_error"].mean().sort_values(kind="stable")
    columns, counts = {"Method": [_NAMES[method] for method in errors.index]}, []
    for ahead, own in scores.groupby("years_ahead"):
        columns[f"{counted(ahead, 'year')} ahead"] = [
            f"{row.mean_absolute_log_error:.3f} ({share(row.coverage, 0)})"
            for row in own.set_index("method").loc[errors.index].itertuples()
        ]
        counts.append(number(own["forecasts"].max()))
    caption = f"{caption}. The best method is first. Each made {in_series(counts)} forecasts."
    return Table.from_columns(columns, caption=caption, brief=True, bars=errors)


def _misses(next_year: pd.DataFrame) -> str:
    """The years that it missed by far, and the latest in any case."""
    sentences = []
    for row in next_year.itertuples():
        gap = (
            f"{share(abs(np.expm1(row.mean_log_error)), 0)} too {'high' if row.mean_log_error > 0 else 'low'}"
        )
        if abs(row.mean_log_error) > _MISSED:
            sentences.append(f"It missed {row.year}: a year before, its forecasts were {gap}.")
        elif row.year == next_year["year"].max():
            sentences.append(f"A year before, its forecasts of {row.year} were {gap}.")
    return (
        " ".join(sentences)
        + " These are geometric means over the states." * (next_year["forecasts"].max() > 1).item()
    )


def _draw_forecasts(forecasts: pd.DataFrame, canvas: Canvas) -> None:
    axes, recorded = canvas.plot(), forecasts.groupby("year")["recorded"].first()
    for i, (origin, own) in enumerate(forecasts.groupby("origin")):
        # Each starts from the count that it last saw.
        start = {"year": origin} | dict.fromkeys(("median", "low", "high"), recorded.get(origin))
        own = pd.concat([pd.DataFrame([start]), own]) if origin in recorded else own
        shade(axes, own["year"], own["low"], own["high"], BLUE, label="95% intervals" * (i == 0))
        axes.plot(own["year"], own["median"], color=BLUE, lw=1.2, label="Forecasts" * (i == 0))
    axes.plot(recorded.index, recorded.to_numpy(), "o-", color="black", ms=5, lw=1, label="Recorded")
    axes.set_ylim(bottom=0)
    people_axis(axes, "Overdose deaths a year")
    year_axis(axes)
    canvas.legend(ncols=3)
