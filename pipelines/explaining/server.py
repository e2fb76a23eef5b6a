"""`browse`: the page of links, served as the review page is, but by a server and a secret of its own."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipelines.errors import InputError
from pipelines.explaining.explainer import stored
from pipelines.explaining.views import Views
from pipelines.results.result import Result
from pipelines.serving import guarded_app, serve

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
    serve(partial(create_app, Views(stored(run))), port, ready)


def create_app(views: Views, token: str, port: int) -> Flask:
    from flask import Response, request

    app = guarded_app(token, port, "popsize browse")
    app.json.sort_keys = False  # type: ignore[attr-defined]  # fields keep the study's order
    # All are posted, so that ids and names stay out of addresses.
    routes: dict[str, tuple[Callable[..., dict[str, Any]], list[str]]] = {
        "overview": (views.overview, []),
        "list": (views.listing, ["key", "start"]),
        "search": (views.search, ["query", "start"]),
        "record": (views.record, ["register", "id"]),
        "pair": (views.pair, ["register", "id", "other"]),
    }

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
