"""The folder interface of the store and the readers. Paths are relative, with forward slashes.

A change is *durable* once it would survive a power cut.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple, Protocol

# A tree of files counts as present only if it has this file, which is therefore written last.
ROOT_FILE = "zarr.json"
MARKER = "nsca-store.json"  # the file that makes a folder a store

Skip = Callable[[str], bool]  # whether to leave out the file or folder of this name


class Entry(NamedTuple):
    path: str
    size: int
    stamp: str  # changes whenever the content may have
    changed_at: float


class Folder(Protocol):
    url: str

    def read(self, path: str, limit: int | None = None) -> bytes:
        """A file's bytes, or the first ``limit``. Raises ``FileNotFoundError`` if there is none."""

    def stat(self, path: str) -> Entry | None:
        """A file's entry, or None."""

    def walk(
        self, path: str = "", skip: Skip | None = None, unreadable: list[OSError] | None = None
    ) -> Iterator[Entry]:
        """Every file below ``path``, apart from what ``skip`` leaves out.

        A folder that can't be listed is added to ``unreadable``; without that list, it raises.
        """

    def on_disk(self, paths: Sequence[str]) -> AbstractContextManager[Path]:
        """A local folder that holds these files, for libraries that need real ones."""

    def create(self) -> None:
        """Make the folder. If it is new or empty, it is closed to other users."""

    def digest(self, path: str) -> str:
        """The SHA-256 of a file, which is read piece by piece."""

    def write(self, path: str, data: bytes) -> None:
        """Write a file of a tree that nobody reads yet."""

    def replace(self, path: str, data: bytes) -> None:
        """Write a file so that readers see either the old one or the whole new one. Durable."""

    def names(self, path: str = "") -> list[str]:
        """The files and folders directly inside; none if there is no such folder."""

    def delete(self, path: str) -> None:
        """Delete a file, if it is there. Durable."""

    def delete_tree(self, path: str) -> None:
        """Delete a tree, if it is there. An interrupted deletion leaves no `ROOT_FILE`."""

    def draft_of(self, path: str) -> str:
        """Where to write a tree that is to appear atomically at ``path``."""

    def publish(self, drafts: Mapping[str, str], durable: bool) -> None:
        """Move each draft to its path, unless a tree is there. The drafts are gone afterwards."""

    def discard(self, draft: str) -> None:
        """Delete a draft that has not been published."""

    def exchange(self, first: str, second: str) -> bool:
        """Swap two trees in one step, durably. False, with nothing done, if that isn't possible."""

    def move_tree(self, source: str, target: str) -> None:
        """Move a tree to a free place, durably. One of the two copies is always complete."""

    def lock(self, path: str) -> AbstractContextManager[None]:
        """Hold a lock that is freed if its holder dies. Raises ``BlockingIOError`` if taken."""
