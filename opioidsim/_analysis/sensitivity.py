"""Which parameters a result depends on: one at a time, and all at once by Sobol's or Morris's method."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from compartmental import InputError
from compartmental.engines.batch import MakeRunner, Runner
from compartmental.engines.layout import Flags, Floats
from compartmental.engines.outcome import Outcome
from compartmental.engines.setup import Setup
from .ranges import Span, narrowed

Evaluate = Callable[[Floats], Floats]
Explain = Callable[[Floats], str]  # why the model refused a row of inputs

ONE_WAY_POINTS = 9  # along each range, so that a response that turns is not missed
MORRIS_LEVELS = 4
MOST_LOST = 0.1  # the share of a global sample that may be lost to refused runs
MOST_RUNS = 5_000_000
_PILOT = 16  # samples run first, so that hopeless ranges are refused at once
_TRIAL, _LOST_IN_TRIAL = 64, 0.04  # strict enough that the whole sample then stays within MOST_LOST
_NARROWINGS = 6


@dataclass(frozen=True, eq=False)
class Response:
    """The outcome as a function of `parameters`; with a `baseline`, the outcome less the baseline's."""

    setup: Setup
    parameters: Sequence[str]
    outcome: Outcome
    baseline: Setup | None = None
    runners: Sequence[MakeRunner] = (Runner, Runner)  # for each of the two

    @cached_property
    def _runners(self) -> list[Runner]:
        both = zip(self.runners, (self.setup, self.baseline), strict=False)
        return [runner(setup, self.parameters, ()) for runner, setup in both if setup is not None]

    @property
    def untraceable(self) -> str | None:
        """Why the runs cannot be compiled, if they cannot."""
        return next(filter(None, (runner.untraceable for runner in self._runners)), None)

    def __call__(self, inputs: Floats) -> Floats:
        """For each row of values; NaN where the model refuses to run."""
        first, *others = (self.outcome.totals(runner, inputs) for runner in self._runners)
        return first - others[0] if others else first

    def why_refused(self, inputs: Floats) -> str:
        return next(filter(None, (self.outcome.refusal(runner, inputs) for runner in self._runners)), "")


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """What one method found."""

    table: pd.DataFrame  # a row for each parameter, the most influential first
    inputs: Floats  # [run, parameter]
    values: Floats  # [run]: NaN if the model refused it
    used: Flags  # the runs behind the table: a global method loses a whole sample with any one of its runs


def one_way(evaluate: Evaluate, spans: Sequence[Span], centre: Floats) -> Sensitivity:
    """Move each parameter across its range, with the others at `centre`."""
    inputs = np.tile(centre, (len(spans), ONE_WAY_POINTS, 1))
    for i, span in enumerate(spans):
        inputs[i, :, i] = np.linspace(span.low, span.high, ONE_WAY_POINTS)
    inputs = inputs.reshape(-1, len(spans))
    values = evaluate(inputs)
    curves = pd.DataFrame(values.reshape(len(spans), -1))
    least, greatest = curves.min(axis=1), curves.max(axis=1)
    columns = {"at_low": curves.iloc[:, 0], "at_high": curves.iloc[:, -1], "least": least}
    columns |= {"greatest": greatest, "swing": greatest - least, "refused": curves.isna().sum(axis=1)}
    return Sensitivity(_ranked(spans, "swing", columns), inputs, values, ~np.isnan(values))


def check_samples(method: str, samples: int, parameters: int) -> None:
    if not isinstance(samples, int) or samples < _PILOT:
        raise InputError(f"Samples is {samples}. Give a whole number, {_PILOT} or more.")
    if method == "sobol" and samples & (samples - 1):
        raise InputError(f"Sobol's samples must be a power of 2, such as {2 ** round(math.log2(samples))}.")
    if samples * (parameters + 2) > MOST_RUNS:
        raise InputError(
            f"{samples:,} samples of {parameters} parameters are more than {MOST_RUNS:,} runs. Take fewer."
        )


def _sample(method: str, spans: Sequence[Span], samples: int, seed: int) -> Floats:
    """The runs of a global method, one sample after another."""
    from SALib.sample import morris, sobol

    problem, sampling = _problem(spans), _seeds(seed)[0]
    if method == "sobol":
        return np.asarray(sobol.sample(problem, samples, calc_second_order=False, seed=sampling))
    # Rounding in SALib's scaling can step just outside a range that ends at a parameter's limit.
    inputs = morris.sample(problem, samples, num_levels=MORRIS_LEVELS, seed=sampling)
    return np.clip(inputs, [span.low for span in spans], [span.high for span in spans])


