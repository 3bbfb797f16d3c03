"""The page answers only itself. Any site that the user has open can send requests to loopback."""

from urllib.parse import urlsplit

from flask import Flask, Response, abort, request

from opioidsim._files.text import MEGABYTE

LOOPBACK = "127.0.0.1"
UPLOAD_LIMIT, SETTINGS_LIMIT = 50 * MEGABYTE, 20_000
# Another site's form cannot send these types, and its scripts need a permission that is never given.
_BODIES = ("application/json", "application/octet-stream")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def guard(app: Flask, port: int) -> None:
    hosts = {f"{name}:{port}".removesuffix(":80") for name in (LOOPBACK, "localhost")}
    app.config["MAX_CONTENT_LENGTH"] = SETTINGS_LIMIT

    @app.before_request
    def refuse_other_sites() -> None:
        # Another site can point its own name at loopback, and is then told by the host that it asks for.
        host, senders = request.headers.get("Host", "").lower(), ("Origin", "Referer")
        own = (
            host in hosts
            and request.headers.get("Sec-Fetch-Site", "none") in ("same-origin", "none")
            and all(
                _site(request.headers[name]) == f"http://{host}"
                for name in senders
                if name in request.headers
            )
        )
        if not own:
            abort(403, f"This page answers no other site. Type its address: http://{LOOPBACK}:{port}/")
        if request.method == "POST" and request.routing_exception is None and request.mimetype not in _BODIES:
            abort(415, "Only the page itself can send settings and files.")

    @app.after_request
    def confine(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response


def _site(address: str) -> str:
    try:
        return "{0.scheme}://{0.netloc}".format(urlsplit(address.lower()))
    except ValueError:
        return ""
