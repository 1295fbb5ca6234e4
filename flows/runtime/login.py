"""The embedded server's login address, ``/login/TOKEN/PAGE``.

It gives the browser the server's secret, where Prefect's UI looks for it, and goes on to the page.
Logs keep addresses, so the token in them is good only until the commands that use the server end.
"""

import secrets
from base64 import b64encode
from hashlib import sha256
from typing import Any

from nsca.guard import SECURITY_HEADERS, App, respond

PREFIX = "/login/"
EXPIRED = "This address has expired. `nsca ui` prints the current one."
SCRIPT = """
localStorage.setItem("prefect-password", "{secret}");
location.replace(location.origin + "/" + location.pathname.split("/").slice(3).join("/"));
"""


def with_login(app: App, token: str, secret: str) -> App:
    """Wrap Prefect's ASGI app, so that it also answers at the login address."""
    script = SCRIPT.format(secret=b64encode(secret.encode()).decode())
    page = f"<!doctype html><title>nsca</title><script>{script}</script>"
    allowed = b64encode(sha256(script.encode()).digest()).decode()
    policy = f"{SECURITY_HEADERS['Content-Security-Policy']}; script-src 'sha256-{allowed}'"
    headers = {"Content-Type": "text/html; charset=utf-8", "Content-Security-Policy": policy}

    async def logging_in(scope: Any, receive: Any, send: Any) -> None:
        if scope["type"] != "http" or not scope["path"].startswith(PREFIX):
            await app(scope, receive, send)
            return
        given = scope["path"].removeprefix(PREFIX).partition("/")[0]
        if token and secrets.compare_digest(given.encode(errors="replace"), token.encode()):
            await respond(send, 200, page, headers)
        else:
            await respond(send, 403, EXPIRED)

    return logging_in
