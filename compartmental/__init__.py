"""The vocabulary in which a model is declared. Only the names in `__all__` are public."""

from compartmental.errors import InputError
from compartmental.language.formulas import Moment, Parameters
from compartmental.language.scenarios import Lever, Scenario, Setting
from compartmental.language.trends import Series, Timing
from compartmental.language.vocabulary import (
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
    "Entry",
    "Flow",
    "InputError",
    "Level",
    "Lever",
    "Model",
    "Moment",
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
    "Variable",
]
