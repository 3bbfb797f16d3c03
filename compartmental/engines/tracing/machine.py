"""Replays a tape, step after step, for a group of draws at a time.

Every symbol has a register with one lane for each draw of the group, so the cost of deciding what
to do next is shared between the lanes and the arithmetic is vectorised. Lanes never mix: a draw's
result does not depend on the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compartmental.engines.compiled import compiled, compiled_lean, inlined
from compartmental.engines.forces.reading import ROUNDING
from compartmental.engines.layout import Flags, Floats, Ints
from .symbols import Op, Tape, Term

LANES = 32


@dataclass(frozen=True, eq=False)
class Program:
    """A tape cut down to what its outputs need. Registers are numbered by their row in `code`."""

    code: Ints  # [register]: the operation and its three sources
    numbers: Floats  # [register]: the value of a NUMBER
    tables: Floats  # [time, table]
    fixed: int  # this many registers are the same at every step
    carried: Ints  # [carried value]: its register, and those of its first and its next value
    outputs: Ints

    def run(self, inputs: Floats) -> Floats:
        """The outputs as [draw, output, time], for inputs as [draw, input]."""
        results = np.empty((len(inputs), len(self.outputs), len(self.tables)))
        inputs = np.ascontiguousarray(inputs, dtype=float)
        _replay(self.code, self.numbers, self.tables, self.fixed, self.carried, self.outputs, inputs, results)
        return results

    def at(self, time: int, inputs: Floats) -> Floats:
        """The outputs at one time, of a program that carries nothing."""
        return np.asarray(_once(self.code, self.numbers, self.tables[time : time + 1], self.outputs, inputs))


def assemble(tape: Tape, carried: Sequence[tuple[Term, Term, Term]], outputs: Sequence[Term]) -> Program:
    """The program that records `outputs`; `carried` holds each such symbol with its first and next value."""
    handed = [[tape.symbol(value).index for value in triple] for triple in carried]
    recorded = [tape.symbol(value).index for value in outputs]
    needed = {*recorded, *(index for triple in handed for index in triple)}
    for symbol in reversed(tape.symbols):
        if symbol.index in needed:
            needed.update(symbol.sources)
    moving: set[int] = set()
    for symbol in tape.symbols:
        if symbol.op in (Op.TABLE, Op.CARRIED) or not moving.isdisjoint(symbol.sources):
            moving.add(symbol.index)
    order = sorted(needed, key=lambda index: (index in moving, index))
    register = {index: place for place, index in enumerate(order)}
    code, numbers = np.zeros((len(order), 4), dtype=np.int64), np.zeros(len(order))
    tables = [next(symbol.value for symbol in tape.symbols if symbol.op is Op.TABLE)]
    for place, symbol in enumerate(tape.symbols[index] for index in order):
        code[place, 0] = symbol.op
        if symbol.sources:
            code[place, 1:] = [register[index] for index in (symbol.sources * 3)[:3]]
        elif symbol.op is Op.NUMBER:
            numbers[place] = symbol.value
        elif symbol.op is Op.INPUT:
            code[place, 1] = symbol.value
        elif symbol.op is Op.TABLE:
            code[place, 1] = len(tables)
            tables.append(symbol.value)
    return Program(
        code,
        numbers,
        np.array(tables).T.copy(),
        len(needed - moving),
        np.array([[register[index] for index in triple] for triple in handed], dtype=np.int64),
        np.array([register[index] for index in recorded], dtype=np.int64),
    )


@compiled
def _replay(
    code: Ints,
    numbers: Floats,
    tables: Floats,
    fixed: int,
    carried: Ints,
    outputs: Ints,
    inputs: Floats,
    results: Floats,
) -> None:
    for first in range(0, len(inputs), LANES):
        lanes = min(LANES, len(inputs) - first)
        values, waiting = np.empty((len(code), lanes)), np.empty((len(carried), lanes))
        for r in range(fixed):
            for lane in range(lanes):
                values[r, lane] = inputs[first + lane, code[r, 1]] if code[r, 0] == Op.INPUT else numbers[r]
        changed = np.ones(len(code), dtype=np.bool_)
        _compute(code, tables, 0, 0, fixed, values, changed)
        for time in range(len(tables)):
            for i in range(len(carried)):
                for lane in range(lanes):
                    waiting[i, lane] = values[carried[i, 2 if time else 1], lane]
            for i in range(len(carried)):
                for lane in range(lanes):
                    values[carried[i, 0], lane] = waiting[i, lane]
            _compute(code, tables, time, fixed, len(code), values, changed)
            if time == 0:
                changed[:fixed] = False
            for i in range(len(outputs)):
                for lane in range(lanes):
                    results[first + lane, i, time] = values[outputs[i], lane]


@compiled
def _once(code: Ints, numbers: Floats, tables: Floats, outputs: Ints, inputs: Floats) -> Floats:
    values = np.empty((len(code), 1))
    for r in range(len(code)):
        values[r, 0] = inputs[code[r, 1]] if code[r, 0] == Op.INPUT else numbers[r]
    _compute(code, tables, 0, 0, len(code), values, np.ones(len(code), dtype=np.bool_))
    results = np.empty(len(outputs))
    for i in range(len(outputs)):
        results[i] = values[outputs[i], 0]
    return results


@compiled_lean
def _compute(code: Ints, tables: Floats, time: int, start: int, stop: int, v: Floats, changed: Flags) -> None:
    # With one lane, as in annealing, the compiler can do away with the loops over lanes.
    if v.shape[1] == 1:
        _compute_lanes(code, tables, time, start, stop, v, changed, 1)
    else:
        _compute_lanes(code, tables, time, start, stop, v, changed, v.shape[1])


@inlined
def _compute_lanes(
    code: Ints, tables: Floats, time: int, start: int, stop: int, v: Floats, changed: Flags, width: int
) -> None:
    """Registers `start` to `stop` of `v`, skipping those whose sources are as they were a step ago."""
    lanes = range(np.uint64(width))
    for r in range(np.uint64(start), np.uint64(stop)):
        # Unsigned indices spare every access a test for counting from the end.
        op, a, b, c = code[r, 0], np.uint64(code[r, 1]), np.uint64(code[r, 2]), np.uint64(code[r, 3])
        if op <= Op.CARRIED:
            if op == Op.TABLE:
                changed[r] = time == 0 or tables[time, a] != tables[time - 1, a]
                if changed[r]:
                    for i in lanes:
                        v[r, i] = tables[time, a]
            continue
        changed[r] = changed[a] | changed[b] | changed[c]
        if not changed[r]:
            continue
        if op == Op.MULTIPLY:
            for i in lanes:
                v[r, i] = v[a, i] * v[b, i]
        elif op == Op.ADD_PRODUCT:
            for i in lanes:
                v[r, i] = v[a, i] + v[b, i] * v[c, i]
        elif op == Op.ADD:
            for i in lanes:
                v[r, i] = v[a, i] + v[b, i]
        elif op == Op.SUBTRACT:
            for i in lanes:
                v[r, i] = v[a, i] - v[b, i]
        elif op == Op.AMOUNT:
            for i in lanes:
                v[r, i] = max(v[a, i], 0.0) if -ROUNDING <= v[a, i] < np.inf else np.nan
        elif op == Op.DIVIDE:
            for i in lanes:
                v[r, i] = np.divide(v[a, i], v[b, i])
        elif op == Op.POWER:
            # The lanes of a Jacobian mostly hold the same numbers, and a power is dear.
            for i in lanes:
                same = i > 0 and v[a, i] == v[a, 0] and v[b, i] == v[b, 0]
                v[r, i] = v[r, 0] if same else v[a, i] ** v[b, i]
        else:
            for i in lanes:
                v[r, i] = _rarer(op, v[a, i], v[b, i], v[c, i])


@compiled
def _rarer(op: int, a: float, b: float, c: float) -> float:
    if op == Op.MAXIMUM:
        return a if a > b or np.isnan(a) else b
    if op == Op.MINIMUM:
        return a if a < b or np.isnan(a) else b
    if op == Op.WHERE:
        return b if a != 0 else c
    if op == Op.LESS:
        return 1.0 if a < b else 0.0
    if op == Op.LESS_EQUAL:
        return 1.0 if a <= b else 0.0
    if op == Op.EQUAL:
        return 1.0 if a == b else 0.0
    if op == Op.EXP:
        return np.exp(a)
    if op == Op.EXPM1:
        return np.expm1(a)
    if op == Op.LOG:
        return np.log(a)
    if op == Op.LOG1P:
        return np.log1p(a)
    if op == Op.TANH:
        return np.tanh(a)
    return np.floor(a)
