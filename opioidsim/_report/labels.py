"""Plots and tables name a thing by its declared meaning, with its symbol after it."""

from collections.abc import Mapping
from typing import Literal

from compartmental import Model
from compartmental.engines.layout import layout_of
from opioidsim._files.results.folder import Contents

# A state can share its name with one of its compartments, which is a measure.
Kind = Literal["states", "measures"]

_LONGEST = 80  # letters of a meaning


def meanings_of(model: Model) -> dict[Kind, dict[str, str]]:
    """What a summary keeps under "meanings", since a stored result is shown without its model."""
    layout = layout_of(model)
    declared = (*model.flows, *model.entries, *model.outputs, *layout.totals)
    measures = {each.name: each.meaning for each in declared}
    for cell, name in enumerate(layout.cells):
        state = model.states[layout.cell_state[cell]]
        month, before = layout.cell_months[cell] + 1, layout.cell_remembered[cell]
        parts = [state.meaning or state.name * (name != state.name)]
        if state.tunnels > 1:
            parts.append(f"month {month}{'+' * int(month == state.tunnels)}")
        if state.memory:
            parts.append(f"after {before}{'+' * int(before == state.memory)} month{'s' * int(before > 1)}")
        measures[name] = ", ".join(filter(None, parts))
    return {"states": {state.name: state.meaning for state in model.states}, "measures": measures}


def meanings(result: Contents, kind: Kind) -> Mapping[str, str]:
    """A result that an early release stored has none, and shows symbols alone."""
    return result.summary.get("meanings", {}).get(kind, {})


def label(name: str, known: Mapping[str, str]) -> str:
    """Such as "On medication, month 2 (R2)"."""
    meaning = known.get(name)
    if not isinstance(meaning, str) or not meaning:  # an empty cell of a table is read as NaN
        return name
    if meaning.lower() == name.replace("_", " ").lower():
        return meaning
    return f"{meaning[:_LONGEST]}{'…' * (len(meaning) > _LONGEST)} ({name})"
