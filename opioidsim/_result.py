"""What every command returns, fresh or loaded from its folder."""

import shutil
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from compartmental.errors import InputError, pick
from ._calls.command import parts_of
from ._files.results.folder import Contents, Unsaved, read_contents, write_contents
from ._files.results.placing import check_destination, is_litter, staged

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._report.page import Page


class Result:
    """The findings of one command. Print it, plot it, or show it in a notebook.

    Commands and `load` make results; the constructor is private.

    Attributes
    ----------
    summary
        The headline results, as in `summary.json`.
    tables
        Every table as a pandas DataFrame, by the name of its CSV file.
    run
        Every resolved input, as in `run.json`.
    """

    def __init__(
        self,
        run: Mapping[str, Any],
        summary: Mapping[str, Any],
        tables: Mapping[str, "pd.DataFrame"],
        _home: Path | Unsaved,
    ) -> None:
        self.run, self.summary, self.tables = dict(run), dict(summary), dict(tables)
        self._home = _home

    @property
    def folder(self) -> Path | None:
        """Where the result is stored, if it is."""
        return self._home if isinstance(self._home, Path) else None

    @property
    def series(self) -> "pd.DataFrame":
        """Columns `engine, scenario, draw, replicate, time, measure, value`, in real people."""
        return pick("table", "series", self.tables, f"The result of {self.run['command']}")

    @property
    def verdict(self) -> str | None:
        """A cross-check's "pass", "fail" or "inconclusive"; a replication's "pass" or "fail"; else None."""
        return self.summary.get("verdict")

    @property
    def histories(self) -> "pd.DataFrame":
        """A row for each spell of each recorded person."""
        import pandas as pd

        if "histories.parquet" not in self.run["files"]:
            raise InputError("This result has no histories. Run it again with histories=1000, or 'all'.")
        return pd.read_parquet(Path(self._home, "histories.parquet"))

    @property
    def persons(self) -> "pd.DataFrame":
        """A row for each recorded person in each run, with their attributes if people differ.

        It joins to `histories` on `scenario, draw, replicate, person`.
        """
        import pandas as pd

        if "persons.parquet" in self.run["files"]:
            return pd.read_parquet(Path(self._home, "persons.parquet"))
        return self.histories[["scenario", "draw", "replicate", "person"]].drop_duplicates(ignore_index=True)

    @property
    def plots(self) -> list[str]:
        """The names that `plot` takes."""
        return list(self._page().plots)

    def plot(self, name: str | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """One of the report's plots as a Matplotlib figure; by default the first.

        With `ax`, it is drawn on those axes, and their figure is returned. A plot with several panels
        divides the room that they had, and they become its first panel.
        """
        from ._report.figures import draw_on, figure_of

        plots = self._page().plots
        chosen = pick("plot", name or next(iter(plots), ""), plots)
        return figure_of(chosen) if ax is None else draw_on(chosen, ax)

    def save(self, out: str | PathLike[str], *, force: bool = False) -> Path:
        """Write the result folder, whole or not at all, and return its path."""
        check_destination(Path(out), force)
        with staged(Path(out), force) as folder:
            for name in self.run["files"]:
                if not is_litter(name):
                    shutil.copyfile(Path(self._home, name), folder / name)
            self._write(folder)
        self._home = Path(out).resolve()
        return self._home

    def _contents(self) -> Contents:
        return Contents(self.run, self.summary, self.tables, Path(self._home))

    def _page(self) -> "Page":
        return parts_of(self.run["command"], "run.json").page(self._contents())

    def _write(self, folder: Path) -> None:
        def report() -> str:  # Matplotlib loads in here, while the tables are being written
            from ._report.html import report_html

            return report_html(self._page(), self.run)

        write_contents(self._contents(), report, folder)

    def _repr_html_(self) -> str:
        from ._report.html import notebook_html

        return notebook_html(self._page())

    def __repr__(self) -> str:
        from ._report.terminal import as_text

        return as_text(self._page())


def load(folder: str | PathLike[str]) -> Result:
    """Open a result folder. Nothing in it is executed."""
    stored = read_contents(Path(folder))
    return Result(stored.run, stored.summary, stored.tables, stored.folder)
