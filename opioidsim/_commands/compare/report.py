"""The report of `compare`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from compartmental.language.trends import month_name, span_name
from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import MOST_GROUPS, how_run, notes, spreads_of, study_page
from opioidsim._report.canvas import Canvas
from opioidsim._report.economics import discounting
from opioidsim._report.figures import people_axis
from opioidsim._report.individuals import histories
from opioidsim._report.labels import lead_of, meanings
from opioidsim._report.numbers import Style, counts_up_to, interval, interval_in, number, share
from opioidsim._report.page import Block, Heading, Page, Plot, Table, Text
from opioidsim._report.timeline import draw_timeline, timeline_size
from .compute import REACHED_BY_RULES
from .decision_report import decision, details, left_out
from .opening import averted_plot, first_year, is_a_decision, opening, styles_of, usual_of, yearly_effects

_CHANGES = {"saved": "Saved", "later": "Died later", "earlier": "Died earlier", "lost": "Lost"}
_BASES = {
    "lost": "Life years count only the time gained before the run ends, which is less than a lifetime's.",
    "lived": "Life years are those lived in the model, and after the run if the model describes that.",
    "lifetime": "Life years count all the life that an overdose death cuts short, after the run too, at the "
    "rate of other death for the person's age, sex and last state.",
}
_HARMS = {"life_years": "fewer life years", "qalys": "fewer QALYs"}
_RANKINGS = {
    "same": "the ranking holds",
    "ties differ": "no two policies swap places, though the ties differ",
    "changes": "the ranking changes",
}
_INTERVALS = {
    "persons": "Monte Carlo intervals come from each person's difference between the arms.",
    "replicates": "Monte Carlo intervals come from the spread between replicates.",
}


def page(result: Contents) -> Page:
    summary, tables = result.summary, result.tables
    blocks: list[Block] = [*(left_out(summary) if "economics" in summary else ()), *notes(summary)]
    if usual_of(summary) == "baseline":
        blocks.append(Text(f"Every effect is against the baseline, {summary['baseline']}.", brief=True))
    if "futures" in tables:
        blocks += [Heading("Under other futures"), *_futures(summary, tables["futures"])]
    if "economics" in summary:
        blocks += decision(result, is_a_decision(summary))
    if summary["comparisons"]:
        blocks.append(Heading("What each policy does"))
        blocks += [block for each in summary["comparisons"] for block in _headline(summary, each)]
        # A result that an early release stored has one rate, and no other terms.
        then = {"discount": summary["discount"], "discount_from": summary["start"], "counting": "start"}
        method = [_BASES[summary["life_years_basis"]]]
        if "economics" not in summary:
            method.append(discounting(summary.get("terms", then) | {"priced": False}))
        elif summary["life_years_basis"] == "lifetime":
            method.append("QALYs and costs stop with the run, and nobody ages in them.")
        if summary.get("window"):
            method.append("The window is for deaths averted. Everything else covers the whole run.")
        method += [_INTERVALS[summary["intervals"]]] if summary["intervals"] else []
        if summary["draws"] > 1:
            method.append("Uncertainty intervals hold 95% of the parameter draws, without Monte Carlo error.")
        blocks += [Text(" ".join(method), brief=True), *_by_year(result)]
    if "economics" in summary:
        blocks += details(result)
    if "reached" in tables:
        rows = [(s, rule, number(n), number(months)) for s, rule, n, months in tables["reached"].values]
        blocks += [Heading("Who was reached"), Table(["Scenario", "Rule", "People", "Person-months"], rows)]
    if "winners" in tables:
        blocks += _changed_deaths(summary, tables["winners"])
    if "two_lives" in tables:
        blocks += two_lives(summary, tables["two_lives"], meanings(result, "states"))
    return study_page(
        result, "What if, in", opening(result), [*blocks, *histories(result)], *how_run(summary)
    )


def _cells(summary: Mapping[str, Any], row: Mapping[str, Any], mean: str, style: Style) -> list[str]:
    return [style(row[mean]), *(interval_in(row, prefix, style) for prefix in spreads_of(summary).values())]


def _needed(value: float | None) -> str:
    return "∞" if value is None else number(value)


def _futures(summary: Mapping[str, Any], table: pd.DataFrame) -> list[Block]:
    about, by_future = summary["futures"], dict(iter(table.groupby("future", sort=False)))
    usual = next(iter(by_future.values()))
    columns, several = {"Policy": list(usual["scenario"])}, len(usual) > 1
    for future, own in by_future.items():
        if several:
            tied = own["rank"].duplicated(keep=False).map({True: "=", False: ""})
            columns[f"Rank, {future}"] = list(tied + own["rank"].astype(str))
        columns[f"Averted, {future}"] = [
            f"{number(row.averted)} ({share(row.share)})" for row in own.itertuples()
        ]
    rows = list(zip(*columns.values(), strict=True))
    rows = [rows[i] for i in np.argsort(-usual["averted"].to_numpy(), kind="stable")]
    over = f"in {span_name(summary['window'])}" if summary.get("window") else "from each policy's start"
    text = [f"Under {name} {_RANKINGS[verdict]}." for name, verdict in about["ranking"].items() if several]
    if table.duplicated(["future", "rank"]).any():
        text.append("Policies tie (=) unless one clearly averts more, in at least 95% of the draws.")
    text.append("As projected, each draw has its own future.")
    text += [f"'{name}' is {meaning[0].lower()}{meaning[1:]}." for name, meaning in about["meanings"].items()]
    if about["engine"] != summary["engine"]:
        text.append("This table is from the compartmental model.")
    if (fewest := table["draws"].min()) < summary["draws"]:
        text.append(f"The other futures were run for the first {fewest} draws.")
    caption = (
        f"Overdose deaths averted {over}, and their share of the {usual_of(summary)}'s, under each future"
    )
    return [Table(list(columns), rows, caption=caption, brief=True), Text(" ".join(text), brief=True)]


def _headline(summary: Mapping[str, Any], comparison: Mapping[str, Any]) -> list[Block]:
    (people, years), lead = styles_of(comparison), lead_of(summary)
    usual, begins = people(comparison["status_quo_deaths"]), comparison["begins"]
    window = span_name(summary["window"]) if summary.get("window") else ""
    lines: list[tuple[str, str, Style]] = [
        (f"{lead.title} averted" + f" in {window}" * bool(window), "deaths_averted", people),
    ]
    if begins is not None and begins > summary["start"] and not window:
        lines.append((f"Share of those from {month_name(begins)}", "share_averted_since_start", share))
    else:
        lines.append((f"Share of the {usual_of(summary)}'s {usual}", "share_averted", share))
    lines += [("Life years gained", "life_years_gained", years), ("QALYs gained", "qalys_gained", years)]
    # A lever acts on everyone in the model, and a number needed to treat that counts them all says nothing.
    if aimed := bool(comparison["people_reached"]) and comparison["people_reached_are"] == REACHED_BY_RULES:
        lines.append(("Number needed to treat", "number_needed_to_treat", _needed))
    rows = [
        [outcome, *_cells(summary, comparison[key], "mean", style)]
        for outcome, key, style in lines
        if comparison[key]
    ]
    title = ": ".join(filter(None, [comparison["scenario"], comparison["meaning"]]))
    blocks: list[Block] = [
        Table(["Outcome", "Estimate", *spreads_of(summary)], rows, caption=title, brief=aimed)
    ]
    if aimed:
        treated = (
            f"{number(comparison['people_reached'])} count as treated: {comparison['people_reached_are']}."
        )
        blocks.append(
            Text(treated + " ∞ means that no death is averted." * ("∞" in " ".join(rows[-1])), brief=True)
        )
    return [*blocks, *_harm(comparison, summary["draws"], lead.measure)]


def _harm(comparison: Mapping[str, Any], draws: int, lead: str) -> list[Block]:
    """For the `lead` always, and for any other outcome that some draw makes worse."""
    shares = comparison.get("harm_share", {})
    shown = {name: own for name, own in shares.items() if name == lead or own["mean"]}
    if not shown:
        return []
    parts = []
    for name, own in shown.items():
        part = f"{_HARMS.get(name, 'more ' + name.replace('_', ' '))} in {number(own['mean'] * draws)} of "
        part += f"{draws:,} ({share(own['mean'])}"
        if own["mc_low"] < own["mc_high"]:
            part += f"; {interval(own['mc_low'], own['mc_high'], share)} allowing for Monte Carlo error"
        parts.append(part + ")")
    text = f"Draws in which {comparison['scenario']} does harm over the run: {', '.join(parts)}."
    if any(own["mc_low"] < own["mc_high"] for own in shown.values()):
        text += " In some draws that error hides the direction: raise --scale or --replicates."
    harmful = any(own["mean"] for own in shown.values())
    return [Text(text, tone="note" if harmful else "plain", brief=True)]


def _by_year(result: Contents) -> list[Block]:
    summary, effects, lead = result.summary, result.tables["effects"], lead_of(result.summary)
    effects = effects[effects["measure"].map(lead.shows)]
    people = counts_up_to(effects["status_quo"][effects["measure"] == lead.measure].max())

    def table(rows: pd.DataFrame, by: str, caption: str, folded: bool) -> Table:
        columns = [
            "Scenario",
            by.capitalize(),
            usual_of(summary).capitalize(),
            "Averted",
            *spreads_of(summary),
            "Share",
        ]
        cells = [
            [
                row["scenario"],
                row[by],
                people(row["status_quo"]),
                *_cells(summary, row, "effect", people),
                share(row["share"]),
            ]
            for row in rows.to_dict("records")
        ]
        # A model's other headline deaths can be where a policy's whole effect lies.
        brief = rows["measure"].nunique() > 1 and "economics" not in summary
        return Table(columns, cells, caption=caption, folded=folded, brief=brief)

    period, over = ("window", span_name(summary["window"])) if summary.get("window") else ("all", "the run")
    totals = effects[(effects["period"] == period) & ~effects["measure"].isin(["life_years", "qalys"])]
    blocks: list[Block] = [Heading(f"{lead.brief[0].upper()}{lead.brief[1:]} averted")]
    if plot := averted_plot(result):
        blocks += [*[plot] * is_a_decision(summary), table(yearly_effects(result), "year", "By year", True)]
    return [*blocks, table(totals, "measure", f"Totals over {over}", False)]


def _changed_deaths(summary: Mapping[str, Any], changed: pd.DataFrame) -> list[Block]:
    how = "of an overdose" if lead_of(summary).measure == "overdose_deaths" else "during the run"
    people = counts_up_to(changed["status_quo_deaths"].max())
    blocks: list[Block] = [
        Heading("Who gained and who lost"),
        Text(
            f"The saved die {how} in the {usual_of(summary)} only, and the lost in the scenario only. Others "
            "die in both, at different times. The net number averted is a property of the model. Its split "
            "into saved and lost also depends on the common random numbers, which no data can check."
        ),
    ]
    for scenario, own in changed.groupby("scenario", sort=False):
        rows = [
            [
                row["group"].capitalize() if row["grouping"] == "everyone" else _group_name(row),
                *(people(row[name]) for name in ("status_quo_deaths", *_CHANGES)),
                *_cells(summary, row, "averted", people),
            ]
            for row in own[own.groupby("grouping")["group"].transform("size") <= MOST_GROUPS].to_dict(
                "records"
            )
        ]
        columns = [
            "Group",
            f"{usual_of(summary).capitalize()} deaths",
            *_CHANGES.values(),
            "Net averted",
            *spreads_of(summary),
        ]
        caption = str(scenario) + ("; winners.csv has more groups" if len(rows) < len(own) else "")
        blocks.append(Table(columns, rows, caption=caption, folded=len(summary["comparisons"]) > 2))
    deciles = changed[changed["grouping"] == "risk decile"]
    if len(deciles):
        caption = (
            "Net deaths averted by risk decile, where 10 is the riskiest, with 95% Monte Carlo intervals."
        )
        blocks.append(Plot("deciles", caption, partial(_draw_deciles, deciles)))
    return blocks


def _group_name(row: Mapping[str, Any]) -> str:
    return row["group"] if row["grouping"] == "starting state" else f"{row['grouping']}: {row['group']}"


def _draw_deciles(deciles: pd.DataFrame, canvas: Canvas) -> None:
    axes, width = canvas.plot(), 0.8 / deciles["scenario"].nunique()
    for i, (scenario, own) in enumerate(deciles.groupby("scenario", sort=False)):
        places = own["group"].astype(int) - 0.4 + (i + 0.5) * width
        axes.bar(places, own["averted"], width, yerr=own["mc_high"] - own["averted"], label=scenario)
    axes.set(xticks=range(1, 11), xlabel="Risk decile")
    people_axis(axes, "Deaths averted")
    axes.legend()


def two_lives(summary: Mapping[str, Any], lives: pd.DataFrame, named: Mapping[str, str]) -> list[Block]:
    blocks: list[Block] = [Heading("One person, two lives")]
    for i, (scenario, own) in enumerate(lives.groupby("scenario", sort=False)):
        rows = own.assign(life=own["fate"].map(_CHANGES) + ": " + own["arm"])
        # The two lives are the same until a policy acts.
        since = min(first_year(summary), own.groupby(["fate", "arm"])["end"].max().min() - 1)
        rows = rows[rows["end"] > since].assign(start=rows["start"].clip(lower=since))
        caption = f"People whose death {scenario} changes, one of each kind at random, in both arms."
        if (rows.groupby("fate")["arm"].nunique() == 1).any():
            caption += " Someone with one bar never enters the model in the other arm."
        draw = partial(draw_timeline, rows, summary["states"], named, summary["endings"])
        name = "two_lives" + (f"_{i + 1}" if i else "")
        blocks.append(Plot(name, caption, draw, timeline_size(rows)))
    return blocks
