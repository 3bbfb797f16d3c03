"""How people differ: lifelong frailties, attributes, an age that advances, and their hazard ratios."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import lru_cache
from typing import Literal

import numpy as np

from compartmental.engines.layout import Floats
from compartmental.errors import InputError, check_name
from microsim.kernel.constants import OLDEST, RANKS

DISTRIBUTIONS = ("gamma", "lognormal", "classes")
_MOST_VARIANCE = 100.0


@dataclass(frozen=True)
class Frailty:
    """A lifelong multiplier that one or more flows share.

    Gamma and log-normal frailties have mean 1 and the given `variance`. Discrete `classes` are
    pairs of a share and a multiplier, taken as they stand. A person's *risk rank* is their place
    in the first frailty, from 0 (lowest multiplier) to 1.
    """

    flows: tuple[str, ...]
    variance: float = 0.0
    _: KW_ONLY
    distribution: Literal["gamma", "lognormal", "classes"] = "gamma"
    classes: tuple[tuple[float, float], ...] = ()
    name: str = ""

    def __post_init__(self) -> None:
        where = f"Frailty '{self.label}'"
        check_name("distribution", self.distribution, DISTRIBUTIONS, where)
        if not 0 <= self.variance <= _MOST_VARIANCE:
            raise InputError(f"{where}: the variance is {self.variance}. Give a number from 0 to 100.")
        if (self.distribution == "classes") != bool(self.classes) or (self.classes and self.variance):
            raise InputError(f'{where}: give a variance, or else distribution "classes" and its classes.')
        if not all(share > 0 and 0 <= multiplier < math.inf for share, multiplier in self.classes):
            raise InputError(f"{where}: each class needs a share above 0 and a multiplier of 0 or more.")
        total = sum(share for share, _ in self.classes)
        if self.classes and abs(total - 1) > 1e-6:
            raise InputError(f"{where}: the classes' shares sum to {total:g}. Make them sum to 1.")

    @property
    def label(self) -> str:
        return self.name or "+".join(self.flows)

    def multipliers(self) -> Floats:
        """The multiplier at each of 65,536 equally likely ranks."""
        return _multipliers(self.distribution, self.variance, tuple(map(tuple, self.classes)))


@lru_cache(maxsize=64)
def _multipliers(distribution: str, variance: float, classes: tuple[tuple[float, float], ...]) -> Floats:
    from scipy import special

    edges = np.arange(RANKS + 1) / RANKS
    if classes:
        shares, values = np.array(sorted(classes, key=lambda pair: pair[1]), dtype=float).T
        return values[np.searchsorted(np.cumsum(shares)[:-1], edges[:-1] + 0.5 / RANKS)]
    if variance < 1e-9:  # below this, the gamma function's rounding outweighs the variance
        return np.ones(RANKS)
    # Each rank gets the mean of its slice of the distribution, so the overall mean is exactly 1.
    if distribution == "gamma":
        below = special.gammainc(1 / variance + 1, special.gammaincinv(1 / variance, edges))
    else:
        below = special.ndtr(special.ndtri(edges) - math.sqrt(math.log1p(variance)))
    return np.diff(below) * RANKS


@dataclass(frozen=True)
class Profile:
    """One kind of person, and how common it is among the people who start in or enter `state`.

    A profile with no state serves every state that has none of its own. `age` is in whole years on
    joining the run; everyone turns a year older at each anniversary of the run's start. Profiles of
    `newcomers` describe those who move into the state from another, and serve only an outlook of such people.
    """

    weight: float
    attributes: Mapping[str, str] = field(default_factory=dict)
    age: int | None = None
    state: str | None = None
    newcomers: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.weight < math.inf:
            raise InputError(f"A weight is {self.weight}. Give a finite number, 0 or more.")
        if self.age is not None and not 0 <= self.age <= OLDEST:
            raise InputError(f"An age is {self.age}. Give whole years from 0 to {OLDEST}.")


@dataclass(frozen=True)
class HazardRatio:
    """Multiplies `flows` for people who meet every condition. Ranges include both ends.

    `months` are the whole months already spent in the state that the flow leaves.
    """

    flows: tuple[str, ...]
    ratio: float
    _: KW_ONLY
    attributes: Mapping[str, str] = field(default_factory=dict)
    ages: tuple[float, float] | None = None
    months: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.ratio < math.inf:
            raise InputError(f"{self.label} is {self.ratio}. Give a finite number, 0 or more.")
        if not (self.attributes or self.ages or self.months):
            raise InputError(f"{self.label} needs attribute values, ages or months.")
        for name, span in (("ages", self.ages), ("months", self.months)):
            if span is not None and not 0 <= span[0] <= span[1]:
                raise InputError(f"{self.label} has {name} {span[0]:g} to {span[1]:g}. Put the lower first.")
        if self.months and not (
            self.months[0] % 1 == 0 and (math.isinf(self.months[1]) or self.months[1] % 1 == 0)
        ):
            raise InputError(f"{self.label} has months that are not whole. Give whole numbers.")

    @property
    def label(self) -> str:
        return f"The hazard ratio on {'+'.join(self.flows)}"


@dataclass(frozen=True, eq=False)
class Population:
    """Differences between people. `correlations` join two frailties, by name, in a Gaussian copula.

    `lifetimes` says that the hazard ratios on other deaths are a life table's, up to the oldest age.
    """

    frailties: Sequence[Frailty] = ()
    correlations: Sequence[tuple[str, str, float]] = ()
    profiles: Sequence[Profile] = ()
    ratios: Sequence[HazardRatio] = ()
    lifetimes: bool = False

    def __bool__(self) -> bool:
        return bool(self.frailties or self.correlations or self.profiles or self.ratios)

    @property
    def rates_differ(self) -> bool:
        """Attributes and ages alone change nobody's rates."""
        return bool(self.frailties or self.ratios)

    @property
    def attributes(self) -> dict[str, list[str]]:
        """Each attribute's values, in order of appearance."""
        names = dict.fromkeys(name for profile in self.profiles for name in profile.attributes)
        return {n: list(dict.fromkeys(p.attributes.get(n, "") for p in self.profiles)) for n in names}

    @property
    def has_ages(self) -> bool:
        return any(profile.age is not None for profile in self.profiles)
