"""Replacing datasets: there is one writer at a time, and a reader finds the old one or the new.

The new dataset is built in ``.next``, and exchanged with the old one in a single step. Where that
isn't possible, as on S3, a marker file names the target and the dataset is moved there. Until the
move is complete, readers use the copy in ``.next``.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar

from nsca.digests import digest
from nsca.errors import Replaced
from nsca.storage.folders import ROOT_FILE, Folder
from nsca.storage.store.datasets import Column, Dataset, has_dataset, write_draft
from nsca.storage.store.layout import lock_or_refuse

MARKER = ".target"
REREADS = 20  # writing a dataset takes longer than reading it, so a second try seldom fails

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


@contextmanager
def exclusive(folder: Folder, area: str, what: str) -> Iterator[None]:
    """Take the write lock of ``area``, and finish the swaps that an earlier writer left undone."""
    with lock_or_refuse(folder, f"{area}/.lock", f"Another run is writing {what}"):
        for target in moving(folder, area):
            _move_in(folder, _staged(area, target), target)
        for name in folder.names(f"{area}/.next"):
            if re.fullmatch("[0-9a-f]{32}", name):
                folder.delete_tree(f"{area}/.next/{name}")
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
    staged = _staged(area, path)
    folder.delete_tree(staged)
    return Draft(write_draft(folder, staged, columns, attrs), path, staged)


def publish(folder: Folder, drafts: Sequence[Draft]) -> None:
    """Sync the drafts and put them in place. Syncing many at once costs little more than one."""
    folder.publish({each.place: each.staged or each.path for each in drafts}, durable=True)
    for each in (each for each in drafts if each.staged):
        if folder.exchange(each.staged, each.path):
            folder.delete_tree(each.staged)
        else:
            folder.replace(each.staged + MARKER, each.path.encode())
            _move_in(folder, each.staged, each.path)


def _staged(area: str, path: str) -> str:
    return f"{area}/.next/{digest(path)}"


def _move_in(folder: Folder, staged: str, target: str) -> None:
    if has_dataset(folder, staged):
        folder.delete_tree(target)
        folder.move_tree(staged, target)
    folder.delete(staged + MARKER)


def moving(folder: Folder, area: str) -> Iterator[str]:
    """The target paths of unfinished moves. They may hold no dataset at the moment."""
    for name in folder.names(f"{area}/.next"):
        if name.endswith(MARKER):
            with suppress(FileNotFoundError):
                yield folder.read(f"{area}/.next/{name}").decode()


def current_place(folder: Folder, area: str, path: str) -> str | None:
    """Where the dataset that belongs at ``path`` is just now; None if there is none."""
    if has_dataset(folder, path):
        return path
    staged = _staged(area, path)
    if folder.stat(staged + MARKER) and has_dataset(folder, staged):
        return staged
    return path if has_dataset(folder, path) else None  # the move may have just finished


def rereading(read: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Make a function start again whenever a dataset is replaced while it is reading."""

    @wraps(read)
    def until_undisturbed(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
        for _ in range(REREADS):
            with suppress(Replaced):
                return read(*arguments, **keywords)
        return read(*arguments, **keywords)

    return until_undisturbed


class CurrentDataset(Dataset):
    """A dataset that a writer may replace. Reading then raises `Replaced`, and never mixes two."""

    @rereading
    def __init__(self, folder: Folder, area: str, path: str) -> None:
        place = current_place(folder, area, path)
        self._root = f"{place or path}/{ROOT_FILE}"
        self.version = folder.stat(self._root)
        self._was_there = place is not None
        super().__init__(folder, place or path)

    def _read(self, file: str) -> bytes:
        try:
            return super()._read(file)
        finally:
            now = self._folder.stat(self._root)
            if now != self.version or (self._was_there and now is None):
                place = f"{self._folder.url}/{self._path}"
                raise Replaced(f"{place} was replaced while it was being read. Try again.")
