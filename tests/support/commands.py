"""The command line, run in this process."""

import signal
import sys
from dataclasses import dataclass

import pytest

from opioidsim._cli import main


@dataclass
class Done:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """`cli("run --engine ode")`, with a temporary folder as the current one."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def call(line, *more):
        monkeypatch.setattr(sys, "argv", ["opioidsim", *line.split(), *map(str, more)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Done(stop.value.code, *capsys.readouterr())

    return call
