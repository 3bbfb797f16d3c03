"""The report of `models`."""

from compartmental.language.trends import span_name
from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import doubts, in_words, notes, subject
from opioidsim._report.economics import terms_blocks
from opioidsim._report.page import Block, Heading, Page, Picture, Text, text_table


def page(result: Contents) -> Page:
    summary = result.summary
    if "models" in summary:
        hint = "`opioidsim models NAME` describes one. A .py file of your own can stand for a name."
        if summary.get("textbook"):
            hint += f" So can these textbook cost-effectiveness models: {', '.join(summary['textbook'])}."
        blocks: list[Block] = [text_table(result.tables["models"], brief=True), Text(hint, brief=True)]
        return Page("Models", "US opioid models", blocks)
    facts = f"It covers {span_name((summary['start'], summary['end']))} in {summary['time']} time, "
    facts += f"by default at scale {summary['default_scale']:g}."
    if summary.get("cycle_months", 1) != 1:
        facts += f" A cycle is {summary['cycle_months']:.3g} months."
    if summary["regions"]:
        facts += f" Regions: {', '.join(summary['regions'])}."
    diagram = (result.folder / "diagram.svg").read_text(encoding="utf-8")
    blocks = [
        *doubts(summary),
        Text(facts, brief=True),
        *terms_blocks(summary),
        *notes(summary),
        Picture(diagram, "States and flows, drawn from the declaration."),
    ]
    for name, table in result.tables.items():
        heading = (
            f"Parameters ({summary['params']})"
            if name == "parameters"
            else name.replace("_", " ").capitalize()
        )
        blocks += [
            Heading(heading, brief=True),
            text_table(in_words(table).drop(columns="set_by", errors="ignore"), brief=True),
        ]
    return Page(subject(summary), ". ".join(filter(None, [summary["title"], summary["citation"]])), blocks)
