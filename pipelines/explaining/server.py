"""`browse`: the page of links, served as the review page is, but by a server and a secret of its own."""

from __future__ import annotations

import hmac
import logging
import os
import secrets
import socket
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipelines.audit.server import _HEADERS, _MAX_REQUEST, LOOPBACK
from pipelines.errors import InputError
from pipelines.explaining.explainer import stored
from pipelines.explaining.views import Views
from pipelines.results.result import Result

if TYPE_CHECKING:
    from flask import Flask, Response

_PAGE = Path(__file__).parent / "page"
_FILES = {"index.html": "text/html", "browse.css": "text/css", "browse.js": "text/javascript"}


def browse(
    run: str | os.PathLike[str] | Result, *, port: int = 0, ready: Callable[[str], object] | None = None
) -> None:
    """Serve the page of a run's links until interrupted, as `popsize browse` does.

    run: the folder of a run, or what `run_study` or `link_study` gave.
    port: any free one by default.
    ready: gets the page's address once it can be opened; by default it is printed.
    """
    import waitress

    if type(port) is not int or not 0 <= port <= 65_535:
        raise InputError(f"port must be a number from 0 to 65535, not {port!r}")
    views = Views(stored(run))
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(f"cannot use port {port}: {cause}; choose another, or none") from None
    with listener:
        port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        app = create_app(views, token, port)
        server = waitress.create_server(app, sockets=[listener], max_request_body_size=_MAX_REQUEST)
        try:
            (ready or (lambda address: print(address, flush=True)))(f"http://{LOOPBACK}:{port}/{token}/")
            server.run()
        finally:
            server.close()


def create_app(views: Views, token: str, port: int) -> Flask:
    from flask import Flask, Response, request

    app = Flask(__name__, static_folder=None)
    app.json.sort_keys = False  # type: ignore[attr-defined]  # fields keep the study's order
    hosts = {f"{name}:{port}".removesuffix(":80") for name in (LOOPBACK, "localhost")}
    # All are posted, so that ids and names stay out of addresses.
    routes: dict[str, tuple[Callable[..., dict[str, Any]], list[str]]] = {
        "overview": (views.overview, []),
        "list": (views.listing, ["key", "start"]),
        "search": (views.search, ["query", "start"]),
        "record": (views.record, ["register", "id"]),
        "pair": (views.pair, ["register", "id", "other"]),
    }

    @app.before_request
    def guard() -> Response | None:
        host, origin = request.headers.get("Host"), request.headers.get("Origin")
        given = request.path.removeprefix("/").partition("/")[0].encode("utf-8", "replace")
        is_ours = origin == f"http://{host}" or (origin is None and request.method in ("GET", "HEAD"))
        if hmac.compare_digest(given, token.encode()) and host in hosts and is_ours:
            return None
        return Response("Open the address that popsize browse printed.\n", 403, mimetype="text/plain")

    @app.after_request
    def protect(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @app.get(f"/{token}/")
    @app.get(f"/{token}/<any('browse.css', 'browse.js'):name>")
    def page(name: str = "index.html") -> Response:
        return Response((_PAGE / name).read_bytes(), mimetype=_FILES[name])

    @app.post(f"/{token}/<any({', '.join(routes)}):route>")
    def answer(route: str) -> tuple[dict[str, Any], int]:
        view, names = routes[route]
        try:
            if not isinstance(content := request.get_json(silent=True), dict):
                raise InputError("the request must be a JSON object")
            return view(*map(content.get, names)), 200
        except (InputError, RecursionError) as error:
            return {"error": str(error)}, 400

    return app
