"""The command line's output and error streams, which neither an encoding nor a closed pipe can upset."""

import codecs
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from opioidsim._report.plain import plain

_WINDOWS = sys.platform == "win32"


class Stream:
    """Stands in for a stream. After a `failure` to write it drops the rest, so that the work goes on."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.failure: OSError | None = None
        self.encoding = codecs.lookup(getattr(stream, "encoding", None) or "utf-8").name
        # Whatever reads a pipe on Windows may decode it by a code page of its own.
        piped = _WINDOWS and not self.isatty()
        self.is_plain = piped or not self.encoding.startswith("utf")

    def __getattr__(self, name: str) -> Any:
        if name == "buffer" and self.encoding == "ascii":
            raise AttributeError(name)  # or Typer would write UTF-8 to it, behind our back
        return getattr(self._stream, name)

    def isatty(self) -> bool:
        return self._stream is not None and bool(self._stream.isatty())

    def write(self, text: str) -> int:
        if not isinstance(text, str):
            raise TypeError("This stream takes text.")  # which is how Typer tells
        fitted = plain(text, self.encoding) if self.is_plain else text
        # A file's name can hold bytes that are no text at all.
        self._attempt("write", fitted.encode(self.encoding, "backslashreplace").decode(self.encoding))
        return len(text)

    def flush(self) -> None:
        self._attempt("flush")

    def _attempt(self, action: str, *arguments: str) -> None:
        if self._stream is None or self.failure:
            return
        try:
            getattr(self._stream, action)(*arguments)
        except OSError as error:
            self.failure = error
            # Python flushes once more as it ends, and workers inherit the descriptor.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def guarded_streams() -> Iterator[Stream]:
    """Guard both streams for the length of the block, and give the output's."""
    usual = sys.stdout, sys.stderr
    out, err = Stream(sys.stdout), Stream(sys.stderr)
    sys.stdout, sys.stderr = out, err
    try:
        yield out
    finally:
        out.flush()
        err.flush()
        sys.stdout, sys.stderr = usual
