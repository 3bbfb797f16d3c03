"""The report of `replicate`."""

import textwrap
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import first_sentences
from opioidsim._report.canvas import Canvas
from opioidsim._report.figures import BLUE, GREY, RED
from opioidsim._report.numbers import number
from opioidsim._report.page import Block, Heading, Opening, Page, Plot, Table, Text, Tone
from validation.replication.figures import INDEPENDENT

_LONGEST_OPEN = 20  # rows; longer tables start folded


def page(result: Contents) -> Page:
    models, figures = result.summary["models"], result.tables["figures"]
    answer, blocks = first_sentences(_verdict(figures))
    if (outside := figures[figures["status"] == "outside"]).size:
        blocks.append(_figures(outside, "Theirs", "Outside their tolerance", brief=True))
    for name, model in models.items():
        for each in model["discrepancies"]:
            both = f"{number(each['published'])} in the paper, {number(each['ours'])} from its model"
            blocks.append(Text(f"{name}. {each['figure']}: {both}.", tone="note", brief=True))
    blocks += [
        Text(f"{name}. {section['title']}: {section['search']}", brief=True)
        for name, model in models.items()
        for section in model["sections"]
        if section.get("search")
    ]
    barred = figures[figures["tolerance"] > 0]
    picture = Plot(
        "agreement",
        "Each dot is a figure that has a tolerance: ours minus theirs, as a share of that tolerance.",
        partial(_draw_agreement, barred),
        (9.0, 1.0 + 0.45 * barred.groupby(["model", "section"]).ngroups),
    )
    tone: Tone = "fail" if outside.size else "pass" if (figures["status"] == "within").any() else "plain"
    opening = Opening(answer, _overview(models, figures), picture if len(barred) else None, tone)
    for name, model in models.items():
        blocks += _model(name, model, figures[figures["model"] == name], alone=len(models) == 1)
    return Page("The papers' results beside ours", ", ".join(models), opening, blocks)


def _verdict(figures: pd.DataFrame) -> str:
    within, outside, shown = ((figures["status"] == s).sum() for s in ("within", "outside", "no bar"))
    if not within + outside:
        return "None of these figures has a tolerance, so nothing here can pass or fail."
    text = f"{within:,} of the {within + outside:,} figures that have a tolerance are within it."
    if separate := (figures["source"] == INDEPENDENT).sum():
        text += f" {separate} of them are from a separate implementation, not from a paper."
    if shown:
        text += f" Another {shown:,} are shown without one, and some of those differ."
    return text


def _overview(models: Mapping[str, Any], figures: pd.DataFrame) -> Table:
    rows = []
    for name, model in models.items():
        for section in model["sections"]:
            own = figures[(figures["model"] == name) & (figures["section"] == section["title"])]
            counts = [(own["status"] == status).sum() for status in ("within", "outside", "no bar")]
            cells = [name, section["title"], *(number(count) if count else "–" for count in counts)]
            rows.append((counts[1], counts[0], cells))
    rows.sort(key=lambda row: (-row[0], -row[1]))
    columns, caption = (
        ["Model", "Figures", "Within", "Outside", "No tolerance"],
        "Any that are outside come first",
    )
    return Table(columns, [cells for *_, cells in rows], caption=caption, bars=[row[1] for row in rows])


def _model(name: str, model: Mapping[str, Any], figures: pd.DataFrame, alone: bool) -> Iterator[Block]:
    """With the model `alone` on the page, its short tables are also shown in the terminal."""
    yield Heading(f"{name}: {model['title']}")
    yield Text(f"{model['citation']}.")
    for each in model["discrepancies"]:
        yield Heading(f"A discrepancy: {each['title'][0].lower()}{each['title'][1:]}", level=3)
        yield Text(each["explanation"], tone="note")
        yield _figures(figures[figures["section"] == each["title"]], "Published")
    for section in model["sections"]:
        own = figures[figures["section"] == section["title"]]
        folded = len(own) > _LONGEST_OPEN
        brief = alone and not folded and section["source"] != INDEPENDENT
        yield Heading(section["title"], level=3, brief=brief)
        yield Text(
            f"Tolerance: {section['bar']}. Fitted to these figures? {section['fitted']}. {section['note']}"
        )
        caption = f"All {len(own)} figures" if folded else ""
        yield _figures(own, section["source"], caption, brief=brief, folded=folded)
    if model["not_compared"]:
        yield Heading("Not compared", level=3)
        yield Text(" ".join(model["not_compared"]))


def _figures(
    figures: pd.DataFrame, source: str, caption: str = "", *, brief: bool = False, folded: bool = False
) -> Table:
    rows = []
    for row in figures.itertuples():
        # Ours gets a digit more wherever the tolerance is finer than the published figure.
        digits = row.decimals + (0 < row.tolerance < 10.0**-row.decimals)
        bar = f"±{number(row.tolerance, digits)}" if np.isfinite(row.tolerance) else "–"
        theirs = number(row.published, 0 if row.published % 1 == 0 and bar == "–" else row.decimals)
        status = "" if row.status == "no bar" else row.status
        rows.append(
            [row.figure, theirs, number(row.ours, digits), number(row.difference, digits, True), bar, status]
        )
    columns = ["Figure", source, "Ours", "Difference", "Tolerance", "Result"]
    return Table(columns, rows, caption=caption, brief=brief, folded=folded)


def _draw_agreement(figures: pd.DataFrame, canvas: Canvas) -> None:
    axes, labels = canvas.plot(xlabel="Difference ÷ tolerance"), []
    axes.axvspan(-1, 1, color=GREY, alpha=0.12, lw=0)
    for i, ((model, section), own) in enumerate(figures.groupby(["model", "section"], sort=False)):
        share = (own["difference"] / own["tolerance"]).to_numpy()
        spread = np.linspace(-0.3, 0.3, len(own) + 2)[1:-1]
        axes.scatter(share, i + spread, s=9, c=np.where(abs(share) > 1, RED, BLUE), linewidths=0)
        labels.append(textwrap.fill(f"{model}: {section}", 52))
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)
