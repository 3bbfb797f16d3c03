"""What the replications of calibrated models share."""

from collections.abc import Sequence

import numpy as np

from compartmental import Model
from compartmental.engines.batch import Batch, Runner
from compartmental.engines.setup import Setup
from compartmental.language.vocabulary import Values
from .figures import INDEPENDENT, Figure, Section


def batch_of(setup: Setup, draws: Sequence[Values], measures: Sequence[str]) -> Batch:
    rows = np.array([[draw[name] for name in draws[0]] for draw in draws], dtype=float)
    return Runner(setup, list(draws[0])).run(rows, measures).require_valid()


def total_error(model: Model, region: str | None = None) -> float:
    """The paper's measure of misfit, at the model's default parameters."""
    # Imported here, or every audit would wait for SciPy's statistics to load.
    from compartmental.calibration.objective import Objective
    from compartmental.calibration.problem import pose

    problem = pose(model, region=region)
    means = np.array([[problem.setup.base[name] for name in problem.names]])
    return float(Objective(problem).total_error(means)[0])


def separate_implementation(figures: Sequence[Figure]) -> Section:
    title = "The printed means, against a separate implementation"
    note = "This checks the code against our reading of the paper, not the reading itself."
    return Section(title, figures, "Ours must round to its figure", note=note, source=INDEPENDENT)
