"""The model's value for every target, and the papers' total error, for many parameter sets at once."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.stats import qmc

from compartmental.batch import Runner, measure_lengths
from compartmental.calibration.plan import Target
from compartmental.calibration.problem import Problem, model_period
from compartmental.layout import Floats
from compartmental.trends import INSTANT


class Objective:
    """Arrays have the targets along their last axis. Flows are compared per year, whatever their period.

    Attributes
    ----------
    observed, scale
        The targets, and what the total error takes each as a percentage of.
    per_period
        What turns these back into the units in which a target was given.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, plan, targets = problem, problem.plan, problem.targets
        self.low, self.high = np.array(list(problem.ranges.values())).T
        self.centre = np.array([mean for mean, _ in problem.drawn.values()])
        self.measures = np.array([target.measure for target in targets])
        self.at_least = np.isin(self.measures, plan.at_least)

        setup, lengths = problem.setup, measure_lengths(problem.setup)
        last = max(model_period(setup, plan, target)[1] for target in targets)
        self.setup = replace(
            setup, steps=max(int(np.ceil((last - setup.model.start - INSTANT) / setup.dt)), 1)
        )
        self.read = tuple(dict.fromkeys(plan.read_as.get(name, name) for name in self.measures.tolist()))
        weights = np.zeros((len(targets), len(self.read) + 1, self.setup.steps + 1))
        for row, target in zip(weights, targets, strict=True):
            name = plan.read_as.get(target.measure, target.measure)
            per_step = setup.steps_per_year if lengths[name] == setup.steps else 1
            row[self.read.index(name)] = self._time_weights(target) * per_step
        self.weights = csr_array(weights.reshape(len(targets), -1))

        is_flow = np.array([lengths[name] == setup.steps for name in self.measures])
        self.per_period = np.where(is_flow, np.minimum([t.end - t.start for t in targets], 1.0), 1.0)
        self.observed = np.array([target.value for target in targets]) / self.per_period
        self.scale = np.empty(len(targets))
        for name in set(self.measures):
            values = np.abs(self.observed[self.measures == name])
            self.scale[self.measures == name] = (
                values[0] if plan.scale == "first" and values[0] else values.mean()
            )

        self.runner = Runner(self.setup, problem.names)
        probes = self.inputs(qmc.LatinHypercube(len(self.low), rng=0).random(16), self.centre)
        self.program = self.runner.quickest(self.read, probes)

    def _time_weights(self, target: Target) -> Floats:
        start, end, at_instants = model_period(self.problem.setup, self.problem.plan, target)
        times, dt = self.setup.times, self.setup.dt
        if at_instants:
            instants = np.linspace(start, end, round(end - start) + 1)
            weights = np.maximum(1 - np.abs(times - instants[:, None]) / dt, 0).sum(axis=0)
        else:
            weights = np.maximum(np.minimum(times + dt, end) - np.maximum(times, start), 0) / dt
        weights[weights < 1e-4] = 0
        return weights / weights.sum()

    def inputs(self, shares: Floats, drawn: Floats) -> Floats:
        """Values of `problem.names`, for points [point, searched] given as shares of each range."""
        values = np.empty((len(shares), len(self.low) + len(drawn)))
        values[:, : len(self.low)] = np.minimum(self.low + shares * (self.high - self.low), self.high)
        values[:, len(self.low) :] = drawn
        return values

    def modelled(self, inputs: Floats) -> Floats:
        """[point, target]; NaN where the model refuses the point."""
        if self.program is not None:
            results = self.program.run(inputs)
            results[~np.isfinite(results[:, -1, -1])] = np.nan
        else:
            results = np.zeros((len(inputs), len(self.read) + 1, self.setup.steps + 1))
            for i, values in enumerate(self.runner.run(inputs, self.read).measures.values()):
                results[:, i, : values.shape[1]] = values
        return (self.weights @ results.reshape(len(inputs), -1).T).T

    def shortfall(self, modelled: Floats, observed: Floats) -> Floats:
        """Target less model, and zero where a model may be above its target and is."""
        gap = observed - modelled
        return np.where(self.at_least & (gap < 0), 0.0, gap)

    def errors(self, inputs: Floats) -> Floats:
        """[point, target]: the percentages whose squares add up to the total error."""
        return 100 * self.shortfall(self.modelled(inputs), self.observed) / self.scale

    def total_error(self, inputs: Floats) -> Floats:
        return np.square(self.errors(inputs)).sum(axis=1)


@lru_cache(maxsize=4)
def objective_of(problem: Problem) -> Objective:
    """Built once in each process that works on `problem`."""
    return Objective(problem)
