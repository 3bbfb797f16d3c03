"""Lives as bars over the years, a colour for each state."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from compartmental.language.vocabulary import Exit
from .canvas import Canvas
from .figures import BLUE, GREEN, INK, ORANGE, PURPLE, RED, SKY, year_axis
from .labels import label

_FEW_COLOURS = (SKY, ORANGE, RED, BLUE, GREEN, PURPLE)
_MARKERS = {Exit.OVERDOSE.value: "X", Exit.DEATH.value: "P", Exit.LEAVE.value: ">"}


def timeline_size(spells: pd.DataFrame) -> tuple[float, float]:
    return 9.0, 1.2 + 0.24 * spells["life"].nunique() + 0.11 * spells["state"].nunique()


def draw_timeline(
    spells: pd.DataFrame,
    states: Sequence[str],
    named: Mapping[str, str],
    endings: Mapping[str, str],
    canvas: Canvas,
) -> None:
    """A bar for each `life` (its label) of `spells`, which also has `state, start, end, exit`."""
    many = matplotlib.colormaps["tab20"]
    colours = {
        state: _FEW_COLOURS[i] if len(states) <= len(_FEW_COLOURS) else many(i % many.N)
        for i, state in enumerate(states)
    }
    axes = canvas.plot()
    row, lives = pd.factorize(spells["life"])
    axes.barh(
        row,
        spells["end"] - spells["start"],
        0.62,
        spells["start"],
        color=[colours[state] for state in spells["state"]],
        lw=0,
    )
    shown = set(spells["state"])
    keys: list[Artist] = [
        Patch(color=colours[state], label=label(state, named)) for state in states if state in shown
    ]
    for kind, marker in _MARKERS.items():
        ended = (spells["exit"].map(lambda flow: endings.get(flow, "")) == kind).to_numpy()
        if ended.any():
            style: dict[str, Any] = {"marker": marker, "color": INK, "ls": "", "ms": 6, "mew": 0}
            axes.plot(spells["end"][ended], row[ended], clip_on=False, **style)
            keys.append(Line2D([], [], label=kind, **style))
    axes.set_yticks(range(len(lives)), [str(life) for life in lives])
    axes.set_ylim(len(lives) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0, labelsize=8)
    axes.spines["left"].set_visible(False)
    year_axis(axes)
    canvas.legend(keys, [str(key.get_label()) for key in keys], ncols=2, handlelength=1.2, fontsize=8.5)
