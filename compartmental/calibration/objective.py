"""The model's value for every target, and the papers' total error, for many parameter sets at once."""

from collections.abc import Sequence
from copy import copy
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from compartmental.engines.batch import Runner, measure_lengths
from compartmental.engines.layout import Floats
from compartmental.engines.setup import Setup
from compartmental.engines.tracing.machine import Program
from . import periods
from .correction import Correction, ratios
from .overlap import independent_parts
from .problem import Problem, model_period

_STEP = 1e-3  # of a range, for the slopes of a correction


class Objective:
    """Arrays have the targets along their last axis. Flows are compared per year, whatever their period.

    Attributes
    ----------
    observed, scale
        The targets, and what the total error takes each as a percentage of.
    per_period
        What turns these back into the units in which a target was given.
    independent
        What part of an independent target each one is: 1, unless periods overlap.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, plan, targets = problem, problem.plan, problem.targets
        self.low, self.high = np.array(list(problem.ranges.values())).T
        self.centre = problem.unsearched([mean for mean, _ in problem.drawn.values()])
        self.measures = np.array([target.measure for target in targets])
        self.at_least = np.isin(self.measures, plan.at_least)

        lengths = measure_lengths(problem.setup)
        self.flows = {name for name, length in lengths.items() if length == problem.setup.steps}
        is_flow = np.isin(self.measures, list(self.flows))
        self.per_period = np.where(is_flow, np.minimum([t.end - t.start for t in targets], 1.0), 1.0)
        self.observed = np.array([target.value for target in targets]) / self.per_period
        published = [target for own in plan.targets.values() for target in own]
        self.independent = (
            independent_parts(targets, published) if problem.exact_periods else np.ones(len(targets))
        )
        self.scale = np.empty(len(targets))
        for name in set(self.measures):
            own = self.measures == name
            values = np.abs(self.observed[own])
            mean = np.average(values, weights=self.independent[own])
            self.scale[own] = values[0] if plan.scale == "first" and values[0] else mean

        from scipy.stats import qmc

        probes = self.inputs(qmc.LatinHypercube(len(self.low), rng=0).random(16), self.centre)
        self.read = tuple(dict.fromkeys(plan.read_as.get(name, name) for name in self.measures.tolist()))
        self.setup, self.recorded, self.weights = self._reading(probes[:2])
        self.runner = Runner(self.setup, problem.names)
        self.program = self.runner.quickest(self.recorded, probes)
        self.stratified = problem.people and problem.people(self.setup, problem.names, ())
        self.correction: Correction | None = None

    def _reading(self, probes: Floats) -> tuple[Setup, tuple[str, ...], csr_array]:
        """The setup to run, what to record for each of `read`, and the weights that give the targets."""
        problem, setup = self.problem, self.problem.setup
        names = [problem.plan.read_as.get(target.measure, target.measure) for target in problem.targets]
        spans = [model_period(setup, problem.plan, target) for target in problem.targets]
        exact, averaged = setup.layout.continuous and problem.exact_periods, dict[str, float]()
        if exact:
            dates: set[float] = set()
            for name, (start, end, at_instants) in zip(names, spans, strict=True):
                dates.update(periods.instants_of(start, end) if at_instants else (start, end))
                if not (at_instants or name in self.flows):
                    averaged[name] = min(start, averaged.get(name, start))
            setup = periods.stepped_to(setup, dates, problem.names, probes, self.read)
            setup = periods.with_integrals(setup, averaged)
        else:
            setup = periods.until(setup, max(end for _, end, _ in spans))

        weights = np.zeros((len(names), len(self.read) + 1, setup.steps + 1))
        for row, name, (start, end, at_instants) in zip(weights, names, spans, strict=True):
            if at_instants:
                weigh = periods.instant_weights
            elif name in averaged:
                weigh = periods.integral_weights
            else:
                weigh = periods.flow_weights if exact else periods.step_weights
            per_step = setup.steps_per_year if name in self.flows else 1
            row[self.read.index(name)] = weigh(setup, start, end) * per_step
        recorded = tuple(periods.integral_name(name) if name in averaged else name for name in self.read)
        return setup, recorded, csr_array(weights.reshape(len(names), -1))

    def inputs(self, shares: Floats, drawn: Floats) -> Floats:
        """Values of `problem.names`, for points [point, searched] given as shares of each range.

        `drawn` is as `problem.unsearched` gives it.
        """
        return self.problem.completed(
            np.minimum(self.low + shares * (self.high - self.low), self.high), drawn
        )

    def modelled(self, inputs: Floats) -> Floats:
        """[point, target]; NaN where the model refuses the point."""
        if self.correction:
            return self._modelled(inputs) * np.exp(self.correction.logs_at(inputs))
        return self._modelled(inputs, self.stratified)

    def _modelled(self, inputs: Floats, runner: Runner | None = None) -> Floats:
        """By default for people who are alike."""
        results = recording(runner or self.runner, None if runner else self.program, self.recorded, inputs)
        return (self.weights @ results.reshape(len(inputs), -1).T).T

    def log_ratios(self, inputs: Floats) -> Floats:
        """[point, target]: of the stratified equations to the model of alike people."""
        return np.log(ratios(self._modelled(inputs, self.stratified), self._modelled(inputs)))

    def correction_at(self, shares: Floats) -> Correction:
        steps = np.where(shares > 0.5, -_STEP, _STEP)
        inputs = self.inputs(shares + np.vstack([0 * steps, np.diag(steps)]), self.centre)
        logs = self.log_ratios(inputs)
        slopes = (logs[1:] - logs[0]) / (steps * (self.high - self.low))[:, None]
        return Correction(inputs[0, : len(shares)], np.nan_to_num(logs[0]), np.nan_to_num(slopes))

    def corrected(self, correction: Correction | None) -> "Objective":
        """The quick stand-in for a search."""
        quick = copy(self)
        quick.correction = correction
        return quick

    def shortfall(self, modelled: Floats, observed: Floats) -> Floats:
        """Target less model, and zero where a model may be above its target and is."""
        gap = observed - modelled
        return np.where(self.at_least & (gap < 0), 0.0, gap)

    def errors(self, inputs: Floats) -> Floats:
        """[point, target]: the percentages whose squares add up to the total error."""
        percent = 100 * self.shortfall(self.modelled(inputs), self.observed) / self.scale
        return percent * np.sqrt(self.independent)

    def total_error(self, inputs: Floats) -> Floats:
        return np.square(self.errors(inputs)).sum(axis=1)


def recording(runner: Runner, program: Program | None, measures: Sequence[str], inputs: Floats) -> Floats:
    """[point, measure, time], with a spare last measure, by the runner's `quickest` program if it has one."""
    if program is not None:
        results = program.run(inputs)
        results[~np.isfinite(results[:, -1, -1])] = np.nan
        return results
    results = np.zeros((len(inputs), len(measures) + 1, runner.setup.steps + 1))
    for i, values in enumerate(runner.run(inputs, measures).measures.values()):
        results[:, i, : values.shape[1]] = values
    return results


@lru_cache(maxsize=4)
def objective_of(problem: Problem) -> Objective:
    """Built once in each process that works on `problem`."""
    return Objective(problem)
