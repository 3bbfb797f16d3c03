"""The report of `retention`."""

import math
import textwrap
from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import notes
from opioidsim._report.canvas import Canvas
from opioidsim._report.figures import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, percent_axis
from opioidsim._report.numbers import counted, in_series, interval, number, share, significant
from opioidsim._report.page import Block, Heading, Opening, Page, Plot, Table, Text

_FORMS = {
    "constant": ("Constant rate", "a constant rate", PURPLE),
    "by-month": ("By month", "a hazard for each month", GREEN),
    "weibull": ("Weibull", "the Weibull", BLUE),
    "frailty": ("Gamma frailty", "the gamma frailty", ORANGE),
}
_AS_GOOD = 4  # in AIC
_MONTH = 6  # at which retention is quoted
_MOST_MONTHS_DRAWN = 60
_figure = partial(significant, digits=3)


def page(result: Contents) -> Page:
    summary, tables = result.summary, result.tables
    curves, fits, groups = tables["curves"], tables["fits"], summary["groups"]
    caption = (
        "The share still in treatment. Fitted curves are dashed past the data, where only the form decides "
        "them. The grey curves are those that the models have by default."
    )
    size = (8.0, 0.9 + 3.0 * ((len(groups) + 1) // 2))
    picture = Plot("curves", caption, partial(_draw_curves, groups, curves, tables["model"]), size)
    by_group = [Text(_headline(group, result), brief=True) for group in groups]
    forms = _fits(fits.sort_values(["group", "aic"], kind="stable"), tables["estimates"])
    opening = (
        Opening(*_ranking(groups, curves), picture)
        if groups[1:]
        else Opening(by_group[0].text, forms, picture)
    )
    blocks: list[Block] = [
        *notes(summary),
        *([Heading("Each group's curve"), *by_group, forms] if groups[1:] else ()),
        Heading("What these data cannot tell apart", brief=True),
        Text(
            "Dropout falls with time if each person settles in, and also if people differ and the quickest "
            "leave first. One curve fits both, so a better AIC favours a shape and not a cause. The two can "
            "differ in what a policy does. To separate them takes repeated spells of the same people.",
            brief=True,
        ),
        Heading("Into a model", brief=True),
        Text(
            "Each scenario file in this result's folder gives opym-current or opym2023 one of these curves. "
            "Give it to calibrate as --scenario, and then compare policies with that fit. Try both the "
            "Weibull and the frailty.",
            brief=True,
        ),
        Heading("Estimates"),
        Text(
            "Rates are a month. A spell that ends counts in its month, and a censored one up to its last "
            "day. Intervals take spells as independent, so they are too narrow if people have several. "
            "Censoring is taken to say nothing about who would have left."
        ),
        _estimates(tables["estimates"]),
    ]
    spells = sum(group["spells"] for group in groups)
    return Page(
        f"Retention in {summary['file']}",
        f"{counted(spells, 'spell')} · a month is {summary['month_days']:.4g} days",
        opening,
        blocks,
    )


def _ranking(groups: list[dict[str, Any]], curves: pd.DataFrame) -> tuple[str, Table]:
    """At the latest month, up to the usual one, to which every group was followed."""
    observed = curves[curves["form"] == "observed"]
    month = min(_MONTH, observed.groupby("group")["month"].max().min())
    rows = observed[observed["month"] == month].sort_values("retained", ascending=False, kind="stable")
    whole, spells = partial(share, digits=0), {str(each["group"]): each["spells"] for each in groups}
    best, worst = (
        f"{r.group}, at {whole(r.retained)} ({interval(r.low, r.high, whole)})"
        for r in rows.iloc[[0, -1]].itertuples()
    )
    columns = {
        "Group": rows["group"].map(str),
        "Spells": [number(spells[str(name)]) for name in rows["group"]],
        f"Beyond month {month}": rows["retained"].map(whole),
        "95% interval": map(partial(interval, style=whole), rows["low"], rows["high"]),
    }
    return (
        f"Retention beyond month {month} is highest in {best}, and lowest in {worst}.",
        Table.from_columns(columns, caption="Still in treatment, by Kaplan–Meier", bars=rows["retained"]),
    )


def _headline(group: Mapping[str, Any], result: Contents) -> str:
    curves, fits = (
        result.tables[name].pipe(lambda t: t[t["group"] == group["group"]]) for name in ("curves", "fits")
    )
    seen = curves[(curves["form"] == "observed") & (curves["month"] <= _MONTH)].iloc[-1]
    model, aic = result.tables["model"], fits.set_index("form")["aic"].sort_values()
    usual = " and ".join(
        f"{share(r.retained, 0)} on {r.medication}"
        for r in model[model["month"] == seen["month"]].itertuples()
    )
    best, *close = (_FORMS[form][1] for form in aic.index[aic < aic.iloc[0] + _AS_GOOD])
    bounds = interval(seen["low"], seen["high"], partial(share, digits=0))
    named = f"{group['group']}: " * (len(result.summary["groups"]) > 1)
    text = (
        f"{named}{share(seen['retained'], 0)} ({bounds}) "
        f"of {counted(group['spells'], 'spell')} last beyond month {seen['month']}, where the models have "
        f"{usual}. The best fit is {best}"
    )
    if not close:
        return f"{text}."
    return f"{text}, and {in_series(close)} fit{'s' * (len(close) == 1)} about as well."


def _fits(fits: pd.DataFrame, estimates: pd.DataFrame) -> Table:
    second = {}
    for r in estimates[estimates["parameter"].isin(["shape", "variance"])].itertuples():
        high = "∞" if pd.isna(r.high) else f"{r.high:.2f}"
        second[r.group, r.form] = f"{r.parameter} {r.estimate:.2f} ({r.low:.2f} to {high})"
    columns = {
        "Group": fits["group"],
        "Form": [_FORMS[form][0] for form in fits["form"]],
        "AIC": fits["aic"].map(partial(number, digits=1)),
        "Above best": (fits["aic"] - fits.groupby("group")["aic"].transform("min")).map(
            partial(number, digits=1)
        ),
        "Estimate (95% interval)": [
            second.get(key, "") for key in zip(fits["group"], fits["form"], strict=True)
        ],
        "Scenario file": fits["scenario_file"],
    }
    caption = f"A lower AIC is better, and a gap below {_AS_GOOD} means little"
    return Table.from_columns(columns, caption=caption, brief=True)


def _estimates(estimates: pd.DataFrame) -> Table:
    rows = [
        [
            r.group,
            _FORMS[r.form][0],
            r.parameter.replace("_", " in month "),
            _figure(r.estimate),
            interval(r.low, r.high, _figure),
        ]
        for r in estimates.itertuples()
    ]
    return Table(
        ["Group", "Form", "Parameter", "Estimate", "95% interval"],
        rows,
        caption="All parameters",
        folded=True,
    )


def _draw_curves(
    groups: list[dict[str, Any]], curves: pd.DataFrame, model: pd.DataFrame, canvas: Canvas
) -> None:
    columns = min(len(groups), 1 if canvas.narrow else 2)
    rows = math.ceil(len(groups) / columns)
    canvas.stack(rows, 3.0)
    for axes, group in zip(canvas.plots(rows, columns, range(len(groups))), groups, strict=True):
        axes.set_title(textwrap.shorten(group["group"], 45, placeholder="…"))
        own = dict(iter(curves[curves["group"] == group["group"]].groupby("form")))
        for (drug, usual), style in zip(model.groupby("medication"), ("-", ":"), strict=True):
            axes.plot(usual["month"], usual["retained"], style, color=GREY, lw=1.2, label=f"Model, {drug}")
        for form, (name, _, colour) in _FORMS.items():
            month, retained = own[form]["month"], own[form]["retained"]
            within = month <= group["follow_up"]
            axes.plot(month[within], retained[within], color=colour, label=name)
            axes.plot(
                month[month >= month[within].max()],
                retained[month >= month[within].max()],
                "--",
                color=colour,
                lw=1,
            )
        seen = own["observed"]
        axes.plot(seen["month"], seen["retained"], "o", color=INK, ms=3, label="Kaplan–Meier, 95% interval")
        axes.vlines(seen["month"], seen["low"], seen["high"], color=INK, lw=1)
        axes.set(
            xlabel="Months in treatment",
            xlim=(0, min(model["month"].max(), _MOST_MONTHS_DRAWN)),
            ylim=(0, 1.02),
        )
        percent_axis(axes)
    canvas.legend(ncols=4)
