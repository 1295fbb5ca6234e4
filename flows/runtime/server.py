"""The Prefect server of a command: the one that the user configured, or else the embedded one."""

import fcntl
import os
import secrets
import socket
import ssl
import subprocess
import sys
import time
from base64 import b64encode
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import certifi
import httpx

from nsca.errors import ServerLost, Unavailable
from nsca.flows.runtime import home
from nsca.flows.runtime.embedded import LOGIN_PREFIX
from nsca.flows.runtime.processes import environment
from nsca_core.errors import BadSettings

START_S = 180.0  # the first start builds the database, on what may be a busy machine
REMEDIES = {
    401: "Set PREFECT_API_AUTH_STRING.",
    403: "Set PREFECT_API_AUTH_STRING.",
    404: "Check PREFECT_API_URL, which usually ends in /api.",
}


@contextmanager
def prefect_server() -> Iterator[str]:
    """Point this process and its children at a server. Yields the address of its UI."""
    with ExitStack() as embedded:
        # Only Prefect can read its profiles, and importing it takes a second. So a server that has
        # been needed before starts on a guess, and is stopped again if a profile names another.
        await_url = None
        if home.has_history() and not os.environ.get("PREFECT_API_URL"):
            with suppress(BadSettings, Unavailable):  # raised again below if the server is needed
                await_url = embedded.enter_context(_embedded())
        from prefect import get_client
        from prefect.settings import get_current_settings

        settings = get_current_settings()
        if settings.api.url:
            embedded.close()
            api = str(settings.api.url)
            with _reporting_loss(api, Unavailable), get_client(sync_client=True) as client:
                client.read_flows(limit=1)  # unlike the health check, this needs the password
            with _reporting_loss(api, ServerLost):
                yield settings.ui_url or api
        else:
            await_url = await_url or embedded.enter_context(_embedded())
            url = await_url()
            embedded.enter_context(_using(f"{url}/api"))
            embedded.callback(_flush)
            with _reporting_loss(url, ServerLost):
                _check_secret(url)
                yield url


def ui_address(url: str, page: str = "") -> str:
    """Where a browser finds a page of the UI at ``url``. On the embedded server, it logs in too."""
    if url != home.read(home.ADDRESS):
        return f"{url}/{page}".rstrip("/")
    entrance = "/" if home.password() else f"{LOGIN_PREFIX}{home.read(home.TOKEN)}/"
    return f"{url}{entrance}v2/{page}"  # without the version, a link opens the old UI


def explain_loss(url: str, error: Exception) -> str:
    server = f"The Prefect server at {httpx.URL(url).copy_with(username=None, password=None)}"
    if isinstance(error, httpx.HTTPStatusError):
        status = error.response.status_code
        remedy = REMEDIES.get(status, "Check its log, and run again.")
        return f"{server} answers {status} {error.response.reason_phrase}. {remedy}"
    return (
        f"{server} doesn't answer. Finished results are in the store. "
        "Start the server, or unset PREFECT_API_URL to use the embedded one, and run again."
    )


def revive_embedded() -> None:
    """Start the embedded server again, at its old address, if we were using it and it has died."""
    folder = home.folder()
    with home.locked(folder / home.STARTING), suppress(FileNotFoundError):
        url = _address(folder)
        is_ours = os.environ.get("PREFECT_API_URL") == f"{url}/api"
        if is_ours and not home.is_held(folder / home.ALIVE):
            _await(_healthy_address, folder, _start(folder, url.rpartition(":")[2]))


def _check_secret(url: str) -> None:
    """A server that another command has started keeps that command's secret."""
    given = {"Authorization": f"Basic {b64encode(home.secret().encode()).decode()}"}
    with _plain_client(url, timeout_s=60) as client:
        is_open = client.get("/api/version").is_success
        is_accepted = client.get("/api/version", headers=given).is_success
    if is_open:
        cause = f"An earlier release of nsca runs the server at {url}, with no password."
        raise BadSettings(f"{cause} Stop the other nsca commands, and run again.")
    if not is_accepted:
        raise BadSettings(
            f"The server at {url} is already running, with another password. Set NSCA_PASSWORD as "
            "the other nsca commands have it, or stop them."
        )


@contextmanager
def _reporting_loss(url: str, kind: type[Unavailable]) -> Iterator[None]:
    try:
        yield
    except httpx.HTTPError as error:
        raise kind(explain_loss(url, error)) from None


