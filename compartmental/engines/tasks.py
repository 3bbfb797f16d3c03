"""How the science hands out independent tasks, without knowing where they run."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

# The built-in `map`, or anything that gives the same results in the same order, such as on workers.
Mapper: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
