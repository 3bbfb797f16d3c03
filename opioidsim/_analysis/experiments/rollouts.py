"""Whole epidemics as units: each *rollout* has its own rates, and a random shock to its states each year.

The model's own formulas are read with an array in place of each parameter, so all the units step at once.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from compartmental import InputError, Series
from compartmental.engines.forces.exogenous import Exogenous
from compartmental.engines.forces.moment import RunMoment
from compartmental.engines.forces.reading import Reader
from compartmental.engines.layout import GONE, Floats
from compartmental.engines.setup import Setup
from compartmental.language.trends import month_name
from .units import FIRST_YEAR, LAST_YEAR, Units

ARMS = ("status-quo", "decline-11.3")
BASELINE = 2015  # a year's state is read in its middle, which is also when the decline begins
# The trends bend only at mid-year, so they are smooth within each quarter.
STEPS_PER_YEAR = 4
# Runge-Kutta's error grows with the fourth power of a step's hazard, and is about 1e-3 at this one.
_MOST_HAZARD = 0.75


@dataclass(frozen=True, eq=False)
class UnitDraws:
    """All that makes units differ. Both arms share it.

    `values` holds the parameters that are drawn, by unit. `shocks` multiplies the states in the middle of
    each year after the first, as [year, state, unit].
    """

    values: Mapping[str, Floats]
    shocks: Floats


def draw_units(setup: Setup, size: int, spread: float, noise: float, rng: np.random.Generator) -> UnitDraws:
    """Log-normal multipliers with mean 1, so nothing is negative. The trends are the same for all."""

    def multipliers(variation: float, shape: int | tuple[int, ...]) -> Floats:
        variance = math.log1p(variation**2)
        return rng.lognormal(-variance / 2, math.sqrt(variance), shape)

    values = {}
    for parameter in setup.model.parameters:
        value = setup.base[parameter.name]
        if isinstance(value, Series):
            raise InputError(f"Parameter '{parameter.name}' is a series. An experiment needs one number.")
        if parameter.lower == 0 and parameter.unit != "year":
            values[parameter.name] = value * multipliers(spread, size)
    years = math.floor(setup.times[-1] - setup.times[0])
    return UnitDraws(values, multipliers(noise, (years, len(setup.layout.cells), size)))


def roll_out(setup: Setup, drawn: UnitDraws, mediation_year: int) -> Units:
    """Both arms of every unit."""
    steps = round((LAST_YEAR + 1 - setup.model.start) * STEPS_PER_YEAR)
    setup = replace(setup, steps_per_year=STEPS_PER_YEAR, steps=steps)
    years = (BASELINE, mediation_year)
    states, outcomes, series = zip(*(_arm(setup.with_scenario(a), drawn, years) for a in ARMS), strict=True)
    before, untreated, treated = states[0][0], states[0][1], states[1][1]
    return Units(
        {f"{name}_{BASELINE}": value for name, value in before.items()},
        {f"{name}_{mediation_year}": np.array([untreated[name], treated[name]]) for name in treated},
        np.array(outcomes),
        f"illicit_deaths_{BASELINE}",
        (f"I_{BASELINE}",),
        setup.times,
        series,
    )


def _arm(
    setup: Setup, drawn: UnitDraws, years: tuple[int, ...]
) -> tuple[list[dict[str, Floats]], Floats, dict[str, Floats]]:
    """The state in each of `years`, the outcome, and the units' mean over time."""
    exogenous, layout = Exogenous(setup, {**setup.values, **drawn.values}), setup.layout
    reader, size = Reader(exogenous), drawn.shocks.shape[-1]
    living = layout.link_target != GONE

    def forces(step: int, t: float) -> tuple[Floats, Floats]:
        x = RunMoment(exogenous, step, t)
        links, entries = np.array(reader.raw_links(x)), np.array(reader.raw_entries(x))
        if not (hazard := links.max()) <= _MOST_HAZARD:
            raise InputError(
                f"In {month_name(t)} one unit has a rate of {hazard / setup.dt:.3g} a year, and the most is "
                f"{_MOST_HAZARD / setup.dt:g}. Lower --spread, or the parameters behind it."
            )
        return links, entries

    def slope(y: Floats, links: Floats, entries: Floats) -> Floats:
        """Of the states and, last, the step's overdose deaths."""
        taken, change = y[layout.link_cell] * links, np.zeros_like(y)
        for link, people in enumerate(taken):
            change[layout.link_cell[link]] -= people
            if living[link] or layout.link_overdose[link]:
                change[layout.link_target[link]] += people  # GONE is the last row
        for cell, people in zip(layout.entry_cell, entries, strict=True):
            change[cell] += people
        return change

    y = np.array([*reader.raw_initial(RunMoment(exogenous, 0, setup.model.start)), np.zeros(size)])
    states, outcome, means, closing = {}, np.zeros(size), [y.mean(axis=1)], forces(0, setup.model.start)
    for step, t in enumerate(setup.times[:-1].tolist()):
        opening, middle, closing = closing, forces(step, t + setup.dt / 2), forces(step, t + setup.dt)
        y[-1] = 0
        k1 = slope(y, *opening)
        k2 = slope(y + k1 / 2, *middle)
        k3 = slope(y + k2 / 2, *middle)
        y = y + (k1 + 2 * k2 + 2 * k3 + slope(y + k3, *closing)) / 6
        outcome += y[-1] * (t >= FIRST_YEAR)
        elapsed, within = divmod(step + 1, STEPS_PER_YEAR)
        if not within:
            y[:-1] *= drawn.shocks[elapsed - 1]
            if (year := int(t)) in years:
                states[year] = _state(reader, RunMoment(exogenous, step + 1, t + setup.dt, y[:-1].copy()))
        means.append(y.mean(axis=1))
    *stocks, deaths = np.transpose(means)
    series = dict(zip(layout.cells, stocks, strict=True)) | {"overdose_deaths": deaths[1:]}
    return [states[year] for year in years], outcome, series


def _state(reader: Reader, x: RunMoment) -> dict[str, Floats]:
    """Head counts, and overdose deaths a year at that instant, as the paper reads them."""
    levels = {level.name: reader.level(level, x) for level in reader.levels}
    illicit = levels["illicit_overdose_death_rate"]
    return {**x.count, "rx_deaths": levels["overdose_death_rate"] - illicit, "illicit_deaths": illicit}
