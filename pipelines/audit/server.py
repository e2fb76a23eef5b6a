"""`review`: the review page, served on loopback to whoever has its secret address."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipelines.audit.desk import Desk
from pipelines.audit.store import FIRST, SECOND, SETTLED
from pipelines.errors import InputError
from pipelines.results.folder import load_run
from pipelines.serving import guarded_app, serve

if TYPE_CHECKING:
    from flask import Flask, Response

_PAGE = Path(__file__).parent / "page"
# By name, since a system's own table of types may be wrong and the browser is told not to guess.
_FILES = {"index.html": "text/html", "review.css": "text/css", "review.js": "text/javascript"}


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

    if second and settle:
        raise InputError("choose either second or settle")
    desk = Desk(load_run(folder), SECOND if second else SETTLED if settle else FIRST)
    desk.progress()  # refuses damaged answers now, not in the browser
    serve(partial(create_app, desk), port, ready)


def create_app(desk: Desk, token: str, port: int) -> Flask:
    from flask import Response, request

    app = guarded_app(token, port, "popsize audit review")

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
