"""A page's brief blocks, in a terminal."""

import io

import rich.box
import rich.table
import rich.text
from rich.console import Console

from opioidsim._report.page import Heading, Page, Table, Text

_STYLES = {"plain": "", "note": "", "pass": "green", "fail": "red", "inconclusive": "yellow"}


def literal(text: str, style: str = "") -> rich.text.Text:
    """Users' text as text: no markup, and no control characters."""
    return rich.text.Text("".join(c if c.isprintable() or c == "\n" else " " for c in text), style)


def show(page: Page, console: Console) -> None:
    console.print(literal(page.title, "bold"))
    console.print(literal(page.subtitle, "dim"))
    for block in page.blocks:
        if not isinstance(block, Heading | Text | Table) or not block.brief:
            continue
        console.print()
        if isinstance(block, Heading):
            console.print(literal(block.text, "bold"))
        elif isinstance(block, Text):
            console.print(
                literal(("Note: " if block.tone == "note" else "") + block.text, _STYLES[block.tone])
            )
        else:
            if block.caption:
                console.print(literal(block.caption))
            console.print(_table(block))


def _table(block: Table) -> rich.table.Table:
    table = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, (name, numeric) in enumerate(zip(block.columns, block.numeric, strict=True)):
        # Names and numbers are never cut; only prose wraps.
        widest = max(
            (len(word) for row in [block.columns, *block.rows] for word in row[i].split()), default=1
        )
        table.add_column(
            literal(name), justify="right" if numeric else "left", min_width=min(widest, 32), overflow="fold"
        )
    for row in block.rows:
        table.add_row(*map(literal, row))
    return table


def as_text(page: Page) -> str:
    text = io.StringIO()
    show(page, Console(file=text, width=100, force_jupyter=False, color_system=None))
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())
