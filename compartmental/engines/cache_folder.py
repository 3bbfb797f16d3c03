"""A folder of the user's own for what is kept between runs."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def cache_folder(name: str) -> Path | None:
    """The folder `name` in the first cache that can be written, if any."""
    for root in _roots():
        folder = root / name
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache is executable code: never load it from a folder that someone else made.
            if hasattr(os, "getuid") and root.lstat().st_uid != os.getuid():
                continue
            folder.mkdir(exist_ok=True)
            for each in [folder, *filter(Path.is_dir, folder.iterdir())]:
                _try_writing(each)
        except OSError:
            continue
        return folder
    return None


def _try_writing(folder: Path) -> None:
    """Not with `tempfile`, which Numba goes on to use: refused on Windows, it tries two billion names."""
    probe = folder / f"probe-{secrets.token_hex(6)}"
    os.close(os.open(probe, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600))
    with suppress(OSError):
        probe.unlink()


def _roots() -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.environ.get(variable):
            yield Path(os.environ[variable], "opioidsim")
    with suppress(RuntimeError):
        yield Path.home() / ".cache" / "opioidsim"
    with suppress(OSError):
        yield Path(tempfile.gettempdir(), f"opioidsim-cache-{os.getuid() if hasattr(os, 'getuid') else 0}")
