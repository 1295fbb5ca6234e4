"""Replacing datasets: one writer at a time, and the old one stays until the new is complete."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from nsca.errors import Busy
from nsca.storage.digest import digest
from nsca.storage.folders import Folder
from nsca.storage.store.arrays import Column
from nsca.storage.store.datasets import has_dataset, write_draft


@contextmanager
def lock_or_refuse(folder: Folder, lock: str, complaint: str) -> Iterator[None]:
    """Hold a lock, or raise `Busy` with the complaint."""
    with ExitStack() as stack:
        try:
            stack.enter_context(folder.lock(lock))
        except BlockingIOError:
            raise Busy(
                f"{complaint} in {folder.url}. Wait for it to end, or choose another --label."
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


@contextmanager
def exclusive(folder: Folder, area: str, what: str) -> Iterator[None]:
    """Take the write lock of ``area``, and finish the swaps that an earlier writer left undone."""
    with lock_or_refuse(folder, f"{area}/.lock", f"Another run is writing {what}"):
        for name in folder.names(f"{area}/.next"):
            if name.endswith(".target"):
                _swap_in(folder, f"{area}/.next/{name.removesuffix('.target')}")
        yield


class Draft(NamedTuple):
    """A dataset that lies at ``place`` until it is published at ``path``.

    If ``path`` is taken, the draft is first published at ``staged``, and then swapped in.
    """

    place: str
    path: str
    staged: str = ""


def replace_dataset(
    folder: Folder, area: str, path: str, columns: Mapping[str, Column], attrs: Mapping[str, Any]
) -> None:
    """Write a dataset durably. An earlier one stays until the new one is complete."""
    publish(folder, [draft_dataset(folder, area, path, columns, attrs)])


def draft_dataset(
    folder: Folder, area: str, path: str, columns: Mapping[str, Column], attrs: Mapping[str, Any]
) -> Draft:
    if not has_dataset(folder, path):
        return Draft(write_draft(folder, path, columns, attrs), path)
    staged = f"{area}/.next/{digest(path)}"
    folder.delete_tree(staged)
    folder.replace(f"{staged}.target", path.encode())
    return Draft(write_draft(folder, staged, columns, attrs), path, staged)


def publish(folder: Folder, drafts: Sequence[Draft]) -> None:
    """Sync the drafts and put them in place. Syncing many at once costs little more than one."""
    folder.publish({each.place: each.staged or each.path for each in drafts}, durable=True)
    for each in drafts:
        if each.staged:
            _swap_in(folder, each.staged)


def _swap_in(folder: Folder, staged: str) -> None:
    if has_dataset(folder, staged):
        target = folder.read(f"{staged}.target").decode()
        folder.delete_tree(target)
        folder.move_tree(staged, target)
    else:
        folder.delete_tree(staged)
    folder.delete(f"{staged}.target")
