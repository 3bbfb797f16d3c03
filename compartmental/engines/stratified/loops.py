"""The stratified model's inner loops. Import this late, since it loads Numba."""

import numpy as np

from compartmental.engines.compiled import compiled_lean
from compartmental.engines.forces.reading import ROUNDING
from compartmental.engines.layout import GONE, Flags, Floats, Ints


@compiled_lean
def own_amounts(
    first_link: Ints,
    link_flow: Ints,
    remainder: Flags,
    overdose: Flags,
    euler: bool,
    links: Floats,
    frailty: Floats,
    ratios: Floats,
    amounts: Floats,
    gave_way: Flags,
) -> None:
    """See `strata.personal_links`."""
    for draw, kind, stratum in np.ndindex(amounts.shape[:3]):
        declared, z = links[draw % len(links)], frailty[draw % len(frailty), stratum]
        h, own = ratios[kind, stratum], amounts[draw, kind, stratum]
        for cell in range(len(first_link) - 1):
            rest, added, dying, moving = -1, 0.0, 0.0, 0.0
            for link in range(first_link[cell], first_link[cell + 1]):
                frail = declared[link] * z[link_flow[link]]
                own[link] = frail * h[link]
                if remainder[link]:
                    rest = link
                    continue
                added += frail - declared[link]
                dying += own[link] * overdose[link]
                moving += own[link] * (not overdose[link])
            ran_out = rest >= 0 and declared[rest] - added < -ROUNDING
            if rest >= 0:
                own[rest] = max(declared[rest] - added, 0.0) * z[link_flow[rest]] * h[rest]
                dying += own[rest] * overdose[rest]
                moving += own[rest] * (not overdose[rest])
            over = euler and dying + moving > 1 + ROUNDING
            gave_way[draw, kind, stratum, cell] = over or ran_out
            if over:
                for link in range(first_link[cell], first_link[cell + 1]):
                    own[link] *= (
                        1 / max(dying, 1.0) if overdose[link] else max(1 - dying, 0.0) / (moving or 1.0)
                    )


@compiled_lean
def take_links(
    first_link: Ints,
    link_target: Ints,
    probs: Floats,
    people: Floats,
    stayed: Floats,
    arrived: Floats,
    moves: Floats,
) -> None:
    """Move `people` by [draw, stratum, row], adding to those who `arrived` and to each link's `moves`."""
    for draw, stratum in np.ndindex(stayed.shape[:2]):
        own, there = probs[draw % len(probs), stratum], arrived[draw, stratum]
        for cell in range(len(first_link) - 1):
            left = here = people[draw % len(people), stratum, cell]
            for link in range(first_link[cell], first_link[cell + 1]):
                taken = here * own[link]
                left -= taken
                moves[draw, link] += taken
                if link_target[link] != GONE:
                    there[link_target[link]] += taken
            # Rounding can leave a cell that empties a hair below zero.
            stayed[draw, stratum, cell] = max(left, 0.0)


@compiled_lean
def take_steps(
    first_link: Ints,
    link_target: Ints,
    cell_next: Ints,
    probs: Floats,
    people: Floats,
    stayed: Floats,
    arrived: Floats,
    moves: Floats,
) -> None:
    """`take_links` by step. Each adds to the next row of `people`, and works in `stayed`."""
    for step in range(len(probs)):
        take_links(first_link, link_target, probs[step], people[step], stayed, arrived[step], moves[step])
        for draw, stratum in np.ndindex(stayed.shape[:2]):
            after = people[step + 1, draw, stratum]
            for cell in range(len(after)):
                after[cell_next[cell]] += stayed[draw, stratum, cell]
            for cell in range(len(after)):
                after[cell] += arrived[step, draw, stratum, cell]
