"""The review server: its routes, and the token that every request needs in its path."""

import base64
import hashlib
import secrets
import socket
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import uvicorn
from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from nsca.errors import Busy, Conflict, Damaged, DamagedCorrections, Refused, explain
from nsca.guard import SECURITY_HEADERS, require_same_origin
from nsca.review import queries
from nsca.review.workbench import Workbench
from nsca.storage.store.layout import open_store
from nsca.storage.store.swaps import rereading
from nsca_core.errors import Argument, BadRecord, BadSettings

STATIC = Path(__file__).with_name("static")
LARGEST_BODY = 2**16
POLICY = (
    "default-src 'self'; script-src 'self' 'sha256-{script}'; img-src data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'"
)
LOOPBACK = "127.0.0.1"
STATUS_OF = {
    Conflict: 409,
    Busy: 503,
    **dict.fromkeys((BadSettings, BadRecord, Refused), 400),
    **dict.fromkeys((Damaged, DamagedCorrections, OSError), 500),
}


class TokenCheck:
    """Middleware that rejects requests without the token, and adds the security headers."""

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app = app
        self._token = token.encode()
        # No file is served without the token, so the page that asks for it inlines its script.
        script = (STATIC / "resume.js").read_text(encoding="utf-8")
        page = (STATIC / "expired.html").read_text(encoding="utf-8")
        self._expired = page.replace('<script src="resume.js">', f"<script>{script}")
        allowed = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        policy = POLICY.format(script=allowed)
        self._headers = SECURITY_HEADERS | {"Content-Security-Policy": policy}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(self._headers)
            await send(message)

        responder = self._refusal(scope) or self._app
        await responder(scope, receive, with_headers)

    def _refusal(self, scope: Scope) -> Response | None:
        given = scope["path"].removeprefix("/").partition("/")[0]
        if not secrets.compare_digest(given.encode(errors="replace"), self._token):
            return HTMLResponse(self._expired, 403)
        if "\0" in scope["path"]:
            return JSONResponse({"error": "The address is malformed."}, 400)
        length = Headers(scope=scope).get("content-length", "")
        if scope["method"] == "POST" and not (length.isdigit() and int(length) <= LARGEST_BODY):
            return JSONResponse({"error": "The request is too large, or lacks its length."}, 400)
        return None


class ReviewServer:
    def __init__(self, bench: Workbench, listener: socket.socket) -> None:
        token = secrets.token_urlsafe(24)
        self.url = f"http://{LOOPBACK}:{listener.getsockname()[1]}/{token}/"
        pages = Starlette(routes=[Mount(f"/{token}", routes=_routes(bench))])
        app = require_same_origin(TokenCheck(pages, token))
        config = uvicorn.Config(
            app, log_level="error", ws="none", lifespan="off", timeout_graceful_shutdown=5
        )
        self._server = uvicorn.Server(config)
        self._listener = listener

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
    """A server that is ready to `run`. It opens on ``label``, and signs edits as ``author``.

    Port 0 is any free one. When the block ends, the edits are written through to the results.
    """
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
