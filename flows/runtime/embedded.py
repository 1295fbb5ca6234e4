"""The embedded Prefect server's own process. It listens on loopback, and ends when unused."""

import asyncio
import gc
import os
import random
import secrets
import socket
import sys
import threading
import time
from base64 import b64encode
from hashlib import sha256
from http import HTTPStatus
from typing import Any

from nsca.collector import collector_paused
from nsca.flows.runtime import home
from nsca.guard import SECURITY_HEADERS, App, require_same_origin, respond

PORT = 4200
SHUTDOWN_S = 10.0
EVENT_DAYS = 7  # Prefect's own retention
RETRY_FOR_S, LONGEST_PAUSE_S = 30.0, 0.1  # for a request that finds the database locked

LOGIN_PREFIX = "/login/"
EXPIRED = "This address has expired. `nsca ui` prints the current one."
LOGIN_SCRIPT = """
localStorage.setItem("prefect-password", "{secret}");
location.replace(location.origin + "/" + location.pathname.split("/").slice(3).join("/"));
"""

# With its defaults, a server records about six task runs a second and drops the rest.
SETTINGS = {
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_READ_BATCH_SIZE": "500",
    # Prefect rounds this down to whole seconds, and with 0 it keeps a core busy.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_READ_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_TRIGGERS_READ_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs",
    # These look after work pools, pauses and concurrency limits, which nsca doesn't use.
    "PREFECT_SERVER_SERVICES_FOREMAN_LOOP_SECONDS": "60",
    "PREFECT_SERVER_SERVICES_CLEANUP_RECONCILER_LOOP_SECONDS": "300",
    "PREFECT_SERVER_SERVICES_PAUSE_EXPIRATIONS_LOOP_SECONDS": "300",
    "PREFECT_SERVER_SERVICES_REPOSSESSOR_LOOP_SECONDS": "300",
    "PREFECT_SERVER_SERVICES_LATE_RUNS_LOOP_SECONDS": "15",
    "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
}


def main(wanted_port: int) -> None:
    folder = home.folder()
    os.umask(0o077)
    with home.locked(folder / home.ALIVE), _listener(wanted_port) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        days = home.history_days()
        os.environ.update(
            SETTINGS,
            PREFECT_HOME=str(folder / home.HISTORY),
            PREFECT_SERVER_API_AUTH_STRING=home.secret(),
            PREFECT_API_URL=f"{url}/api",
            PREFECT_SERVER_UI_API_URL="/api",
            PREFECT_SERVER_UI_STATIC_DIRECTORY=str(folder / "ui"),
            PREFECT_SERVER_SERVICES_DB_VACUUM_RETENTION_PERIOD=f"P{days}D",
            PREFECT_SERVER_EVENTS_RETENTION_PERIOD=f"P{min(days, EVENT_DAYS)}D",
        )
        (folder / home.HISTORY).mkdir(exist_ok=True)
        (folder / home.HISTORY).chmod(0o700)  # an earlier release may have made it
        (folder / home.ADDRESS).write_text(url)
        unused, serving = threading.Event(), threading.Event()
        threading.Thread(target=_end_when_unused, args=[unused, serving], daemon=True).start()
        _serve(listener, unused, serving)
        os._exit(0)  # with the locks still held, so that no command joins a stopped server


def _listener(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError:
        return socket.create_server(("127.0.0.1", 0))


def _end_when_unused(unused: threading.Event, serving: threading.Event) -> None:
    with home.locked(home.folder() / home.USERS):
        unused.set()
        time.sleep(SHUTDOWN_S if serving.is_set() else 0)
        os._exit(0)


def _serve(listener: socket.socket, unused: threading.Event, serving: threading.Event) -> None:
    with collector_paused():
        import uvicorn
        from prefect.server.api.server import create_app

        serving.set()  # from here on it writes files, and needs a clean shutdown
        if unused.is_set():
            return
        gc.freeze()  # Prefect's own objects live for ever, so the collector needn't walk them
        prefect = _retrying_when_busy(create_app(final=True))
        app = require_same_origin(_with_login(prefect, home.read(home.TOKEN), home.secret()))
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=2))

    def stop() -> None:
        unused.wait()
        server.should_exit = True

    threading.Thread(target=stop, daemon=True).start()
    gc.set_threshold(20_000)
    server.run(sockets=[listener])


def _with_login(app: App, token: str, secret: str) -> App:
    """Wrap Prefect's ASGI app, so that it also answers at ``/login/TOKEN/PAGE``.

    That gives the browser the secret, where Prefect's UI looks for it, and goes on to the page.
    Logs keep addresses, so the token is good only until the commands that use the server end.
    """
    script = LOGIN_SCRIPT.format(secret=b64encode(secret.encode()).decode())
    page = f"<!doctype html><title>nsca</title><script>{script}</script>"
    allowed = b64encode(sha256(script.encode()).digest()).decode()
    policy = f"{SECURITY_HEADERS['Content-Security-Policy']}; script-src 'sha256-{allowed}'"
    headers = {"Content-Type": "text/html; charset=utf-8", "Content-Security-Policy": policy}

    async def logging_in(scope: Any, receive: Any, send: Any) -> None:
        if scope["type"] != "http" or not scope["path"].startswith(LOGIN_PREFIX):
            await app(scope, receive, send)
            return
        given = scope["path"].removeprefix(LOGIN_PREFIX).partition("/")[0]
        if token and secrets.compare_digest(given.encode(errors="replace"), token.encode()):
            await respond(send, 200, page, headers)
        else:
            await respond(send, 403, EXPIRED)

    return logging_in


def _retrying_when_busy(app: App) -> App:
    """Wrap an ASGI app, so that a client sees a 503 only after `RETRY_FOR_S` of them.

    SQLite doesn't wait for a transaction that read before another one wrote: it fails at once.
    Prefect rolls it back and answers 503. Its Python client retries, but its UI shows an error.
    """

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
        message = await receive()
        request.append(message)
        return message

    async def unless_busy(message: Any) -> None:
        nonlocal is_busy
        if may_retry and message.get("status") == HTTPStatus.SERVICE_UNAVAILABLE:
            is_busy = True
        if not is_busy:
            await send(message)

    try:
        await app(dict(scope), replaying, unless_busy)
    except Exception:  # Starlette raises the database's error after it has answered
        if not is_busy:
            raise
    return is_busy


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else PORT)
