"""The page's inputs as files, so that the commands read them exactly as they read a user's own."""

import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from compartmental import InputError

_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", re.IGNORECASE)  # names that Windows reserves


def plain_name(name: str) -> str:
    """One that is safe in any folder, and between double quotes in any shell. Most names are already."""
    plain = re.sub(r"[^\w ,.()+-]", "_", re.split(r"[/\\]", name)[-1][-60:]).strip(" .-")
    return f"_{plain}" if _DEVICE.match(plain) else plain or "targets.txt"


@contextmanager
def as_files(contents: Mapping[str, bytes]) -> Iterator[list[Path]]:
    """They last for the block, whose messages give their names without the folder."""
    with tempfile.TemporaryDirectory(prefix="opioidsim-") as folder:
        for name, content in contents.items():
            Path(folder, name).write_bytes(content)
        try:
            yield [Path(folder, name) for name in contents]
        except InputError as error:
            raise InputError(str(error).replace(folder + os.sep, "")) from None
