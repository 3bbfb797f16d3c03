"""The page of `outlook`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from compartmental.language.trends import month_name
from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import assumptions, notes, subject
from opioidsim._report.figures import COLOURS, INK
from opioidsim._report.page import Block, Page, Plot, Table, Text, counted, interval, number, share

_COLUMNS = 3


def page(result: Contents) -> Page:
    summary, chances = result.summary, result.tables["chances"]
    months, ensemble = summary["months"], summary["draws"] > 1
    order = {event: i for i, event in enumerate(chances["event"].unique())}
    by_event = chances.sort_values("event", key=lambda names: names.map(order), kind="stable")
    span = counted(months // 12, "year") if months % 12 == 0 else counted(months, "month")
    caption = "The share who have had each event at least once."
    caption += " Bands hold 95% of the parameter draws." if ensemble else " Bands are 95% intervals."
    blocks: list[Block] = [
        Text(f"{_person(summary['person'])}, followed from {month_name(summary['start'])}.", brief=True),
        Text(
            "These are a model's figures for a population of such people. They are not a prognosis for a "
            "patient, who differs in ways that the model does not know.",
            tone="note",
            brief=True,
        ),
        *notes(summary),
        _table(by_event[by_event["months"] == months], ensemble, f"Chances within {span}", whole=True),
        Plot(
            "chances",
            caption,
            partial(_draw, chances, ensemble),
            (8.0, 0.6 + 2.7 * -(-len(order) // _COLUMNS)),
        ),
    ]
    if "leaving the model" in order:
        blocks.append(
            Text("Those who leave the model alive are not followed: what befalls them later is not counted.")
        )
    yearly = by_event[by_event["months"] % 12 == 0]
    if months > 12:
        blocks.append(_table(yearly, ensemble, "Chances by the end of each year", whole=False))
    details = [
        ", ".join(summary["scenarios"]),
        f"parameters: {summary['params']}",
        f"{summary['persons']:,} persons",
    ]
    details += [f"{summary['draws']:,} draws"] * ensemble
    return Page(f"Outlook in {subject(summary)}", " · ".join(details), [*blocks, *assumptions(result)])


def _person(person: Mapping[str, Any]) -> str:
    where = person["state"] + (f" ({person['meaning']})" if person["meaning"] else "")
    parts = [f"People in {where} for {counted(person['months'], 'whole month')}"]
    if person["compartment"] != person["state"]:
        parts.append(f"in compartment {person['compartment']}")
    if person["remembered"]:
        parts.append(f"after {counted(person['remembered'], 'month')} in the state before")
    parts += [f"with {name} {counted(count, 'time')} before" for name, count in person["past"].items()]
    parts += [f"{name} {value}" for name, value in person["attributes"].items()]
    if person["age"] is not None:
        parts.append(f"aged {person['age']}")
    if tuple(person["rank"]) != (0, 1):
        parts.append("of risk rank " + " to ".join(dict.fromkeys(f"{edge:g}" for edge in person["rank"])))
    return ", ".join(parts)


def _table(rows: pd.DataFrame, ensemble: bool, caption: str, whole: bool) -> Table:
    def points(value: float) -> str:
        return number(100 * value, 2, sign=True)

    columns = {"Event": rows["event"], "Scenario": rows["scenario"]}
    if not whole:
        columns["Year"] = (rows["months"] // 12).map(str)
    for heading, name, prefix, style in (
        ("Chance", "chance", "", partial(share, digits=2)),
        ("Change, points", "change", "change_", points),
    ):
        if name in rows:
            columns[heading] = rows[name].map(style)
            for label, kind in [("Monte Carlo", "mc_"), *[("parameters", "")] * ensemble]:
                ends = zip(rows[f"{prefix}{kind}low"], rows[f"{prefix}{kind}high"], strict=True)
                title = f"95%, {label}" if name == "chance" else f"Its 95%, {label}"
                columns[title] = [interval(low, high, style) for low, high in ends]
    return Table.from_columns(columns, caption=caption, brief=whole, folded=not whole)


def _draw(chances: pd.DataFrame, ensemble: bool, figure: Figure) -> None:
    events, scenarios = list(chances["event"].unique()), list(chances["scenario"].unique())
    low, high = ("low", "high") if ensemble else ("mc_low", "mc_high")
    for i, event in enumerate(events):
        axes = figure.add_subplot(-(-len(events) // _COLUMNS), min(len(events), _COLUMNS), i + 1)
        for s, scenario in enumerate(scenarios):
            own = chances[(chances["event"] == event) & (chances["scenario"] == scenario)]
            years, colour = [0, *own["months"] / 12], COLOURS[(s - 1) % len(COLOURS)] if s else INK
            axes.plot(years, [0, *own["chance"]], color=colour, lw=1.5 if s else 3)  # seen under the others
            axes.fill_between(years, [0, *own[low]], [0, *own[high]], color=colour, alpha=0.18, lw=0)
        axes.set(title=event, xlabel="Years", xlim=(0, None), ylim=(0, None))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(figure.axes[0].lines, scenarios, loc="outside upper center", ncols=4)
