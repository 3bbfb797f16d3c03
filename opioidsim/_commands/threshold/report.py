"""The report of `threshold`."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import UNCERTAINTY, notes, outcome_noun, outcome_terms, outcome_text, study_page
from opioidsim._report.canvas import Canvas
from opioidsim._report.economics import Money
from opioidsim._report.figures import BLUE, GREY, RED, grid, grid_rows, people_axis, percent_axis, shade
from opioidsim._report.numbers import amount, in_series, percent, share, significant
from opioidsim._report.page import Block, Heading, Opening, Page, Plot, Table, Text, text_table

_MOST_NAMED = 4


def page(result: Contents) -> Page:
    summary, found = result.summary, result.tables["thresholds"]
    ensemble, toward = summary["draws"] > 1, 1 if _is_gain(summary) or summary["goal"] < 0 else -1
    found = found.sort_values("best_change", ascending=toward < 0, kind="stable")
    gains = toward * found["best_change"]
    columns = {
        "Policy": found["policy"],
        "Goal reached at": [significant(r.strength) if r.achieved else "never" for r in found.itertuples()],
    }
    if ensemble:
        columns[UNCERTAINTY] = map(_spread, found["weak_end"], found["strong_end"])
        columns["Draws that reach it"] = [share(each, 0) for each in found["share_achieving"]]
    columns |= {
        "Tried": [f"{significant(r.tried_from)} to {significant(r.tried_to)}" for r in found.itertuples()],
        "Best change": found["best_change"].map(amount if _is_gain(summary) else percent),
        "Best at": found["best_strength"].map(significant),
    }
    caption = "The response to each policy. The dashed line is the goal, and a dot marks where it is reached."
    caption += " Shading shows the 95% uncertainty interval; each draw has its own baseline." * ensemble
    opening = Opening(
        f"The goal is {_aim(summary)}{', on average over the draws' * ensemble}. {_answer(found)}",
        Table.from_columns(columns, caption="By the best change within reach" * (len(found) > 1), bars=gains),
        Plot(
            "response",
            caption,
            partial(_draw_responses, found, result.tables["response"], summary),
            (8.0, 3.8 if len(found) == 1 else 0.4 + 2.3 * grid_rows(len(found))),
        ),
    )
    blocks: list[Block] = []
    if not found["monotonic"].all():
        turning = ", ".join(found.loc[~found["monotonic"], "policy"])
        blocks.append(Text(f"The response turns, so stronger is not always better: {turning}.", brief=True))
    blocks += [
        *outcome_terms(summary),
        *notes(summary),
        Heading("What the strengths mean"),
        text_table(
            found[["policy", "lever", "meaning"]].assign(no_policy_at=found["neutral"].map(significant))
        ),
    ]
    return study_page(
        result,
        "Thresholds for",
        opening,
        blocks,
        f"engine: {summary.get('engine', 'ode')}",
        *[f"{summary['draws']:,} draws"] * ensemble,
    )


def _is_gain(summary: Mapping[str, Any]) -> bool:
    return "terms" in summary and summary["outcome"]["measure"] == "net_benefit"


def _lost(summary: Mapping[str, Any]) -> str:
    health = "terms" in summary and summary["outcome"]["measure"] in ("life_years", "qalys")
    return " lost" * (health and summary["baseline_total"] < 0)


def _aim(summary: Mapping[str, Any]) -> str:
    goal, usual, what = summary["goal"], summary["baseline_total"], outcome_text(summary)
    if _is_gain(summary):
        margin = Money(summary["terms"]["currency"]).in_words(goal)
        return f"to beat {summary['baseline']} by more than {margin} in {what}"
    lost = _lost(summary)
    size = amount(-usual if lost else usual, 2)
    words = (
        ("lower", "higher")
        if "terms" in summary and summary["outcome"]["measure"] == "cost"
        else ("fewer", "more")
    )
    what = what.replace(" from ", f"{lost} from ", 1)
    return f"{100 * abs(goal):g}% {words[goal < 0]} {what} than the {size} under {summary['baseline']}"


def _answer(found: pd.DataFrame) -> str:
    if len(found) > 1:
        able = list(found["policy"][found["achieved"].astype(bool)])
        named = f": {in_series(able)}" if 0 < len(able) <= _MOST_NAMED else ""
        return f"Of {len(found)} policies, {len(able) or 'none'} can reach it{named}."
    only = found.iloc[0]
    if only["achieved"]:
        return f"It is reached with {only['lever']} at {significant(only['strength'])}."
    return f"No strength of {only['lever']} that was tried reaches it."


def _spread(weak: float, strong: float) -> str:
    if math.isnan(weak):
        return "never"
    if math.isnan(strong):
        return f"{significant(weak)} to never"
    return " to ".join(map(significant, sorted([weak, strong])))


def _draw_responses(
    found: pd.DataFrame, response: pd.DataFrame, summary: Mapping[str, Any], canvas: Canvas
) -> None:
    goal = summary["goal"] * (1 if _is_gain(summary) else -1)
    for axes, row in zip(grid(canvas, list(found["policy"])), found.itertuples(), strict=True):
        own = response[response["policy"] == row.policy]
        axes.axhline(0, color=GREY, lw=0.8)
        axes.axhline(goal, color=RED, lw=1, ls="--")
        shade(axes, own["strength"], own["low"], own["high"], BLUE)
        axes.plot(own["strength"], own["change"], color=BLUE)
        if row.achieved:
            change = own.set_index("strength")["change"].get(row.strength, goal)
            axes.plot(row.strength, change, "o", color=RED)
        (people_axis if _is_gain(summary) else percent_axis)(axes)
    canvas.label("Strength of the lever", f"Change in {outcome_noun(summary)}{_lost(summary)}")
