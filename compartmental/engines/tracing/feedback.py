"""The formulas of a model with feedback, compiled, for runs whose head counts come from elsewhere."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count, repeat

import numpy as np

from compartmental.engines.forces.exogenous import Number
from compartmental.engines.forces.moment import RunMoment
from compartmental.engines.forces.reading import Forces
from compartmental.engines.layout import Floats
from compartmental.engines.setup import Setup
from .machine import Program, assemble
from .step import TracedStep, as_objects, leaves
from .symbols import Op


@dataclass(frozen=True, eq=False)
class CompiledFormulas:
    """One reading, at the start of a step that is not exact. `shapes` has a value like each variable's."""

    program: Program
    edges: list[int]  # of its outputs: links, entries, extras, levels and variables
    shapes: Mapping[str, Number]

    def __call__(
        self, step: int, counts: Floats, start: Floats, variables: Mapping[str, Number]
    ) -> tuple[Forces, list[float], dict[str, Number]] | None:
        """With the levels, and the variables after the step. None where the plain reading must take over."""
        held = [leaf for name in self.shapes for leaf in leaves(variables[name])]
        values = self.program.at(step, np.concatenate([counts, start, held]))
        if not np.isfinite(values[-1]):
            return None
        a, b, c, d = self.edges
        after = iter(values[d:-1])
        moved = {name: _shaped(like, after) for name, like in self.shapes.items()}
        return Forces(values[:a], values[a:b], values[b:c]), values[c:d].tolist(), moved


def _shaped(like: Number, values: Iterator[Number]) -> Number:
    return tuple(_shaped(each, values) for each in like) if isinstance(like, tuple) else next(values)


class _TracedReading(TracedStep):
    """Its inputs are the head counts, those at the start of the run, and the variables."""

    def _trace(self, engine: str, substeps: int) -> None:
        tape, cells = self.tape, len(self.layout.cells)
        inputs: Iterator[Number] = (tape.given(Op.INPUT, i) for i in count())
        counts, first = ([next(inputs) for _ in range(cells)] for _ in range(2))
        self.start = RunMoment(self.exogenous, 0, float(self.setup.model.start), as_objects(first))
        held = {v.name: _shaped(getattr(self.start, v.name), inputs) for v in self.variables}
        x = self._moment(self.t, counts, held)
        forces, moved = self._forces(x), self._advanced(x, x, self.setup.dt)
        shapes = {name: _shaped(like, repeat(0.0)) for name, like in held.items()}
        if any(_shaped(moved[name], repeat(0.0)) != like for name, like in shapes.items()):
            raise ValueError("a variable changes its length")
        after = [leaf for name in held for leaf in leaves(moved[name])]
        parts = [
            forces.links,
            forces.entries,
            forces.extras,
            [self.reader.level(e, x) for e in self.reader.levels],
        ]
        checks = [*forces.links, *forces.entries, *forces.extras, *after, *self._euler_checks(x)]
        if self.setup.conversion == "euler":
            checks += self._amounts(1 - leaving for leaving in self._by_cell(forces.links))
        program = assemble(tape, [], [*(term for part in parts for term in part), *after, sum(checks, 0.0)])
        self.compiled = CompiledFormulas(program, np.cumsum([len(part) for part in parts]).tolist(), shapes)


def compiled_formulas(setup: Setup) -> CompiledFormulas | None:
    """None for exact steps, which are read within them too, and for formulas that cannot be traced."""
    try:
        return None if setup.conversion == "exact" else _TracedReading(setup, (), (), "expected").compiled
    except (TypeError, ValueError):
        return None
