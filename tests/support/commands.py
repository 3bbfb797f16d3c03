"""The command line, run in this process, and fixtures that skip the slow parts of a command."""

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


@pytest.fixture
def undrawn(monkeypatch):
    """A report's plots are built but not rendered, which would take most of a small command's time."""
    monkeypatch.setattr("opioidsim._report.figures.rendered", lambda _: "")


@pytest.fixture
def no_futures(monkeypatch):
    """A comparison is not run again under each of the model's futures."""
    monkeypatch.setattr("opioidsim._commands.compare.compute.futures_of", lambda _: {})
