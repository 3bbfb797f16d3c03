"""Blocks that many pages share."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from compartmental.language.trends import month_name, span_name
from opioidsim._files.results.folder import Contents
from .economics import NOUNS, Money, terms_blocks, unit_of
from .numbers import counted
from .page import Block, Heading, Opening, Page, Text, text_table

UNCERTAINTY, MONTE_CARLO = "95% uncertainty interval", "95% Monte Carlo interval"
MOST_PANELS = 32
MOST_GROUPS = 60  # in a report; the CSV file has them all
_SKEWED = 1.1


def subject(summary: Mapping[str, Any]) -> str:
    """Such as "opym2023, OH"."""
    return ", ".join(filter(None, [summary["model"], summary["place"]]))


def study_page(result: Contents, title: str, opening: Opening, blocks: Sequence[Block], *how: str) -> Page:
    """A study's report. It says what was run and `how` under its title, and ends with the assumptions."""
    summary = result.summary
    years = span_name((summary["start"], summary["end"]))
    about = " · ".join([", ".join(summary["scenarios"]), f"parameters: {summary['params']}", years, *how])
    return Page(
        f"{title} {subject(summary)}", about, opening, [*blocks, *_assumptions(result)], doubts(summary)
    )


def first_sentences(text: str, count: int = 2) -> tuple[str, list[Block]]:
    """Those that make an answer, and the rest as a paragraph to follow the opening."""
    sentences = re.split(r"(?<=\.) ", text)
    rest = " ".join(sentences[count:])
    return " ".join(sentences[:count]), [Text(rest, brief=True)] * bool(rest)


def how_run(summary: Mapping[str, Any]) -> list[str]:
    """The engine, and the scale, draws and replicates where they matter, for a subtitle."""
    parts = [f"engine: {summary['engine']}"] + ([f"scale {summary['scale']:g}"] if summary["scale"] else [])
    return parts + [f"{summary[key]:,} {key}" for key in ("draws", "replicates") if summary[key] > 1]


def spreads_of(summary: Mapping[str, Any]) -> dict[str, str]:
    """The kinds of interval that the result has: each one's heading, and the prefix of its columns."""
    kinds = {UNCERTAINTY: ("", summary["draws"] > 1), MONTE_CARLO: ("mc_", summary["scale"])}
    return {heading: prefix for heading, (prefix, shown) in kinds.items() if shown}


def doubts(summary: Mapping[str, Any]) -> list[Block]:
    """The notes that come before anything else."""
    return [Text(doubt, tone="fail", brief=True) for doubt in summary.get("doubts", ())]


def notes(summary: Mapping[str, Any]) -> list[Block]:
    """All but the `doubts`."""
    others = [note for note in summary["notes"] if note not in summary.get("doubts", ())]
    return [Text(note, tone="note", brief=True) for note in others]


def skew_caution(yearly: pd.DataFrame) -> list[Block]:
    """For a table of deaths over an ensemble, in which the mean may climb only because the draws fan out."""
    if "median" not in yearly or not (yearly["mean"] > _SKEWED * yearly["median"]).any():
        return []
    text = "A few high draws lift the mean above the median. For the likely course, read the median."
    return [Text(text, brief=True)]


def differences(population: Mapping[str, Any] | None, where: str = "this run") -> list[Block]:
    """How people differ, from the population as `run.json` holds it."""
    if not (population and any(population.values())):
        return []
    parts = [
        f"frailty on {' and '.join(each['flows'])} ({each['distribution']}"
        + (")" if each["classes"] else f", variance {each['variance']:g})")
        for each in population["frailties"]
    ]
    for profile in population["profiles"][:1]:
        parts += [*profile["attributes"], *["age"] * (profile["age"] is not None)]
    for key, noun in (("correlations", "correlation"), ("ratios", "hazard ratio")):
        parts += [counted(len(population[key]), noun)] if population[key] else []
    return [Text(f"People differ in {where}, by: {'; '.join(parts)}.", brief=True)] if parts else []


def in_words(table: pd.DataFrame) -> pd.DataFrame:
    """Files and declarations keep the released value "printed"."""
    return table.replace({"provenance": {"printed": "published"}})


def _assumptions(result: Contents) -> list[Block]:
    """The assumed parameters in the open, and all of them folded."""
    table, summary = in_words(result.tables["parameters"]), result.summary
    people = differences(result.run["inputs"].get("study", {}).get("population"))
    if table.empty:
        return people
    blocks: list[Block] = [Heading("Parameters and assumptions"), *people]
    if summary["citation"]:
        blocks.append(Text(f"{summary['title']}. {summary['citation']}."))
    given = _given(table, result.run["inputs"].get("study", {}))
    for caption, rows in (
        (
            "Assumed: no source gives these values, and the results depend on them. Change one with --set.",
            (table["provenance"] == "assumed") & ~given & (table["set_by"] != "you"),
        ),
        (
            "Priors, not findings: the deaths cannot identify these values. An ensemble's are its means.",
            table["provenance"] == "prior",
        ),
        ("Set for this run.", table["set_by"] == "you"),
        (
            f"Given by the parameters ({summary['params']}), in place of the model's assumption.",
            (table["provenance"] == "assumed") & given,
        ),
    ):
        if rows.any():
            blocks.append(text_table(table[rows].drop(columns=["provenance", "set_by"]), caption=caption))
    table = table.assign(
        provenance=table["provenance"].mask(given & (table["provenance"] == "assumed"), "given")
    )
    return [*blocks, text_table(table, caption=f"All {len(table)} parameters", folded=True)]


def _given(table: pd.DataFrame, study: Mapping[str, Any]) -> pd.Series:
    """The rows whose values came with the run's parameters. An early release kept no list of them."""
    replaced = ~table["set_by"].isin(["model", "you"])
    return replaced if study.get("origins") is None else replaced & table["parameter"].isin(study["origins"])


def outcome_text(summary: Mapping[str, Any]) -> str:
    """Such as "overdose deaths from January 2016 to December 2025"."""
    outcome = summary["outcome"]
    first, last = month_name(outcome["start"]), month_name(outcome["end"] - 1e-3)
    return f"{outcome_noun(summary)} from {first} to {last}"


def outcome_noun(summary: Mapping[str, Any]) -> str:
    measure, terms = summary["outcome"]["measure"], summary.get("terms")
    if terms and measure == "net_benefit":
        return f"net benefits at {Money(terms['currency']).in_words(terms['wtp'])} a {unit_of(terms)}"
    return NOUNS[measure] if terms else measure.replace("_", " ")


def outcome_terms(summary: Mapping[str, Any]) -> list[Block]:
    span = summary["outcome"]["start"], summary["outcome"]["end"]
    return terms_blocks(summary, None if span == (summary["start"], summary["end"]) else span)
