"""The report of `models`."""

from compartmental.language.trends import span_name
from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import doubts, in_words, notes, subject
from opioidsim._report.economics import terms_blocks
from opioidsim._report.page import Block, Heading, Opening, Page, Picture, Text, text_table


def page(result: Contents) -> Page:
    summary = result.summary
    if "models" in summary:
        hint = "`opioidsim models NAME` describes one. A .py file of your own can stand for a name."
        if summary.get("textbook"):
            hint += f" So can these textbook cost-effectiveness models: {', '.join(summary['textbook'])}."
        answer = "For a state or the nation today, use opym-current. The others reproduce published papers."
        opening = Opening(answer, text_table(result.tables["models"]))
        return Page("Models", "US opioid models", opening, [Text(hint, brief=True)])
    facts = f"It covers {span_name((summary['start'], summary['end']))} in {summary['time']} time, "
    facts += f"by default at scale {summary['default_scale']:g}."
    if summary.get("cycle_months", 1) != 1:
        facts += f" A cycle is {summary['cycle_months']:.3g} months."
    diagram = (result.folder / "diagram.svg").read_text(encoding="utf-8")
    tables, picture = dict(result.tables), Picture(diagram, "States and flows, drawn from the declaration.")
    opening = Opening(facts, text_table(tables.pop("states"), caption="States"), picture)
    blocks: list[Block] = [Text(f"Regions: {', '.join(summary['regions'])}.", brief=True)] * bool(
        summary["regions"]
    )
    blocks += [*terms_blocks(summary), *notes(summary)]
    for name, table in tables.items():
        heading = (
            f"Parameters ({summary['params']})"
            if name == "parameters"
            else name.replace("_", " ").capitalize()
        )
        blocks += [
            Heading(heading, brief=True),
            text_table(in_words(table).drop(columns="set_by", errors="ignore"), brief=True),
        ]
    about = ". ".join(filter(None, [summary["title"], summary["citation"]]))
    return Page(subject(summary), about, opening, blocks, doubts(summary))
