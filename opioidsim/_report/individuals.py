"""Blocks about individuals: results by subgroup, and what the histories show."""

from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.ticker import MultipleLocator

from microsim.records.intervals import poisson_interval
from opioidsim._files.results.folder import Contents
from .blocks import MONTE_CARLO, MOST_GROUPS, UNCERTAINTY
from .canvas import Canvas
from .economics import NOUNS
from .figures import COLOURS, people_axis, percent_axis
from .labels import label, lead_of, meanings
from .numbers import amount, counted, interval, number, share
from .page import Block, Heading, Plot, Table, Text
from .timeline import draw_timeline, timeline_size

_MOST_CURVES = 16
_LONGEST = 60  # months on a curve
_MILESTONES = (1, 3, 6, 12, 24)
_MANY_EPISODES = 5
_SINCE_RELAPSE = {"1": 1, "2": 2, "3": 3, "4 to 6": 6, "7 to 12": 12, "13 to 24": 24, "25 or more": np.inf}


def _table(
    rows: pd.DataFrame, columns: Mapping[str, Iterable[str]], caption: str, brief: bool = False
) -> Table:
    if rows["scenario"].nunique() > 1:
        columns = {"Scenario": rows["scenario"], **columns}
    return Table.from_columns(columns, caption=caption, brief=brief)


def _deaths(result: Contents) -> str:
    return "Overdose deaths" if lead_of(result.summary).measure == "overdose_deaths" else "Deaths"


