"""The review server: its routes, its token, and starting and stopping it."""

import secrets
import socket
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

import uvicorn
from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from nsca.errors import Busy, Conflict, Damaged, DamagedCorrections, Refused, explain
from nsca.guard import require_same_origin
from nsca.review import queries
from nsca.review.access import STATIC, TokenCheck
from nsca.review.workbench import Workbench
from nsca.storage.store.layout import open_store
from nsca.storage.store.swaps import rereading
from nsca_core.errors import Argument, BadRecord, BadSettings

LOOPBACK = "127.0.0.1"
STATUS_OF = {
    Conflict: 409,
    Busy: 503,
    **dict.fromkeys((BadSettings, BadRecord, Refused), 400),
    **dict.fromkeys((Damaged, DamagedCorrections, OSError), 500),
}


class ReviewServer:
    def __init__(self, bench: Workbench, listener: socket.socket) -> None:
        token = secrets.token_urlsafe(24)
        self.url = f"http://{LOOPBACK}:{listener.getsockname()[1]}/{token}/"
        pages = Starlette(routes=[Mount(f"/{token}", routes=_routes(bench))])
        app = require_same_origin(TokenCheck(pages, token))
        config = uvicorn.Config(
            app, log_level="error", ws="none", lifespan="off", timeout_graceful_shutdown=5
        )
        self._server, self._listener = uvicorn.Server(config), listener

    def run(self) -> None:
        """Serve until `stop` or an interrupt."""
        with suppress(KeyboardInterrupt):
            self._server.run([self._listener])

    def stop(self) -> None:
        self._server.should_exit = True


@contextmanager
def review_server(
    store: str, label: str | None = None, port: int = 0, author: str | None = None
) -> Iterator[ReviewServer]:
    with closing(Workbench(open_store(store), label, author)) as bench:
        try:
            listener = socket.create_server((LOOPBACK, port))
        except OSError:
            raise BadSettings(
                f"Port {port} is in use or reserved. Choose another ", Argument("port"), "."
            ) from None
        with listener:
            yield ReviewServer(bench, listener)


def _routes(bench: Workbench) -> list[Route | Mount]:
    return [
        _route("records", queries.ListQuery, bench.listing),
        _route("next", queries.NextQuery, bench.following),
        _route("record", queries.RecordQuery, bench.summary),
        _route("doubts", queries.RecordQuery, bench.doubts),
        _route("trace", queries.StretchQuery, bench.trace),
        _route("strip", queries.StretchQuery, bench.strip),
        _route("rhythm", queries.RecordQuery, bench.rhythm),
        _route("edits", queries.ChangeRequest, bench.change, "POST"),
        Mount("/", StaticFiles(directory=STATIC, html=True)),
    ]


def _route(name: str, model: Any, answer: Callable[[Any], Any], method: str = "GET") -> Route:
    async def endpoint(request: Request) -> Response:
        try:
            if request.method == "POST":
                query = model.model_validate_json(await request.body())
            else:
                query = model.model_validate(dict(request.query_params))
        except ValidationError:
            return JSONResponse({"error": "The request is malformed. Reload the page."}, 400)
        try:
            return JSONResponse(await run_in_threadpool(rereading(answer), query))
        except tuple(STATUS_OF) as error:
            status = next(code for kind, code in STATUS_OF.items() if isinstance(error, kind))
            remedy = " Run `nsca status --verify`, and then `nsca run`."
            message = explain(error) + (remedy if isinstance(error, Damaged) else "")
            return JSONResponse({"error": message}, status)

    return Route(f"/api/{name}", endpoint, methods=[method])
