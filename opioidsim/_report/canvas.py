"""Where a plot is drawn: a figure of its own, one as narrow as a phone, or the place of a caller's axes."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec, GridSpecBase

_NARROW_LABEL, _NARROW_TITLE = 22, 34  # letters in a line
_LETTERS_AN_INCH = 14


@dataclass(frozen=True)
class Canvas:
    """A caller's `place` becomes the first of the `axes`, and any others share the room that it had."""

    figure: Figure
    place: Axes | None = None
    narrow: bool = False
    axes: list[Axes] = field(default_factory=list)

    def plot(self, **properties: Any) -> Axes:
        """The only axes."""
        (axes,) = self.plots(1, 1)
        axes.set(**properties)
        return axes

    def plots(
        self, rows: int, columns: int, cells: Iterable[int] | None = None, **spacing: Any
    ) -> list[Axes]:
        """Axes in these `cells` of a grid, by default in all."""
        grid = self._grid(rows, columns, spacing)
        for cell in range(rows * columns) if cells is None else cells:
            if self.place is None or self.axes:
                self.axes.append((self.place.figure if self.place else self.figure).add_subplot(grid[cell]))
                continue
            if rows * columns > 1:
                self.place.set_subplotspec(grid[cell])
            for text in (self.place.title, self.place.xaxis.label, self.place.yaxis.label):
                text.set_parse_math(False)
            self.axes.append(self.place)
        return self.axes

    def crowded(self, rows: int, columns: int, count: int, **margins: float) -> list[Axes]:
        """`plots`, within fixed margins where it can, since laying out so many would double the time."""
        if self.place or self.narrow:
            return self.plots(rows, columns, range(count))
        self.figure.set_layout_engine("none")
        return self.plots(rows, columns, range(count), **margins)

    def _grid(self, rows: int, columns: int, spacing: dict[str, Any]) -> GridSpecBase:
        if self.place is None:
            return self.figure.add_gridspec(rows, columns, **spacing)
        if cell := self.place.get_subplotspec():
            return cell.subgridspec(rows, columns, **spacing)
        left, bottom, right, top = self.place.get_position().extents
        return GridSpec(rows, columns, self.figure, left, bottom, right, top, **spacing)

    def legend(
        self,
        handles: Iterable[Artist] | None = None,
        labels: Iterable[str] | None = None,
        *,
        ncols: int,
        **style: Any,
    ) -> None:
        """Above the plots. By default it has whatever is labelled in any of them."""
        if handles is None or labels is None:
            drawn = {
                label: handle
                for axes in self.axes
                for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
            }
            handles, labels = drawn.values(), drawn
        keys, names = list(handles), list(labels)
        if self.place:
            self.place.legend(keys, names, fontsize="small")
            return
        widest = 7 + max(map(len, names), default=0)  # with its key
        ncols = max(min(ncols, int(_LETTERS_AN_INCH * self.figure.get_figwidth() / widest)), 1)
        where: Any = "outside upper center" if self.figure.get_constrained_layout() else "upper center"
        self.figure.legend(keys, names, loc=where, ncols=ncols, **style)

    def label(self, across: str, up: str = "") -> None:
        """For all the axes at once."""
        if self.place:
            for axes in self.axes:
                axes.set_xlabel(across)
            self.place.set_ylabel(up or self.place.get_ylabel())
            return
        self.figure.supxlabel(across, fontsize="medium")
        if up:
            self.figure.supylabel(up, fontsize="medium")

    def stack(self, rows: int, height: float) -> None:
        """Make a narrow figure tall enough for plots that would otherwise stand side by side."""
        if self.narrow:
            self.figure.set_figheight(0.8 + rows * height)

    def wrap_labels(self) -> None:
        """After drawing a narrow figure, where long names would leave no room for the data."""
        for axes in self.axes:
            title = textwrap.fill(axes.get_title("left"), _NARROW_TITLE // _columns_of(axes) + 4)
            axes.set_title(title, fontsize=8.5)
            names = [each.get_text() for each in axes.get_yticklabels()]
            if max(map(len, names), default=0) > _NARROW_LABEL:
                wrapped = [textwrap.fill(name, _NARROW_LABEL) for name in names]
                axes.set_yticks(axes.get_yticks(), wrapped, fontsize=8)
                needed = 1.2 + 0.135 * len(names) * max(name.count("\n") + 1 for name in wrapped)
                self.figure.set_figheight(max(self.figure.get_figheight(), needed))


def _columns_of(axes: Axes) -> int:
    grid = axes.get_gridspec()
    return grid.ncols if grid else 1
