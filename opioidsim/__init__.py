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
from opioidsim._commands.audit import audit
from opioidsim._commands.calibrate import calibrate
from opioidsim._commands.compare import compare
from opioidsim._commands.converge import converge
from opioidsim._commands.crosscheck import crosscheck
from opioidsim._commands.experiment import experiment
from opioidsim._commands.models import models
from opioidsim._commands.outlook import outlook
from opioidsim._commands.power import power
from opioidsim._commands.repeat import repeat
from opioidsim._commands.replicate import replicate
from opioidsim._commands.run import run
from opioidsim._commands.sensitivity import sensitivity
from opioidsim._commands.threshold import threshold
from opioidsim._result import Result, load
from opioidsim._version import __version__ as __version__

if TYPE_CHECKING:
    from opioidsim._mesa import MesaModel as MesaModel
    from opioidsim._mesa import MesaPerson as MesaPerson

__all__ = [
    "Result",
    "audit",
    "calibrate",
    "compare",
    "converge",
    "crosscheck",
    "experiment",
    "fit_joinpoints",
    "load",
    "models",
    "outlook",
    "people_from_survey",
    "people_on_buprenorphine",
    "power",
    "repeat",
    "replicate",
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
    from opioidsim import _mesa

    return _mesa.MesaModel if name == "MesaModel" else _mesa.MesaPerson
