"""The report of `outlook`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from compartmental.language.trends import month_name
from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import MONTE_CARLO, UNCERTAINTY, notes, study_page
from opioidsim._report.canvas import Canvas
from opioidsim._report.figures import COLOURS, INK, grid, grid_rows, percent_axis, shade
from opioidsim._report.labels import label, meanings
from opioidsim._report.numbers import counted, in_series, interval_in, number, share
from opioidsim._report.page import Block, Opening, Page, Plot, Table, Text


def page(result: Contents) -> Page:
    summary, incidence = result.summary, result.tables["chances"]
    months, ensemble = summary["months"], summary["draws"] > 1
    order = {event: i for i, event in enumerate(incidence["event"].unique())}
    by_event = incidence.sort_values("event", key=lambda names: names.map(order), kind="stable")
    span = (
        counted(int(months // 12), "year") if months % 12 == 0 else f"{months:.4g} month{'s' * (months != 1)}"
    )
    caption = "Cumulative incidence: the share who have had each event at least once."
    caption += f" Shading shows the {UNCERTAINTY if ensemble else MONTE_CARLO}."
    final = by_event[by_event["months"] == months]
    likeliest = final.groupby("event")["chance"].transform("first")  # in the baseline
    opening = Opening(
        _answer(summary, final, span),
        _table(
            final.loc[likeliest.sort_values(ascending=False, kind="stable").index],
            ensemble,
            f"Cumulative incidence at {span}, the likeliest event first",
            whole=True,
        ),
        Plot(
            "chances",
            caption,
            partial(_draw, incidence, ensemble, meanings(result, "measures")),
            (8.0, 0.6 + 2.7 * grid_rows(len(order))),
        ),
    )
    blocks: list[Block] = [
        Text(
            "These are a model's figures for a population of such people. They are not a prognosis for a "
            "patient, who differs in ways that the model does not know.",
            tone="note",
            brief=True,
        ),
        *notes(summary),
    ]
    if "leaving the model" in order:
        blocks.append(
            Text("Those who leave the model alive are not followed: their later events are not counted.")
        )
    yearly = by_event[by_event["months"] % 12 == 0]
    if months > 12:
        blocks.append(_table(yearly, ensemble, "Cumulative incidence at the end of each year", whole=False))
    details = [f"{summary['persons']:,} people"] + [f"{summary['draws']:,} draws"] * ensemble
    return study_page(result, "Outlook in", opening, blocks, *details)


def _answer(summary: Mapping[str, Any], final: pd.DataFrame, span: str) -> str:
    """Of the first event that is a death, if any is."""
    event = next((name for name in final["event"] if "death" in name), final["event"].iloc[0])
    usual, *others = final[final["event"] == event].to_dict("records")
    text = (
        f"{_person(summary['person'], summary.get('cycle', 'month'))}, followed from "
        f"{month_name(summary['start'])}, have a risk of {event.replace('_', ' ')} of "
        f"{share(usual['chance'], 2)} within {span}."
    )
    others.sort(key=lambda row: row["chance"])
    changed = [f"{share(row['chance'], 2)} under {row['scenario']}" for row in others]
    return f"{text} It is {in_series(changed)}." if changed else text


def _person(person: Mapping[str, Any], cycle: str) -> str:
    where = label(person["state"], {person["state"]: person["meaning"]})
    parts = [f"People in the state '{where}' for {counted(person['months'], f'whole {cycle}')}"]
    if person["compartment"] != person["state"]:
        parts.append(f"in compartment {person['compartment']}")
    if person["remembered"]:
        parts.append(f"after {counted(person['remembered'], cycle)} in the state before")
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
        columns["Year"] = (rows["months"] // 12).astype(int).map(str)
    for heading, name, prefix, style in (
        ("Incidence", "chance", "", partial(share, digits=2)),
        ("Change, points", "change", "change_", points),
    ):
        if name in rows:
            columns[heading] = rows[name].map(style)
            for title, kind in [(MONTE_CARLO, "mc_"), *[(UNCERTAINTY, "")] * ensemble]:
                cells = [interval_in(row, kind, style, prefix) for row in rows.to_dict("records")]
                columns[title if name == "chance" else f"Its {title}"] = cells
    return Table.from_columns(columns, caption=caption, folded=not whole, bars=rows["chance"])


def _draw(incidence: pd.DataFrame, ensemble: bool, named: Mapping[str, str], canvas: Canvas) -> None:
    events, scenarios = list(incidence["event"].unique()), list(incidence["scenario"].unique())
    low, high = ("low", "high") if ensemble else ("mc_low", "mc_high")
    for axes, event in zip(grid(canvas, [label(name, named) for name in events]), events, strict=True):
        for s, scenario in enumerate(scenarios):
            own = incidence[(incidence["event"] == event) & (incidence["scenario"] == scenario)]
            years, colour = [0, *own["months"] / 12], COLOURS[(s - 1) % len(COLOURS)] if s else INK
            axes.plot(years, [0, *own["chance"]], color=colour, lw=1.5 if s else 3)  # seen under the others
            shade(axes, years, [0, *own[low]], [0, *own[high]], colour)
        axes.set(xlabel="Years", xlim=(0, None), ylim=(0, None))
        percent_axis(axes)
    canvas.legend(canvas.axes[0].lines, scenarios, ncols=4)
