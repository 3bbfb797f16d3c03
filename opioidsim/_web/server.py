"""Listening on loopback, until the user stops it."""

import gc
import logging
import os
import socket
import sys
import threading
import webbrowser
from contextlib import suppress

import waitress

from compartmental import InputError
from .app import create_app
from .guard import LOOPBACK, UPLOAD_LIMIT

USUAL_PORT = 8765


def listener(port: int | None) -> socket.socket:
    if port is None:
        with suppress(OSError):
            return socket.create_server((LOOPBACK, USUAL_PORT))
    elif not 0 <= port <= 65535:
        raise InputError(f"--port is {port}. Give from 1024 to 65535, or leave it out.")
    try:
        return socket.create_server((LOOPBACK, port or 0))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(f"--port {port} cannot be used: {cause}. Choose another, or leave it out.") from None


def _has_a_desktop() -> bool:
    """Without one, Python would start a text browser in this terminal."""
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def serve(port: int | None) -> None:
    with listener(port) as listening:
        port = listening.getsockname()[1]
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # requests wait their turn by design
        server = waitress.create_server(
            create_app(port), sockets=[listening], threads=6, max_request_body_size=2 * UPLOAD_LIMIT
        )
        address = f"http://{LOOPBACK}:{port}/"
        print(f"The page is at {address}\nPress Ctrl-C to stop.", flush=True)
        if sys.stdout.isatty() and _has_a_desktop():
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        gc.freeze()  # or searching the libraries for garbage would add a tenth of a second to some answers
        server.run()  # which returns on Ctrl-C
