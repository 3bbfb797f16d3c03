"""Settling what is fitted to what: the user's choices over the model's plan."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from compartmental.engines.batch import MakeRunner, Runner, measure_lengths
from compartmental.engines.economics.sampling import quantiles, uncertain
from compartmental.engines.layout import Floats
from compartmental.engines.setup import Setup, checked_values, parameters_of, prepare
from compartmental.errors import InputError, check_name, pick
from compartmental.language.trends import INSTANT, Series
from compartmental.language.vocabulary import Model, Parameter, Values
from .borrowing import borrow
from .plan import CalibrationPlan, PublishedLikelihood, Range, RatioPrior, Target
from .prior import ValuesByFit, chosen_prior, drawn_ratio, parameter_for

# Without a range of its own, a parameter is searched from a fifth of its value to five times it.
DEFAULT_FACTOR = 5.0
TREND_RANGE = (-0.7, 0.7)
_SHOWN_SHARES = np.array([0.0005, 0.9995])  # of a declared distribution, which its limits must hold


@dataclass(frozen=True, eq=False)
class Problem:
    """A calibration with every choice made.

    `exact_periods` is false only to repeat a calibration of version 0.1.0. That held a continuous model's
    values through each step, and counted overlapping targets as independent.

    The range of a parameter that is `declared` only shows where its distribution lies.
    """

    setup: Setup  # its region is the one being fitted, which need not be one of the model's
    plan: CalibrationPlan
    targets: tuple[Target, ...]
    ranges: Mapping[str, Range]
    drawn: Mapping[str, tuple[float, float]]
    fixed: Values  # those that differ from the model's own and are not fitted
    notes: tuple[str, ...] = ()  # sentences for the user on what was left out or assumed
    borrowed: tuple[str, ...] = ()  # and on what was borrowed
    prior: RatioPrior | None = None  # the plan's, if the fits draw from it
    exact_periods: bool = True
    people: MakeRunner | None = None  # runs the stratified equations, if people differ
    declared: tuple[str, ...] = ()  # searched parameters whose prior is their declared distribution
    published_until: int | None = None  # if the plan's own likelihood is fitted, the last time that it scores

    @property
    def runner(self) -> MakeRunner:
        return self.people or Runner

    @property
    def implied(self) -> dict[str, float]:
        """The values that go with the prior, but for any that the user fits or sets."""
        values = self.prior.values if self.prior else {}
        return {name: value for name, value in values.items() if name not in (*self.ranges, *self.fixed)}

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that a fit gives: the searched ones, the drawn ones, and the prior's."""
        return (*self.ranges, *self.drawn, *([*self.implied, self.prior.parameter] if self.prior else []))

    def unsearched(self, drawn: Sequence[float], ratio: float | None = None) -> Floats:
        """What a search holds still: the `drawn` values, then any prior's, and last its `ratio` or median."""
        with_prior = [*self.implied.values(), ratio or self.prior.median] if self.prior else []
        return np.array([*drawn, *with_prior])

    def unsearched_at(self, scores: Floats) -> Floats:
        """The same, at a standard normal score for each of `drawn`, and last one for the ratio."""
        values = [
            np.expm1(np.log1p(mean) + sd * z) if name in self.plan.drawn_in_logs else mean + sd * z
            for (name, (mean, sd)), z in zip(self.drawn.items(), scores[: len(self.drawn)], strict=True)
        ]
        return self.unsearched(values, drawn_ratio(self.prior, scores[-1]) if self.prior else None)

    def completed(self, searched: Floats, unsearched: Floats) -> Floats:
        """Values of `names` as [point, name]. `unsearched` is one row for all points, or a row for each."""
        values = np.empty((len(searched), searched.shape[1] + unsearched.shape[-1]))
        values[:, : searched.shape[1]], values[:, searched.shape[1] :] = searched, unsearched
        if self.prior:
            values[:, -1] = parameter_for(self.prior, unsearched[..., -1], self.values_at(values))
        return values

    def values_at(self, points: Floats) -> ValuesByFit:
        """Every parameter, for points [point, name]: a column if it is one of `names`."""
        return {**self.setup.base, **dict(zip(self.names, points.T, strict=True))}


