"""How the gap between the microsimulation and the compartmental model shrinks with more people or steps."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
import pandas as pd
from scipy import stats

from compartmental import InputError
from compartmental.engines.expected import expected, run_chain
from compartmental.engines.layout import Floats
from compartmental.engines.ode import ode
from compartmental.engines.setup import Conversion, Setup, own_cycle_only
from compartmental.engines.tasks import Mapper
from microsim.draws import RandomStreams
from microsim.people.stratify import chain_for
from microsim.prepared import PreparedArm
from microsim.simulate import simulate
from .crosscheck.moments import Moments

_LARGEST = 3e6  # simulated people, unless the caller chooses the scales
_DECADES = 3
_RESAMPLES = 2000


@dataclass(frozen=True, eq=False)
class Convergence:
    """The results of `converge`.

    Attributes
    ----------
    errors
        By scale: the average number of simulated people, and the error with its 95% interval. A run's error
        is its root mean square gap from the cohort model over compartments and times, each compartment
        relative to its average size.
    slope
        Of log error on log people, with a 95% interval from resampling the replicates.
    bias
        By scale and headline total: the mean relative gap from the cohort model, with its 95% interval.
        It is zero without feedback.
    step_bias
        By conversion, steps per year and headline total: the relative gap from the limit of short steps.
    """

    errors: pd.DataFrame
    slope: tuple[float, float, float]
    bias: pd.DataFrame
    step_bias: pd.DataFrame


def default_scales(prepared: PreparedArm, largest: float | None = None) -> list[float]:
    """A scale for each of three decades below `largest`, which by default gives a few million people."""
    people = prepared.expected.stocks.sum(axis=1).mean()
    largest = largest or 10 ** float(np.floor(np.log10(_LARGEST / max(people, 1))))
    return [float(f"{largest / 10**decades:.6g}") for decades in range(_DECADES, -1, -1)]


def converge(
    prepared: PreparedArm, scales: Sequence[float], replicates: int, seed: int, mapper: Mapper = map
) -> Convergence:
    if len(set(scales)) < 2 or replicates < 2:
        raise InputError("A slope and its interval need at least two scales and two replicates.")
    setup, scales = prepared.setup, sorted(set(scales))
    chain = chain_for(prepared)
    moments = Moments(chain, 1.0)
    tasks = [
        (scale, RandomStreams(seed, s * replicates + r + 1))
        for s, scale in enumerate(scales)
        for r in range(replicates)
    ]
    results = np.array(list(mapper(lambda task: _gaps(prepared, moments, *task), tasks)))
    results = results.reshape(len(scales), replicates, -1)
    people = np.array(scales) * chain.trajectory.stocks.sum(axis=1).mean()

    squared = results[..., 0]
    picks = np.random.default_rng(seed).integers(replicates, size=(len(scales), _RESAMPLES, replicates))
    resampled = np.sqrt(squared[np.arange(len(scales))[:, None, None], picks].mean(axis=2))
    error = np.sqrt(squared.mean(axis=1))
    slope, *others = np.polyfit(np.log(people), np.log(np.column_stack([error, resampled]) + 1e-300), 1)[0]
    low, high = np.percentile(resampled, [2.5, 97.5], axis=1)
    errors = pd.DataFrame({"scale": scales, "persons": people, "error": error, "low": low, "high": high})

    rows, t = [], stats.t.ppf(0.975, replicates - 1)
    for scale, size, gaps in zip(scales, people, results[..., 1:], strict=True):
        for measure, gap in zip(setup.layout.headline, gaps.T, strict=True):
            mean, reach = gap.mean(), t * gap.std(ddof=1) / np.sqrt(replicates)
            rows.append((scale, size, measure, mean, mean - reach, mean + reach))
    bias = pd.DataFrame(rows, columns=["scale", "persons", "measure", "bias", "low", "high"])
    least, most = np.percentile(others, [2.5, 97.5]).tolist()
    return Convergence(errors, (float(slope), least, most), bias, step_bias(setup))


def _gaps(prepared: PreparedArm, moments: Moments, scale: float, streams: RandomStreams) -> Floats:
    """One run's mean squared error, then the relative gap of each headline total."""
    run, chain = simulate(prepared, streams, scale, threads=1), moments.chain
    truth, moves = chain.trajectory, moments.moves
    setup, sizes = prepared.setup, truth.stocks.mean(axis=0)
    error = (run.trajectory.stocks - truth.stocks)[:, sizes > 0] / sizes[sizes > 0]
    # Expected moves given the counts have the mean of the moves drawn, with far less Monte Carlo error.
    if chain.feedback:
        moments = Moments(run_chain(setup, chain.strata, driven_by=run.trajectory), 1.0)
    if chain.strata:
        made = moves.of(run.trajectory.flows, moments.chain.trajectory.entries)
    else:
        made = moments.given(run.trajectory.stocks[:-1])[0].moves
    totals = dict(zip(moves.names, made.sum(axis=0), strict=True))
    for total, extra in zip(setup.layout.totals, run.trajectory.extras.sum(axis=0), strict=True):
        totals[total.name] += extra
    gaps = [
        totals[name] / truth.total(name) - 1 if truth.total(name) else 0.0 for name in setup.layout.headline
    ]
    return np.array([np.mean(error**2), *gaps])


def step_bias(setup: Setup) -> pd.DataFrame:
    """Empty for a model that is defined by the month. People are taken as alike."""
    columns = ["conversion", "steps_per_year", "measure", "bias"]
    if own_cycle_only(setup.model):
        return pd.DataFrame(columns=columns)
    headline, totals = setup.layout.headline, {}
    for conversion in get_args(Conversion) if setup.layout.continuous else ("euler",):
        for finer in (1, 2, 4):
            per_year, steps = setup.steps_per_year * finer, setup.steps * finer
            with suppress(InputError):  # a rate too high for an Euler step of this length
                run = expected(replace(setup, conversion=conversion, steps_per_year=per_year, steps=steps))
                totals[conversion, per_year] = np.array([run.total(name) for name in headline])
    if setup.layout.continuous:
        solved = ode(setup)
        limit = np.array([solved.total(name) for name in headline])
    else:
        *_, coarse, fine = totals.values()
        limit = 2 * fine - coarse  # Richardson: Euler's error halves with the step
    rows = [
        (conversion, steps_per_year, name, value / exact - 1 if exact else 0.0)
        for (conversion, steps_per_year), values in totals.items()
        for name, value, exact in zip(headline, values, limit, strict=True)
    ]
    return pd.DataFrame(rows, columns=columns)
