"""Blocking cross-site requests to the local servers: the embedded Prefect one and the review's.

Any page in the user's browser can reach loopback. CORS would stop neither WebSockets, which
carry record names, nor DNS rebinding, where a site points its own host name at this machine.
"""

import re
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

App = Callable[[Any, Any, Any], Awaitable[None]]

LOOPBACK = re.compile(rb"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")  # any port, for SSH tunnels
REFUSAL = "This server answers only at localhost, and only to its own pages."
SECURITY_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def require_same_origin(app: App) -> App:
    """Wrap an ASGI app to accept only a loopback Host, with the same Origin or with none."""

    async def filtered(scope: Any, receive: Any, send: Any) -> None:
        if scope["type"] == "lifespan" or _is_same_origin(dict(scope["headers"])):
            await app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await respond(send, 403, REFUSAL)

    return filtered


async def respond(
    send: Any, status: int, body: str, headers: Mapping[str, str] | None = None
) -> None:
    """Answer an ASGI request, by default with plain text."""
    given = {**SECURITY_HEADERS, "Content-Type": "text/plain; charset=utf-8", **(headers or {})}
    encoded = [(name.lower().encode(), value.encode()) for name, value in given.items()]
    await send({"type": "http.response.start", "status": status, "headers": encoded})
    await send({"type": "http.response.body", "body": body.encode()})


def _is_same_origin(headers: Mapping[bytes, bytes]) -> bool:
    host = headers.get(b"host", b"")
    return bool(LOOPBACK.fullmatch(host)) and headers.get(b"origin") in (None, b"http://" + host)
