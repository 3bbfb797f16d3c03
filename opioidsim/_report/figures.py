"""The look of every plot. Figures are made without pyplot, so no window or global state is touched."""

import io
import math
import textwrap
import threading
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from compartmental import InputError
from .canvas import Canvas
from .page import Plot
from .svg import rendered

# Okabe and Ito's colours, which people with colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
INK, GREY = "#222222", "#888888"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK, GREY)

_PHONE_WIDTH = 4.2  # inches
_DRAWING = threading.RLock()  # a style holds in every thread, and the browser page has several
_STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "font.size": 9.5,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "opioidsim",
    "text.parse_math": False,  # a dollar sign in a user's name is only a dollar sign
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure even if pyplot was never imported."""
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=110)
        return content.getvalue()


def figure_of(plot: Plot, narrow: bool = False) -> Figure:
    size = (_PHONE_WIDTH, plot.size[1]) if narrow else plot.size
    with _DRAWING, matplotlib.rc_context(_STYLE):
        canvas = Canvas(_Figure(figsize=size, layout="constrained"), narrow=narrow)
        plot.draw(canvas)
        if narrow:
            canvas.wrap_labels()
    return canvas.figure


def draw_on(plot: Plot, axes: object) -> Figure:
    """In the caller's style, and return the figure that the axes are in."""
    if not isinstance(axes, Axes):
        raise InputError(f"plot cannot take ax={axes!r:.60}. Give one Matplotlib Axes.")
    figure: Any = axes.figure
    with _DRAWING, matplotlib.rc_context({"text.parse_math": False}):
        plot.draw(Canvas(figure.figure, axes))  # the whole figure, if they are in a subfigure
    return figure.figure


def svg_of(plot: Plot, narrow: bool = False) -> str:
    with _DRAWING, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # The browser draws the text, with fonts that have more scripts than Matplotlib's.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        return rendered(figure_of(plot, narrow))


def short(value: float, _position: int | None = None) -> str:
    """12k, 1.5M."""
    for size, letter in ((1e9, "B"), (1e6, "M"), (1e4, "k")):
        if abs(value) >= size:
            return f"{value / (1e3 if letter == 'k' else size):.6g}{letter}".replace("-", "−")
    return f"{value:,.6g}".replace("-", "−")


def people_axis(axes: Axes, label: str = "") -> None:
    axes.yaxis.set_major_formatter(FuncFormatter(short))
    axes.set_ylabel(label)


def percent_axis(axes: Axes) -> None:
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def shade(
    axes: Axes,
    x: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    colour: ColorType,
    label: str = "",
    faint: bool = False,
) -> None:
    """An interval around a line; `faint` where several overlap."""
    axes.fill_between(x, low, high, color=colour, alpha=0.08 if faint else 0.18, lw=0, label=label)


def year_axis(axes: Axes, most: int = 8) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(most, integer=True, steps=[1, 2, 5, 10]))


def grid_rows(count: int) -> int:
    return math.ceil(count / 3)


def grid(canvas: Canvas, titles: Sequence[str]) -> list[Axes]:
    """A titled plot for each, in `grid_rows` rows that are as even as can be."""
    rows = len(titles) if canvas.narrow else grid_rows(len(titles))
    canvas.stack(rows, 2.0)
    all_axes = canvas.plots(rows, math.ceil(len(titles) / rows), range(len(titles)))
    for axes, title in zip(all_axes, titles, strict=True):
        axes.set_title(textwrap.fill(title, 32))
    return all_axes


def panels_size(count: int, columns: int = 4) -> tuple[float, float]:
    return 9.0, 0.5 + 1.8 * math.ceil(count / columns)


def panels(canvas: Canvas, titles: Sequence[str], columns: int = 4) -> list[Axes]:
    """Small multiples of people over years, in a figure of `panels_size`, with room for a legend on top."""
    columns, height = min(2 if canvas.narrow else columns, len(titles)), canvas.figure.get_figheight()
    rows = math.ceil(len(titles) / columns)
    canvas.stack(rows, 1.8)
    margins = {"left": 0.075, "right": 0.965, "top": 1 - 0.85 / height, "bottom": 0.3 / height}
    all_axes = canvas.crowded(rows, columns, len(titles), wspace=0.42, hspace=0.8, **margins)
    for axes, title in zip(all_axes, titles, strict=True):
        axes.set_title(textwrap.fill(title, 112 // columns), y=1.0, pad=3, fontsize=8.5)
        axes.tick_params(labelsize=8, length=2, pad=2)
        axes.yaxis.set_major_locator(MaxNLocator(3))
        people_axis(axes)
        year_axis(axes, 3)
        for axis in (axes.xaxis, axes.yaxis):  # they have no labels, and finding a place for one is slow
            axis.set_label_coords(0, 0)
    return all_axes
