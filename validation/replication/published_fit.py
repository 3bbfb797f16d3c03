"""How well a paper's printed means meet the paper's own calibration targets."""

import numpy as np

from compartmental.calibration.objective import Objective
from compartmental.calibration.problem import pose
from compartmental.language.vocabulary import Model


def total_error(model: Model, region: str | None = None) -> float:
    """The paper's measure of misfit, at the model's default parameters."""
    problem = pose(model, region=region)
    printed = np.array([[problem.setup.base[name] for name in problem.names]])
    return float(Objective(problem).total_error(printed)[0])
