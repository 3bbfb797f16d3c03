"""The finished parts of a long job, kept on disk so that an interrupted one can go on."""

import hashlib
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np

from compartmental.layout import Floats


class Checkpoint:
    """A hidden folder in `parent`, named after `identity`, so that no other job's parts are ever used."""

    def __init__(self, parent: Path, identity: bytes) -> None:
        self.folder = parent / f".resume-{hashlib.sha256(identity).hexdigest()[:16]}"

    def read(self, part: int) -> Floats | None:
        """The part, unless it is missing or was cut short."""
        try:
            values: Floats = np.load(self.folder / f"{part}.npy")
        except (OSError, ValueError, EOFError):
            return None
        return values

    def write(self, part: int, values: Floats) -> None:
        # Failing here costs only the chance to resume, and writing the result will say what is wrong.
        with suppress(OSError):
            self.folder.mkdir(exist_ok=True)
            np.save(self.folder / f"{part}.npy", values)

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
