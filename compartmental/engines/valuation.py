"""Life years and QALYs of a finished run, from any engine: simulate first, value afterwards.

Where everyone stays in the model until death, life years are the years lived in it, counted from the head
counts at the start of each step, plus the years after the horizon if the model declares a tail.

Where people also leave alive, counting heads would take leaving for dying. Life years are then *minus* the
years lost to overdose death before the horizon, so that a difference between two runs is still years gained.
If people have a life table, the run itself counts those years, and does not stop at the horizon.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from compartmental.errors import InputError, check_name
from compartmental.language.vocabulary import LEAVE, Model
from .forces.adjustment import Adjustment, kinds_of
from .forces.exogenous import Exogenous
from .forces.moment import RunMoment, evaluate, per_cell
from .layout import Flags, Floats
from .trajectory import Trajectory

Basis = Literal["lived", "lost"]


@dataclass(frozen=True)
class Valuation:
    """What a run adds up to, in real people's years discounted to its start."""

    life_years: float  # years lived, or minus the years lost to overdose death
    qalys: float | None  # None unless the basis is "lived" and every state has a utility
    basis: Basis


@dataclass(frozen=True, eq=False)
class Weights:
    """The value of each part of one life, in years discounted to the start of the run.

    On the basis "lived", a life counts `step_years[k]` for each step k that it begins alive, plus
    `tail_years[cell]` if it is in that cell at the horizon; for QALYs, multiply each by the `utility` of the
    cell at that time. On the basis "lost", it counts minus `years_lost[k]` if it ends by overdose in step k.
    """

    basis: Basis
    step_years: Floats  # [step]
    tail_years: Floats  # [cell]
    utility: Floats | None  # [time, cell]
    tail_reads: Flags  # [state, flow]: those whose actual size its tail asks for
    reads_flows: bool  # whether any tail or utility asks for one

    @property
    def years_lost(self) -> Floats:
        """By step: the steps that someone who dies in it would have begun alive before the horizon."""
        return np.append(np.cumsum(self.step_years[:0:-1])[::-1], 0.0)


def basis_of(model: Model) -> Basis:
    return "lost" if any(flow.target is LEAVE for flow in model.flows) else "lived"


def check_discount(discount: float) -> None:
    if not (math.isfinite(discount) and 0 <= discount < 1):
        raise InputError(f"The discount rate is {discount}. Give a share from 0 to below 1, such as 0.03.")


def value_of(trajectory: Trajectory, discount: float = 0.03, as_published: bool = False) -> Valuation:
    """The life years and QALYs of a run. A year that begins t years into it counts (1 + discount)^−t.

    `as_published` leaves the years after the horizon undiscounted, to compare with a paper that did.
    """
    if trajectory.years_lost is not None:
        return Valuation(-trajectory.years_lost, None, "lost")
    weights = weights_of(trajectory, discount, as_published)
    if weights.basis == "lost":
        return Valuation(-float((trajectory["overdose_deaths"] * weights.years_lost).sum()), None, "lost")
    stocks = trajectory.stocks
    years = np.vstack([stocks[:-1] * weights.step_years[:, None], stocks[-1] * weights.tail_years])
    qalys = None if weights.utility is None else float((years * weights.utility).sum())
    return Valuation(float(years.sum()), qalys, "lived")


def weights_of(trajectory: Trajectory, discount: float = 0.03, as_published: bool = False) -> Weights:
    """The weights behind `value_of`, with which single lives can be valued too."""
    check_discount(discount)
    setup = trajectory.setup
    exogenous, elapsed = Exogenous(setup, stepped=True), setup.times - setup.times[0]
    step_years, cells = setup.dt * (1 + discount) ** -elapsed[:-1], len(setup.layout.cells)
    if basis_of(setup.model) == "lost":
        none = np.zeros((len(setup.layout.states), len(setup.layout.flows)), dtype=bool)
        return Weights("lost", step_years, np.zeros(cells), None, none, False)
    times = setup.times.tolist()
    adjustments: Sequence[Adjustment | None] = trajectory.adjustments or [None] * len(times)
    start = RunMoment(exogenous, 0, times[0], trajectory.stocks[0], adjustment=adjustments[0])
    unknowable = {variable.name: math.nan for variable in setup.model.variables}

    def moment(i: int) -> RunMoment:
        return RunMoment(exogenous, i, times[i], trajectory.stocks[i], unknowable, start, adjustments[i])

    tail, reads = _tail_years(trajectory, partial(moment, setup.steps), 0.0 if as_published else discount)
    utility = None
    if all(state.utility is not None for state in setup.model.states):
        timeless = not exogenous.series and not any(callable(state.utility) for state in setup.model.states)
        rows = [_utilities(moment(step)) for step in range(1 if timeless else len(times))]
        utility = np.broadcast_to(np.array(rows, dtype=float), trajectory.stocks.shape)
    if not np.isfinite(tail).all() or (utility is not None and not np.isfinite(utility).all()):
        raise InputError(
            f"Model '{setup.model.name}': a utility or the tail is not a finite number. They are read after "
            "the run, so they may depend on parameters, levers, time and counts, but not on variables."
        )
    return Weights("lived", step_years, tail, utility, reads, bool(reads.any() or exogenous.flows_read))


def _utilities(x: RunMoment) -> list[float]:
    states = x._exogenous.setup.model.states
    return [u for s in states for u in per_cell(s.utility or 0.0, x, s.name, f"the utility of '{s.name}'")]


def _tail_years(
    trajectory: Trajectory, horizon: Callable[[], RunMoment], discount: float
) -> tuple[Floats, Flags]:
    """The mean by cell, and `tail_reads`. Life is not linear in risk, so survivors are valued by kind."""
    setup, survivors, exogenous = trajectory.setup, trajectory.survivors, horizon()._exogenous
    model, layout, elapsed = setup.model, setup.layout, setup.steps * setup.dt

    def years_in(state: str, own: Floats) -> float:
        x = horizon()
        x._own = own
        alive = np.atleast_1d(evaluate(model.tail[state], x, f"the tail of '{state}'"))
        return float((alive * (1 + discount) ** -(elapsed + np.arange(len(alive)) / 12)).sum() / 12)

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
        years[cells] += gained / np.maximum(trajectory.stocks[-1, cells], 1e-300)
    return years, reads
