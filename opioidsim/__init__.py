"""Published US opioid models as compartmental models and as microsimulations, cross-checked.

The public interface is the names in `__all__`, with `MesaModel` and `MesaPerson`. Everything else, here and
in `compartmental`, `microsim` and `validation`, is private and may change.

>>> import opioidsim
>>> result = opioidsim.crosscheck("opym2023", region="KY")  # doctest: +SKIP
>>> result.verdict, result.series, result.plot()  # doctest: +SKIP
"""

from typing import TYPE_CHECKING

import compartmental
from compartmental import *  # noqa: F403 (the vocabulary of a model)
from compartmental.calibration.joinpoint import fit_joinpoints
from compartmental.calibration.surveys import people_from_survey, people_on_buprenorphine, survey_multipliers
from ._commands.audit import audit
from ._commands.backtest import backtest
from ._commands.calibrate import calibrate
from ._commands.compare import compare
from ._commands.converge import converge
from ._commands.crosscheck import crosscheck
from ._commands.experiment import experiment
from ._commands.explore import explore
from ._commands.models import models
from ._commands.outlook import outlook
from ._commands.power import power
from ._commands.repeat import repeat
from ._commands.replicate import replicate
from ._commands.retention import retention
from ._commands.run import run
from ._commands.sensitivity import sensitivity
from ._commands.threshold import threshold
from ._extension import extend
from ._result import Result, load
from ._version import __version__ as __version__

if TYPE_CHECKING:
    from ._mesa import MesaModel as MesaModel
    from ._mesa import MesaPerson as MesaPerson

__all__ = [
    "Result",
    "audit",
    "backtest",
    "calibrate",
    "compare",
    "converge",
    "crosscheck",
    "experiment",
    "explore",
    "extend",
    "fit_joinpoints",
    "load",
    "models",
    "outlook",
    "people_from_survey",
    "people_on_buprenorphine",
    "power",
    "repeat",
    "replicate",
    "retention",
    "run",
    "sensitivity",
    "survey_multipliers",
    "threshold",
]
__all__ += compartmental.__all__


def __getattr__(name: str) -> type:
    """Mesa takes a second to import, so its classes are loaded on first use, and not by `import *`."""
    if name not in ("MesaModel", "MesaPerson"):
        raise AttributeError(f"module 'opioidsim' has no attribute '{name}'")
    from . import _mesa

    return _mesa.MesaModel if name == "MesaModel" else _mesa.MesaPerson
