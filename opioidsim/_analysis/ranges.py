"""Which parameters a sensitivity analysis varies, and how far."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compartmental import Series
from compartmental.calibration.plan import Range
from compartmental.engines.economics.sampling import quantiles, uncertain
from compartmental.engines.layout import Floats
from compartmental.engines.setup import Setup, checked_values, parameters_of
from compartmental.errors import InputError, pick
from compartmental.language.vocabulary import TableEntry, Values

USUAL_SHARE = 0.2
_LARGE_ENSEMBLE = 40  # from this many draws, the middle 95% leaves some out


@dataclass(frozen=True)
class Span:
    """A parameter's range, and in words where that comes from."""

    parameter: str
    low: float
    high: float
    source: str = "yours"


def columns_of(setup: Setup, draws: Sequence[Values]) -> dict[str, Floats]:
    """Each parameter that the draws give as numbers, by draw."""
    names = dict.fromkeys(name for draw in draws for name in draw)
    columns = {name: [draw.get(name, setup.base[name]) for draw in draws] for name in names}
    return {n: np.array(c) for n, c in columns.items() if not any(isinstance(v, Series) for v in c)}


def spans_of(
    setup: Setup,
    draws: Sequence[Values] = (),
    *,
    chosen: Mapping[str, Range | None] | None = None,
    keep_usual: bool = False,
    share: float | None = None,
    fixed: Collection[str] = (),
) -> list[Span]:
    """The ranges to vary: the ensemble's, else the model's search ranges and distributions, else a share.

    `chosen` parameters, each with its range or None, replace the usual ones or with `keep_usual` join them.
    A `share` overrides any ensemble or search range. `fixed` parameters are varied only if chosen.
    """
    if share is not None and not 0 < share < math.inf:
        raise InputError(f"The share is {share:g}. Give a number above 0, such as 0.2 for ±20%.")
    from_ensemble, searched = _ensemble_spans(setup, draws), _search_spans(setup) | _declared_spans(setup)
    by_share = _share_spans(setup, share or USUAL_SHARE)
    known = by_share if share else by_share | searched | from_ensemble
    declared = parameters_of(setup.model)
    by_share = {name: span for name, span in by_share.items() if not isinstance(declared[name], TableEntry)}
    usual = by_share if share else from_ensemble or searched or by_share
    spans = {n: span for n, span in usual.items() if n not in fixed} if keep_usual or not chosen else {}
    for name, own in (chosen or {}).items():
        if isinstance(pick("parameter", name, setup.base, "--vary"), Series) and own is None:
            raise InputError(f"--vary {name}: it is a series. To make it constant, write {name}=LOW:HIGH.")
        if own is None and name not in known:
            raise InputError(f"--vary {name}: a share of its value means nothing. Write {name}=LOW:HIGH.")
        for end in own or ():
            checked_values(setup.model, {name: end}, "--vary")
        if own is not None and not own[0] < own[1]:
            raise InputError(f"--vary {name}: the range is {own[0]:g} to {own[1]:g}. Put the lower first.")
        spans[name] = known[name] if own is None else Span(name, *own)
    if not spans:
        raise InputError(f"Model '{setup.model.name}' has no parameter left to vary. Name one with --vary.")
    return list(spans.values())


def narrowed(span: Span, centre: float, times: int) -> Span:
    """The span, `times` narrower on each side of `centre`."""
    if times == 1:
        return span
    middle = min(max(float(centre), span.low), span.high)
    low, high = (middle + (end - middle) / times for end in (span.low, span.high))
    return Span(span.parameter, low, high, f"1/{times} of {span.source}")


def _ensemble_spans(setup: Setup, draws: Sequence[Values]) -> dict[str, Span]:
    cut, source = (2.5, "ensemble, middle 95%") if len(draws) >= _LARGE_ENSEMBLE else (0, "ensemble, all")
    ends = {name: np.percentile(own, [cut, 100 - cut]) for name, own in columns_of(setup, draws).items()}
    return {name: Span(name, float(a), float(b), source) for name, (a, b) in ends.items() if a < b}


def _declared_spans(setup: Setup) -> dict[str, Span]:
    ends = {
        each.name: quantiles(setup.model, each, np.array([0.025, 0.975])) for each in uncertain(setup.model)
    }
    return {
        name: Span(name, float(a), float(b), "distribution, middle 95%")
        for name, (a, b) in ends.items()
        if a < b
    }


def _search_spans(setup: Setup) -> dict[str, Span]:
    plan = setup.model.calibration
    if plan is None:
        return {}
    ranges = plan.ranges.get(setup.region) or plan.ranges.get(None, {})
    spans = {name: Span(name, *ends, "search range") for name, ends in ranges.items() if ends[0] < ends[1]}
    for name, (mean, sd) in plan.drawn.items():
        ends = np.array([-3 * sd, 3 * sd])
        ends = (1 + mean) * np.exp(ends) - 1 if name in plan.drawn_in_logs else mean + ends
        spans |= _within_limits(setup, name, ends.tolist(), "mean +/- 3 SD")
    return spans


def _share_spans(setup: Setup, share: float) -> dict[str, Span]:
    """Not of series, of zeros or of calendar years, where a share of the value means nothing."""
    spans: dict[str, Span] = {}
    for parameter in setup.model.parameters:
        value = setup.base[parameter.name]
        if not (isinstance(value, Series) or (parameter.unit == "year" and value > 1000)):
            ends = [value - share * abs(value), value + share * abs(value)]
            spans |= _within_limits(setup, parameter.name, ends, f"value +/- {100 * share:g}%")
    return spans


def _within_limits(setup: Setup, name: str, ends: list[float], source: str) -> dict[str, Span]:
    limits = parameters_of(setup.model)[name]
    low, high = float(max(ends[0], limits.lower)), float(min(ends[1], limits.upper))
    source += ", cut at its limit" * ([low, high] != ends)
    return {name: Span(name, low, high, source)} if low < high else {}
