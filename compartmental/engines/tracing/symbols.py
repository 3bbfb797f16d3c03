"""Stand-ins for numbers, which note down the arithmetic that is done to them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import TypeAlias

import numpy as np

from compartmental.engines.forces.exogenous import Number
from compartmental.engines.layout import Floats

Term: TypeAlias = "Symbol | float | Floats"


class UntraceableError(TypeError):
    """A formula needs a real number, as `if`, `min` and the `math` module do."""


class Op(IntEnum):
    """Where a symbol's value comes from: the first four are given, the rest are computed."""

    NUMBER = 0
    INPUT = auto()  # differs by draw
    TABLE = auto()  # differs by step
    CARRIED = auto()  # handed on from one step to the next
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    POWER = auto()
    MINIMUM = auto()
    MAXIMUM = auto()
    LESS = auto()
    LESS_EQUAL = auto()
    EQUAL = auto()
    WHERE = auto()
    EXP = auto()
    EXPM1 = auto()
    LOG = auto()
    LOG1P = auto()
    TANH = auto()
    FLOOR = auto()
    ADD_PRODUCT = auto()  # a + b·c
    AMOUNT = auto()  # a if it is finite and not negative, give or take rounding; else NaN


class Tape:
    """The symbols made so far, each after those that it is made from. Equal work is noted once."""

    def __init__(self) -> None:
        self.symbols: list[Symbol] = []
        self._known: dict[Hashable, Symbol] = {}

    def given(self, op: Op, value: float | Floats = 0.0, sources: tuple[int, ...] = ()) -> "Symbol":
        self.symbols.append(Symbol(self, len(self.symbols), op, sources, value))
        return self.symbols[-1]

    def _once(self, op: Op, key: Hashable, value: float | Floats, sources: tuple[int, ...] = ()) -> "Symbol":
        if (op, key) not in self._known:
            self._known[op, key] = self.given(op, value, sources)
        return self._known[op, key]

    def table(self, values: np.ndarray) -> "Symbol":
        """A number for each step, the same in every draw."""
        array = np.array(values, dtype=float)
        return self._once(Op.TABLE, array.tobytes(), array)

    def symbol(self, value: object) -> "Symbol":
        if isinstance(value, Symbol):
            return value
        if not isinstance(value, float | int | np.number | np.bool_ | np.ndarray) or np.ndim(value):
            raise UntraceableError(f"{type(value).__name__} is not one number")
        return self._once(Op.NUMBER, float(value), float(value))

    def compute(self, op: Op, *operands: Term) -> "Symbol":
        sources = tuple(self.symbol(operand).index for operand in operands)
        return self._once(op, sources, 0.0, sources)


def _operator(function: np.ufunc, reflected: bool = False) -> Callable[..., Number]:
    return lambda self, *other: self._apply(function, (*other, self) if reflected else (self, *other))


@dataclass(eq=False, repr=False, slots=True)
class Symbol:
    """A number that is not known yet. It takes arithmetic, comparisons and NumPy's elementwise functions."""

    tape: Tape
    index: int
    op: Op
    sources: tuple[int, ...]
    value: float | Floats

    def _apply(self, function: Callable, operands: tuple[Term, ...]) -> Term:
        if all(each.op is Op.TABLE for each in operands if isinstance(each, Symbol)):
            # What depends on time alone is worked out here and now, for all steps.
            plain = [each.value if isinstance(each, Symbol) else each for each in operands]
            mixed = operands[:1] if function is np.interp else operands
            if any(np.ndim(each) for each in mixed if not isinstance(each, Symbol)):
                raise UntraceableError("it mixes time with an array")
            return self.tape.table(function(*plain))
        if function not in _RECIPES:
            raise UntraceableError(f"it calls {function.__name__}")
        return _RECIPES[function](self.tape, *operands)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Term, **options: object) -> Term:
        if method != "__call__" or options or ufunc.signature:
            raise UntraceableError(f"it calls {ufunc.__name__} on whole arrays")
        return self._apply(ufunc, operands)

    def __array_function__(self, function: Callable, types: object, operands: tuple, options: dict) -> Term:
        if function not in (np.where, np.clip, np.interp) or options:
            raise UntraceableError(f"it calls {function.__name__}")
        return self._apply(function, operands)

    def __bool__(self) -> bool:
        raise UntraceableError("it branches with if, min or max; np.where, np.minimum and np.maximum do not")

    def __float__(self) -> float:
        raise UntraceableError("it needs a plain number, as math.exp does; np.exp does not")

    __add__, __radd__ = _operator(np.add), _operator(np.add, True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, True)
    __floordiv__, __mod__ = _operator(np.floor_divide), _operator(np.remainder)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, True)
    __neg__, __abs__ = _operator(np.negative), _operator(np.absolute)
    __lt__, __le__ = _operator(np.less), _operator(np.less_equal)
    __gt__, __ge__ = _operator(np.greater), _operator(np.greater_equal)
    __eq__, __ne__ = _operator(np.equal), _operator(np.not_equal)
    __and__, __rand__ = _operator(np.logical_and), _operator(np.logical_and, True)
    __or__, __ror__ = _operator(np.logical_or), _operator(np.logical_or, True)
    __invert__ = _operator(np.logical_not)


def _namesake(function: Callable) -> Callable[..., Term]:
    """The recipe for a function that has an `Op` of its own name."""
    op = Op[function.__name__.upper()]
    return lambda tape, *operands: tape.compute(op, *operands)


def _unless(op: Op, neutral: float) -> Callable[..., Term]:
    """A symmetric operation that is left out where it would change nothing."""

    def recipe(tape: Tape, a: Term, b: Term) -> Term:
        for one, other in ((a, b), (b, a)):
            if isinstance(one, float | int) and one == neutral:
                return other
        return tape.compute(op, a, b)

    return recipe


def _interpolate(tape: Tape, at: Term, knots: Floats, values: Floats) -> Term:
    result = values[0]
    for i in range(1, len(knots)):
        share = np.clip((at - knots[i - 1]) / (knots[i] - knots[i - 1]), 0.0, 1.0)
        result = result + share * (values[i] - values[i - 1])
    return result


_RECIPES: dict[Callable, Callable[..., Term]] = {
    **{f: _namesake(f) for f in (np.subtract, np.divide, np.power, np.minimum, np.maximum, np.floor)},
    **{f: _namesake(f) for f in (np.less, np.less_equal, np.equal, np.where)},
    **{f: _namesake(f) for f in (np.exp, np.expm1, np.log, np.log1p, np.tanh)},
    np.add: _unless(Op.ADD, 0.0),
    np.multiply: _unless(Op.MULTIPLY, 1.0),
    np.interp: _interpolate,
    np.greater: lambda tape, a, b: tape.compute(Op.LESS, b, a),
    np.greater_equal: lambda tape, a, b: tape.compute(Op.LESS_EQUAL, b, a),
    np.not_equal: lambda tape, a, b: 1.0 - tape.compute(Op.EQUAL, a, b),
    np.logical_not: lambda tape, a: a == 0,
    np.logical_and: lambda tape, a, b: tape.compute(Op.WHERE, a, b != 0, 0.0),
    np.logical_or: lambda tape, a, b: tape.compute(Op.WHERE, a, 1.0, b != 0),
    np.negative: lambda tape, a: -1.0 * a,
    np.absolute: lambda tape, a: np.maximum(a, -a),
    np.sqrt: lambda tape, a: a**0.5,
    np.square: lambda tape, a: a * a,
    np.clip: lambda tape, a, low, high: np.minimum(np.maximum(a, low), high),
}
