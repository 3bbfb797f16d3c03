"""The unknowns of a likelihood, on the two scales that searches and chains use.

A *score* is standard normal under the prior, and has no bounds. A *position* runs from 0 to 1: along the
range if the prior is uniform, and otherwise along the scores from −6 to 6. Both have a column for each
searched parameter, then each drawn one, and last any ratio that has a prior.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from compartmental.calibration.problem import Problem
from compartmental.engines.layout import Flags, Floats
from compartmental.engines.setup import parameters_of

SCORES_SPANNED = 12.0


class Unknowns:
    def __init__(self, problem: Problem) -> None:
        self.problem, declared = problem, parameters_of(problem.setup.model)
        self.names = (*problem.ranges, *problem.drawn, *([problem.prior.parameter] if problem.prior else []))
        self.columns = [problem.names.index(name) for name in self.names]  # of the model's inputs
        self.uniform: Flags = np.array(
            [n in problem.ranges and n not in problem.declared for n in self.names]
        )
        self._low, self._high = np.array(list(problem.ranges.values())).T
        self._distributions = {self.names.index(n): declared[n].distribution for n in problem.declared}
        self._lower, self._upper = np.array([(declared[n].lower, declared[n].upper) for n in problem.names]).T

    def positions(self, scores: Floats) -> Floats:
        return np.where(self.uniform, ndtr(scores), 0.5 + scores / SCORES_SPANNED)

    def scores(self, positions: Floats) -> Floats:
        """One at the very end of a range is taken from just within it."""
        within = ndtri(np.clip(positions, 1e-9, 1 - 1e-9))
        return np.where(self.uniform, within, (positions - 0.5) * SCORES_SPANNED)

    def inputs(self, positions: Floats) -> Floats:
        """[point, name] for `problem.names`. A point beyond a parameter's own limits is all NaN."""
        problem, count, scores = self.problem, len(self._low), (positions - 0.5) * SCORES_SPANNED
        searched = np.minimum(self._low + positions[:, :count] * (self._high - self._low), self._high)
        for i, distribution in self._distributions.items():
            assert distribution is not None
            searched[:, i] = distribution.ppf(ndtr(scores[:, i]))
        others = scores[:, count:] if len(self.names) > count else scores[:1, count:]
        inputs = problem.completed(searched, np.array([problem.unsearched_at(row) for row in others]))
        inputs[~((inputs >= self._lower) & (inputs <= self._upper) & np.isfinite(inputs)).all(axis=1)] = (
            np.nan
        )
        return inputs

    def values(self, scores: Floats) -> Floats:
        """[point, unknown], in the parameters' own units."""
        return self.inputs(self.positions(scores))[:, self.columns]
