"""Plots and tables name a thing by its declared meaning, with its symbol after it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from compartmental import Model
from compartmental.engines.layout import layout_of
from compartmental.language.checks import cycle_name
from compartmental.language.vocabulary import DEATHS, Exit
from opioidsim._files.results.folder import Contents

# A state can share its name with one of its compartments, which is a measure.
Kind = Literal["states", "measures"]

_LONGEST = 80  # letters of a meaning


@dataclass(frozen=True)
class Lead:
    """The total that a report opens with, and what it calls it."""

    measure: str = DEATHS
    noun: str = "overdose deaths"

    @property
    def title(self) -> str:
        return self.noun[0].upper() + self.noun[1:]

    @property
    def brief(self) -> str:
        return self.noun.removeprefix("overdose ")

    def shows(self, measure: str) -> bool:
        """Every model has a total of overdose deaths, and it is hidden where there is no overdose."""
        return measure != DEATHS or self.measure == DEATHS


def lead_for(model: Model) -> Lead:
    layout = layout_of(model)
    if layout.lead == DEATHS:
        return Lead()
    return Lead(layout.lead, "deaths" if len(layout.fatal) else f"events of {layout.lead}")


def lead_of(summary: Mapping[str, Any]) -> Lead:
    """A result that an early release stored always leads with overdose deaths."""
    return Lead(**summary.get("lead", {}))


def meanings_of(model: Model) -> dict[Kind, dict[str, str]]:
    """What a summary keeps under "meanings", since a stored result is shown without its model."""
    layout, cycle = layout_of(model), cycle_name(model)
    declared = (*model.flows, *model.entries, *model.outputs, *layout.totals)
    measures = {each.name: each.meaning for each in declared}
    for cell, name in enumerate(layout.cells):
        state = model.states[layout.cell_state[cell]]
        month, before = layout.cell_months[cell] + 1, layout.cell_remembered[cell]
        parts = [state.meaning or state.name * (name != state.name)]
        if state.tunnels > 1:
            parts.append(f"{cycle} {month}{'+' * int(month == state.tunnels)}")
        if state.memory:
            parts.append(f"after {before}{'+' * int(before == state.memory)} {cycle}{'s' * int(before > 1)}")
        measures[name] = ", ".join(filter(None, parts))
    return {"states": {state.name: state.meaning for state in model.states}, "measures": measures}


def endings_of(model: Model) -> dict[str, str]:
    """The kind of exit of each flow that ends a life in the model. Keep it in the summary, for the report."""
    return {flow.name: flow.target.value for flow in model.flows if isinstance(flow.target, Exit)}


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
