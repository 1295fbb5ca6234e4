"""The review server: its routes, its token, and starting and stopping it."""

import json
import secrets
import socket
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from nsca.errors import Busy, Conflict, Damaged, DamagedCorrections, Refused, explain
from nsca.guard import for_own_pages
from nsca.review import queries
from nsca.review.workbench import Workbench
from nsca.storage.store.layout import open_store
from nsca_core.errors import Argument, BadRecord, BadSettings

LOOPBACK = "127.0.0.1"
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
STATUS_OF = {
    Conflict: 409,
    Busy: 503,
    **dict.fromkeys((BadSettings, BadRecord, Refused), 400),
    **dict.fromkeys((Damaged, DamagedCorrections, OSError), 500),
}
LARGEST_BODY = 2**16
SWAP_S = 0.2  # wait before a retry: ample time for a run to replace a dataset


class ReviewServer:
    def __init__(self, bench: Workbench, listener: socket.socket) -> None:
        token = secrets.token_urlsafe(24)
        self.url = f"http://{LOOPBACK}:{listener.getsockname()[1]}/{token}/"
        pages = Starlette(routes=[Mount(f"/{token}", routes=_routes(bench))])
        app = for_own_pages(_TokenCheck(pages, token))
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
        _route("record", queries.RecordQuery, bench.summary),
        _route("doubts", queries.RecordQuery, bench.doubts),
        _route("trace", queries.StretchQuery, bench.trace),
        _route("strip", queries.StretchQuery, bench.strip),
        _route("edits", queries.ChangeRequest, bench.change, "POST"),
        Mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True)),
    ]


def _route(name: str, model: Any, answer: Callable[[Any], Any], method: str = "GET") -> Route:
    def with_one_retry(query: Any) -> Any:
        with suppress(Damaged):
            return answer(query)
        time.sleep(SWAP_S)
        return answer(query)

    async def endpoint(request: Request) -> Response:
        try:
            given: Mapping[str, Any] = dict(request.query_params)
            if request.method == "POST":
                given = json.loads(await request.body())
            query = model.model_validate(given)
        except ValueError:  # bad JSON, or pydantic's ValidationError
            return JSONResponse({"error": "The request is malformed. Reload the page."}, 400)
        try:
            return JSONResponse(await run_in_threadpool(with_one_retry, query))
        except tuple(STATUS_OF) as error:
            status = next(code for kind, code in STATUS_OF.items() if isinstance(error, kind))
            remedy = " Run `nsca status --verify`, and then `nsca run`."
            message = explain(error) + (remedy if isinstance(error, Damaged) else "")
            return JSONResponse({"error": message}, status)

    return Route(f"/api/{name}", endpoint, methods=[method])


class _TokenCheck:
    """Middleware that rejects requests without the token, and adds the security headers."""

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app, self._token = app, token.encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        refusal = self._refusal(scope)
        app = PlainTextResponse(refusal, 403) if refusal else self._app
        await app(scope, receive, with_headers)

    def _refusal(self, scope: Scope) -> str:
        given = scope["path"].removeprefix("/").partition("/")[0]
        if not secrets.compare_digest(given.encode(errors="replace"), self._token):
            return "Open the whole address that `nsca review` printed."
        length = Headers(scope=scope).get("content-length", "")
        if scope["method"] == "POST" and not (length.isdigit() and int(length) <= LARGEST_BODY):
            return "The request is too large."
        return ""
