"""Draws from the distributions that parameters declare."""

import zlib
from collections.abc import Collection, Sequence

import numpy as np

from compartmental.engines.layout import Floats
from compartmental.engines.setup import checked_values
from compartmental.errors import InputError
from compartmental.language.trends import Series
from compartmental.language.vocabulary import Model, Parameter, Values


def uncertain(model: Model, settled: Collection[str] = ()) -> list[Parameter]:
    return [each for each in model.parameters if each.distribution is not None and each.name not in settled]


def shares_for(name: str, count: int, seed: int) -> Floats:
    """A column of a Latin hypercube: for any k, the first 2^k have one in each of as many equal parts.

    Each name has its own random numbers, so neither more draws nor other parameters change them.
    """
    generator = np.random.default_rng([seed, zlib.crc32(name.encode())])
    shares = generator.random(1)
    while len(shares) < count:
        halves = 2 * len(shares)
        empty = (shares * halves).astype(np.int64) ^ 1
        shares = np.append(shares, (generator.permutation(empty) + generator.random(len(empty))) / halves)
    return shares[:count]


def quantiles(model: Model, parameter: Parameter, shares: Floats) -> Floats:
    """Refused if any is beyond the parameter's limits, since cutting them off would change the mean."""
    assert parameter.distribution is not None
    values = np.asarray(parameter.distribution.ppf(shares), dtype=float)
    for end in (values.min(), values.max()):
        try:
            checked_values(model, {parameter.name: float(end)})
        except InputError as error:
            raise InputError(
                f"Model '{model.name}' drew from a distribution that its limits do not hold. {error} Choose "
                "a distribution that stays within them, or widen them with lower= and upper=."
            ) from None
    return values


def with_sampled(
    model: Model, draws: Sequence[Values], seed: int, fixed: Collection[str] = ()
) -> list[Values]:
    """The draws, with a value for every uncertain parameter that they lack and that is not `fixed`.

    If the model's first draw is central, it keeps the declared values.
    """
    columns = {}
    for parameter in uncertain(model, {*draws[0], *fixed}):
        columns[parameter.name] = quantiles(model, parameter, shares_for(parameter.name, len(draws), seed))
        if model.usage and not isinstance(parameter.value, Series):
            columns[parameter.name][0] = parameter.value
    return [
        {**{name: float(own[i]) for name, own in columns.items()}, **draw} for i, draw in enumerate(draws)
    ]
