"""`review`: the review page, served on loopback to whoever has its secret address."""

from __future__ import annotations

import hmac
import logging
import os
import secrets
import socket
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipelines.audit.desk import Desk
from pipelines.audit.store import FIRST, SECOND, SETTLED
from pipelines.errors import InputError
from pipelines.results.folder import load_run

if TYPE_CHECKING:
    from flask import Flask, Response

LOOPBACK = "127.0.0.1"

_PAGE = Path(__file__).parent / "page"
# By name, since a system's own table of types may be wrong and the browser is told not to guess.
_FILES = {"index.html": "text/html", "review.css": "text/css", "review.js": "text/javascript"}
_MAX_REQUEST = 1 << 16
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def review(
    folder: str | os.PathLike[str],
    *,
    port: int = 0,
    ready: Callable[[str], object] | None = None,
    second: bool = False,
    settle: bool = False,
) -> None:
    """Serve the review page until interrupted, as `popsize audit review` does.

    port: any free one by default.
    ready: gets the page's address once it can be opened; by default it is printed.
    second: give the second review of the records that `recheck` chose. settle: decide where reviews differ.
    """
    import waitress

    if type(port) is not int or not 0 <= port <= 65_535:
        raise InputError(f"port must be a number from 0 to 65535, not {port!r}")
    if second and settle:
        raise InputError("choose either second or settle")
    desk = Desk(load_run(folder), SECOND if second else SETTLED if settle else FIRST)
    desk.progress()  # refuses damaged answers now, not in the browser
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(f"cannot use port {port}: {cause}; choose another, or none") from None
    with listener:
        port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        app = create_app(desk, token, port)
        server = waitress.create_server(app, sockets=[listener], max_request_body_size=_MAX_REQUEST)
        try:
            (ready or (lambda address: print(address, flush=True)))(f"http://{LOOPBACK}:{port}/{token}/")
            server.run()
        finally:
            server.close()


def create_app(desk: Desk, token: str, port: int) -> Flask:
    from flask import Flask, Response, request

    app = Flask(__name__, static_folder=None)
    hosts = {f"{name}:{port}".removesuffix(":80") for name in (LOOPBACK, "localhost")}

    @app.before_request
    def guard() -> Response | None:
        """Host stops a site that points its name at this machine, and Origin one that posts from afar."""
        host, origin = request.headers.get("Host"), request.headers.get("Origin")
        given = request.path.removeprefix("/").partition("/")[0]
        is_ours = origin == f"http://{host}" or (origin is None and request.method in ("GET", "HEAD"))
        if (
            hmac.compare_digest(given.encode("utf-8", "replace"), token.encode())
            and host in hosts
            and is_ours
        ):
            return None
        return Response("Open the address that popsize audit review printed.\n", 403, mimetype="text/plain")

    @app.after_request
    def protect(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @app.errorhandler(InputError)
    def refuse(error: InputError) -> tuple[dict[str, str], int]:
        return {"error": str(error)}, 400

    def posted(*names: str) -> list[Any]:
        try:
            content = request.get_json(silent=True)
        except RecursionError:
            content = None
        if not isinstance(content, dict):
            raise InputError("the request must be a JSON object")
        return [content.get(name) for name in names]

    @app.get(f"/{token}/")
    @app.get(f"/{token}/<any('review.css', 'review.js'):name>")
    def page(name: str = "index.html") -> Response:
        return Response((_PAGE / name).read_bytes(), mimetype=_FILES[name])

    @app.get(f"/{token}/progress")
    def progress() -> dict[str, Any]:
        return {"progress": desk.progress()}

    @app.get(f"/{token}/record/<int:number>")
    def record(number: int) -> dict[str, Any]:
        return desk.show(number)

    @app.post(f"/{token}/search")  # posted, so that names stay out of addresses
    def search() -> dict[str, Any]:
        return desk.search(*posted("number", "query"))

    @app.post(f"/{token}/answer")
    def answer() -> dict[str, Any]:
        return {"progress": desk.answer(*posted("number", "answer", "match_id", "note"))}

    return app
