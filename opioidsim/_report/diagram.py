"""A flow diagram of any model, as SVG: a box for each state and an arrow for each move between two.

Entries and exits are tags on the boxes, since an arrow for each would bury the rest. Where arrows are
crowded, the moves that few people make in the default run are drawn faintly.
"""

import textwrap
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from html import escape

import numpy as np

from compartmental import InputError, Model, State
from compartmental.engines.expected import expected
from compartmental.engines.layout import Flags, Floats, layout_of
from compartmental.engines.setup import prepare
from compartmental.language.vocabulary import Exit
from .placement import place

BOX = np.array([150.0, 78.0])
PITCH = np.array([204.0, 128.0])
MARGIN = 34.0
CROWDED = 2.5  # arrows per state
MINOR = 0.10  # of the moves out of its source, and of those into its target
_INK, _FAINT, _QUIET = "#1f2d3d", "#b4bdc9", "#4d5b6b"
_ENTRY = ("+", "#1b7f4b", "people enter")
_EXITS = {
    Exit.OVERDOSE: ("×", "#b3261e", "overdose death"),
    Exit.DEATH: ("†", "#5f6b7a", "other death"),
    Exit.LEAVE: ("›", "#2a67b1", "other exit"),
}
_ALONG = np.linspace(0, 1, 201)[:, None]


@dataclass(frozen=True)
class _Arrow:
    """All the flows from one state to another; with `both_ways`, those back again too."""

    source: int
    target: int
    flows: tuple[str, ...]
    major: bool
    both_ways: bool


def flow_diagram(model: Model) -> str:
    """The model's states and flows as a self-contained SVG picture. Hovering names the flows."""
    arrows = _arrows(model)
    ends = np.array([(arrow.source, arrow.target) for arrow in arrows], dtype=np.int64).reshape(-1, 2)
    weights = np.array([6 if arrow.major else 1 for arrow in arrows], dtype=np.int64)
    any_minor = not all(arrow.major for arrow in arrows)
    pitch = PITCH + 44 * any_minor
    centres = MARGIN + BOX / 2 + place(len(model.states), ends, weights) * pitch
    width, bottom = centres.max(axis=0) + BOX / 2 + MARGIN
    routes = _routes(arrows, centres, np.array([width, bottom]))
    legend, legend_width = _legend(model, any_minor, bottom + 8)
    width, height = max(width, legend_width), bottom + 30
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width:.0f} {height:.0f}" width="{width:.0f}" '
        f'role="img" font-family="Helvetica, Arial, sans-serif" font-size="12" fill="{_INK}" '
        'style="max-width:100%;height:auto">',
        f"<title>States and flows of {escape(model.name)}</title>",
        '<rect width="100%" height="100%" fill="white"/>',
        *(_drawn_arrow(*pair) for pair in sorted(zip(arrows, routes, strict=True), key=lambda p: p[0].major)),
        *(_drawn_box(model, state, centre) for state, centre in zip(model.states, centres, strict=True)),
        legend,
        "</svg>",
    ]
    return "\n".join(parts) + "\n"


def _arrows(model: Model) -> list[_Arrow]:
    states = layout_of(model).states
    pairs = {frozenset((flow.source, flow.target)) for flow in model.flows if isinstance(flow.target, str)}
    people = np.zeros(len(model.flows))
    if len(pairs) > CROWDED * len(states):
        with suppress(InputError):  # a model whose defaults do not run can still be drawn
            people = expected(prepare(model)).flows.sum(axis=0)
    names: dict[tuple[int, int], list[str]] = defaultdict(list)
    moved = np.zeros((len(states), len(states)))
    for flow, count in zip(model.flows, people, strict=True):
        if isinstance(flow.target, str):
            pair = states.index(flow.source), states.index(flow.target)
            names[pair].append(flow.name)
            moved[pair] += count
    major = moved >= MINOR * np.minimum.outer(moved.sum(axis=1), moved.sum(axis=0))
    arrows = []
    for (a, b), flows in names.items():
        both_ways = (b, a) in names and bool(major[a, b] == major[b, a])
        if not both_ways:
            arrows.append(_Arrow(a, b, tuple(flows), bool(major[a, b]), False))
        elif a < b:
            arrows.append(_Arrow(a, b, (*flows, *names[b, a]), bool(major[a, b]), True))
    return arrows


def _within(points: Floats, centres: Floats, clearance: float) -> Flags:
    """By point and box."""
    return (np.abs(points[:, None] - centres) < BOX / 2 + clearance).all(axis=2)


def _routes(arrows: list[_Arrow], centres: Floats, size: Floats) -> list[Floats]:
    """For each arrow, the points of the flattest curve that keeps off other boxes and other arrows."""
    routes: dict[_Arrow, Floats] = {}
    for arrow in sorted(
        arrows, key=lambda a: (not a.major, np.abs(centres[a.source] - centres[a.target]).sum())
    ):
        ends = [arrow.source, arrow.target]
        (start, end), others = centres[ends], np.delete(centres, ends, axis=0)
        normal = (end - start)[::-1] * (1, -1) / np.hypot(*(end - start))
        drawn = np.vstack([np.full((1, 2), -99.0), *(route[::3] for route in routes.values())])
        options: list[tuple[int, int, Floats]] = []
        for bend in (0, *(sign * size for size in range(30, 300, 22) for sign in (1, -1))):
            curve = start + (end - start) * _ALONG + 2 * _ALONG * (1 - _ALONG) * bend * normal
            curve = curve[~_within(curve, centres[ends], 3.5).any(axis=1)]
            astray = _within(curve, others, 7.5).any(axis=1) | ((curve < 4) | (curve > size - 4)).any(axis=1)
            near = np.abs(curve[::4, None] - drawn).max(axis=2).min(axis=1) < 6.5
            options.append((200 * int(astray.sum()) + 12 * int(near.sum()) + abs(bend), len(options), curve))
        routes[arrow] = min(options)[2]
    return [routes[arrow] for arrow in arrows]


