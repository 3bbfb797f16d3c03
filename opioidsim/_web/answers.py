"""What the page is sent: parts of the commands' own reports, as HTML, with the commands that make them."""

import io
import tempfile
import zipfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from opioidsim._report.html import blocks_html, report_html
from opioidsim._report.page import Block, Heading, Page, Plot, Table, Text
from opioidsim._result import Result
from opioidsim._study.tables import HEADLINE_ONLY
from .session import ENGINE, Refit, Session
from .settings import Settings

Answer = dict[str, object]


def _briefly(blocks: Iterable[Block]) -> list[Block]:
    """Those that a terminal shows."""
    return [each for each in blocks if isinstance(each, Heading | Text | Table) and each.brief]


def _in_words(page: Page) -> list[Block]:
    return [*page.doubts, *_briefly(page.opening.blocks)]


def _picture(plot: object, narrow: bool) -> str:
    return blocks_html([replace(plot, leads=False)], narrow) if isinstance(plot, Plot) else ""


def _notes(page: Page) -> list[Block]:
    """Without the one about series.csv, which the page does not show."""
    notes = [each for each in page.details if isinstance(each, Text) and each.tone == "note"]
    return [each for each in notes if each.text != HEADLINE_ONLY]


def _not_yet_said(blocks: Iterable[Block], session: Session, settings: Settings) -> list[Block]:
    """Without the notes that stand under the projection, higher on the page."""
    above = session.notes(settings)
    return [each for each in blocks if not (isinstance(each, Text) and each.text in above)]


def _commands(session: Session, settings: Settings, *own: str) -> str:
    """A line for each, after that of any refit which they need."""
    refit = session.refit_of(settings)
    return "\n".join([*([refit.command] if refit else []), *own])


def projection(session: Session, settings: Settings, narrow: bool) -> Answer:
    page = session.projection(settings)._page()
    *words, table = _in_words(page)
    return {
        "answer": blocks_html(words),
        "table": blocks_html([table]),
        "picture": _picture(page.opening.picture, narrow),
        "notes": blocks_html(_notes(page)),
        "command": _commands(session, settings, settings.command("run")),
    }


def comparison(session: Session, settings: Settings) -> Answer:
    page, files = session.comparison(settings)._page(), settings.files.values()
    options = [f"--scenario {each.file}" for each in files]
    options += [f"--engine {ENGINE} --draws {settings.draws} --wtp {settings.wtp:.12g}"]
    notes = _notes(page)
    return {
        "answer": blocks_html(_in_words(page)),
        "notes": blocks_html(_not_yet_said(notes, session, settings)),
        "more": blocks_html(each for each in _briefly(page.details) if getattr(each, "tone", "") != "note"),
        "files": [{"name": each.file, "text": each.text} for each in files],
        "command": _commands(session, settings, settings.command("compare", *options)) * bool(files),
    }


def comparison_picture(session: Session, settings: Settings, narrow: bool) -> Answer:
    """It is asked for apart, so that the numbers need not wait for it."""
    return {"picture": _picture(session.comparison(settings)._page().opening.picture, narrow)}


def persons(session: Session, settings: Settings, policy: str, narrow: bool) -> Answer:
    check, lives = (result._page() for result in session.persons(settings, policy))
    scenario = f"--scenario {settings.files[policy].file}"
    said = [
        each for each in _briefly(check.details) if not (isinstance(each, Table) and "Year" in each.columns)
    ]
    none = blocks_html(
        [Text("This policy changed no simulated person's death, so there are no lives to show.")]
    )
    commands = (
        settings.command("crosscheck", scenario),
        settings.command("compare", scenario, "--engine microsim --draws 1"),
    )
    return {
        "verdict": blocks_html([*_in_words(check), *_not_yet_said(said, session, settings)]),
        "lives": _picture(lives.plots.get("two_lives"), narrow) or none,
        "command": _commands(session, settings, *commands),
    }


def refitted(refit: Refit, narrow: bool) -> Answer:
    page = refit.result._page()
    said = blocks_html([*page.doubts, page.opening.blocks[0], *_notes(page)])
    return {
        "fit": refit.id,
        "name": refit.result.summary["targets_from"],
        "answer": said,
        "picture": _picture(page.opening.picture, narrow),
    }


def report_file(result: Result) -> bytes:
    return report_html(result._page()).encode()


def result_archive(result: Result, settings: Settings) -> bytes:
    """The whole result folder, which `opioidsim repeat` takes, and the scenario files."""
    content = io.BytesIO()
    with (
        tempfile.TemporaryDirectory(prefix="opioidsim-") as folder,
        zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        result._write(Path(folder))
        for path in sorted(Path(folder).iterdir()):
            archive.write(path, path.name)
        for each in settings.files.values():
            archive.writestr(each.file, each.text)
    return content.getvalue()
