"""The report of `audit`."""

from collections.abc import Mapping
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator, PercentFormatter

from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import first_sentences, notes, study_page
from opioidsim._report.canvas import Canvas
from opioidsim._report.economics import terms_blocks
from opioidsim._report.figures import BLUE, COLOURS, GREY, INK, grid, grid_rows
from opioidsim._report.labels import lead_of
from opioidsim._report.numbers import amount, interval, number, percent, share
from opioidsim._report.page import Block, Heading, Opening, Page, Plot, Table, Text
from validation.audit.measure import Words


def page(result: Contents) -> Page:
    summary, rows, sweeps = result.summary, result.tables["audit"], result.tables["sweeps"]
    policy = next(iter(summary["averted"]), None)
    panels = {"deaths": f"Change in {_words(summary).level}, {summary['projection']}"}
    panels |= {"effect": f"Change in the effect of {policy}"} if policy else {}
    effects = result.tables["effects"]
    others = effects[effects["scenario"].isin(summary["followed"][1:])]
    # A result that an early release stored has no headlines.
    said = summary.get("headlines") or [row["sentence"] for row in summary["rows"][:1]]
    count = 2 if len(said) > 1 and not first_sentences(" ".join(said[:2]))[1] else 1
    picture = Plot(
        "audit",
        "The microsimulation, with 95% Monte Carlo intervals, and the same variant as a compartmental model. "
        "Shading marks changes under 10%." + " Diamonds are the other policies." * (not others.empty),
        partial(_draw_rows, rows, panels, others),
        (9.0, 1.4 + 0.42 * len(rows)),
    )
    opening = Opening(" ".join(said[:count]), _ranked(rows, panels, not others.empty), picture)
    blocks: list[Block] = [
        *(Text(each, brief=True) for each in said[count:]),
        *_against_parameters(summary),
        Text(_as_declared(summary), brief=True),
        *terms_blocks(summary),
        *notes(summary),
        *_over_draws(summary, policy),
        Heading("In words"),
        *(
            Text(f"{row['rank']}. {row['sentence']} {row['tipping_point']}".strip())
            for row in summary["rows"]
        ),
    ]
    if policy:
        blocks += [Heading("Every policy"), *_effects(effects, summary["averted"], _words(summary))]
    if not sweeps.empty:
        blocks += [
            Heading("Varying the values that the audit assumes"),
            Plot(
                "sweeps",
                "From the compartmental model. The dotted line is the value used above, and a cross marks "
                "where a result has moved by 10%.",
                partial(_draw_sweeps, sweeps, _words(summary)),
                (9.0, 0.7 + 2.3 * grid_rows(sweeps["relaxation"].nunique())),
            ),
        ]
    blocks += [Heading("Method"), Text(_method(summary)), _compartmental(rows, panels, summary)]
    more = f"{summary['replicates']} replicates at scale {summary['scale']:g}"
    return study_page(result, "Audit of", opening, blocks, more)


def _words(summary: Mapping[str, Any]) -> Words:
    """A result that an early release stored is always of overdose deaths."""
    return Words(**summary.get("words", {}))


def _against_parameters(summary: Mapping[str, Any]) -> list[Block]:
    own = summary.get("of_parameters")
    rows = [row for row in summary["rows"] if row.get("share_best_changes") is not None]
    if not (own and rows):
        return []
    sentences = []
    for key, what in _choices(summary).items():
        most = max(rows, key=itemgetter(key))
        if not (own[key] or most[key]):
            sentences.append(f"The {what} is the same in all {own['draws']:,} draws, whatever is relaxed.")
            continue
        relaxed = f"{most['relaxation']} changes it in {share(most[key], 0)}, the most of any relaxation"
        sentences.append(
            f"Parameters alone change the {what} in {share(own[key], 0)} of {own['draws']:,} draws, and "
            f"{relaxed if most[key] else 'no relaxation changes it in any'}."
        )
    return [Text(" ".join(sentences), brief=True)]


def _choices(summary: Mapping[str, Any]) -> dict[str, str]:
    choices = {"share_best_changes": "best policy"}
    if summary["packages"] and summary["of_parameters"]["share_best_single_changes"] is not None:
        choices["share_best_single_changes"] = "best single policy"
    return choices