def _point(point: Floats) -> str:
    return f"{point[0]:.1f},{point[1]:.1f}"


def _drawn_arrow(arrow: _Arrow, route: Floats) -> str:
    colour, thickness, head = (_INK, 1.6, 10) if arrow.major else (_FAINT, 1, 7)
    start, end = route[0], route[-1]
    # The points are evenly spaced along a parabola, so its middle gives the control point.
    middle = (route[len(route) // 2] + route[(len(route) - 1) // 2]) / 2
    control = 2 * middle - (start + end) / 2
    path = f"M{_point(start)} Q{_point(control)} {_point(end)}"
    parts = [f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{thickness}"/>']
    for tip in (end, start) if arrow.both_ways else (end,):
        back = (control - tip) / np.hypot(*(control - tip))
        side = back[::-1] * (0.42, -0.42)
        corners = " ".join(
            map(_point, (tip - 2 * back, tip + head * (back + side), tip + head * (back - side)))
        )
        parts.append(f'<polygon points="{corners}" fill="{colour}"/>')
    return f"<g><title>{escape(', '.join(arrow.flows))}</title>{''.join(parts)}</g>"


def _tag(symbol: str, colour: str, x: float, y: float, title: str) -> str:
    return (
        f'<g><title>{escape(title)}</title><circle cx="{x:.0f}" cy="{y:.0f}" r="7" fill="{colour}"/>'
        f'<text x="{x:.0f}" y="{y + 4:.0f}" text-anchor="middle" fill="white" font-weight="bold">'
        f"{symbol}</text></g>"
    )


def _tags(model: Model, state: State) -> Iterator[tuple[str, str, list[str]]]:
    if entries := [entry.name for entry in model.entries if entry.target == state.name]:
        yield _ENTRY[0], _ENTRY[1], entries
    for way_out, (symbol, colour, _) in _EXITS.items():
        if flows := [
            flow.name for flow in model.flows if (flow.source, flow.target) == (state.name, way_out)
        ]:
            yield symbol, colour, flows


def _drawn_box(model: Model, state: State, centre: Floats) -> str:
    (left, top), (width, height) = centre - BOX / 2, BOX
    tags, compartments = list(_tags(model, state)), state.tunnels * max(state.memory, 1)
    label = state.name + (f" ({compartments})" if compartments > 1 else "")
    room = width - 18 - 16 * len(tags)
    squeeze = f' textLength="{room:.0f}" lengthAdjust="spacingAndGlyphs"' if 9 * len(label) > room else ""
    parts = [
        f'<rect x="{left:.0f}" y="{top:.0f}" width="{width:.0f}" height="{height:.0f}" rx="7" fill="#f1f5fa" '
        f'stroke="{_INK}" stroke-width="{3 if compartments > 1 else 1}"/>',
        f'<text x="{left + 9:.0f}" y="{top + 20:.0f}" font-size="14" font-weight="bold"{squeeze}>'
        f"{escape(label)}</text>",
    ]
    for i, line in enumerate(textwrap.wrap(state.meaning, 23, max_lines=3, placeholder=" …")):
        parts.append(
            f'<text x="{left + 9:.0f}" y="{top + 39 + 14 * i:.0f}" fill="{_QUIET}">{escape(line)}</text>'
        )
    for i, (symbol, colour, names) in enumerate(tags):
        parts.append(
            _tag(symbol, colour, left + width + 3 - 16 * (len(tags) - i), top + 15, ", ".join(names))
        )
    return f"<g><title>{escape(state.meaning or state.name)}</title>{''.join(parts)}</g>"


def _legend(model: Model, any_minor: bool, y: float) -> tuple[str, float]:
    """The key, and the width that it needs."""
    used = [_ENTRY] if model.entries else []
    used += [tag for way_out, tag in _EXITS.items() if any(flow.target is way_out for flow in model.flows)]
    parts, x = [], MARGIN
    for symbol, colour, meaning in used:
        parts += [
            _tag(symbol, colour, x + 7, y, meaning),
            f'<text x="{x + 19:.0f}" y="{y + 4:.0f}">{meaning}</text>',
        ]
        x += 36 + 6.2 * len(meaning)
    notes = ["(n): split by months into n compartments"] * (len(layout_of(model).cells) > len(model.states))
    notes += [f"Faint: under {MINOR:.0%} of the moves at both ends"] * any_minor
    for note in notes:
        parts.append(f'<text x="{x:.0f}" y="{y + 4:.0f}" fill="{_QUIET}">{note}</text>')
        x += 16 + 6.2 * len(note)
    return f"<g>{''.join(parts)}</g>", x
