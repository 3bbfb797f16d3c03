"""The report of `models`."""

from compartmental.language.trends import span_name
from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import in_words, notes, subject
from opioidsim._report.page import Block, Heading, Page, Picture, Text, text_table


def page(result: Contents) -> Page:
    summary = result.summary
    if "models" in summary:
        hint = Text(
            "`opioidsim models NAME` describes one. A .py file of your own can stand for a name.", brief=True
        )
        return Page("Models", "US opioid models", [text_table(result.tables["models"], brief=True), hint])
    facts = f"It covers {span_name((summary['start'], summary['end']))} in {summary['time']} time, "
    facts += f"by default at scale {summary['default_scale']:g}."
    if summary["regions"]:
        facts += f" Regions: {', '.join(summary['regions'])}."
    diagram = (result.folder / "diagram.svg").read_text(encoding="utf-8")
    blocks: list[Block] = [
        Text(facts, brief=True),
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