def subgroups(result: Contents) -> list[Block]:
    if "subgroups" not in result.tables:
        return []
    table = result.tables["subgroups"]
    deaths = _deaths(result)
    groups = table[["by", "group"]].drop_duplicates()
    small = groups[groups.groupby("by")["group"].transform("size") <= MOST_GROUPS // 2][:MOST_GROUPS]
    rows = small.merge(table)
    labels = [
        g.capitalize() if by == g == "everyone" else f"{by}: {g}" for by, g in rows[["by", "group"]].values
    ]
    columns = {
        "Group": labels,
        "Person-years": map(number, rows["person_years"]),
        "Deaths": map(number, rows["deaths" if "deaths" in rows else "overdose_deaths"]),
        "Share": map(share, rows["share_of_deaths"]),
        "Per 100,000": map(number, rows["per_100k"]),
        MONTE_CARLO: map(interval, rows["mc_low"], rows["mc_high"]),
    }
    if rows["low"].notna().any():
        columns[UNCERTAINTY] = map(interval, rows["low"], rows["high"])
    for measure in [name for name in ("qalys", "cost") if name in rows]:
        columns[f"Discounted {NOUNS[measure]}"] = map(amount, rows[measure])
    explanation = (
        f"{deaths} and time lived among the people in the model, over the whole run. Age is age at the time. "
        "Risk deciles rank people by their first frailty when they enter, and 10 is the highest risk."
    )
    if "cost" in rows:
        explanation += " A policy's yearly costs, and those of its rules, belong to no group."
    if len(small) < len(groups):
        explanation += f" Of {len(groups):,} groups {len(small)} are shown, and subgroups.csv has them all."
    return [
        Heading("Subgroups"),
        Text(explanation),
        Plot(
            "subgroups",
            f"{deaths} per 100,000 person-years, with 95% Monte Carlo intervals.",
            partial(_draw_subgroups, rows.assign(label=labels), deaths),
            (8.0, 1.2 + 0.24 * len(small)),
        ),
        _table(rows, columns, f"{deaths} by subgroup", brief=rows["scenario"].nunique() == 1),
    ]


def _draw_subgroups(rows: pd.DataFrame, deaths: str, canvas: Canvas) -> None:
    axes, scenarios = canvas.plot(), rows["scenario"].nunique()
    place, labels = pd.factorize(rows["label"])
    for i, (scenario, own) in enumerate(rows.groupby("scenario", sort=False)):
        at = place[own.index] + 0.6 * ((i + 0.5) / scenarios - 0.5)
        (dots,) = axes.plot(own["per_100k"], at, "o", ms=4, label=scenario)
        axes.hlines(at, own["mc_low"], own["mc_high"], color=dots.get_color())
    axes.set_yticks(range(len(labels)), [name[:40] for name in labels])
    axes.set(xlim=(0, None), ylim=(len(labels) - 0.5, -0.5), xlabel=f"{deaths} per 100,000 person-years")
    axes.grid(axis="y", color="#eeeeee")
    if scenarios > 1:
        axes.legend()


def histories(result: Contents) -> list[Block]:
    about, tables = result.summary.get("histories"), result.tables
    if about is None:
        return []
    whose = "everyone" if about["share"] == 1 else f"a random {100 * about['share']:.3g}% of the people"
    blocks: list[Block] = [
        Heading("Life histories"),
        Text(
            f"histories.parquet holds {about['spells']:,} spells from {about['lives']:,} lives: {whose}, "
            "in every run.",
            brief=True,
        ),
    ]
    if not about["lives"]:
        return blocks
    states = meanings(result, "states")
    lives = tables["sample_lives"].assign(life=lambda spells: pd.factorize(spells["person"])[0] + 1)
    blocks += [
        Text("The counts below are of those people, in all runs. Intervals show Monte Carlo error alone."),
        Plot(
            "lives",
            "Lives from the first run, picked at random from the more eventful.",
            partial(draw_timeline, lives, about["states"], states, about["endings"]),
            timeline_size(lives),
        ),
    ]
    featured = about["treatment_states"] or about["states"]

    def labelled(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(state=[label(name, states) for name in table["state"]])

    if "stays" in tables:
        spells = labelled(tables["stays"][tables["stays"]["state"].isin(featured)])
        what = "Retention in treatment" if about["treatment_states"] else "Time in each state"
        caption = f"{what}: the share of spells begun in the run that last beyond each month"
        blocks += _curves("stays", spells, "staying", "Still in the state", caption)
    if "time_to_relapse" in tables:
        caption = "Time to relapse: the share who have relapsed, by months since entering each state"
        blocks += _curves(
            "time_to_relapse", labelled(tables["time_to_relapse"]), "relapsed", "Relapsed", caption
        )
    blocks.append(_episodes(labelled(tables["episodes"])))
    if "deaths_after_relapse" in tables:
        blocks += _deaths_after_relapse(tables["deaths_after_relapse"], _deaths(result))
    return blocks


def _curves(name: str, table: pd.DataFrame, column: str, axis: str, caption: str) -> list[Block]:
    if table.empty:
        return []
    curves = [own for _, own in table.groupby(["scenario", "state"], sort=False)]
    firsts = pd.concat([own[:1] for own in curves])
    columns = {"State": list(firsts["state"]), "Spells": list(map(number, firsts["at_risk"]))}
    for months in _MILESTONES:
        columns[counted(months, "month")] = [share(_at(own, column, months)) for own in curves]
    shown = f", for the first {_MOST_CURVES} curves" * (len(curves) > _MOST_CURVES)
    size = (8.0, 3.8 + 0.2 * min(len(curves), _MOST_CURVES))
    draw = partial(_draw_curves, curves[:_MOST_CURVES], column, axis)
    return [
        Plot(name, f"{caption}{shown}. Shading shows 95% intervals.", draw, size),
        _table(firsts, columns, caption),
    ]


def _at(curve: pd.DataFrame, column: str, months: float) -> float | None:
    """The curve's value, unless follow-up ended earlier with the matter still open."""
    value = float(curve[column][curve["months"] <= months + 1e-9].iloc[-1])
    return value if curve["months"].max() >= months or value == (column == "relapsed") else None


def _draw_curves(curves: list[pd.DataFrame], column: str, axis: str, canvas: Canvas) -> None:
    axes, several = canvas.plot(), len({own["scenario"].iloc[0] for own in curves}) > 1
    for i, own in enumerate(curve[curve["months"] <= _LONGEST] for curve in curves):
        name = own["state"].iloc[0] + f", {own['scenario'].iloc[0]}" * several
        colour, style = COLOURS[i % len(COLOURS)], "-" if i < len(COLOURS) else "--"
        axes.step(own["months"], own[column], where="post", color=colour, ls=style, label=name)
        axes.fill_between(own["months"], own["low"], own["high"], step="post", color=colour, alpha=0.15, lw=0)
    axes.set(xlabel="Months since entering the state", ylabel=axis, xlim=(0, None), ylim=(0, 1.02))
    axes.xaxis.set_major_locator(MultipleLocator(6))
    percent_axis(axes)
    canvas.legend(ncols=1)


def _episodes(table: pd.DataFrame) -> Table:
    kinds = [own for _, own in table.groupby(["scenario", "state"], sort=False)]
    firsts = pd.concat([own[:1] for own in kinds])
    columns = {"State": list(firsts["state"])}
    for count in range(_MANY_EPISODES + 1):
        shares = [own["share"][own["episodes"].clip(upper=_MANY_EPISODES) == count].sum() for own in kinds]
        columns[f"{count}{'+' * (count == _MANY_EPISODES)}"] = list(map(share, shares))
    columns["Mean, if any"] = [
        number(np.average(ever["episodes"], weights=ever["persons"]) if len(ever) else None, 2)
        for ever in (own[own["episodes"] > 0] for own in kinds)
    ]
    return _table(firsts, columns, "Episodes per person: the share with each number of spells in a state")


def _deaths_after_relapse(table: pd.DataFrame, title: str) -> list[Block]:
    period = np.searchsorted(list(_SINCE_RELAPSE.values()), table["month"])
    rows = (
        table.assign(period=period)
        .groupby(["scenario", "period"], sort=False)[["person_years", "deaths"]]
        .sum()
    )
    rows = rows.reset_index()
    for name, deaths in zip(
        ("rate", "low", "high"), (rows["deaths"], *poisson_interval(rows["deaths"].to_numpy())), strict=True
    ):
        rows[name] = deaths / rows["person_years"] * 1e5
    columns = {
        "Month": [list(_SINCE_RELAPSE)[period] for period in rows["period"]],
        "Person-years": map(number, rows["person_years"]),
        "Deaths": map(number, rows["deaths"]),
        "Per 100,000": map(number, rows["rate"]),
        "95% interval": map(interval, rows["low"], rows["high"]),
    }
    caption = f"{title} by months since the latest relapse, in whatever state"
    return [
        Plot(
            "deaths_after_relapse", f"{caption}, with 95% intervals.", partial(_draw_deaths, rows), (8.0, 3.0)
        ),
        _table(rows, columns, caption),
    ]


def _draw_deaths(rows: pd.DataFrame, canvas: Canvas) -> None:
    axes, scenarios = canvas.plot(), rows["scenario"].nunique()
    for i, (scenario, own) in enumerate(rows.groupby("scenario", sort=False)):
        at = own["period"] + 0.5 * ((i + 0.5) / scenarios - 0.5)
        (dots,) = axes.plot(at, own["rate"], "o", label=scenario)
        axes.vlines(at, own["low"], own["high"], color=dots.get_color())
    axes.set_xticks(range(len(_SINCE_RELAPSE)), list(_SINCE_RELAPSE))
    axes.set(xlabel="Month since relapse", ylim=(0, None))
    people_axis(axes, "Deaths per 100,000 person-years")
    if scenarios > 1:
        axes.legend()
