"""A ratio that the targets cannot identify: each fit draws it from its prior, and works out a parameter."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy.special import ndtr, ndtri

from compartmental.engines.forces.exogenous import ParameterValues
from compartmental.engines.layout import Floats
from compartmental.language.trends import Series
from compartmental.language.vocabulary import Values
from .plan import RatioPrior

ValuesByFit = Mapping[str, float | Series | Floats]  # each is the same in every fit, or an array over fits


def chosen_prior(
    prior: RatioPrior, values: Values, fitted: Collection[str], held: Collection[str]
) -> tuple[RatioPrior | None, str]:
    """The prior, unless the user's choices leave no room for it, and a sentence that says which."""
    name, fixed = prior.parameter, [each for each in prior.reads if each not in fitted]
    if name in held:
        why = f"{name} was set"
    elif name in fitted:
        why = f"{name} was searched without constraint, as in the paper"
    elif series := [each for each in fixed if isinstance(values[each], Series)]:
        why = f"{series[0]} is a series, so no one {name} gives a steady ratio"
    elif not 0 < ratio_of(prior, {**values, **dict.fromkeys([name, *fitted], 1.0)}) < np.inf:
        why = f"one of its rates was set to zero, so no {name} gives a ratio"
    else:
        return prior, prior.note
    return None, (
        f"No prior holds {prior.meaning}: {why}. The targets cannot identify that ratio, and the effects of "
        "treatment depend on it."
    )


def drawn_ratio(prior: RatioPrior, score: float) -> float:
    """The ratio at a standard normal score: log-normal, without its tail above 1."""
    sd = np.log(prior.interval[1] / prior.median) / ndtri(0.975)
    below_one = ndtr(-np.log(prior.median) / sd)
    return float(prior.median * np.exp(sd * ndtri(below_one * ndtr(score))))


def ratio_of(prior: RatioPrior, values: ValuesByFit) -> Floats:
    p = ParameterValues({name: np.asarray(values[name]) for name in (prior.parameter, *prior.reads)})
    with np.errstate(all="ignore"):
        return np.asarray(prior.ratio(p))


def parameter_for(prior: RatioPrior, ratio: Floats, values: ValuesByFit) -> Floats:
    """The prior's parameter that gives `ratio`, beside the other `values`."""
    return ratio / ratio_of(prior, {**values, prior.parameter: 1.0})