def runnable(
    response: Response, spans: Sequence[Span], centre: Floats, method: str, samples: int, seed: int
) -> tuple[list[Span], str]:
    """The ranges, all halved toward `centre` until the model runs on nearly every sample; and a note if so.

    All shrink alike, so that none loses rank merely for being the one that the model refuses.
    """
    trial, reason = min(samples, _TRIAL), ""
    for halvings in range(_NARROWINGS + 1):
        own = [narrowed(span, middle, 2**halvings) for span, middle in zip(spans, centre, strict=True)]
        inputs = _sample(method, own, trial, seed)
        refused = np.isnan(response(inputs))
        if refused.reshape(trial, -1).any(axis=1).mean() <= _LOST_IN_TRIAL:
            note = (
                "The model refuses too many runs over the usual ranges, so each is narrowed to "
                f"1/{2**halvings} about its central value. Choose your own with --vary or --share. "
                f"One refusal: {reason}"
            )
            return own, note * bool(halvings)
        reason = reason or response.why_refused(inputs[refused.argmax()])
    return list(spans), ""


def sobol(
    evaluate: Evaluate, spans: Sequence[Span], samples: int, seed: int, why: Explain = str
) -> Sensitivity:
    """First-order and total indices with 95% bootstrap intervals, for independent uniform parameters."""
    from SALib.analyze.sobol import analyze

    inputs, values, used = _run_samples("sobol", evaluate, spans, samples, seed, why)
    problem, resampling = _problem(spans), _seeds(seed)[1]
    found = analyze(problem, values[used], calc_second_order=False, num_resamples=200, seed=resampling)
    columns = _with_interval("first", found["S1"], found["S1_conf"])
    columns |= _with_interval("total", found["ST"], found["ST_conf"])
    return Sensitivity(_ranked(spans, "total", columns), inputs, values, used)


def morris(
    evaluate: Evaluate, spans: Sequence[Span], samples: int, seed: int, why: Explain = str
) -> Sensitivity:
    """Elementary effects over `samples` trajectories, each as the change across a parameter's whole range."""
    from SALib.analyze.morris import analyze

    inputs, values, used = _run_samples("morris", evaluate, spans, samples, seed, why)
    problem, resampling = _problem(spans), _seeds(seed)[1]
    found = analyze(problem, inputs[used], values[used], num_levels=MORRIS_LEVELS, seed=resampling)
    columns = _with_interval("mu_star", np.asarray(found["mu_star"]), np.asarray(found["mu_star_conf"]))
    columns |= {"mu": np.asarray(found["mu"]), "sigma": np.asarray(found["sigma"])}
    return Sensitivity(_ranked(spans, "mu_star", columns), inputs, values, used)


def _run_samples(
    method: str, evaluate: Evaluate, spans: Sequence[Span], samples: int, seed: int, why: Explain
) -> tuple[Floats, Floats, Flags]:
    """Every run's inputs and result, and whether its whole sample could be run."""
    check_samples(method, samples, len(spans))
    inputs = _sample(method, spans, samples, seed)
    each, values = len(inputs) // samples, np.empty(0)
    for count, allowed in {_PILOT: 0.5, samples: MOST_LOST}.items():
        values = np.concatenate([values, evaluate(inputs[len(values) : count * each])])
        lost = np.isnan(values).reshape(count, each).any(axis=1)
        if lost.mean() > allowed:
            raise InputError(
                f"The model refuses a run in {lost.sum():,} of {count:,} samples, too many to leave out. "
                "Narrow the ranges with --vary or --share. "
                f"The first: {why(inputs[np.isnan(values).argmax()])}"
            )
    used = np.repeat(~lost, each)
    if np.ptp(values[used]) <= 1e-12 * np.abs(values[used]).max():
        raise InputError("The result is the same in every run. Vary other parameters, or move the window.")
    return inputs, values, used


def _problem(spans: Sequence[Span]) -> dict[str, object]:
    bounds = [[span.low, span.high] for span in spans]
    return {"num_vars": len(spans), "names": [span.parameter for span in spans], "bounds": bounds}


def _seeds(seed: int) -> list[int]:
    """SALib takes 0 for no seed at all."""
    return [int(word) // 2 + 1 for word in np.random.SeedSequence(seed).generate_state(2)]


def _with_interval(name: str, value: Floats, reach: Floats) -> dict[str, Floats]:
    return {name: value, f"{name}_low": value - reach, f"{name}_high": value + reach}


def _ranked(spans: Sequence[Span], by: str, columns: dict[str, Floats]) -> pd.DataFrame:
    table = pd.DataFrame(map(vars, spans)).assign(**columns)
    return table.sort_values(by, ascending=False, kind="stable", ignore_index=True)
