"""Figures as SVG, with each label measured once. `savefig` does so for every layout of every figure."""

import io
from functools import lru_cache
from typing import Any

from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

_POINTS = 72  # to the inch


@lru_cache(maxsize=4096)
def _extent(text: str, font: FontProperties) -> tuple[float, float, float]:
    return text_to_path.get_text_width_height_descent(text, font, ismath=False)


class _Renderer(RendererSVG):
    def get_text_width_height_descent(
        self, s: str, prop: FontProperties, ismath: Any
    ) -> tuple[float, float, float]:
        return super().get_text_width_height_descent(s, prop, ismath) if ismath else _extent(s, prop.copy())


class _Canvas(FigureCanvasSVG):
    """Its layout and its drawing share one renderer."""

    def __init__(self, figure: Figure, content: io.StringIO) -> None:
        super().__init__(figure)
        pixels, (width, height) = figure.dpi, figure.get_size_inches() * _POINTS
        figure.dpi = _POINTS
        unsigned = dict.fromkeys(["Date", "Creator", "Type", "Format"])
        self._renderer = _Renderer(width, height, content, image_dpi=pixels, metadata=unsigned)

    def get_renderer(self) -> RendererSVG:
        return self._renderer


def rendered(figure: Figure) -> str:
    renderer = _Canvas(figure, content := io.StringIO()).get_renderer()
    figure.draw(renderer)
    renderer.finalize()
    return content.getvalue()
