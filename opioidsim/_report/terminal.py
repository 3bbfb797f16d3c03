"""A page's brief blocks, in a terminal."""

import io
import math
import sys
from collections.abc import Callable
from functools import partial
from itertools import zip_longest

import rich.box
import rich.table
import rich.text
from rich.console import Console

from .page import Heading, Page, Table, Text
from .plain import plain

_STYLES = {"plain": "", "note": "", "pass": "green", "fail": "red", "inconclusive": "yellow"}
_BAR = 12  # letters


def literal(text: str, style: str = "", encoding: str | None = None) -> rich.text.Text:
    """Users' text as text: no markup, and no control characters."""
    text = plain(text, encoding) if encoding else text
    return rich.text.Text("".join(c if c.isprintable() or c == "\n" else " " for c in text), style)


def show(page: Page, console: Console, encoding: str | None = None) -> None:
    """With an `encoding`, text is made plain for it before it is laid out, so that columns line up."""
    written = partial(literal, encoding=encoding)
    console.print(written(page.title, "bold"))
    console.print(written(page.subtitle, "dim"))
    for block in page.blocks:
        if not isinstance(block, Heading | Text | Table) or not block.brief:
            continue
        console.print()
        if isinstance(block, Heading):
            console.print(written(block.text, "bold"))
        elif isinstance(block, Text):
            console.print(
                written(("Note: " if block.tone == "note" else "") + block.text, _STYLES[block.tone])
            )
        else:
            if block.caption:
                console.print(written(block.caption))
            console.print(_table(block, written, console.width))


def _table(block: Table, written: Callable[[str], rich.text.Text], room: int) -> rich.table.Table:
    table = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, (name, numeric) in enumerate(zip(block.columns, block.numeric, strict=True)):
        # Names and numbers are never cut; only prose wraps.
        widest = max(
            (len(word) for row in [block.columns, *block.rows] for word in written(row[i]).plain.split()),
            default=1,
        )
        table.add_column(
            written(name), justify="right" if numeric else "left", min_width=min(widest, 32), overflow="fold"
        )
    needed = sum(
        2 + max(each.min_width or 0, *(len(row[i]) for row in block.rows), 0)
        for i, each in enumerate(table.columns)
    )
    longest = max((abs(size) for size in block.bars if math.isfinite(size)), default=0)
    if drawn := longest > 0 and len(block.rows) > 1 and room - needed > _BAR:
        table.add_column(no_wrap=True)
    for row, size in zip_longest(block.rows, block.bars):
        table.add_row(*map(written, [*row, _bar(size / longest)] if drawn else row))
    return table


def _bar(share: float) -> str:
    return ("░" if share < 0 else "█") * round(_BAR * abs(share)) if math.isfinite(share) else ""


def as_text(page: Page) -> str:
    """Always with plain signs, since nothing tells whether it will be printed or written to a file."""
    text, encoding = io.StringIO(), getattr(sys.stdout, "encoding", None) or "utf-8"
    show(page, Console(file=text, width=100, force_jupyter=False, color_system=None), encoding)
    return "\n".join(plain(line.rstrip(), encoding) for line in text.getvalue().splitlines())