def _over_draws(summary: Mapping[str, Any], policy: str | None) -> list[Block]:
    if not summary.get("of_parameters"):
        return []
    choices = _choices(summary) | {"share_ranking_changes": "order"}
    rows = [
        [
            row["relaxation"],
            *(share(row[key], 0) for key in choices),
            interval(row["draws_effect_low"], row["draws_effect_high"], percent),
            number(row["draws"]),
        ]
        for row in ({"relaxation": "Parameters alone", **summary["of_parameters"]}, *summary["rows"])
    ]
    changes = [f"{what.capitalize()} changes" for what in choices.values()]
    caption = (
        "Shares of the draws, in the compartmental model. Each relaxed draw is set against the same draw as "
        "declared. For parameters alone, each draw is set against the mean of them all."
    )
    if "share_best_single_changes" in choices:
        caption += f" Single policies leave out {', '.join(summary['packages'])}."
    columns = ["Relaxation", *changes, f"Effect of {policy}, middle 95%", "Draws"]
    return [Heading("Assumptions beside parameters"), Table(columns, rows, caption=caption)]


def _as_declared(summary: Mapping[str, Any]) -> str:
    words, lead, total = _words(summary), lead_of(summary), summary["projected_deaths"]
    if summary.get("measure", lead.measure) == lead.measure:
        what = f"{amount(total, 3)} {lead.noun}"
    else:
        what = f"{words.level} of {amount(total if words.level == 'costs' else abs(total), 3)}"
    text = f"As declared, the model projects {what} in "
    text += f"{summary['projection']}"
    for policy, averted in list(summary["averted"].items())[:1]:
        text += f", and {policy} {words.verbs[averted < 0]} {amount(abs(averted), 3)} over the run"
    return f"{text}."


def _method(summary: Mapping[str, Any]) -> str:
    anchor = "the calibration years" if summary["calibrated"] else "the first year, as there are no targets"
    level = _words(summary).level
    priced = " Variants are valued at the declared model's prices, and on its steps." * ("terms" in summary)
    return (
        "Each variant and the declared model are simulated with common random numbers. Rows are ranked by "
        f"the largest change in {level} or in an effect, using the end of its interval nearest zero. The "
        "intervals show Monte Carlo error alone, and about one in twenty will miss. A row with no interval "
        "was only solved as equations. Frailty rows are rescaled to the same deaths over "
        f"{summary['calibration']} ({anchor}). Other rows are refitted only if they say so. Where deaths "
        f"change in those years too, a refit would take up part of the change.{priced}"
    )


def _with_interval(mean: float, low: float, high: float) -> str:
    if pd.isna(mean) or low == high == 0:
        return "–" if pd.isna(mean) else "0"
    if low == high:
        return percent(mean)
    style = partial(percent, digits=2 if min(high - low, 4 * abs(low), 4 * abs(high)) < 0.002 else 1)
    return f"{style(mean)} ({interval(low, high, style)})"


def _ranked(rows: pd.DataFrame, panels: Mapping[str, str], several: bool) -> Table:
    def change(row: Mapping[str, Any], name: str) -> str:
        return _with_interval(*(row[f"{name}_{part}"] for part in ("change", "low", "high")))

    def most_moved(row: Mapping[str, Any]) -> str:
        size = row["most_moved_change"]
        return f"{row['most_moved']} {percent(size, 2 * (abs(size) < 0.01))}" if row["most_moved"] else "–"

    cells = [
        [
            row["relaxation"],
            *(change(row, name) for name in panels),
            *[most_moved(row)] * several,
            row["ranking"].replace("none", "–"),
        ]
        for row in rows.to_dict("records")
    ]
    columns = ["Relaxation", *panels.values(), *["Surest change in an effect"] * several, "Ranking"]
    return Table(
        columns,
        cells,
        caption="The weightiest assumptions first, with 95% Monte Carlo intervals. The answer above is from "
        "the compartmental model where it can be, since that has no such error.",
        brief=True,
    )


