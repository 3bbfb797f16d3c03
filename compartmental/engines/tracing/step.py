"""One step of the `ode` or `expected` engine, written in symbols.

Whatever the plain engines would refuse, or would take more care over, becomes NaN here, and spreads to the
head counts.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np

from compartmental.engines.arcs import arcs_of
from compartmental.engines.forces.exogenous import Exogenous, Number
from compartmental.engines.forces.moment import RunMoment, evaluate
from compartmental.engines.forces.pulses import CLOSE, INSIDE, cut_at
from compartmental.engines.forces.reading import ROUNDING, Reader
from compartmental.engines.forces.stepping import OVERSHOOT, SETTLED
from compartmental.engines.layout import GONE, Floats, Ints
from compartmental.engines.setup import Setup
from compartmental.language.scenarios import with_strengths
from .machine import Program, assemble
from .symbols import Op, Tape, Term

# An exact step's series is summed this far, which leaves an error under 1e-13 while no cell's
# hazard over a step passes the limit. Beyond it the draw is left to the plain engine.
_TERMS, _HAZARD_LIMIT = 12, 0.25
_MOST_PIECES = 6
# NumPy's own types do not know that these take symbols.
_where: Callable[..., Term] = np.where
_maximum: Callable[..., Term] = np.maximum


@dataclass(frozen=True)
class _Forces:
    links: list[Term]
    entries: list[Term]
    extras: list[Term]


class TracedStep:
    """A setup's step, in which the `parameters` and then the strengths of `levers` are inputs.

    `measures` are those of a `Trajectory`, and `extras` each total's `plus`.
    """

    def __init__(
        self, setup: Setup, parameters: Sequence[str], levers: Sequence[str], engine: str, substeps: int = 1
    ) -> None:
        self.tape = tape = Tape()
        inputs: list[Number] = [tape.given(Op.INPUT, i) for i in range(len(parameters) + len(levers))]
        base = {**setup.base, **dict(zip(parameters, inputs, strict=False))}
        strengths = dict(zip(levers, inputs[len(parameters) :], strict=True))
        self.setup = replace(setup, base=base, scenario=with_strengths(setup.scenario, strengths))
        self.layout, self.exogenous = setup.layout, Exogenous(self.setup)
        self.reader, self.variables = Reader(self.exogenous), setup.model.variables
        self.t, self.step = tape.table(setup.times), tape.table(np.arange(setup.steps + 1))
        self.pieces = [1] * (setup.steps + 1)  # by step: into how many the dates of levers and series cut it
        with np.errstate(all="ignore"):
            self._trace(engine, substeps)

    def program(self, outputs: Iterable[Term]) -> Program:
        """Records `outputs` and, last, a number that is finite as long as the run is sound."""
        return assemble(self.tape, self.carried, [*outputs, self.sound])

    def _trace(self, engine: str, substeps: int) -> None:
        layout, start = self.layout, float(self.setup.model.start)
        first = self._amounts(self.reader.raw_initial(RunMoment(self.exogenous, 0, start)))
        self.start = RunMoment(self.exogenous, 0, start, as_objects(first))
        first_held = {v.name: getattr(self.start, v.name) for v in self.variables}
        counts: list[Term] = [self.tape.given(Op.CARRIED) for _ in first]
        held = {name: self._carry_like(value) for name, value in first_held.items()}
        x = self._moment(self.t, counts, held)
        if engine == "ode" and layout.continuous:
            after, next_held, flows, forces = self._runge_kutta(counts, held, substeps)
            checks = []
        else:
            conversion = "euler" if engine == "ode" else self.setup.conversion
            driving = self._midway(x, counts, self._forces(x)) if conversion == "exact" else x
            forces = self._forces(driving)
            after, flows = self._move(counts, forces, conversion)
            next_held = self._advanced(x, driving, self.setup.dt)
            checks = self._midpoint_checks(x, driving) if conversion == "exact" else self._euler_checks(x)

        self.sound = self.tape.given(Op.CARRIED)
        self.carried = list(zip(counts, first, after, strict=True))
        self.carried.append((self.sound, 0.0, sum([*after, *forces.extras, *checks], self.sound)))
        for name, symbols in held.items():
            self.carried += zip(*map(leaves, (symbols, first_held[name], next_held[name])), strict=True)
        self.extras = forces.extras
        self.measures = dict(zip(layout.cells, counts, strict=True)) | self._named(flows, forces)
        self.measures |= {level.name: self.reader.level(level, x) for level in self.reader.levels}

    def _carry_like(self, value: object) -> Number:
        if isinstance(value, tuple):
            return tuple(self._carry_like(each) for each in value)
        return self.tape.given(Op.CARRIED)

    def _moment(self, t: Term, counts: list[Term], held: Mapping[str, Number]) -> RunMoment:
        return RunMoment(self.exogenous, self.step, t, as_objects(counts), held, self.start)

    def _named(self, flows: list[Term], forces: _Forces) -> dict[str, Term]:
        named = dict(zip(self.layout.flows + self.layout.entries, flows + forces.entries, strict=True))
        for total, extra in zip(self.layout.totals, forces.extras, strict=True):
            named[total.name] = sum((named[name] for name in total.flows), extra)
        return named

    def _amounts(self, values: Iterable[Term]) -> list[Term]:
        return [self.tape.compute(Op.AMOUNT, value) for value in values]

    def _sums(self, size: int, terms: Iterable[tuple[int, Term, Term]]) -> list[Term]:
        """The sum of a·b at each index, over terms (index, a, b)."""
        sums: list[Number] = [None] * size
        for i, a, b in terms:
            if i != GONE:
                sums[i] = a * b if sums[i] is None else self.tape.compute(Op.ADD_PRODUCT, sums[i], a, b)
        return [0.0 if each is None else each for each in sums]

    def _by_cell(self, links: list[Term]) -> list[Term]:
        return _spans_summed(links, self.layout.first_link)

    def _flows(self, counts: list[Term], links: list[Term]) -> list[Term]:
        at = [counts[cell] for cell in self.layout.link_cell]
        return self._sums(len(self.layout.flows), zip(self.layout.link_flow, at, links, strict=True))

    def _forces(self, x: RunMoment) -> _Forces:
        layout, reader = self.layout, self.reader
        links, entries = self._amounts(reader.raw_links(x)), self._amounts(reader.raw_entries(x))
        sums = self._by_cell(links)
        for link in reader.remainders:
            links[link] = self.tape.compute(Op.AMOUNT, 1 - sums[layout.link_cell[link]])
        for name in self.exogenous.multipliers:
            group, lever = layout.groups[name], x.lever[name]
            for link in np.flatnonzero(np.isin(layout.flows, group)[layout.link_flow]):
                links[link] = links[link] * lever
            entries = [n * lever if e in group else n for e, n in zip(layout.entries, entries, strict=True)]
        return _Forces(links, entries, self._amounts(reader.raw_extras(x)))

    def _move(self, counts: list[Term], forces: _Forces, conversion: str) -> tuple[list[Term], list[Term]]:
        """People by cell after the step, and the flows during it."""
        layout, arcs = self.layout, arcs_of(self.layout, conversion == "exact")
        rows, probs, exposed = counts + forces.entries, forces.links, counts
        if conversion == "exact":
            probs, spent = self._exact_step(forces.links)
            exposed = self._exposed(rows, spent)
        if conversion == "exponential":
            shares = [_where(h > 0, -np.expm1(-h) / h, 1.0) for h in self._by_cell(probs)]
            probs = [link * shares[cell] for link, cell in zip(probs, layout.link_cell, strict=True)]
        stays = self._amounts(1 - leaving for leaving in _spans_summed(probs, arcs.first))
        at = [rows[row] for row in arcs.row]
        terms = [*zip(arcs.row_next, rows, stays, strict=True), *zip(arcs.target, at, probs, strict=True)]
        flows = self._flows(exposed, forces.links if conversion == "exact" else probs)
        return self._sums(len(counts), terms), flows

    def _exposed(self, rows: list[Term], spent: Mapping[tuple[int, int], Term]) -> list[Term]:
        """The mean head counts through an exact step."""
        terms = ((cell, rows[row], share) for (row, cell), share in spent.items())
        return self._sums(len(self.layout.cells), terms)

    def _exact_step(self, links: list[Term]) -> tuple[list[Term], dict[tuple[int, int], Term]]:
        """The Taylor series of the matrix exponential in `arcs.exact_step`, one row at a time."""
        layout, arcs = self.layout, arcs_of(self.layout, True)
        cells = len(layout.cells)
        loss = [_where(h <= _HAZARD_LIMIT + ROUNDING, -h, np.nan) for h in self._by_cell(links)]
        probs: list[Term] = [0.0] * len(arcs.row)
        spent: dict[tuple[int, int], Term] = {}
        for row, home in enumerate([*range(cells), *layout.entry_cell.tolist()]):
            # A term holds those who have not moved (key None) and those last moved by each link.
            term: dict[int | None, Term] = {None: 1.0}
            for k in range(1 + (row >= cells), _TERMS + 1):
                here: dict[int, Term] = {}
                following: dict[int | None, Term] = {}
                for last, share in term.items():
                    cell = home if last is None else int(layout.link_target[last])
                    if cell != GONE:
                        here[cell] = here.get(cell, 0.0) + share / k
                        following[last] = share / k * loss[cell]
                for cell, share in here.items():
                    spent[row, cell] = spent.get((row, cell), 0.0) + share
                    for link in range(layout.first_link[cell], layout.first_link[cell + 1]):
                        following[link] = following.get(link, 0.0) + share * links[link]
                term = following
                for last, share in term.items():
                    if last is not None:
                        arc = arcs.by_last_link[row, last]
                        probs[arc] = probs[arc] + share
        return probs, spent

    def _changes(self, x: RunMoment) -> dict[str, Term]:
        return {v.name: x.dt * evaluate(v.change, x, v.name) for v in self.variables if v.change is not None}

    def _like(self, x: RunMoment, t: Term, counts: Iterable[Term], changes: Mapping[str, Term]) -> RunMoment:
        held = {v.name: getattr(x, v.name) for v in self.variables}
        return self._moment(t, list(counts), held | {name: held[name] + by for name, by in changes.items()})

    def _euler_checks(self, x: RunMoment) -> list[Term]:
        """NaN for a variable that overshoots, as in `Stepper`."""
        first = self._changes(x)
        after = self._changes(self._like(x, x.t, x._counts, first))
        return [
            _nan_if((after[name] * k < -OVERSHOOT * k * k) & (abs(k) > SETTLED * abs(getattr(x, name))))
            for name, k in first.items()
        ]

    def _midpoint_checks(self, x: RunMoment, middle: RunMoment) -> list[Term]:
        """NaN where the middle of the step may not stand for all of it: a stricter test than `Stepper`'s."""
        first, second = self._changes(x), self._changes(middle)
        counts = [_maximum(2 * b - a, 0.0) for a, b in zip(x._counts, middle._counts, strict=True)]
        guess = {name: 2 * second[name] - first[name] for name in first}
        third = self._changes(self._like(x, x.t + (x.dt - INSIDE), counts, guess))
        bends = [(first[n], second[n], third[n], abs(getattr(x, n)) + abs(second[n]) / x.dt) for n in first]
        held = [self._like(x, x.t + s, x._counts, {}) for s in (INSIDE, x.dt / 2, x.dt - INSIDE)]
        values = [[*f.links, *f.entries, *f.extras] for f in map(self._forces, held)]
        bends += [(a, b, c, b) for a, b, c in zip(*values, strict=True)]
        return [_nan_if(abs(a - 2 * b + c) / 6 > 0.99 * CLOSE * size) for a, b, c, size in bends]

    def _advanced(self, x: RunMoment, driving: RunMoment, dt: float) -> dict[str, Term]:
        values = {}
        for v in self.variables:
            if v.change is not None:
                values[v.name] = getattr(x, v.name) + dt * evaluate(v.change, driving, v.name)
            elif v.update is not None:
                values[v.name] = evaluate(v.update, x, v.name) if dt == x.dt else getattr(x, v.name)
        return values

    def _midway(self, x: RunMoment, counts: list[Term], forces: _Forces) -> RunMoment:
        half = _Forces([link / 2 for link in forces.links], [n / 2 for n in forces.entries], [])
        layout, midway = self.layout, list(counts)
        shares = [_where(h > 0, -np.expm1(-h) / h, 0.0) for h in self._by_cell(half.links)]
        for cell, target, link in zip(layout.link_cell, layout.link_target, half.links, strict=True):
            taken = counts[cell] * link * shares[cell]
            midway[cell] = midway[cell] - taken
            if target != GONE:
                midway[target] = midway[target] + taken
        for cell, entering in zip(layout.entry_cell, half.entries, strict=True):
            midway[cell] = midway[cell] + entering
        mean = self._exposed(counts + forces.entries, self._exact_step(forces.links)[1])
        midway = [_where(abs(a - b) <= CLOSE * b, a, b) for a, b in zip(midway, mean, strict=True)]
        return self._moment(self.t + x.dt / 2, midway, self._advanced(x, x, x.dt / 2))

    def _runge_kutta(
        self, counts: list[Term], held: Mapping[str, Term], substeps: int
    ) -> tuple[list[Term], dict[str, Term], list[Term], _Forces]:
        """The classical fourth-order method on the differential equations of `ode._solve_step`."""
        layout, cells = self.layout, len(counts)
        sizes = [cells, cells, len(held), len(layout.flows), len(layout.entries), len(layout.totals)]
        y = [*counts, *[0.0] * cells, *held.values(), *[0.0] * sum(sizes[3:])]

        def plus(y: list[Term], weight: Term, slope: list[Term]) -> list[Term]:
            return [self.tape.compute(Op.ADD_PRODUCT, a, weight, b) for a, b in zip(y, slope, strict=True)]

        for h, times in self._substeps(substeps):
            k1 = self._derivative(times[0], y)
            k2 = self._derivative(times[1], plus(y, h / 2, k1))
            k3 = self._derivative(times[1], plus(y, h / 2, k2))
            k4 = self._derivative(times[2], plus(y, h, k3))
            y = plus(plus(plus(plus(y, h / 6, k1), h / 3, k2), h / 3, k3), h / 6, k4)
        stayed, after, values, flows, entries, extras = (y[a:b] for a, b in pairwise(np.cumsum([0, *sizes])))
        for people, cell in zip(stayed, layout.cell_next, strict=True):
            after[cell] = after[cell] + people
        after = [_maximum(people, 0.0) for people in after]
        return after, dict(zip(held, values, strict=True)), flows, _Forces([], entries, extras)

    def _substeps(self, substeps: int) -> Iterator[tuple[Term, list[Term]]]:
        """Each one's share of the step, and the times of its start, middle and end. None straddles a date."""
        dt, dates = self.setup.dt, self.exogenous.dates
        cuts = [(np.array(cut_at(dates, t, t + dt)) - t) / dt for t in self.setup.times.tolist()]
        if (most := max(map(len, cuts))) > _MOST_PIECES + 1:
            raise ValueError("levers or series have many dates within one step")
        self.pieces = [len(each) - 1 for each in cuts]
        edges = np.array([np.pad(each, (0, most - len(each)), "edge") for each in cuts]).T

        def given(values: Floats) -> Term:
            return float(values[0]) if most == 2 else self.tape.table(values)

        pieces = pairwise(edges if most > 2 else np.array([[0.0], [1.0]]))
        for (start, end), i in product(pieces, range(substeps)):
            h, low, high = (end - start) / substeps, start * dt + INSIDE, end * dt - INSIDE
            moments = (np.clip((start + s * h) * dt, low, high) for s in (i, i + 0.5, i + 1))
            yield given(h), [self.t + given(each) for each in moments]

    def _derivative(self, t: Term, y: list[Term]) -> list[Term]:
        """Of those who have not moved, those who have, the variables, and the running sums."""
        layout, dt, cells = self.layout, self.setup.dt, len(self.layout.cells)
        stayed, arrived = y[:cells], y[cells : 2 * cells]
        people = [a + b for a, b in zip(stayed, arrived, strict=True)]
        held = {v.name: y[2 * cells + i] for i, v in enumerate(self.variables)}
        x = self._moment(t, [_maximum(n, 0.0) for n in people], held)
        forces = self._forces(x)
        loss = [-h for h in self._by_cell(forces.links)]
        terms = [
            *zip(range(cells), arrived, loss, strict=True),
            *zip(layout.link_target, (people[cell] for cell in layout.link_cell), forces.links, strict=True),
            *((cell, n, 1.0) for cell, n in zip(layout.entry_cell, forces.entries, strict=True)),
        ]
        return [
            *(n * rate for n, rate in zip(stayed, loss, strict=True)),
            *self._sums(cells, terms),
            *(dt * evaluate(v.change or 0.0, x, v.name) for v in self.variables),
            *self._flows(people, forces.links),
            *forces.entries,
            *forces.extras,
        ]


def _spans_summed(values: list[Term], first: Ints) -> list[Term]:
    return [sum(values[a:b], 0.0) for a, b in pairwise(first.tolist())]


def _nan_if(condition: Number) -> Term:
    return _where(condition, np.nan, 0.0)


def as_objects(symbols: list[Term]) -> np.ndarray:
    return np.fromiter(symbols, dtype=object, count=len(symbols))


def leaves(value: Number) -> list[Term]:
    return [leaf for each in value for leaf in leaves(each)] if isinstance(value, tuple) else [value]
