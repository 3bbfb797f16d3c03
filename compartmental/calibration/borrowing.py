"""Fitting a region that has only deaths and a population: all else is borrowed from the model's regions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, stdev

from compartmental.errors import InputError
from compartmental.language.vocabulary import DEATHS, Model
from .overlap import independent_parts, shared_time
from .plan import CalibrationPlan, Range, Target


@dataclass(frozen=True)
class Borrowed:
    """What stands in for a region's missing data. `values` replace every regional parameter."""

    targets: tuple[Target, ...]
    ranges: Mapping[str, Range]
    values: Mapping[str, float]
    notes: tuple[str, ...]


def borrow(model: Model, region: str, own: Sequence[Target], population: float | None) -> Borrowed:
    """Search ranges, and targets for whatever `own` lacks, in proportion to the region's `population`."""
    plan = model.calibration
    assert plan is not None and plan.lending is not None
    lending, lenders = plan.lending, ", ".join(plan.lending.residents)
    deaths = [target for target in own if target.measure == DEATHS]
    if not deaths:
        raise InputError(
            f"Model '{model.name}' has figures for {lenders}. For '{region}', give its overdose deaths "
            "with --targets FILE."
        )
    if population is None:
        raise InputError(f"The targets do not say how many people live in {region}. Give --residents.")
    check_residents(population, max(map(_per_year, deaths)))
    sizes = {name: population / residents for name, residents in lending.residents.items()}
    counted = {each.name for each in model.parameters if each.unit.startswith("people")}
    ratio = fmean(
        _death_ratio(deaths, [t for t in plan.targets[name] if t.measure == DEATHS]) / size
        for name, size in sizes.items()
    )

    def factor(parameter: str, lender: str) -> float:
        return sizes[lender] if parameter in counted else ratio if parameter in lending.deadly else 1.0

    ranges, values = {}, {}
    for name in model.regions[next(iter(sizes))]:
        figures = {lender: float(model.regions[lender][name]) for lender in sizes}  # type: ignore[arg-type]
        searched = {} if name in lending.by_value else plan.ranges
        ends = [
            end * factor(name, lender)
            for lender, figure in figures.items()
            for end in searched.get(lender, {}).get(name, (figure,))
        ]
        values[name] = fmean(figure * factor(name, lender) for lender, figure in figures.items())
        if min(ends) < max(ends):
            ranges[name] = lending.ranges.get(name, (min(ends), max(ends)))
    targets = _lent_targets(plan, sizes, skipped={target.measure for target in own})
    notes = [
        f"{region} has data only for {', '.join(sorted({t.measure for t in own}))}, and a population of "
        f"{population:,.0f}. All else is borrowed from {lenders}.",
        "Borrowed search ranges: each spans those states' ranges or values, with numbers of people in "
        f"proportion to population and death rates multiplied by {ratio:.2f}, the ratio of deaths per head. "
        f"Wider ones are used for {', '.join(lending.ranges)}.",
    ]
    if targets:
        listed = "; ".join(f"{t.measure} {t.value:,.0f} ± {t.borrowed_sd:,.0f}" for t in targets)
        notes.append(
            f"Borrowed targets, from those states' mean and spread per head: {listed}. They are not "
            f"measurements of {region}, and the effects of treatment and prevention depend on them."
        )
    return Borrowed(tuple(targets), ranges, values, tuple(notes))


def check_residents(population: float, most: float) -> None:
    """Refuse a population that is under a hundred times the `most` deaths in a year."""
    if not (math.isfinite(population) and population >= 100 * most):
        raise InputError(
            f"A population of {population:,.0f} is too small for {most:,.0f} deaths a year. "
            "Give --residents in people, not in thousands."
        )


def _per_year(target: Target) -> float:
    return target.value / min(target.end - target.start, 1.0)


def _death_ratio(own: Sequence[Target], lent: Sequence[Target]) -> float:
    """Yearly deaths against a lender's, in the years that both have or else in the nearest."""
    both = [t for t in own if shared_time([t], lent).any()]
    if not both:
        first = min(own, key=lambda target: target.start)
        nearest = min(lent, key=lambda target: abs(target.start - first.start))
        return max(_per_year(first), 1.0) / _per_year(nearest)
    theirs = [fmean(map(_per_year, lent), (time / time.sum()).tolist()) for time in shared_time(both, lent)]
    parts = independent_parts(both).tolist()
    return max(fmean(map(_per_year, both), parts), 1.0) / fmean(theirs, parts)


def _lent_targets(plan: CalibrationPlan, sizes: Mapping[str, float], skipped: set[str]) -> list[Target]:
    """One target for each measure, over all its years: the region's level is one unknown, not many."""
    deaths = {DEATHS, *(part for part, whole in plan.parts.items() if whole == DEATHS)}
    first = plan.targets[next(iter(sizes))]
    targets = []
    for measure in dict.fromkeys(t.measure for t in first if t.measure not in skipped | deaths):
        levels = [
            size * fmean(t.value for t in plan.targets[lender] if t.measure == measure)
            for lender, size in sizes.items()
        ]
        periods = [t for t in first if t.measure == measure]
        start, end = min(t.start for t in periods), max(t.end for t in periods)
        # The spread of one more region about the mean of a few.
        sd = stdev(levels) * math.sqrt(1 + 1 / len(levels))
        targets.append(Target(measure, start, end, fmean(levels), borrowed_sd=sd))
    return targets
