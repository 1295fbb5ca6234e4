"""A store: its format version, and where things are in it."""

import json
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from nsca.storage.errors import Busy, Refused
from nsca.storage.folders import Folder, open_folder
from nsca.storage.store.arrays import Column
from nsca.storage.store.datasets import FORMAT_VERSION, has_dataset, write_dataset
from nsca.storage.store.keys import MARKER, digest

SUFFIX = ".zarr"


def open_store(location: str, create: bool = False) -> Folder:
    """The store at ``location``. Anything else there is refused untouched."""
    folder = open_folder(location)
    try:
        names = [name for name in folder.names() if name[0] != "." and name != "lost+found"]
    except NotADirectoryError:
        raise Refused(f"{folder.url} is a file. Give --store a folder.") from None
    if MARKER in names:
        _check_version(folder)
    elif names:
        raise Refused(
            f"{folder.url} holds other files ({names[0]}) and is no store. "
            "Give --store a new or empty folder."
        )
    elif create:
        folder.replace(MARKER, json.dumps({"format_version": FORMAT_VERSION}).encode())
    else:
        raise Refused(f"There is no store at {folder.url}. Check --store, or run `nsca run` first.")
    return folder


def stage_path(stage: str, key: str) -> str:
    return f"stages/{stage}/{key}{SUFFIX}"


@contextmanager
def exclusive(folder: Folder, area: str, what: str) -> Iterator[None]:
    """Be the only writer of ``area``, and finish the swaps that an earlier one left undone."""
    with ExitStack() as stack:
        try:
            stack.enter_context(folder.lock(f"{area}/.lock"))
        except BlockingIOError:
            raise Busy(
                f"Another run is writing {what} in {folder.url}. "
                "Wait for it to end, or choose another --label."
            ) from None
        for name in folder.names(f"{area}/.next"):
            if name.endswith(".target"):
                _swap_in(folder, f"{area}/.next/{name.removesuffix('.target')}")
        yield


def replace_dataset(
    folder: Folder, area: str, path: str, columns: Mapping[str, Column], attrs: Mapping[str, Any]
) -> None:
    """Write a dataset over an earlier one, which stays until the new one is whole beside it."""
    if not has_dataset(folder, path):
        write_dataset(folder, path, columns, attrs)
        return
    beside = f"{area}/.next/{digest(path)}"
    folder.delete_tree(beside)
    folder.replace(f"{beside}.target", path.encode())
    write_dataset(folder, beside, columns, attrs)
    _swap_in(folder, beside)


def _swap_in(folder: Folder, beside: str) -> None:
    if has_dataset(folder, beside):
        target = folder.read(f"{beside}.target").decode()
        folder.delete_tree(target)
        folder.move_tree(beside, target)
    else:
        folder.delete_tree(beside)
    folder.delete(f"{beside}.target")


def _check_version(folder: Folder) -> None:
    try:
        found = int(json.loads(folder.read(MARKER))["format_version"])
    except (ValueError, KeyError, TypeError):
        raise Refused(f"{folder.url}/{MARKER} is corrupt. Restore it from a backup.") from None
    if found > FORMAT_VERSION:
        raise Refused(
            f"{folder.url} has format version {found}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade nsca-pipeline."
        )
