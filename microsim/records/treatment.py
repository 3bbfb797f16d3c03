"""Where a model has treatment and relapse, as far as the names of its flows tell."""

import numpy as np

from compartmental.engines.layout import Flags, Layout

RELAPSE, INITIATION = "relapse", "initiation"


def links_named(layout: Layout, name: str) -> Flags:
    """Those that lead to a state."""
    named = np.isin(layout.flows, layout.groups.get(name, ()))
    return named[layout.link_flow] & (layout.link_target >= 0)


def treatment_states(layout: Layout) -> list[int]:
    """The states to which `initiation` leads."""
    return sorted(set(layout.cell_state[layout.link_target[links_named(layout, INITIATION)]].tolist()))