def pose(
    model: Model,
    *,
    region: str | None = None,
    targets: Sequence[Target] | None = None,
    keep_targets: bool = False,
    fit: Mapping[str, Range | None] | None = None,
    keep_fitted: bool = False,
    values: Values | None = None,
    trend_change: float | None = None,
    population: float | None = None,
    steps_per_year: int | None = None,
    through: int | None = None,
    likelihood: bool = False,
) -> Problem:
    """Check the choices and fill in the model's own.

    Parameters
    ----------
    region
        One of the model's. With `population` and `targets` it may be any other, which then borrows.
    targets, keep_targets
        Observations in place of the model's own, or, with `keep_targets`, on top of them.
    fit, keep_fitted
        Parameters to search, each with its range or None, in place of the model's own or on top of them.
        Naming the parameter of the plan's prior searches it without that prior.
    values
        Parameters to hold at these values.
    trend_change
        The year from which mortality may take a new trend, which is fitted.
    through
        The last year from which any target is used.
    likelihood
        Whether it is for a likelihood. A parameter to which `fit` gives no range then has its declared
        distribution, if any; and without `targets`, a plan's own likelihood is fitted.
    """
    plan, values = model.calibration or CalibrationPlan(), dict(values or {})
    own = plan.likelihood if likelihood and targets is None else None
    if own:
        _check_published(model, own, steps_per_year, through)
        steps_per_year = own.steps_per_year
    declared = region is None or region.strip().casefold() in map(str.casefold, model.regions)
    borrows = plan.lending is not None and not declared
    setup = prepare(model, region=None if borrows else region, values=values, steps_per_year=steps_per_year)
    given, notes = within_run(setup, plan, seen_by(targets or (), through))
    published, usual = plan.targets.get(setup.region, ()), plan.ranges.get(setup.region, {})
    usual, borrowed = {**usual, **(own.ranges if own else {})}, None
    if own:
        notes.append(own.note)
    if borrows:
        borrowed = borrow(model, str(region), given, population)
        setup = replace(setup.with_values({**borrowed.values, **values}), region=region)
        chosen, usual = [*given, *borrowed.targets], borrowed.ranges
    elif targets is None:
        chosen = list(published)
    elif keep_targets:
        chosen = [*given, *(old for old in published if not any(_overlap(old, new) for new in given))]
    else:
        chosen = given
        if others := sorted({t.measure for t in published} - {t.measure for t in given}):
            notes.append(
                f"Only your targets were fitted. Add --keep-targets to fit the paper's as well "
                f"({', '.join(others)})."
            )
    if through is not None:
        chosen = seen_by(chosen, through)
        notes.append(
            f"No target after {through} was used. The model's form, values and search ranges may have been "
            "chosen with later years in view."
        )
    if not chosen:
        raise InputError(f"Model '{model.name}' has no targets of its own. Give some with --targets FILE.")

    wanted = dict(fit or {})
    if trend_change is not None:
        year, slope = _trend_parameters(model, plan, chosen, trend_change)
        for name in sorted({year, slope} & set(values)):
            raise InputError(f"--trend-change decides {name}, which is also set. Drop one of the two.")
        if year not in wanted:
            values[year] = trend_change
        setup, wanted = setup.with_values({year: trend_change}), {slope: TREND_RANGE} | wanted
    if both := [name for name in fit or {} if name in values]:
        raise InputError(f"Parameter '{both[0]}' is both set and fitted. Drop one of the two.")
    whole_plan = not fit or keep_fitted
    ranges = {name: span for name, span in usual.items() if whole_plan and name not in values}
    distributed = {
        each.name: quantiles(model, each, _SHOWN_SHARES)
        for each in (uncertain(model) if likelihood else ())
        if each.name in (*ranges, *wanted) and not wanted.get(each.name)
    }
    for name, span in (wanted | {n: (low, high) for n, (low, high) in distributed.items()}).items():
        ranges[name] = _range(setup, name, span or usual.get(name), notes)
    prior = None
    if plan.prior and (whole_plan or plan.prior.parameter in ranges):
        searched = [name for name in ranges if name in wanted or name != plan.prior.parameter]
        prior, note = chosen_prior(plan.prior, setup.base, searched, values)
        notes.append(note)
    if prior:
        ranges.pop(prior.parameter, None)
    if not ranges:
        raise InputError(f"Say which parameters of '{model.name}' to fit, with --fit NAME or NAME=LOW:HIGH.")
    drawn = {n: law for n, law in plan.drawn.items() if whole_plan and n not in ranges and n not in values}
    fixed = {**(borrowed.values if borrowed else {}), **values}
    varied = {*ranges, *([prior.parameter] if prior else [])}
    return Problem(
        setup,
        plan,
        tuple(sorted(chosen, key=lambda target: (target.measure, target.start, target.end))),
        ranges,
        drawn,
        {name: value for name, value in fixed.items() if name not in varied},
        tuple(notes),
        borrowed.notes if borrowed else (),
        prior,
        declared=tuple(name for name in ranges if name in distributed),
        published_until=min(through or own.last_year, own.last_year) if own else None,
    )


