"""Access control for the review server: every request needs the token in its path."""

import base64
import hashlib
import secrets
from pathlib import Path

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from nsca.guard import SECURITY_HEADERS

STATIC = Path(__file__).with_name("static")
LARGEST_BODY = 2**16
POLICY = (
    "default-src 'self'; script-src 'self' 'sha256-{script}'; img-src data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'"
)


class TokenCheck:
    """Middleware that rejects requests without the token, and adds the security headers."""

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app, self._token = app, token.encode()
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

        await (self._refusal(scope) or self._app)(scope, receive, with_headers)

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
