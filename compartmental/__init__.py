"""The vocabulary in which a model is declared. Only the names in `__all__` are public."""

from .errors import InputError
from .language.distributions import Beta, Gamma, LogNormal, Normal, Uniform
from .language.economics import Cost, Economics
from .language.formulas import Moment, Parameters
from .language.scenarios import Lever, Scenario, Setting
from .language.trends import Series, Timing
from .language.vocabulary import (
    DEATH,
    LEAVE,
    OVERDOSE,
    Entry,
    Flow,
    Level,
    Model,
    Parameter,
    Probability,
    Rate,
    Remainder,
    State,
    Total,
    Variable,
)

__all__ = [
    "DEATH",
    "LEAVE",
    "OVERDOSE",
    "Beta",
    "Cost",
    "Economics",
    "Entry",
    "Flow",
    "Gamma",
    "InputError",
    "Level",
    "Lever",
    "LogNormal",
    "Model",
    "Moment",
    "Normal",
    "Parameter",
    "Parameters",
    "Probability",
    "Rate",
    "Remainder",
    "Scenario",
    "Series",
    "Setting",
    "State",
    "Timing",
    "Total",
    "Uniform",
    "Variable",
]
