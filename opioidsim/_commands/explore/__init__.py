"""`explore`: the questions of a state analyst, in a browser."""

from importlib.util import find_spec
from typing import Annotated

from compartmental import InputError
from opioidsim._calls.arguments import Option
from opioidsim._calls.command import command

_EXTRA = ("flask", "waitress")


def _is_installed(name: str) -> bool:
    try:
        return find_spec(name) is not None
    except (ImportError, ValueError):
        return False


@command(None, order=150)
def explore(
    *,
    port: Annotated[
        int | None, Option("N", "The port to listen on; by default 8765, or any that is free.")
    ] = None,
) -> None:
    """Open a page in your browser, to project a state's deaths and try policies with no code.

    It is served to this computer alone, needs no internet, and runs until you press Ctrl-C.
    """
    if not all(map(_is_installed, _EXTRA)):
        raise InputError(
            'explore needs the extra opioidsim[web]. In your clone of opioidsim, run: pip install ".[web]"'
        )
    from opioidsim._web.server import serve

    serve(port)
