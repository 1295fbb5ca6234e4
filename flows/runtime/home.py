"""The folder in which the embedded server keeps its database, and the locks that share it."""

import fcntl
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from platformdirs import user_data_path

from nsca_core.errors import BadSettings

# Every command that uses the server holds a shared lock on USERS. The server holds ALIVE, and exits
# once it gets an exclusive lock on USERS. The kernel releases the locks however a process ends.
USERS, ALIVE, STARTING = "users.lock", "alive.lock", "starting.lock"
ADDRESS, LOG, CERTIFICATE = "server.url", "server.log", "unused-ca.pem"
SECRET, TOKEN, HISTORY = "secret", "login.token", "prefect"


def folder() -> Path:
    path = _path()
    path.mkdir(parents=True, exist_ok=True, mode=0o700)
    return path


def has_history() -> bool:
    """Whether the embedded server has run here before."""
    return os.access(_path() / HISTORY, os.W_OK)


def _path() -> Path:
    return Path(os.environ.get("NSCA_HOME") or user_data_path("nsca")).expanduser().resolve()


def history_days() -> int:
    """How long the server keeps runs."""
    days = os.environ.get("NSCA_HISTORY_DAYS") or "30"
    if not days.isdecimal() or not 1 <= int(days) <= 36_500:
        raise BadSettings(f"NSCA_HISTORY_DAYS can't be {days!r}. Give whole days, from 1 to 36500.")
    return int(days)


def wanted_port() -> int | None:
    port = os.environ.get("NSCA_PORT")
    if port and not (port.isdecimal() and 1 <= int(port) <= 65_535):
        raise BadSettings(f"NSCA_PORT can't be {port!r}. Give a port from 1 to 65535.")
    return int(port) if port else None


def password() -> str:
    """The password that the user chose in place of the generated secret; empty if none."""
    word = os.environ.get("NSCA_PASSWORD", "")
    if not (word.isascii() and word.isprintable()):
        raise BadSettings("NSCA_PASSWORD may hold only printable ASCII characters. Choose another.")
    return word


def secret() -> str:
    """What the server asks of every request. The first call generates it."""
    if password():
        return password()
    path = folder() / SECRET
    with open(path, "a+", opener=_open_private) as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        file.seek(0)
        kept = file.read().strip()
        if not kept:
            kept = f"nsca:{secrets.token_urlsafe(32)}"
            file.write(kept)
    return kept


def write_private(name: str, text: str) -> None:
    with open(folder() / name, "w", opener=_open_private) as file:
        file.write(text)


def read(name: str) -> str:
    """A file's text; empty if there is none."""
    with suppress(OSError):
        return (_path() / name).read_text()
    return ""


def _open_private(path: str, flags: int) -> int:
    """Open a file for its owner alone. The folder itself may have been there, and be open."""
    descriptor = os.open(path, flags, 0o600)
    os.fchmod(descriptor, 0o600)
    return descriptor


@contextmanager
def locked(path: Path, mode: int = fcntl.LOCK_EX) -> Iterator[None]:
    with open(path, "a+") as file:  # on NFS, a shared lock needs a descriptor that can read
        fcntl.flock(file, mode)
        yield


def is_held(path: Path) -> bool:
    try:
        with locked(path, fcntl.LOCK_SH | fcntl.LOCK_NB):
            return False
    except BlockingIOError:
        return True
