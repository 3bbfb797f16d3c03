"""What is printed survives any encoding, and a closed pipe is not taken for a verdict."""

import errno
import io
import os
import subprocess
import sys

import pytest

import opioidsim
from opioidsim._report.page import Opening, Page, Table

ENCODINGS = ["cp1252", "cp437", "cp932", "ascii"]
PAGE = Page(
    "Doña Ana",
    "a · b",
    Opening("Within ±1%, or 2×10⁻³"),
    [
        Table(["Name", "μ*", "Averted"], [["План", "∞", "−588"], ["b", "–", "1"]], brief=True),
    ],
)


@pytest.fixture(autouse=True)
def page(monkeypatch):
    monkeypatch.setattr(opioidsim.Result, "_page", lambda _: PAGE)


def stream(monkeypatch, name, encoding):
    text = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, name, text)
    return lambda: text.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_no_sign_is_lost_to_an_encoding(cli, monkeypatch, encoding):
    out, err = stream(monkeypatch, "stdout", encoding), stream(monkeypatch, "stderr", encoding)
    print(opioidsim.models())
    assert cli("models").status == cli("threshold --help").status == 0 and cli("run −1").status == 2
    assert out().count(" -588") == out().count("+/-1%, or 2x10^-3") == 2 and "?" not in out()
    assert ("Doña" if encoding in ("cp1252", "cp437") else "Dona") in out() and "'-1'" in err()
    rows = [line for line in out().splitlines() if line.endswith(("Averted", "588"))]
    assert len(rows) == 4 and len(set(map(len, rows))) == 1


def test_a_results_text_suits_a_file_of_another_encoding_than_the_screens():
    assert "-588" in str(opioidsim.models()).replace("План", "").encode("cp1252").decode("cp1252")


def test_only_on_windows_does_a_utf8_pipe_get_plain_signs(cli, monkeypatch):
    assert "−588" in cli("models").out
    monkeypatch.setattr("opioidsim._cli.streams._WINDOWS", True)
    assert "-588" in cli("models").out


class Failing(io.StringIO):
    def __init__(self, number):
        super().__init__()
        self.number = number

    def write(self, text):
        raise OSError(self.number, os.strerror(self.number))


@pytest.mark.parametrize("line", ["models", "--version", "run --help"])
@pytest.mark.parametrize(("number", "status"), [(errno.EPIPE, 141), (errno.EINVAL, 141), (errno.ENOSPC, 2)])
def test_output_that_cannot_be_written_has_no_verdicts_status(cli, monkeypatch, line, number, status):
    monkeypatch.setattr(sys, "stdout", Failing(number))
    done = cli(line)
    assert done.status == status and "Traceback" not in done.err


def test_a_closed_error_stream_changes_no_status(cli, monkeypatch):
    monkeypatch.setattr(sys, "stderr", Failing(errno.EPIPE))
    assert cli("run absent").status == cli("run --absent").status == 2


@pytest.mark.parametrize("error", [EOFError, BrokenPipeError(errno.EPIPE, "Broken pipe")])
def test_a_fault_is_never_a_failed_check(cli, monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr("opioidsim._commands.models.compute.compute", fail)
    assert cli("models").status == 70


def test_a_real_closed_pipe_ends_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(
        [sys.executable, "-m", "opioidsim", "--help"], stdout=writing, stderr=subprocess.PIPE
    )
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")
