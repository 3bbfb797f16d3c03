"""A model of rates with several steps in place of each one.

A clock ticks only at the end of a step, so someone who arrives within a month stays in month 0 for the rest
of it and all of the next. Here clocks tick at every shorter step, and formulas still read whole months.
"""

from dataclasses import replace

from compartmental import Flow, InputError, Moment, Rate, State
from compartmental.engines.setup import Setup
from compartmental.language.checks import compartment_names
from compartmental.language.formulas import Computed

FINER = 4
_MOST_COMPARTMENTS = 400  # an exact step slows with their cube


class _InMonths:
    """The moment `x`, with its clocks in months and not in steps."""

    def __init__(self, x: Moment) -> None:
        self._x = x

    @property
    def months(self) -> int:
        return int(self._x.months // FINER)

    @property
    def remembered(self) -> int:
        return int((self._x.remembered - 1) // FINER + 1)

    def __getattr__(self, name: str) -> Computed:
        return getattr(self._x, name)


def _finer_state(state: State) -> State:
    """The first part of each compartment keeps its name, so that starting counts and `into` still find it."""
    tunnels, memory = (FINER * (n - 1) + 1 for n in (state.tunnels, max(state.memory, 1)))
    names = compartment_names(state)
    labels = tuple(
        names[r // FINER * state.tunnels + m // FINER] + f" +{r % FINER}+{m % FINER}".removesuffix(" +0+0")
        for r in range(memory)
        for m in range(tunnels)
    )
    return replace(state, tunnels=tunnels, memory=state.memory and memory, labels=labels, utility=None)


def _finer_flow(flow: Flow) -> Flow:
    if not (isinstance(flow.chance, Rate) and callable(formula := flow.chance.value)):
        return flow
    return replace(flow, chance=Rate(lambda p, x: formula(p, _InMonths(x))))


def in_shorter_steps(setup: Setup) -> Setup:
    model = setup.model
    for variable in model.variables:
        if variable.update:
            raise InputError(f"its steps are exact, and variable '{variable.name}' is updated monthly.")
    if len(setup.layout.cells) > len(model.states):
        states = [_finer_state(state) for state in model.states]
        if (cells := sum(len(state.labels) for state in states)) > _MOST_COMPARTMENTS:
            raise InputError(
                f"shorter steps take {cells:,} compartments, and the most is {_MOST_COMPARTMENTS}."
            )
        model = replace(model, states=states, flows=[_finer_flow(flow) for flow in model.flows])
    return replace(setup, model=model, steps_per_year=FINER * setup.steps_per_year, steps=FINER * setup.steps)
