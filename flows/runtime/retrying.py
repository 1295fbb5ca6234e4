"""Repeating the requests that the embedded server fails because its database is locked.

SQLite doesn't wait for a transaction that read before another one wrote: it fails at once. Prefect
rolls it back and answers 503. Its Python client retries, but its UI shows "Unknown error".
"""

import asyncio
import random
import time
from http import HTTPStatus
from typing import Any

from nsca.guard import App

RETRY_FOR_S = 30.0
LONGEST_PAUSE_S = 0.1


def retrying_when_busy(app: App) -> App:
    """Wrap an ASGI app, so that a client sees a 503 only after `RETRY_FOR_S` of them."""

    async def retrying(scope: Any, receive: Any, send: Any) -> None:
        if scope["type"] != "http":
            await app(scope, receive, send)
            return
        request, deadline = list[Any](), time.monotonic() + RETRY_FOR_S
        while await _was_busy(app, scope, request, receive, send, time.monotonic() < deadline):
            await asyncio.sleep(random.uniform(0, LONGEST_PAUSE_S))

    return retrying


async def _was_busy(
    app: App, scope: Any, request: list[Any], receive: Any, send: Any, may_retry: bool
) -> bool:
    """One attempt. ``request`` has the messages received so far, which are replayed first."""
    replay, is_busy = list(request), False

    async def replaying() -> Any:
        if replay:
            return replay.pop(0)
        request.append(message := await receive())
        return message

    async def unless_busy(message: Any) -> None:
        nonlocal is_busy
        is_busy |= may_retry and message.get("status") == HTTPStatus.SERVICE_UNAVAILABLE
        if not is_busy:
            await send(message)

    try:
        await app(dict(scope), replaying, unless_busy)
    except Exception:  # Starlette raises the database's error after it has answered
        if not is_busy:
            raise
    return is_busy
