"""A store that keeps only what was used last, so that a long sitting takes bounded memory."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Kept = TypeVar("Kept")


class Recent(Generic[Kept]):
    def __init__(self, most: int) -> None:
        self._most, self._kept = most, OrderedDict[Hashable, Kept]()
        self._keeping, self._making = threading.Lock(), threading.Lock()

    def get(self, key: Hashable) -> Kept | None:
        with self._keeping:
            if key in self._kept:
                self._kept.move_to_end(key)
            return self._kept.get(key)

    def put(self, key: Hashable, value: Kept) -> Kept:
        with self._keeping:
            self._kept[key] = value
            while len(self._kept) > self._most:
                self._kept.popitem(last=False)
        return value

    def made(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """What is kept, or else what `make` gives. One thing is made at a time."""
        with self._making:
            found = self.get(key)
            return self.put(key, make()) if found is None else found