@contextmanager
def _using(api: str) -> Iterator[None]:
    from prefect.settings import (
        PREFECT_API_AUTH_STRING,
        PREFECT_API_SSL_CERT_FILE,
        PREFECT_API_URL,
        temporary_settings,
    )

    settings: dict[Any, str] = {
        PREFECT_API_URL: api,
        PREFECT_API_AUTH_STRING: home.secret(),
        PREFECT_API_SSL_CERT_FILE: _one_certificate(),
    }
    # Requests to loopback must bypass any proxy in the environment.
    bypassed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    bypass = ",".join(filter(None, [bypassed, "127.0.0.1"]))
    changes = {setting.name: value for setting, value in settings.items()}
    changes |= {"no_proxy": bypass, "NO_PROXY": bypass}
    with environment(changes), temporary_settings(settings):
        yield


def _one_certificate() -> str:
    """A CA bundle with one certificate: each Prefect client parses the bundle, even for HTTP."""
    end, path = "-----END CERTIFICATE-----\n", home.folder() / home.CERTIFICATE
    first = certifi.contents().partition(end)[0] + end
    with home.locked(home.folder() / home.STARTING):
        if not path.exists() or path.read_text() != first:
            path.write_text(first)
    return str(path)


@contextmanager
def _embedded() -> Iterator[Callable[[], str]]:
    """Start or join the embedded server. Yields a function that awaits it, and gives its URL."""
    folder, process = home.folder(), None
    try:
        with home.locked(folder / home.USERS, fcntl.LOCK_SH):
            with home.locked(folder / home.STARTING):
                if not home.is_held(folder / home.ALIVE):
                    home.write_private(home.TOKEN, secrets.token_urlsafe(24))
                    process = _start(folder, *_fixed_port())
                _await(_address, folder, process)
            yield partial(_await, _healthy_address, folder, process)
    finally:
        # If we were the last user, the server now holds this lock until it has ended.
        time.sleep(0.2)
        with home.locked(folder / home.USERS, fcntl.LOCK_SH):
            if process:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.5)
                process.returncode = process.returncode or 0  # no warning if it outlives us


def _fixed_port() -> list[str]:
    """The server's argument for NSCA_PORT. Without one, it takes 4200 or any free port."""
    port = home.wanted_port()
    if port is None:
        return []
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise Unavailable(f"Port {port} can't be used: {cause}. Change NSCA_PORT.") from None
    return [str(port)]


def _start(folder: Path, *port: str) -> "subprocess.Popen[bytes]":
    home.history_days()  # these two report a bad value here, and not in the server's log
    home.password()
    (folder / home.ADDRESS).unlink(missing_ok=True)
    home.write_private(home.LOG, "")
    with open(folder / home.LOG, "ab") as log:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "nsca.flows.runtime.embedded", *port],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            cwd=folder,
            env={**os.environ, "NSCA_HOME": str(folder)},
            start_new_session=True,  # Ctrl-C in one command must not stop it for the others
        )


def _address(folder: Path) -> str:
    return (folder / home.ADDRESS).read_text()


def _healthy_address(folder: Path) -> str:
    url = _address(folder)
    with _plain_client(url, timeout_s=10) as client:
        return url if client.get("/api/health").is_success else ""


def _plain_client(url: str, timeout_s: float) -> httpx.Client:
    no_trust = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # plain HTTP needs no certificates
    return httpx.Client(base_url=url, trust_env=False, timeout=timeout_s, verify=no_trust)


def _await(
    address: Callable[[Path], str], folder: Path, process: "subprocess.Popen[bytes] | None"
) -> str:
    """Poll ``address`` until it returns the URL of the server that is starting.

    ``process`` is None if another command started it.
    """
    deadline = time.monotonic() + START_S
    while time.monotonic() < deadline:
        is_alive = process.poll() is None if process else home.is_held(folder / home.ALIVE)
        if not is_alive:
            break
        with suppress(FileNotFoundError, httpx.HTTPError):
            url = address(folder)
            if url:
                return url
        time.sleep(0.05)
    raise Unavailable(f"The embedded Prefect server did not start. Its log is {folder / home.LOG}.")


def _flush() -> None:
    """Send the last logs and events while the server is still there."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=5)
    EventsWorker.drain_all(timeout=5)
