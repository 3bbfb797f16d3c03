"""Published US opioid models as equations and as individuals, cross-checked.

The names in `__all__` are the whole public interface. Everything else, here and in `compartmental`,
`microsim` and `validation`, is private and may change.

>>> import opioidsim
>>> result = opioidsim.crosscheck("opym2023", region="KY")  # doctest: +SKIP
>>> result.verdict, result.series, result.plot()  # doctest: +SKIP
"""

import compartmental
from compartmental import *  # noqa: F403 (the vocabulary of a model)
from opioidsim._api.replication import replicate
from opioidsim._api.simulation import converge, crosscheck, models, repeat, run
from opioidsim._result import Result, load
from opioidsim._version import __version__

__all__ = [
    "Result",
    "__version__",
    "converge",
    "crosscheck",
    "load",
    "models",
    "repeat",
    "replicate",
    "run",
]
__all__ += compartmental.__all__
