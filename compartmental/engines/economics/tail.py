"""The years that the people in each cell at the horizon go on to live, if the model declares a tail."""

import numpy as np

from compartmental.engines.forces.adjustment import kinds_of
from compartmental.engines.forces.moment import evaluate
from compartmental.engines.layout import Flags, Floats
from compartmental.engines.trajectory import Trajectory
from compartmental.errors import InputError, check_name
from .prices import Hindsight
from .terms import Terms


def tail_years(run: Trajectory, moments: Hindsight, terms: Terms, discount: float) -> tuple[Floats, Flags]:
    """The mean by cell, discounted; and by [state, flow], those whose actual size its tail asks for.

    Life is not linear in risk, so survivors are valued by kind.
    """
    setup, survivors, exogenous = run.setup, run.survivors, moments.exogenous
    model, layout, elapsed = setup.model, setup.layout, setup.times[-1] - terms.discount_from

    def years_in(state: str, own: Floats) -> float:
        x = moments.at(setup.steps)
        x._own = own
        alive = np.atleast_1d(evaluate(model.tail[state], x, f"the tail of '{state}'"))
        valued = alive * (1 + discount) ** -(elapsed + np.arange(len(alive)) / 12)
        return float((valued.sum() - (1 - terms.at_start) * valued[:1].sum()) / 12)

    years, reads = np.zeros(len(layout.cells)), np.zeros((len(layout.states), len(layout.flows)), dtype=bool)
    for state in model.tail:
        check_name("state", state, exogenous.spans, f"Model '{model.name}', tail")
        cells, exogenous.flows_read = slice(*exogenous.spans[state]), set()
        years[cells] = usual = years_in(state, np.ones(len(layout.flows)))
        read = reads[layout.states.index(state)] = np.isin(layout.flows, list(exogenous.flows_read))
        if survivors is None or not read.any() or not (there := survivors.people[:, cells].sum(axis=1)).any():
            continue
        kind, multipliers = kinds_of(survivors.multiplier[there > 0][:, read], there[there > 0])
        own = np.ones((len(multipliers), len(read)))
        own[:, read] = multipliers
        gains = np.array([years_in(state, each) - usual for each in own])[kind, None]
        gained = (survivors.people[there > 0, cells] * gains).sum(axis=0)
        years[cells] += gained / np.maximum(run.stocks[-1, cells], 1e-300)
    if not np.isfinite(years).all():
        raise InputError(
            f"Model '{model.name}': the tail is not a finite number. It is read after the run, so it may "
            "depend on parameters, levers, time and counts, but not on variables."
        )
    return years, reads
