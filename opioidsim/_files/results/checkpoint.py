"""The finished parts of a long job, kept on disk so that an interrupted one can go on."""

import hashlib
from contextlib import suppress
from pathlib import Path

from .placing import remove

_SEAL = hashlib.sha256().digest_size


class Checkpoint:
    """A hidden folder in `parent`, named after `identity`, so that no other job's parts are ever used.

    Failing to write costs only the chance to resume, and writing the result will say what is wrong.
    """

    def __init__(self, parent: Path, identity: bytes) -> None:
        self.folder = parent / f".resume-{hashlib.sha256(identity).hexdigest()[:16]}"

    def read(self, name: str) -> bytes | None:
        """What `write` wrote, unless it is missing or damaged."""
        with suppress(OSError):
            content = (self.folder / name).read_bytes()
            if hashlib.sha256(content[_SEAL:]).digest() == content[:_SEAL]:
                return content[_SEAL:]
        return None

    def write(self, name: str, content: bytes) -> None:
        with suppress(OSError):
            self.folder.mkdir(exist_ok=True)
            (self.folder / name).write_bytes(hashlib.sha256(content).digest() + content)

    def remove(self) -> None:
        remove(self.folder)
