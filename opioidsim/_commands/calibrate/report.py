"""The report of `calibrate`."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from compartmental.calibration.ensemble import BY_LIKELIHOOD
from compartmental.language.trends import INSTANT, span_name
from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import UNCERTAINTY, differences, doubts, notes, skew_caution, subject
from opioidsim._report.canvas import Canvas
from opioidsim._report.figures import BLUE, GREY, ORANGE, RED, panels, panels_size, shade
from opioidsim._report.labels import label, lead_of, meanings
from opioidsim._report.numbers import interval, number, percent, share, significant
from opioidsim._report.page import Block, Heading, Page, Plot, Table, Text, text_table
from opioidsim._report.recorded import Recorded, draw_recorded, recorded
from . import estimate_report
from .opening import opening

_COLUMNS = 3
_SHARP_FALL = 0.1
_figure = partial(significant, digits=3)
_METHODS = {
    "randomised": (
        "Each fit is made to the targets plus fresh errors from that error model, and is pulled toward its "
        "own random point in the search ranges (randomised maximum likelihood). The spread of the fits is "
        "the uncertainty of the parameters, if the model's structure is right and the true values are in "
        "the ranges. It leaves out any change that the model has no term for."
    ),
    "annealing": "Each fit is one run of generalised simulated annealing. It does not use this error model.",
}
_STATUS_COLOURS = {"identified": BLUE, "weakly identified": ORANGE, "not identified": GREY}


def page(result: Contents) -> Page:
    summary = result.summary
    solved = summary["method"] == "solved"
    beside, fit = _backtest(result), [] if solved else _fit(result)
    picture = next(block for block in (*beside, *fit) if isinstance(block, Plot))
    checks = [block for block in beside if isinstance(block, Text) and block.tone == "note"]
    blocks = [*checks, *notes(summary)]
    if summary.get("borrowed"):
        blocks += [
            Heading("What was borrowed", brief=True),
            *(Text(s, brief=True) for s in summary["borrowed"]),
        ]
    blocks += [block for block in (*beside, *fit) if block is not picture and block not in checks]
    blocks += _priors(result) if solved else _parameters(result)
    blocks += differences(
        (result.run["inputs"].get("people") or {}).get("population"), "these fits, and in every run from them"
    )
    blocks.append(Text("To use these fits, give this result's folder as --params.", brief=True))
    about = f"fits: {summary['fits']:,} · method: {summary['method']} · targets: {summary['targets_from']}"
    return Page(
        f"Calibration of {subject(summary)}", about, opening(result, picture), blocks, doubts(summary)
    )


def _error_text(summary: Mapping[str, Any]) -> str:
    if summary["method"] in BY_LIKELIHOOD:
        return estimate_report.headline(summary)
    text = f"The best total error is {_figure(round(summary['best_total_error'], 3))}"
    if summary["uncalibrated_total_error"] is not None:
        text += f", against {_figure(summary['uncalibrated_total_error'])} before fitting"
    return f"{text}. The median in the ensemble is {_figure(summary['median_total_error'])}."


def _priors(result: Contents) -> list[Block]:
    summary, people, table = result.summary, result.tables["people"], result.tables["parameters"]
    named = meanings(result, "measures")
    rows = [
        [
            label(r.measure, named),
            number(r.mean),
            interval(r.low, r.high),
            share(r.mean / summary["residents"]),
        ]
        for r in people[people["year"] == summary["last_year"]].itertuples()
    ]
    values = [
        [
            label(r.parameter, {r.parameter: r.meaning}),
            _figure(r.best),
            interval(r.low, r.high, _figure),
            r.status,
        ]
        for r in table[table["status"] != "data"].itertuples()
    ]
    caption = (
        f"In {summary['last_year']}. Deaths cannot identify these: they follow the priors, or your targets."
    )
    return [
        Heading("Numbers of people", brief=True),
        Table(["People", "Mean", "95% of fits", "Of residents"], rows, caption=caption, brief=True),
        Heading("Parameters"),
        Table(["Parameter", "Central fit", "95% of fits", "Status"], values),
        *(Text(f"{source}.") for source in (summary["citation"], summary["plan_source"])),
    ]


def _backtest(result: Contents) -> list[Block]:
    yearly, known = result.tables["yearly"], recorded(result.summary)
    if not yearly["high"].any():
        return []
    fit, lead, spread = result.tables["fit"], lead_of(result.summary), result.summary["fits"] > 1
    targets = fit[(fit["measure"] == lead.measure) & ((fit["end"] - fit["start"] - 1).abs() < INSTANT)]
    borrowed = targets["start"][targets["kind"] == "borrowed"]
    targets = targets[targets["kind"] != "borrowed"]
    # By their start: a calendar year's stands at its tick, and other twelve months' between two ticks.
    given = dict(zip(targets["start"].round(5), targets["target"], strict=True))
    shown = yearly[yearly["year"] >= min(known.final, default=0) - 1]
    columns = {
        "Year": shown["year"].map(str),
        "Mean" if spread else "Fit": shown["mean"].map(number),
        **({"Median": shown["median"].map(number)} if spread and "median" in shown else {}),
        **({UNCERTAINTY: map(interval, shown["low"], shown["high"])} if spread else {}),
        "Fitted": shown["fitted"]
        .map({True: "yes", False: "no"})
        .mask(shown["year"].isin(borrowed), "borrowed"),
    }
    if known:
        columns["Recorded"] = shown["recorded"].map(number)
        columns["Mean against recorded" if spread else "Against recorded"] = (
            shown["mean"] / shown["recorded"] - 1
        ).map(partial(percent, digits=0))
    elif not given.keys().isdisjoint(shown["year"]):
        columns["Target"] = [number(given.get(year)) for year in shown["year"]]
    caption = (
        f"{lead.title}: the mean of the fits and their 95% uncertainty interval. The interval is for the "
        "model's trend, about which single years scatter. "
        if spread
        else f"{lead.title}: the one fit. "
    )
    return [
        Heading("Beside recorded deaths" if known else "Projection"),
        *(Text(sentence, tone="note", brief=True) for sentence in _verdict(yearly, spread)),
        Plot("backtest", caption + known.source, partial(_draw_backtest, yearly, known, given, lead.title)),
        Table.from_columns(columns, caption=lead.title),
        *skew_caution(yearly),
    ]


def _verdict(yearly: pd.DataFrame, spread: bool) -> list[str]:
    known = yearly.dropna(subset="recorded").set_index("year")
    if known.empty:
        return []
    later = known[~(known.index <= yearly["year"][yearly["fitted"]].max())]
    if later.empty:
        return ["The fit has seen the latest recorded deaths, so agreement with them tests nothing."]
    missed = later.index[~later["recorded"].between(later["low"], later["high"])]
    text = f"No fit has seen {span_name((later.index[0], later.index[-1] + 1))}."
    outside = ", ".join(map(str, missed))
    where = f"outside the interval in {outside}" if outside else "within the interval"
    text += f" Recorded deaths are {where}." * spread
    # A wide interval can hold a year whose turn the model never takes.
    last, change = later.iloc[-1], known[["recorded", "mean"]].pct_change().iloc[-1]
    if change["recorded"] < min(change["mean"], 0) - _SHARP_FALL:
        text += (
            f" The model misses the fall of {later.index[-1]}: deaths fell by "
            f"{share(-change['recorded'], 0)} to {number(last['recorded'])}, where it projects "
            f"a change of {percent(change['mean'], 0)} to {number(last['mean'])}."
        )
    return [text]


def _draw_backtest(
    yearly: pd.DataFrame, known: Recorded, given: dict[float, float], title: str, canvas: Canvas
) -> None:
    axes, years = canvas.plot(), yearly["year"]
    seen = years[yearly["fitted"]]
    if len(seen):
        axes.axvspan(seen.min() - 0.5, seen.max() + 0.5, color=GREY, alpha=0.12, lw=0, label="Years fitted")
    if spread := (yearly["low"] < yearly["high"]).any():
        shade(axes, years, yearly["low"], yearly["high"], BLUE, label="95% of fits")
    axes.plot(years, yearly["mean"], color=BLUE, label="Mean" if spread else "Fit")
    if given:
        axes.plot(
            list(given), list(given.values()), "x", color=RED, ms=7 if len(given) < 25 else 3, label="Targets"
        )
    draw_recorded(axes, known, title)
    canvas.legend(ncols=6, columnspacing=1.2)


def _fit(result: Contents) -> list[Block]:
    summary, fit = result.summary, result.tables["fit"]
    each = {
        "Measure": fit["measure"],
        "Period": map(span_name, zip(fit["start"], fit["end"], strict=True)),
        "Kind": fit["kind"],
        "Target": fit["target"].map(_figure),
        "Best fit": fit["best"].map(_figure),
    }
    if "sd" in fit:
        each["SD of its error"] = ["Poisson" if np.isnan(sd) else _figure(sd) for sd in fit["sd"]]
    if summary["fits"] > 1:
        each["95% of fits"] = map(partial(interval, style=_figure), fit["low"], fit["high"])
    caption = "Targets and the model's values for them, each at the middle of its period."
    if bounds := ", ".join(fit["measure"][fit["lower_bound"]].unique()):
        caption += f" The targets for {bounds} are lower bounds: being above them is no error."
    draw = partial(_draw_fit, fit, meanings(result, "measures"))
    return [
        Heading("Fit to the targets"),
        Text(_error_text(summary), brief=True),
        Plot("fit", caption, draw, panels_size(fit["measure"].nunique(), _COLUMNS)),
        *(estimate_report.terms if summary["method"] in BY_LIKELIHOOD else _error_model)(result),
        Table.from_columns(each, caption=f"All {len(fit)} targets", folded=True),
    ]


def _error_model(result: Contents) -> list[Block]:
    summary, fit = result.summary, result.tables["fit"]
    errors = result.tables["errors"].set_index("measure").reindex(fit["measure"].unique())
    by_measure = [
        [
            str(name),
            _target_count(own),
            number(own["error"].sum(), 1),
            share(errors["relative_sd"][name], 0),
            number(errors["persistence"][name], 2),
        ]
        for name, own in fit.groupby("measure", sort=False)
    ]
    return [
        Text(
            "The total error is the sum of squared differences, each as a percentage of its measure's "
            f"{summary['error_scale']} target. The error model is estimated from the residuals: a target's "
            "standard deviation as a share of its size, and the correlation from one period to the next. "
            + _METHODS[summary["method"]]
        ),
        Table(["Measure", "Targets", "Best fit's error", "Standard deviation", "Persistence"], by_measure),
    ]


def _target_count(own: pd.DataFrame) -> str:
    if (own["kind"] == "borrowed").all():
        return "borrowed"
    if "weight" in own and (own["weight"] < 1).any():
        return f"{number(len(own))}, counting as {number(own['weight'].sum(), 1)}"
    return number(len(own))


def _draw_fit(fit: pd.DataFrame, named: Mapping[str, str], canvas: Canvas) -> None:
    groups = list(fit.groupby("measure", sort=False))
    for axes, (_, own) in zip(
        panels(canvas, [label(name, named) for name, _ in groups], _COLUMNS), groups, strict=True
    ):
        # A year's figure stands at that year's tick, and a month's at its own time.
        length = (own["end"] - own["start"]).round(5)
        at, size = own["start"] + np.where(length < 1, length, length - 1) / 2, 4 if len(own) < 25 else 2
        if (own["low"] < own["high"]).any():
            axes.vlines(at, own["low"], own["high"], color=BLUE, alpha=0.35, lw=size, label="95% of fits")
        axes.plot(at, own["best"], "_", color=BLUE, ms=2 * size, label="Best fit")
        for borrowed, face, name in ((False, RED, "Target"), (True, "white", "Borrowed target")):
            if (chosen := (own["kind"] == "borrowed") == borrowed).any():
                axes.plot(at[chosen], own["target"][chosen], "o", color=RED, mfc=face, ms=size, label=name)
        axes.set_xlim(math.floor(at.min() - 0.3), math.ceil(at.max() + 0.3))
        axes.set_ylim(min(0, own["low"].min()), 1.1 * own[["high", "best", "target"]].to_numpy().max())
    canvas.legend(ncols=4)


def _parameters(result: Contents) -> list[Block]:
    summary, table = result.summary, result.tables["parameters"]
    searched, open_ = table.dropna(subset="share_of_range"), summary["not_identified"]
    text = "The targets narrow the range of every fitted parameter."
    if open_:
        text = (
            f"The targets do not identify {len(open_)} of the {len(searched)} fitted parameters: "
            f"{', '.join(open_)}. Their values come from the search ranges, and are not estimates."
        )
    if (ratio := summary.get("ratio")) and summary["fits"] > 1:
        ends = interval(ratio["low"], ratio["high"], _figure)
        text += (
            f" At its highest in the run, {ratio['meaning']} has median {_figure(ratio['median'])} (95% of "
            f"fits: {ends}). That is {'its prior, ' * ratio['from_prior']}not a finding."
        )
    return [
        Heading("Parameters"),
        Text(text, brief=True),
        *(estimate_report.parameters if summary["method"] in BY_LIKELIHOOD else _intervals)(result),
        text_table(table[["parameter", "unit", "meaning"]], caption="What the parameters mean", folded=True),
        *(estimate_report.posterior(result) if "chains" in result.tables else ()),
        *(Text(f"{source}.") for source in (summary["citation"], summary["plan_source"]) if source),
    ]


def _intervals(result: Contents) -> list[Block]:
    table = result.tables["parameters"]
    searched = table.dropna(subset="share_of_range")
    rows = [
        [
            r.parameter,
            *map(_figure, (r.best, r.mean)),
            interval(r.low, r.high, _figure),
            interval(r.range_low, r.range_high, _figure),
            r.status,
        ]
        for r in table.itertuples()
    ]
    caption = (
        "Each parameter's 95% uncertainty interval and mean, within its search range. A parameter is not "
        "identified if its interval is over 80% as wide as with no data, and weakly identified if over 50%."
    )
    return [
        Plot("parameters", caption, partial(_draw_parameters, searched), (9.0, 1.0 + 0.21 * len(searched))),
        Table(["Parameter", "Best fit", "Mean", "95% of fits", "Search range", "Status"], rows),
    ]


def _draw_parameters(searched: pd.DataFrame, canvas: Canvas) -> None:
    axes, table = canvas.plot(), searched.sort_values("share_of_range", ignore_index=True)
    width = table["range_high"] - table["range_low"]
    shares = table[["low", "high", "mean", "best"]].sub(table["range_low"], axis=0).div(width, axis=0)
    for status, colour in _STATUS_COLOURS.items():
        if len(own := shares[table["status"] == status]):
            axes.hlines(
                own.index, own["low"], own["high"], color=colour, lw=5, alpha=0.6, label=status.capitalize()
            )
            axes.plot(own["mean"], own.index, "o", color=colour, ms=5)
    axes.plot(shares["best"], shares.index, "x", color="black", ms=4, label="Best fit")
    named = dict(zip(table["parameter"], table["meaning"], strict=True))
    axes.set_yticks(table.index, [label(name, named) for name in named], fontsize=8.5)
    axes.set_xticks([0, 1], ["Low end of range", "High end"])
    axes.set(xlim=(-0.03, 1.03), ylim=(len(table) - 0.3, -0.7))
    canvas.legend(ncols=4)
