"""Replacing datasets: one writer at a time, and the old dataset stays until the new is whole."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from nsca.storage.digest import digest
from nsca.storage.errors import Busy
from nsca.storage.folders import Folder
from nsca.storage.store.arrays import Column
from nsca.storage.store.datasets import has_dataset, write_dataset


@contextmanager
def sole(folder: Folder, lock: str, complaint: str) -> Iterator[None]:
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
def exclusive(folder: Folder, area: str, what: str) -> Iterator[None]:
    """Be the only writer of ``area``, and finish the swaps that an earlier one left undone."""
    with sole(folder, f"{area}/.lock", f"Another run is writing {what}"):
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
