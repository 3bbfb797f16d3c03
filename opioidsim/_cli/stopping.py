"""Stopping the command line when told to, wherever the signal lands."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # the last is Ctrl-Break, on Windows
_SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


def _stop(_number: int, _frame: object) -> None:
    raise KeyboardInterrupt


def _stop_again() -> None:
    if handled := [number for number in _SIGNALS if callable(signal.getsignal(number))]:
        _thread.interrupt_main(handled[0])


@contextmanager
def stoppable() -> Iterator[None]:
    """Being told to stop unwinds like Ctrl-C, so that the unfinished folder is removed.

    Python drops an exception raised in a callback from C, and LLVM makes many while compiling.
    An interrupt dropped there is raised again a moment later.
    """
    for number in _SIGNALS:
        if signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, _stop)
    usual, retries = sys.unraisablehook, []

    def dropped(unraisable: Any) -> None:
        if not issubclass(unraisable.exc_type, KeyboardInterrupt):
            return usual(unraisable)
        retries.append(threading.Timer(0.05, _stop_again))
        retries[-1].start()

    sys.unraisablehook = dropped
    try:
        yield
    except Exception:
        if retries:  # the callback was cut short, so what failed after it is no fault
            raise KeyboardInterrupt from None
        raise
    finally:
        sys.unraisablehook = usual
        for retry in retries:
            retry.cancel()
