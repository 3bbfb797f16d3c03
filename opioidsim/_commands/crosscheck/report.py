"""The report of `crosscheck`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from compartmental.language.trends import span_name
from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import MOST_PANELS, first_sentences, notes, study_page
from opioidsim._report.canvas import Canvas
from opioidsim._report.economics import terms_blocks
from opioidsim._report.figures import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    SKY,
    panels,
    panels_size,
    people_axis,
    percent_axis,
    year_axis,
)
from opioidsim._report.individuals import histories
from opioidsim._report.labels import Lead, label, lead_of, meanings
from opioidsim._report.numbers import amount, counts_up_to, in_series, interval, number, percent, share
from opioidsim._report.page import Block, Heading, Opening, Page, Plot, Table, Text
from opioidsim._report.recorded import Recorded, draw_recorded, recorded

_SIMULATED, _SOLVED = "Microsimulation", "Compartmental model"
_LEGEND = ("Acceptance band", _SOLVED, _SIMULATED)
_MOST_FLOWS = 40


def page(result: Contents) -> Page:
    summary, checks, named = result.summary, result.tables["checks"], meanings(result, "measures")
    by_measure = dict(iter(checks.groupby("measure", sort=False)))
    stocks = {label(name, named): by_measure[name] for name in summary["compartments"][:MOST_PANELS]}
    band = "A correct microsimulation stays inside every acceptance band at once at least 99 times in 100."
    if summary["feedback"]:
        band = "The model has feedback, so the acceptance band comes from pilot runs and is only a guide. "
        band += "The test itself compares each step with what the counts at its start imply."
    lead = lead_of(summary)
    deaths = partial(_draw_deaths, by_measure[lead.measure], summary["monthly_limit"], lead.title)
    answer, rest = _answer(summary)
    picture = Plot("deaths", f"{lead.title} in each step. {band}", deaths, (8, 4.6))
    blocks: list[Block] = [
        *rest,
        *notes(summary),
        *_effects(summary),
        *(replace(each, brief=False) for each in terms_blocks(summary) if isinstance(each, Text)),
        *_detectable(result),
        *_by_year(summary),
        Heading("Compartments"),
        Plot(
            "stocks", f"Real people in each. {band}", partial(_draw_stocks, stocks), panels_size(len(stocks))
        ),
        *_residuals(result),
    ]
    if "retention" in result.tables:
        state = label(summary["retention_state"], meanings(result, "states"))
        caption = "The share still in the state, of the spells that began during the run, with 95% intervals."
        blocks += [
            Heading(f"Time in state: {state}"),
            Plot("retention", caption, partial(_draw_retention, result.tables["retention"]), (8, 3.2)),
        ]
    blocks += histories(result)
    opening = Opening(answer, _equivalence(summary), picture, summary["verdict"])
    more = f"scale {summary['scale']:g}: {number(summary['person_months'])} person-months"
    return study_page(result, "Cross-check of", opening, blocks, more)


def _answer(summary: Mapping[str, Any]) -> tuple[str, list[Block]]:
    """With the rest of the explanation."""
    verdict, power, lead = summary["verdict"].upper(), _power(summary), lead_of(summary)
    more = [Text(f"{power} To catch smaller errors, use --detect.", brief=True)] * bool(power)
    if summary["verdict"] != "pass":
        answer, rest = first_sentences(summary["explanation"])
        return f"{verdict}. {answer}", [*rest, *more]
    first, span = summary["equivalence"][0], span_name((summary["start"], summary["end"]))
    noun = lead.noun if first["measure"] == lead.measure else first["measure"].replace("_", " ")
    answer = (
        f"{verdict}. The microsimulation agrees with the compartmental model, with "
        f"{_total(first['persons'])} {noun} against {_total(first['ode'])} in {span}."
    )
    return answer, [Text(summary["explanation"], brief=True), *more]


def _total(value: float, sign: bool = False) -> str:
    """A cohort of one has totals that are fractions."""
    return amount(value, 3, sign)


def _equivalence(summary: Mapping[str, Any]) -> Table:
    columns = ["Total", _SIMULATED, _SOLVED, "Gap, 95% interval", f"Within ±{100 * summary['margin']:g}%"]
    rows = [
        [
            each["measure"],
            _total(each["persons"]),
            _total(each["ode"]),
            interval(each["low"], each["high"], partial(percent, digits=2)),
            "shown" if each["shown"] else "not shown",
        ]
        for each in sorted(
            summary["equivalence"], key=lambda each: -max(abs(each["low"] or 0), abs(each["high"] or 0))
        )
    ]
    return Table(columns, rows, caption="The equivalence test of the headline totals, the widest gap first.")


def _error(error: float | None) -> str:
    """Rounded up to two figures, so that it never claims too much."""
    if error is None or not np.isfinite(error):
        return "none"
    digits = max(1 - math.floor(math.log10(100 * error)), 0)
    return share(math.ceil(error * 10 ** (digits + 2) - 1e-9) / 10 ** (digits + 2), digits)


def _cause(lead: Lead) -> str:
    return "overdose" if lead == Lead() else lead.noun


def _power(summary: Mapping[str, Any]) -> str:
    """A result from before this was worked out has no such figures."""
    errors = {name: math.inf if e is None else e for name, e in summary.get("detectable", {}).items()}
    if not errors or summary["verdict"] == "fail":
        return ""
    lead = lead_of(summary)
    parts = [f"{_error(errors[lead.measure])} in {_cause(lead)}"] if lead.measure in errors else []
    if others := [error for name, error in errors.items() if name != lead.measure]:
        parts.append(f"{_error(max(others))} in any {'other ' * len(parts)}main flow")
    parts += [
        f"{_error(each['detectable'])} in the scenario's effect on {each['measure'].replace('_', ' ')}"
        for each in summary.get("effects", [])[:1]
        if each["detectable"]
    ]
    text = f"Four times in five, this run would catch an error of {in_series(parts)}."
    if math.inf in errors.values():
        text = "This run has too few people to catch an error of any size in some main flows."
    if summary["replicates"] > 1:
        text += f" It pools {summary['replicates']:,} replicates."
    return text


def _effects(summary: Mapping[str, Any]) -> list[Block]:
    if "effects" not in summary:
        return []
    signed = partial(_total, sign=True)
    rows = [
        [
            each["measure"],
            f"{signed(each['persons'])} ± {_total(each['error'])}",
            signed(each["ode"]),
            number(each["z"], 1, sign=True),
            _error(each["detectable"]) if each["detectable"] else "–",
        ]
        for each in summary["effects"]
    ]
    first = summary["effects"][0]
    caption = (
        f"The change that {first['scenario']} makes, with its standard error. The same people were run "
        f"with it and without. The limit for z is {first['limit']:.1f}."
    )
    return [Table(["Total", _SIMULATED, _SOLVED, "z", "Error caught"], rows, caption=caption, brief=True)]


def _detectable(result: Contents) -> list[Block]:
    if "detectable" not in result.tables:
        return []
    named, main, lead = meanings(result, "measures"), result.summary["detectable"], lead_of(result.summary)
    rows = {
        flow: [label(flow, named), _error(e)]
        for flow, e in result.tables["detectable"].to_numpy()
        if lead.shows(flow)
    }
    columns, caption = (
        ["Flow", "Error caught"],
        f"All {_cause(lead)}, and each flow with at least 1% of all moves.",
    )
    return [
        Heading("What this run could miss"),
        Text("The smallest steady error in each flow's rate that would fail the check four times in five."),
        Table(columns, [rows[flow] for flow in main], caption=caption),
        Table(columns, list(rows.values()), caption="Every flow and total", folded=True),
    ]


def _residuals(result: Contents) -> list[Block]:
    summary, totals, named = result.summary, result.tables["totals"], meanings(result, "measures")
    totals = totals[totals["measure"].map(lead_of(summary).shows)]
    totals = totals.assign(measure=[label(name, named) for name in totals["measure"]])
    rows = [
        [r.measure, _total(r.persons), _total(r.expected), _total(r.ode), number(r.z, 1, sign=True)]
        for r in totals.itertuples()
    ]
    columns = ["Flow", _SIMULATED, "Cohort model", _SOLVED, "z"]
    return [
        Heading("Residuals"),
        Text(
            f"{summary['tests']:,} counts were tested together, with a false-alarm rate of at most "
            f"{summary['false_alarm_rate']:.0%} for the whole check. Each gap is shown as a residual z: the "
            "value of a standard normal variable that would be just as improbable."
        ),
        Plot(
            "residuals",
            "The largest and smallest residual of any compartment, and of any flow, in each step. Dashed "
            "lines are the limits.",
            partial(
                _draw_residuals, result.tables["checks"], summary["compartments"], summary["monthly_limit"]
            ),
            (8, 3.2),
        ),
        Plot(
            "totals",
            "Each flow's total over the run, where a small steady error shows. Dashed lines are the limits.",
            partial(_draw_totals, totals, summary["totals_limit"]),
            (9, 0.9 + 0.17 * min(len(totals), _MOST_FLOWS)),
        ),
        Table(columns, rows, caption="Every flow's total, in real people", folded=True),
    ]


def _by_year(summary: Mapping[str, Any]) -> list[Block]:
    known, years, title = recorded(summary), summary["deaths_by_year"], lead_of(summary).title
    if not years:
        return []
    simulated, solved = ([deaths[engine] for deaths in years.values()] for engine in ("microsim", "ode"))
    people = counts_up_to(sum(solved))
    columns = {
        "Year": list(years),
        _SIMULATED: map(people, simulated),
        _SOLVED: map(people, solved),
        "Gap": [
            percent(own / other - 1 if other else None) for own, other in zip(simulated, solved, strict=True)
        ],
    }
    blocks: list[Block] = [Heading("Modelled beside recorded deaths" if known else f"{title} by year")]
    if known:
        columns["Recorded"] = [known.cell(int(year)) for year in years]
        blocks.append(Text("A pass shows that two engines agree. It does not show that the model is right."))
    caption = f"{title} by calendar year. {known.source}"
    return [
        *blocks,
        Plot(
            "recorded", caption, partial(_draw_years, list(map(int, years)), simulated, solved, known, title)
        ),
        Table.from_columns(columns, caption=known.caption(title), brief=True),
    ]


def _over_ode(axes: Axes, own: pd.DataFrame, width: float) -> list[Artist]:
    time = own["time"].to_numpy()
    return [
        axes.fill_between(time, own["low"].to_numpy(), own["high"].to_numpy(), color=SKY, alpha=0.3, lw=0),
        *axes.plot(time, own["ode"].to_numpy(), color=ORANGE, lw=1.7 * width),
        *axes.plot(time, own["persons"].to_numpy(), color=BLUE, lw=0.8 * width),
    ]


def _limits(axes: Axes, limit: float) -> None:
    for side in (-limit, limit):
        axes.axhline(side, color=RED, ls="--", lw=1)
    axes.axhline(0, color=GREY, lw=0.6)
    axes.set_ylabel("Residual (z)")
    year_axis(axes)


def _draw_deaths(own: pd.DataFrame, limit: float, title: str, canvas: Canvas) -> None:
    top, bottom = canvas.plots(2, 1, height_ratios=(3, 1))
    bottom.sharex(top)
    top.tick_params(labelbottom=False)
    canvas.legend(_over_ode(top, own, 1.2), _LEGEND, ncols=3)
    people_axis(top, f"{title} a step")
    bottom.plot(own["time"], own["z"], ".", color=BLUE, ms=4)
    _limits(bottom, limit)


def _draw_stocks(stocks: dict[str, pd.DataFrame], canvas: Canvas) -> None:
    drawn = [
        _over_ode(axes, own, 1.0)
        for axes, own in zip(panels(canvas, list(stocks)), stocks.values(), strict=True)
    ]
    canvas.legend(drawn[0], _LEGEND, ncols=3)


def _draw_residuals(checks: pd.DataFrame, compartments: list[str], limit: float, canvas: Canvas) -> None:
    axes, is_stock = canvas.plot(), checks["measure"].isin(compartments)
    for name, rows, colour in (("Flows", ~is_stock, GREY), ("Compartments", is_stock, BLUE)):
        extremes = checks[rows].groupby("time")["z"].agg(["min", "max"])
        axes.plot(extremes.index, extremes["max"], color=colour, lw=1, label=name)
        axes.plot(extremes.index, extremes["min"], color=colour, lw=1)
    _limits(axes, limit)
    canvas.legend(ncols=2)


def _draw_totals(totals: pd.DataFrame, limit: float, canvas: Canvas) -> None:
    shown = totals.loc[totals["z"].abs().nlargest(_MOST_FLOWS).index.sort_values()]
    axes, z = canvas.plot(xlabel="Residual (z)"), shown["z"].to_numpy()
    axes.barh(np.arange(len(z)), z, color=np.where(np.abs(z) > limit, RED, BLUE))
    axes.set_yticks(np.arange(len(z)), list(shown["measure"]), fontsize=8)
    axes.set_ylim(len(z) - 0.5, -0.5)
    for side in (-limit, limit):
        axes.axvline(side, color=RED, ls="--", lw=1)


def _draw_retention(table: pd.DataFrame, canvas: Canvas) -> None:
    axes = canvas.plot(xlabel="Months since the spell began", ylabel="Still there", ylim=(0, 1.02))
    axes.plot(table["months"], table["expected"], color=ORANGE, label=_SOLVED)
    axes.vlines(table["months"], table["low"], table["high"], color=BLUE)
    axes.plot(table["months"], table["persons"], "o", color=BLUE, ms=3.5, label=_SIMULATED)
    axes.set_xticks(table["months"][::3])
    percent_axis(axes)
    axes.legend()


def _draw_years(
    years: list[int], simulated: list[float], solved: list[float], known: Recorded, title: str, canvas: Canvas
) -> None:
    axes = canvas.plot()
    axes.plot(years, solved, color=ORANGE, label=_SOLVED)
    axes.plot(years, simulated, "x", color=BLUE, label=_SIMULATED)
    draw_recorded(axes, known, title)
    axes.legend()