def _check_published(
    model: Model, own: PublishedLikelihood, steps_per_year: int | None, through: int | None
) -> None:
    if steps_per_year not in (None, own.steps_per_year):
        raise InputError(
            f"The likelihood of '{model.name}' scores each of {own.steps_per_year} steps a year, and is "
            f"another objective at {steps_per_year}. Leave out --steps-per-year."
        )
    if through is not None and through <= model.start:
        raise InputError(
            f"--through {through} leaves no steps to score. Choose a year after {model.start:g}."
        )


def seen_by(targets: Sequence[Target], through: int | None) -> list[Target]:
    """Those that end by December of the year `through`."""
    seen = [target for target in targets if through is None or target.end < through + 1 + INSTANT]
    if targets and not seen:
        raise InputError(f"--through {through} leaves no targets: they are all later. Choose a later year.")
    return seen


def _overlap(a: Target, b: Target) -> bool:
    return a.measure == b.measure and max(a.start, b.start) < min(a.end, b.end) - INSTANT


def model_period(setup: Setup, plan: CalibrationPlan, target: Target) -> tuple[float, float, bool]:
    """The target's period in the model's time, and whether it is read at instants or over steps."""
    lengths = measure_lengths(setup)
    is_level = lengths[plan.read_as.get(target.measure, target.measure)] > setup.steps
    start, end = target.start + plan.shift, target.end + plan.shift
    if is_level and plan.instant is not None:
        margin = min(end - start, 1.0) / 2
        return start + margin, end - margin, True
    return start, end, False


def within_run(
    setup: Setup, plan: CalibrationPlan, targets: Sequence[Target]
) -> tuple[list[Target], list[str]]:
    measures, (first, last) = measure_lengths(setup), setup.times[[0, -1]]
    kept: list[Target] = []
    outside: list[Target] = []
    for target in targets:
        check_name("measure", target.measure, measures, "Targets")
        if not (target.start < target.end and math.isfinite(target.value)):
            raise InputError(f"A target needs a finite value and an end after its start: {target}.")
        start, end, _ = model_period(setup, plan, target)
        (kept if first - INSTANT <= start and end <= last + INSTANT else outside).append(target)
    span = f"'{setup.model.name}' runs from {first:g} to {last:g}"
    if targets and not kept:
        raise InputError(f"None of the targets can be used: {span}.")
    for measure in {target.measure for target in kept}:
        if not any(target.value for target in kept if target.measure == measure):
            raise InputError(f"Every target for {measure} is zero, so no error can be a percentage of them.")
    if not outside:
        return kept, []
    years = sorted({math.floor(target.start + INSTANT) for target in outside})
    when = f"in {years[0]}" if len(years) == 1 else f"between {years[0]} and {years[-1]}"
    were = "were" if len(outside) > 1 else "was"
    return kept, [f"{len(outside)} of the targets, {when}, {were} left out, since {span}."]


def _trend_parameters(
    model: Model, plan: CalibrationPlan, targets: Sequence[Target], year: float
) -> tuple[str, str]:
    if plan.trend_change is None:
        raise InputError(f"Model '{model.name}' has no trend change. Choose parameters with --fit instead.")
    last = max(target.end for target in targets)
    if not model.start <= year < last:
        raise InputError(
            f"A trend change in {year:g} cannot be fitted: the model starts in {model.start:g} and the "
            f"targets stop at the start of {last:g}. Choose a year between, or give later --targets."
        )
    return plan.trend_change


def _range(setup: Setup, name: str, span: Range | None, notes: list[str]) -> Range:
    parameter = pick("parameter", name, parameters_of(setup.model), "--fit")
    if span is None:
        span = _default_range(parameter, setup.base[name])
        notes.append(
            f"No range was given for {name}, so it was searched from {span[0]:.4g} to {span[1]:.4g}. "
            f"Set one with --fit {name}=LOW:HIGH."
        )
    for bound in span:
        checked_values(setup.model, {name: bound}, "--fit")
    if not span[0] < span[1]:
        raise InputError(f"--fit {name}: the range {span[0]:g}:{span[1]:g} must go from low to high.")
    return float(span[0]), float(span[1])


def _default_range(parameter: Parameter, value: float | Series) -> Range:
    if isinstance(value, Series) or (value == 0 and math.isinf(parameter.upper - parameter.lower)):
        raise InputError(f"Give '{parameter.name}' a range to search: --fit {parameter.name}=LOW:HIGH.")
    if value == 0:
        return parameter.lower, parameter.upper
    low, high = sorted((value / DEFAULT_FACTOR, value * DEFAULT_FACTOR))
    return max(low, parameter.lower), min(high, parameter.upper)
