"""What is believed of a parameter, for a probabilistic analysis. Each gives its quantiles as `ppf`."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Protocol, Self, runtime_checkable

import numpy as np

from compartmental.errors import InputError


@runtime_checkable
class Distribution(Protocol):
    """One of those below, or a frozen distribution of `scipy.stats`."""

    def ppf(self, q: np.ndarray, /) -> np.ndarray: ...


def _check(kind: str, signed: tuple[str, ...] = (), **numbers: float) -> None:
    for name, value in numbers.items():
        if not (isinstance(value, Real) and math.isfinite(value) and (name in signed or value > 0)):
            wanted = "a finite number" + " above 0" * (name not in signed)
            raise InputError(f"{kind}: {name} is {value!r}. Give {wanted}.")


@dataclass(frozen=True)
class Beta:
    """For a probability or a utility: after `a` events and `b` non-events. Its mean is a / (a + b)."""

    a: float
    b: float

    def __post_init__(self) -> None:
        _check("Beta", a=self.a, b=self.b)

    @classmethod
    def of(cls, mean: float, sd: float) -> Self:
        """With this mean and standard error."""
        _check("Beta.of", mean=mean, sd=sd)
        if not sd * sd < mean * (1 - mean):
            raise InputError(
                f"Beta.of: no share has a mean of {mean:g} and an sd of {sd:g}. Give a mean below 1, and an "
                "sd below the square root of mean × (1 − mean)."
            )
        size = mean * (1 - mean) / (sd * sd) - 1
        return cls(mean * size, (1 - mean) * size)

    def ppf(self, q: np.ndarray) -> np.ndarray:
        """The values below which lie these shares."""
        from scipy.special import betaincinv

        return betaincinv(self.a, self.b, q)


@dataclass(frozen=True)
class Gamma:
    """For a cost or a rate. Its mean is `shape` × `scale`."""

    shape: float
    scale: float

    def __post_init__(self) -> None:
        _check("Gamma", shape=self.shape, scale=self.scale)

    @classmethod
    def of(cls, mean: float, sd: float) -> Self:
        """With this mean and standard error."""
        _check("Gamma.of", mean=mean, sd=sd)
        return cls((mean / sd) ** 2, sd * sd / mean)

    def ppf(self, q: np.ndarray) -> np.ndarray:
        """The values below which lie these shares."""
        from scipy.special import gammaincinv

        return gammaincinv(self.shape, q) * self.scale


@dataclass(frozen=True)
class Normal:
    """For a difference or a regression coefficient. The parameter's limits must leave room for it."""

    mean: float
    sd: float

    def __post_init__(self) -> None:
        _check("Normal", ("mean",), mean=self.mean, sd=self.sd)

    def ppf(self, q: np.ndarray) -> np.ndarray:
        """The values below which lie these shares."""
        from scipy.special import ndtri

        return self.mean + self.sd * ndtri(q)


@dataclass(frozen=True)
class LogNormal:
    """For a ratio. `log_sd` is the standard error of its logarithm."""

    median: float
    log_sd: float

    def __post_init__(self) -> None:
        _check("LogNormal", median=self.median, log_sd=self.log_sd)

    def ppf(self, q: np.ndarray) -> np.ndarray:
        """The values below which lie these shares."""
        return self.median * np.exp(Normal(0, self.log_sd).ppf(q))


@dataclass(frozen=True)
class Uniform:
    """For a number of which only the range is known."""

    low: float
    high: float

    def __post_init__(self) -> None:
        _check("Uniform", ("low", "high"), low=self.low, high=self.high)
        if not self.low < self.high:
            raise InputError(f"Uniform: the range is {self.low:g} to {self.high:g}. Put the lower first.")

    def ppf(self, q: np.ndarray) -> np.ndarray:
        """The values below which lie these shares."""
        return self.low + (self.high - self.low) * q
