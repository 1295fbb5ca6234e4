"""A store: its format version, where things are in it, and its locks."""

import json
import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from nsca.errors import Busy, Refused
from nsca.storage.folders import MARKER, Folder, open_folder
from nsca_core.errors import BadSettings

FORMAT_VERSION = 1
SUFFIX = ".zarr"


def open_store(location: str, create: bool = False) -> Folder:
    """The store at ``location``. Anything else there is refused untouched."""
    folder = open_folder(location)
    try:
        names = [name for name in folder.names() if name[0] != "." and name != "lost+found"]
    except NotADirectoryError:
        raise Refused(
            f"{folder.url} is a file. Give a store: the folder that `nsca run --store` writes."
        ) from None
    if MARKER in names:
        check_version(stored_version(folder), folder.url)
    elif names and not (names == ["corrections"] and _holds_logs(folder)):
        raise Refused(
            f"{folder.url} holds other files ({names[0]}) and is not a store. "
            "Give a store, or a new or empty folder for one."
        )
    elif create:
        folder.create()
        folder.replace(MARKER, json.dumps({"format_version": FORMAT_VERSION}).encode())
    else:
        raise Refused(f"There is no store at {folder.url}. Check the path, or run `nsca run`.")
    return folder


def _holds_logs(folder: Folder) -> bool:
    """Whether ``corrections`` holds logs, as in a store of which only they were restored."""
    paths = [entry.path for entry in folder.walk("corrections", lambda name: name[0] == ".")]
    return any(re.fullmatch(r"corrections/[^/]+/[0-9a-f]{32}\.json", path) for path in paths)


def stage_path(stage: str, key: str) -> str:
    return f"stages/{stage}/{key}{SUFFIX}"


def check_label(label: str) -> str:
    # A study's folder lies beside its dataset, so the label a.zarr would collide with the study a.
    if not re.fullmatch(r"\w[\w.+-]{0,99}", label) or label.endswith(SUFFIX):
        raise BadSettings(
            f"The label {label!r} can't name a folder. Use up to 100 letters, digits, dots, dashes "
            f"and underscores, starting with a letter or a digit and not ending in {SUFFIX}."
        )
    return label


def check_version(found: int, place: str) -> None:
    if found > FORMAT_VERSION:
        raise Refused(
            f"{place} has format version {found}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade nsca-pipeline."
        )


def stored_version(store: Folder) -> int:
    try:
        return int(json.loads(store.read(MARKER))["format_version"])
    except (ValueError, KeyError, TypeError):
        raise Refused(f"{store.url}/{MARKER} is corrupt. Restore it from a backup.") from None


@contextmanager
def lock_or_refuse(folder: Folder, lock: str, cause: str) -> Iterator[None]:
    """Hold a lock, or raise `Busy` with a message that starts with ``cause``."""
    with ExitStack() as stack:
        try:
            stack.enter_context(folder.lock(lock))
        except BlockingIOError:
            raise Busy(
                f"{cause} in {folder.url}. Wait for it to end, or choose another --label."
            ) from None
        yield


@contextmanager
def awaited(folder: Folder, lock: str, timeout_s: float) -> Iterator[None]:
    """Hold a lock that others hold only briefly, and wait for it if need be."""
    deadline = time.monotonic() + timeout_s
    with ExitStack() as stack:
        while True:
            try:
                stack.enter_context(folder.lock(lock))
                break
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise Busy(
                        f"{folder.url}/{lock} is held by another program. Try again."
                    ) from None
                time.sleep(0.05)
        yield
