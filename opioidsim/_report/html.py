"""A page as one HTML file that needs nothing else."""

import base64
from collections.abc import Mapping
from html import escape
from importlib.resources import files
from typing import Any

import jinja2

from .figures import svg_of
from .page import Page, Picture, Plot


def _source(block: Plot | Picture) -> str:
    svg = svg_of(block) if isinstance(block, Plot) else block.svg
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def report_html(page: Page, run: Mapping[str, Any] | None = None) -> str:
    text = files("opioidsim._report").joinpath("report.html.jinja").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(text)
    blocks = [(type(block).__name__, block) for block in page.blocks]
    return template.render(page=page, blocks=blocks, run=run, source=_source)


def notebook_html(page: Page) -> str:
    """In a frame, so that the report's styles and the notebook's leave each other alone."""
    style = "width:100%;height:40em;border:0"
    return f'<iframe sandbox style="{style}" srcdoc="{escape(report_html(page))}"></iframe>'
