"""The types of `p` and `x` in a formula `lambda p, x: ...`, for editors and type checkers.

A formula is written for single numbers. Engines may hand it arrays in their place, to work out many times or
draws at once, so NumPy's functions are quicker in it than `if`, `min` and `math`.
"""

from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeAlias

# What a formula gives: mostly a number, but a quantity may be anything, such as a mapping or a tuple.
Computed: TypeAlias = Any


class Parameters(Protocol):
    """The `p` of a formula: each parameter's value now, as `p.name` or `p["name"]`."""

    def __getattr__(self, name: str) -> float: ...
    def __getitem__(self, name: str) -> float: ...


class _ByName(Protocol):
    def __getitem__(self, name: str) -> float: ...


class Moment(Protocol):
    """The `x` of a formula: one moment of a run.

    The model's quantities and variables are attributes too, so a misspelt name is refused only when run.
    """

    @property
    def t(self) -> float:
        """The decimal calendar year."""

    @property
    def step(self) -> int:
        """The number of the step, from 0."""

    @property
    def dt(self) -> float:
        """The length of a step, in years."""

    @property
    def months(self) -> int:
        """In a flow or a weight: whole months (or cycles) in the state, from 0 to `tunnels - 1`."""

    @property
    def remembered(self) -> int:
        """In a flow or a weight: months (or cycles) completed in the state before, from 1 to `memory`."""

    @property
    def count(self) -> Mapping[str, float]:
        """Real people in each state, as `x.count["name"]`."""

    @property
    def lever(self) -> Mapping[str, float]:
        """The value of each lever, as `x.lever["name"]`."""

    @property
    def flow(self) -> _ByName:
        """Real people a year who take a flow, an entry or a group of them, as `x.flow["name"]`."""

    @property
    def start(self) -> "Moment":
        """The moment at which the run began."""

    @property
    def p(self) -> Parameters:
        """The parameters at this moment. `x.start.p` has those at the start."""

    def actual(self, name: str, amount: float, /) -> float:
        """A flow or entry declared as `amount`, after every lever, frailty, hazard ratio and rule on it."""

    def __getattr__(self, name: str) -> Computed: ...


Formula: TypeAlias = Callable[[Parameters, Moment], Computed]
Value: TypeAlias = float | str | Formula


class Seen:
    """The moment `x`, for a person with other clocks, and with any `others` in place of its own members."""

    def __init__(self, x: Moment, months: int = 0, remembered: int = 1, **others: Computed) -> None:
        self._x, self.months, self.remembered = x, months, remembered
        vars(self).update(others)

    def __getattr__(self, name: str) -> Computed:
        return getattr(self._x, name)
