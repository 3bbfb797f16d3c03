"""A page as one HTML file that needs nothing else."""

import base64
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import jinja2
from markupsafe import Markup

from .figures import svg_of
from .page import Block, Page, Picture, Plot

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("opioidsim._report", ""),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)
# A table with more letters across than a phone holds is shown there as cards, unless it is long.
_LIMITS = {"PHONE_LETTERS": 50, "PAPER_LETTERS": 100, "MOST_CARDS": 14}


def _source(block: Plot | Picture, narrow: bool) -> str:
    svg = svg_of(block, narrow) if isinstance(block, Plot) else block.svg
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def blocks_html(blocks: Iterable[Block], narrow: bool = False) -> Markup:
    """They need the styles of report.css. With `narrow`, every plot is drawn for a phone."""
    named = [(type(block).__name__, block) for block in blocks]
    return Markup(
        _TEMPLATES.get_template("blocks.html.jinja").render(
            blocks=named, source=_source, narrow=narrow, **_LIMITS
        )
    )


def report_html(page: Page, run: Mapping[str, Any] | None = None) -> str:
    return _TEMPLATES.get_template("report.html.jinja").render(
        page=page, body=blocks_html(page.blocks), run=run
    )


def notebook_html(page: Page) -> str:
    """In a frame, so that the report's styles and the notebook's leave each other alone."""
    style = "width:100%;height:40em;border:0"
    return f'<iframe sandbox style="{style}" srcdoc="{escape(report_html(page))}"></iframe>'
