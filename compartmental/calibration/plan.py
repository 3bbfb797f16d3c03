"""What a model declares about its own calibration: targets, search ranges and the error measure."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from compartmental.language.formulas import Parameters

Range: TypeAlias = tuple[float, float]


@dataclass(frozen=True)
class Target:
    """One observation, from `start` up to but not including `end`, in decimal calendar years.

    `value` is a stock's average over the period, or a flow's total over the month or year. Over several
    years it is the flow's yearly average, as in the papers. A value borrowed from other regions has
    `borrowed_sd`, the standard deviation of its error. For a likelihood, the user's own values have either
    an `sd`, in the value's units, or are `counted`, with Poisson errors.
    """

    measure: str
    start: float
    end: float
    value: float
    provisional: bool = False
    borrowed_sd: float | None = None
    sd: float | None = None
    counted: bool = False


@dataclass(frozen=True)
class Lending:
    """How a region with only deaths and population can borrow from the model's own regions.

    Attributes
    ----------
    residents
        The population of each of the model's regions in the years of its targets.
    deadly
        The parameters that are rates of overdose death, or multiply them.
    ranges
        Search ranges that must be wider elsewhere than in the model's regions.
    by_value
        Parameters that are searched between the regions' values, and not over their search ranges.
    """

    residents: Mapping[str, float]
    deadly: Sequence[str]
    ranges: Mapping[str, Range]
    by_value: Sequence[str] = ()


@dataclass(frozen=True)
class RatioPrior:
    """Outside evidence on a protective ratio that the targets cannot identify.

    Each fit draws the ratio and keeps it, and `parameter` is worked out from it in place of being searched.

    Attributes
    ----------
    ratio, reads
        The ratio as a formula of the parameters `p`, in proportion to `parameter`; and the others it reads.
    interval
        The middle 95% of the log-normal prior, which is cut off at 1.
    values
        What other parameters must be for the ratio to be the same throughout the run.
    """

    parameter: str
    meaning: str
    ratio: Callable[[Parameters], float]
    _: KW_ONLY
    reads: Sequence[str]
    interval: Range
    source: str
    values: Mapping[str, float]

    @property
    def median(self) -> float:
        return math.sqrt(self.interval[0] * self.interval[1])

    @property
    def note(self) -> str:
        """What every report that rests on the prior says."""
        low, high = self.interval
        return (
            f"In the fits, {self.meaning} is a prior and not a finding: log-normal with median "
            f"{self.median:.2f} and 95% from {low:.2f} to {high:.2f}, cut off at 1 ({self.source}). The "
            f"targets cannot identify it. It decides {self.parameter}, on which the effects of treatment "
            "depend."
        )


@dataclass(frozen=True)
class PublishedLikelihood:
    """A paper's own objective, which takes the place of a likelihood of its yearly targets.

    Attributes
    ----------
    note
        What every report that rests on it says.
    misfits
        From the `measures` of runs, as [run, step], and their parameters, as [run, 1]: groups of residuals,
        as far as the runs go. The objective is half the sum of their squares.
    last_year
        The time at which its data end.
    ranges
        Of parameters that act on the data alone, which no other method can fit.
    """

    note: str
    misfits: Callable[[Mapping[str, np.ndarray], Parameters], Mapping[str, np.ndarray]]
    _: KW_ONLY
    steps_per_year: int
    last_year: int
    measures: Sequence[str]
    ranges: Mapping[str, Range]


@dataclass(frozen=True)
class CalibrationPlan:
    """A model's published calibration. `targets` and `ranges` are by region, or under None.

    Attributes
    ----------
    source
        Where the targets and ranges come from.
    scale
        Each error is a percentage of its measure's "mean" or "first" target.
    at_least
        Measures whose targets are lower bounds: a model above them makes no error.
    parts
        Measures that are part of another, so that their errors may move together.
    drawn
        Parameters that each fit draws from a normal distribution (mean, SD) and does not search.
    drawn_in_logs
        Those among them for which the SD is that of ln(1 + value).
    prior
        Takes the place of its parameter's search range, unless the user fits or sets that parameter.
    instant
        If set, a year's stock or `Level` is read at one instant, this far into the year.
    read_as
        The `Level` to read for a measure, where the paper takes a flow's rate at that instant.
    trend_change
        The parameters for the year of a later change in mortality and for the yearly change from then on.
    most_per_head
        For some levels, the share of all residents above which a fit is not believable.
    fits
        The size of an ensemble, unless the user says otherwise.
    likelihood
        What the likelihood methods fit, unless the user gives targets.
    """

    source: str = ""
    _: KW_ONLY
    targets: Mapping[str | None, Sequence[Target]] = field(default_factory=dict)
    ranges: Mapping[str | None, Mapping[str, Range]] = field(default_factory=dict)
    scale: Literal["mean", "first"] = "mean"
    at_least: Sequence[str] = ()
    parts: Mapping[str, str] = field(default_factory=dict)
    drawn: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    drawn_in_logs: Sequence[str] = ()
    prior: RatioPrior | None = None
    instant: float | None = None
    read_as: Mapping[str, str] = field(default_factory=dict)
    trend_change: tuple[str, str] | None = None
    lending: Lending | None = None
    most_per_head: Mapping[str, float] = field(default_factory=dict)
    fits: int = 200
    likelihood: PublishedLikelihood | None = None

    @property
    def shift(self) -> float:
        """The model's time less calendar time: a year's instant stands for the middle of that year."""
        return 0.0 if self.instant is None else self.instant - 0.5


def yearly(measure: str, first_year: int, values: Iterable[float]) -> list[Target]:
    """A target for each year from `first_year`."""
    return [Target(measure, year, year + 1, value) for year, value in enumerate(values, first_year)]
