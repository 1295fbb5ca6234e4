"""Connecting to a server without loading certificates that plain HTTP has no use for."""

import ssl
from typing import Any


def http_settings(url: str | None) -> dict[str, Any]:
    """For an httpx client, which otherwise spends some 30 ms on parsing the trusted certificates.

    It is only for loopback: another server may redirect to HTTPS. The context trusts nobody.
    """
    is_local = (url or "").startswith("http://127.0.0.1:")
    return {"verify": ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)} if is_local else {}
