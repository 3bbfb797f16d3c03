"""The page's addresses. They serve the page alone, and are no part of the public interface."""

import io
import secrets
import traceback
from dataclasses import asdict
from importlib.resources import files

from flask import Flask, Response, abort, jsonify, render_template, request, send_file
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

from compartmental import InputError
from compartmental.errors import pick
from compartmental.models import OPYM_CURRENT
from compartmental.models.opym_current.scenarios import FUTURES, POLICY_YEARS
from compartmental.models.recorded import final_deaths, provisional_deaths
from opioidsim._files.regions import region_name
from opioidsim._files.text import MEGABYTE
from opioidsim._version import __version__
from . import answers, policies
from .guard import UPLOAD_LIMIT, guard
from .jobs import FAULT, Jobs
from .policies import Slider
from .recent import Recent
from .scratch import plain_name
from .session import Session
from .settings import DRAWS, Settings, read_settings

_TOO_LARGE = (
    f"The file is too large: the page takes up to {UPLOAD_LIMIT // MEGABYTE} MB. Keep only your state's rows."
)
_DOWNLOADS = {
    "report": (".html", lambda result, settings: answers.report_file(result)),
    "tables": (".zip", answers.result_archive),
}


def _settings() -> Settings:
    return read_settings(request.get_json())


def _narrow() -> bool:
    return "narrow" in request.args


def _controls() -> dict[str, object]:
    years = (max(final_deaths("US") | provisional_deaths("US")) + 1, int(OPYM_CURRENT.end) - 1, 1)
    return {
        "regions": sorted(
            ((code, region_name(code)) for code in OPYM_CURRENT.regions), key=lambda each: each[1]
        ),
        "usual_region": next(iter(OPYM_CURRENT.regions)),
        "futures": FUTURES,
        "draws": DRAWS,
        "policies": policies,
        "first": Slider("From", *years, POLICY_YEARS[0], "{}"),
        "last": Slider("Through", *years, POLICY_YEARS[1] - 1, "{}"),
        "upload_limit": UPLOAD_LIMIT,
        "too_large": _TOO_LARGE,
        "version": __version__,
    }


def create_app(port: int) -> Flask:
    app, session, jobs, downloads = Flask(__name__), Session(), Jobs(), Recent[bytes](2)
    guard(app, port)
    app.register_error_handler(Exception, _refused)

    @app.get("/")
    def page() -> str:
        return render_template("explore.html", **_controls())

    @app.get("/report.css")
    def styles() -> Response:
        return Response(files("opioidsim._report").joinpath("report.css").read_bytes(), mimetype="text/css")

    @app.post("/projection")
    def projection() -> answers.Answer:
        return answers.projection(session, _settings(), _narrow())

    @app.post("/comparison")
    def comparison() -> answers.Answer:
        return answers.comparison(session, _settings())

    @app.post("/comparison/picture")
    def picture() -> answers.Answer:
        return answers.comparison_picture(session, _settings(), _narrow())

    @app.post("/persons/<policy>")
    def persons(policy: str) -> answers.Answer:
        settings, narrow = _settings(), _narrow()
        return asdict(jobs.start(lambda: answers.persons(session, settings, policy, narrow)))

    @app.post("/refit/<region>")
    def refit(region: str) -> answers.Answer:
        request.max_content_length = UPLOAD_LIMIT
        region, narrow = read_settings({"region": region}).region, _narrow()
        name, content = plain_name(request.args.get("name", "")), request.get_data()
        return asdict(jobs.start(lambda: answers.refitted(session.refit(region, name, content), narrow)))

    @app.post("/download/<kind>")
    def prepare(kind: str) -> answers.Answer:
        settings, (suffix, write) = _settings(), pick("download", kind, _DOWNLOADS)

        def work() -> answers.Answer:
            name = f"opioidsim-{settings.region}-{kind}{suffix}"
            return {"key": _kept(downloads, write(session.report(settings), settings)), "name": name}

        return asdict(jobs.start(work))

    @app.get("/download/<key>/<name>")
    def download(key: str, name: str) -> Response:
        content = downloads.get(key) or abort(404, "That download is gone. Ask the page for it again.")
        return send_file(io.BytesIO(content), as_attachment=True, download_name=plain_name(name))

    @app.get("/jobs/<name>")
    def job(name: str) -> answers.Answer:
        return asdict(jobs.find(name) or abort(404, "That run is no longer held. Start it again."))

    return app


def _kept(downloads: Recent[bytes], content: bytes) -> str:
    key = secrets.token_hex(8)
    downloads.put(key, content)
    return key


def _refused(error: Exception) -> ResponseReturnValue:
    if isinstance(error, InputError):
        return jsonify(error=str(error)), 400
    if isinstance(error, HTTPException):
        upload = isinstance(error, RequestEntityTooLarge) and request.endpoint == "refit"
        return jsonify(error=_TOO_LARGE if upload else error.description), error.code or 400
    traceback.print_exception(error)
    return jsonify(error=FAULT), 500
