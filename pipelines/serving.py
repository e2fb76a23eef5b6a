"""Serving a page of personal data: on loopback, to whoever has its secret address."""

from __future__ import annotations

import hmac
import logging
import os
import secrets
import socket
from collections.abc import Callable
from typing import TYPE_CHECKING

from pipelines.errors import InputError

if TYPE_CHECKING:
    from flask import Flask

LOOPBACK = "127.0.0.1"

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


def serve(create_app: Callable[[str, int], Flask], port: int, ready: Callable[[str], object] | None) -> None:
    """Serve until interrupted. `create_app` gets the secret and the port, and `ready` the address."""
    import waitress

    if type(port) is not int or not 0 <= port <= 65_535:
        raise InputError(f"port must be a number from 0 to 65535, not {port!r}")
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(f"cannot use port {port}: {cause}; choose another, or none") from None
    with listener:
        port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        app = create_app(token, port)
        server = waitress.create_server(app, sockets=[listener], max_request_body_size=_MAX_REQUEST)
        try:
            (ready or (lambda address: print(address, flush=True)))(f"http://{LOOPBACK}:{port}/{token}/")
            server.run()
        finally:
            server.close()


def guarded_app(token: str, port: int, command: str) -> Flask:
    """An app without routes, which answers only under `/token/` and turns an `InputError` into status 400."""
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
        return Response(f"Open the address that {command} printed.\n", 403, mimetype="text/plain")

    @app.after_request
    def protect(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @app.errorhandler(InputError)
    def refuse(error: InputError) -> tuple[dict[str, str], int]:
        return {"error": str(error)}, 400

    return app
