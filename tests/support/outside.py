"""Other people's data files, which sit beside the checkout and are never part of it."""

from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[3] / "shared"


def outside_file(relative):
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"{relative} is third-party data and is not beside this checkout")
    return path
