"""How the report of `compare` opens: which policy does the most, and the policies ranked."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from compartmental.language.scenarios import STATUS_QUO
from compartmental.language.trends import INSTANT, span_name
from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import spreads_of
from opioidsim._report.canvas import Canvas
from opioidsim._report.economics import Money, unit_of
from opioidsim._report.figures import GREY, people_axis, shade, year_axis
from opioidsim._report.labels import Lead, lead_of
from opioidsim._report.numbers import Style, amount, counts_up_to, interval_in, number, share
from opioidsim._report.page import Opening, Plot, Table
from opioidsim._study.futures import NOT_A_POLICY
from . import decision_report
from .ranking import SURE

Row = Mapping[str, Any]


def usual_of(summary: Row) -> str:
    return "status quo" if summary.get("baseline", STATUS_QUO) == STATUS_QUO else "baseline"


def is_a_decision(summary: Row) -> bool:
    """A priced model of another disease is asked what is worth buying, and not what averts most deaths."""
    return "economics" in summary and lead_of(summary) != Lead()


def opening(result: Contents) -> Opening:
    summary = result.summary
    if not summary["comparisons"]:
        return Opening("No policy was named, so there is nothing to compare.")
    if is_a_decision(summary):
        return decision_report.opening(result)
    ranked = sorted(summary["comparisons"], key=lambda each: -each["deaths_averted"]["mean"])
    return Opening(_answer(summary, ranked), _ranked(summary, ranked), averted_plot(result))


def styles_of(comparison: Row) -> tuple[Style, Style]:
    """For people, and for years of life."""
    people = counts_up_to(comparison["status_quo_deaths"])
    return people, number if people is number else partial(amount, figures=4)


def share_of(summary: Row, comparison: Row) -> Row | None:
    """Of the deaths that the policy could have changed: those in the window, or from its start."""
    return comparison["share_averted" if summary.get("window") else "share_averted_since_start"]


def _span(summary: Row) -> str:
    begins = min(
        (each["begins"] for each in summary["comparisons"] if each["begins"] is not None), default=None
    )
    return span_name(
        summary.get("window") or (summary["start"] if begins is None else begins, summary["end"])
    )


def _answer(summary: Row, ranked: Sequence[Row]) -> str:
    best, noun, (people, _) = ranked[0], lead_of(summary).noun, styles_of(ranked[0])
    name, averted, span = best["scenario"], best["deaths_averted"], _span(summary)
    against = f" against {summary.get('baseline')}" * (usual_of(summary) == "baseline")
    size, sign = people(abs(averted["mean"])), -1 if averted["mean"] < 0 else 1
    ends = ""
    for heading, kind in list(spreads_of(summary).items())[::-1]:  # the draws' spread, unless it is swamped
        pair = sorted(sign * (averted[f"{kind}{end}"] or 0) for end in ("low", "high"))
        if interval_in(averted, kind, people) != "–":
            ends = f" ({heading} {people(pair[0])} to {people(pair[1])})"
    part = share_of(summary, best)
    part_text = f", or {share(sign * part['mean'])}" if part and part["mean"] is not None else ""
    if size == people(0) and all(people(each["deaths_averted"]["mean"]) == size for each in ranked):
        first = (
            f"{'No policy changes the' if ranked[1:] else f'{name} changes no'} {noun} in {span}{against}."
        )
    elif not ranked[1:]:
        first = (
            f"{name} {'averts' if sign > 0 else 'adds'} {size} {noun} in {span}{against}{ends}{part_text}."
        )
    elif averted["mean"] <= 0:
        first = f"No policy averts {noun} in {span}{against}, and {name} adds the fewest: {size}{ends}."
    else:
        first = f"{name} averts the most {noun} in {span}{against}: {size}{ends}{part_text}."
    second = ", and ".join(filter(None, [_lead(summary, ranked), _worth(summary, name)]))
    return f"{first} {second[:1].upper()}{second[1:]}." if second else first


def _lead(summary: Row, ranked: Sequence[Row]) -> str:
    """How sure the first place is."""
    if len(ranked) < 2 or ranked[0]["deaths_averted"]["mean"] <= 0:
        return ""
    (best, second), name = (each["deaths_averted"] for each in ranked[:2]), ranked[1]["scenario"]
    people, _ = styles_of(ranked[0])
    if summary["scale"] and not (second["mc_high"] or 0) < (best["mc_low"] or 0):
        return f"Monte Carlo error may be too large to tell it from {name}"
    if people(best["mean"]) == people(second["mean"]):
        return f"it ties with {name}"
    if (first := ranked[0].get("share_of_draws_first")) is not None:
        return f"it comes first in {'only ' * (first < SURE)}{share(first, 0)} of the draws"
    return f"next is {name}, with {people(second['mean'])}"


def _worth(summary: Row, first: str) -> str:
    if "economics" not in summary or any(note.endswith(NOT_A_POLICY) for note in summary["notes"]):
        return ""
    terms, best = summary["terms"], summary["economics"]["best"]
    price = f"at {Money(terms['currency']).in_words(terms['wtp'])} a {unit_of(terms)}"
    if best == summary["scenarios"][0]:
        worth = "no policy is worth its cost" if summary["comparisons"][1:] else "it is not worth its cost"
    elif summary["comparisons"][1:]:
        worth = f"{'it' if best == first else best} has the highest net benefit"
    else:
        worth = "it is worth its cost"
    return f"{price} {worth}{', on the costs that are counted' * bool(terms['notes'])}"


def _ranked(summary: Row, ranked: Sequence[Row]) -> Table:
    (people, years), lead = styles_of(ranked[0]), lead_of(summary)
    averted = [each["deaths_averted"] for each in ranked]
    columns = {"Policy": [each["scenario"] for each in ranked]}
    columns[f"{lead.brief.capitalize()} averted"] = [people(each["mean"]) for each in averted]
    for heading, kind in spreads_of(summary).items():
        columns[heading] = [interval_in(each, kind, people) for each in averted]
    columns["Share"] = [share((share_of(summary, each) or {}).get("mean")) for each in ranked]
    key, heading = (
        ("qalys_gained", "QALYs") if ranked[0]["qalys_gained"] else ("life_years_gained", "Life years")
    )
    columns[f"{heading} gained"] = [years(each[key]["mean"]) for each in ranked]
    deaths = f"the {usual_of(summary)}'s" + " from the policy's start" * (not summary.get("window"))
    caption = f"Policies by {lead.noun} averted in {_span(summary)}. The share is of {deaths}."
    totals = f"{heading} are"
    if "economics" in summary:
        costs = {row["scenario"]: row["incremental_cost"] for row in summary["economics"]["strategies"]}
        money = Money.for_table(summary["terms"]["currency"], costs.values())
        columns[money.heading("Added cost")] = [money.cell(costs[each["scenario"]]) for each in ranked]
        totals = f"{heading} and costs are"
    caption += f" {totals} discounted{', and cover the whole run' * bool(summary.get('window'))}."
    if "economics" in summary and summary["terms"]["notes"]:
        caption += " What the costs leave out is stated below."
    return Table.from_columns(columns, caption=caption, bars=[each["mean"] for each in averted])


def first_year(summary: Row) -> float:
    """The last whole year before any policy acts, from which plots of a difference start."""
    begins = [each["begins"] for each in summary["comparisons"] if each["begins"] is not None]
    return max((min(begins, default=summary["start"]) + INSTANT) // 1 - 1, summary["start"] // 1)


def yearly_effects(result: Contents) -> pd.DataFrame:
    """The rows of the effects for the lead's deaths in each year from the `first_year`."""
    effects = result.tables["effects"]
    years = pd.to_numeric(effects["period"], errors="coerce")
    rows = (effects["measure"] == lead_of(result.summary).measure) & (years >= first_year(result.summary))
    return effects[rows].assign(year=years[rows].astype(int).astype(str))


def averted_plot(result: Contents) -> Plot | None:
    summary, years, title = result.summary, yearly_effects(result), lead_of(result.summary).title
    caption = f"{title} averted by calendar year."
    caption += " Shading shows the 95% uncertainty interval." * (summary["draws"] > 1)
    caption += " Bars are 95% Monte Carlo intervals." * bool(summary["scale"])
    return Plot("averted", caption, partial(_draw_averted, years, title)) if len(years) else None


def _draw_averted(years: pd.DataFrame, title: str, canvas: Canvas) -> None:
    axes, lines = canvas.plot(), {}
    for scenario, own in years.groupby("scenario", sort=False):
        year, (low, high) = own["year"].astype(int), own[["low", "high"]].to_numpy(float).T
        (line,) = axes.plot(year, own["effect"], "o-", ms=3, label=scenario)
        shade(axes, year, low, high, line.get_color(), faint=years["scenario"].nunique() > 2)
        axes.vlines(year, own["mc_low"], own["mc_high"], color=line.get_color())
        lines[str(scenario)] = line
    axes.axhline(0, color=GREY, lw=0.8)
    people_axis(axes, f"{title} averted a year")
    year_axis(axes)
    canvas.legend(lines.values(), lines, ncols=5)
