"""The hold-out test of `source2022`, and its report."""

from functools import partial

import pandas as pd

from compartmental.calibration.estimation.chains import checked_iterations
from compartmental.calibration.problem import pose
from compartmental.models import SOURCE2022
from compartmental.models.recorded import NATION
from compartmental.models.source2022.likelihood import MEASURES
from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import doubts, notes
from opioidsim._report.canvas import Canvas
from opioidsim._report.figures import BLUE, INK, RED, panels, panels_size, shade
from opioidsim._report.labels import label, meanings_of
from opioidsim._report.numbers import interval, number, share
from opioidsim._report.page import Block, Heading, Opening, Page, Plot, Table, Text
from opioidsim._study.estimation import about_chains, convergence_doubts, estimate_with
from opioidsim._workers.runtime import Findings, Runtime
from opioidsim._workers.stored_tasks import stored_tasks
from validation.backtest import COLUMNS
from validation.models.source2022.holdout import CONDITIONAL, HINDSIGHT, ORIGIN, PUBLISHED_INSIDE, predictions

DRAWS = 1000
_COLUMNS = 3


def findings(runtime: Runtime, identity: bytes, draws: int, iterations: int | None, seed: int) -> Findings:
    problem = pose(SOURCE2022, through=ORIGIN, likelihood=True)
    with stored_tasks(runtime, identity) as tasks:
        found = estimate_with(tasks, problem, seed, draws, checked_iterations(iterations, draws))
    runtime.progress("Predicting")
    table, dropped = predictions(found.best, found.draws, seed)
    about, observed, named = about_chains(found), table["observed"], meanings_of(SOURCE2022)["measures"]
    unconverged = convergence_doubts(about)
    left_out = [f"{dropped:,} of the {draws:,} draws were left out: the model cannot run them that far."]
    summary = {
        "model": SOURCE2022.name,
        "regions": [NATION],
        "fits": draws,
        "origin": ORIGIN,
        "points": len(table),
        "inside": table["inside"].sum(),
        "above": (observed >= table["high"]).sum(),
        "inside_without_noise": observed.between(table["model_low"], table["model_high"]).sum(),
        "published_inside": sum(PUBLISHED_INSIDE.values()),
        "objective": found.objective,
        **about,
        "hindsight": [CONDITIONAL, HINDSIGHT],
        "doubts": unconverged,
        "notes": [*unconverged, *left_out * bool(dropped)],
    }
    by_series = table.groupby("series", sort=False)["inside"].agg(points="size", inside="sum").reset_index()
    by_series["published_inside"] = by_series["series"].map(PUBLISHED_INSIDE)
    by_series["meaning"] = by_series["series"].map(MEASURES).map(named)
    deaths = table[table["series"] == "D"].assign(method="model", region=NATION, origin=ORIGIN)
    forecasts = deaths.rename(columns={"observed": "recorded"})[list(COLUMNS)].reset_index(drop=True)
    return Findings(summary, {"forecasts": forecasts, "holdout": table, "by_series": by_series})


def page(result: Contents) -> Page:
    summary, table, by_series = result.summary, result.tables["holdout"], result.tables["by_series"]
    deaths, named = result.tables["forecasts"], dict(by_series[["series", "meaning"]].to_numpy())
    titles = [label(series, named) for series in named]
    inside, points = summary["inside"], summary["points"]
    yearly = {
        "Year": deaths["year"].map(str),
        "Observed": deaths["recorded"].map(number),
        "Median": deaths["median"].map(number),
        "95% interval": map(interval, deaths["low"], deaths["high"]),
    }
    ranked = by_series.sort_values("inside", ascending=False, kind="stable")
    counts = {
        "Series": [label(series, named) for series in ranked["series"]],
        "Here": ranked["inside"].map(str),
        "Paper": ranked["published_inside"].map(str),
    }
    opening = Opening(
        f"Fitted to {summary['origin']}, the model's 95% intervals hold {inside} of {points} later "
        f"observations ({share(inside / points, 0)}), against the paper's {summary['published_inside']} "
        f"of {points}. Of the {points - inside} that they miss, {summary['above']} lie above the interval.",
        Table.from_columns(counts, caption="Years inside, of eight", bars=ranked["inside"]),
        Plot(
            "forecasts",
            "Each series after the fit: the median, the 95% interval with the paper's noise, and "
            "observations.",
            partial(_draw, table, titles),
            panels_size(len(titles), _COLUMNS),
        ),
    )
    blocks: list[Block] = [
        Text(" ".join(summary["hindsight"]), brief=True),
        *notes(summary),
        Table.from_columns(yearly, caption="Overdose deaths", brief=True),
        Heading("Method"),
        Text(
            "All the estimated parameters were fitted again by the authors' likelihood, to "
            f"{summary['origin']}. Its least objective is {number(summary['objective'], 2)}. The highest "
            f"R-hat is {number(summary['r_hat'], 3)}, and the least effective sample size is "
            f"{number(summary['effective_size'])}, after {summary['iterations']:,} iterations of each chain.",
            brief=True,
        ),
        Text(
            "As in the paper, the intervals add noise to each draw, with the covariance of the best fit's "
            "relative residuals about a straight line. Without it they hold "
            f"{summary['inside_without_noise']} of the {points}."
        ),
    ]
    about = f"fitted to {summary['origin']} · {summary['fits']:,} posterior draws"
    return Page(f"Backtest of {summary['model']}, {NATION}", about, opening, blocks, doubts(summary))


def _draw(table: pd.DataFrame, titles: list[str], canvas: Canvas) -> None:
    for axes, (_, own) in zip(
        panels(canvas, titles, _COLUMNS), table.groupby("series", sort=False), strict=True
    ):
        shade(axes, own["year"], own["low"], own["high"], BLUE, "95% interval")
        axes.plot(own["year"], own["median"], color=BLUE, label="Median")
        for inside, marker, colour, name in ((True, "o", INK, "Inside"), (False, "X", RED, "Outside")):
            chosen = own[own["inside"] == inside]
            axes.plot(chosen["year"], chosen["observed"], marker, color=colour, ms=4.5, mew=0, label=name)
        axes.set_ylim(bottom=0)
    canvas.legend(ncols=4)