def _effects(effects: pd.DataFrame, averted: Mapping[str, float], words: Words) -> list[Block]:
    style = partial(amount, figures=3)
    groups = list(effects.groupby("relaxation", sort=False))
    deaths = [["As declared (compartmental model)", *map(style, averted.values())]]
    deaths += [[name, *map(style, own["averted"])] for name, own in groups]
    changes = [
        [name, *(_with_interval(r.change, r.low, r.high) for r in own.itertuples())] for name, own in groups
    ]
    columns = ["Relaxation", *averted]
    return [
        Table(
            columns,
            deaths,
            caption=f"The {words.things} that each {words.verbs[0]} over the run, as a mean of replicates.",
        ),
        Table(columns, changes, caption="The change in each policy's effect, with intervals", folded=True),
    ]


def _compartmental(rows: pd.DataFrame, panels: Mapping[str, str], summary: Mapping[str, Any]) -> Table:
    names = ["calibration_change", *(f"{name}_equations" for name in panels)]
    cells = [
        [row["relaxation"], row["assumption"], *(percent(row[name], 2) for name in names)]
        for row in rows.to_dict("records")
    ]
    columns = [
        "Relaxation",
        "Assumption",
        f"Change in {_words(summary).level}, {summary['calibration']}",
        *panels.values(),
    ]
    # Where the simulated people are too few to say much, the terminal shows this too.
    noisy = any((rows[f"{name}_high"] - rows[f"{name}_low"]).max() > 0.1 for name in panels)
    caption = "The same variants as compartmental models, which have no Monte Carlo error."
    return Table(columns, cells, caption=caption, brief=noisy)


def _draw_rows(rows: pd.DataFrame, panels: Mapping[str, str], others: pd.DataFrame, canvas: Canvas) -> None:
    places = np.arange(len(rows))
    canvas.stack(len(panels), 0.6 + 0.36 * len(rows))
    shape = (len(panels), 1) if canvas.narrow else (1, len(panels))
    for axes, (name, title) in zip(canvas.plots(*shape), panels.items(), strict=True):
        axes.axvspan(-0.1, 0.1, color=GREY, alpha=0.12, lw=0)
        axes.axvline(0, color=GREY, lw=0.8)
        for place in places[1:]:
            axes.axhline(place - 0.3, color=GREY, lw=0.3)
        axes.hlines(places, rows[f"{name}_low"], rows[f"{name}_high"], color=BLUE)
        simulated = rows[f"{name}_change"].where(rows.get("simulated", np.ones(len(rows), dtype=bool)))
        axes.plot(simulated, places, "o", color=BLUE, ms=5, label="Microsimulation")
        axes.plot(rows[f"{name}_equations"], places, "|", color=INK, ms=13, label="Compartmental model")
        axes.set(title=title, ylim=(len(rows) - 0.3, -0.3))
        axes.set_yticks(places, rows["relaxation"])
        axes.tick_params(labelleft=canvas.narrow or axes is canvas.axes[0])
        axes.xaxis.set_major_locator(MaxNLocator(4 if canvas.narrow else 6, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    if not others.empty:
        axes.set_title(f"{title}, and of others")
    for i, (policy, own) in enumerate(others.groupby("scenario", sort=False)):
        colour, below = COLOURS[1 + i % 7], places + 0.14 + 0.4 * i / others["scenario"].nunique()
        axes.hlines(below, own["low"], own["high"], color=colour, lw=0.7)
        axes.plot(own["change"], below, "D", color=colour, ms=3, label=policy)
    canvas.legend(ncols=6)


def _draw_sweeps(sweeps: pd.DataFrame, words: Words, canvas: Canvas) -> None:
    groups = dict(iter(sweeps.groupby("relaxation", sort=False)))
    for axes, own in zip(grid(canvas, list(groups)), groups.values(), strict=True):
        axes.axhspan(-0.1, 0.1, color=GREY, alpha=0.12, lw=0)
        for value in own["value"][own["kind"] == "stated"].unique():
            axes.axvline(value, color=GREY, ls=":", lw=1)
        for arm, (name, line) in enumerate(own.groupby("scenario", sort=False)):
            colour, what = (
                (COLOURS[(arm - 1) % 6], f"Effect of {name}") if arm else (INK, f"Projected {words.level}")
            )
            axes.plot("value", "change", data=line.sort_values("value"), color=colour, label=what)
            crossing = line[line["kind"] == "threshold"]
            axes.plot(crossing["value"], crossing["change"], "x", color=colour)
        axes.set_xlabel(own["quantity"].iloc[0].capitalize(), fontsize=8.5)
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    canvas.legend(ncols=3)
