"""Published US opioid models as equations and as individuals, cross-checked.

The names in `__all__` are the whole public interface. Everything else, here and in `compartmental`,
`microsim` and `validation`, is private and may change.

>>> import opioidsim
>>> result = opioidsim.crosscheck("opym2023", region="KY")  # doctest: +SKIP
>>> result.verdict, result.series, result.plot()  # doctest: +SKIP
"""

import compartmental
from compartmental import *  # noqa: F403 (the vocabulary of a model)
from compartmental.conversions import people_from_survey, people_on_buprenorphine, survey_multipliers
from compartmental.joinpoint import fit_joinpoints
from opioidsim._api.calibration import calibrate
from opioidsim._api.replication import replicate
from opioidsim._api.simulation import converge, crosscheck, models, repeat, run
from opioidsim._result import Result, load
from opioidsim._version import __version__

__all__ = [
    "Result",
    "__version__",
    "calibrate",
    "converge",
    "crosscheck",
    "fit_joinpoints",
    "load",
    "models",
    "people_from_survey",
    "people_on_buprenorphine",
    "repeat",
    "replicate",
    "run",
    "survey_multipliers",
]
__all__ += compartmental.__all__
