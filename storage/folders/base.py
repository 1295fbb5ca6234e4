"""What the store and the readers ask of a folder. Paths are relative, with forward slashes.

A change is *durable* once it would survive a power cut.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple, Protocol

# A tree of files counts as present only while it has this one, which is therefore written last.
ROOT_FILE = "zarr.json"


class Entry(NamedTuple):
    path: str
    size: int
    stamp: str  # changes whenever the content may have
    changed_at: float


class Folder(Protocol):
    url: str

    def read(self, path: str, limit: int | None = None) -> bytes:
        """A file's bytes, or the first ``limit``. Raises ``FileNotFoundError`` if there is none."""

    def digest(self, path: str) -> str:
        """The SHA-256 of a file, which is read piece by piece."""

    def write(self, path: str, data: bytes) -> None:
        """Write a file of a tree that nobody reads yet."""

    def replace(self, path: str, data: bytes) -> None:
        """Write a file so that readers see either the old one or the whole new one. Durable."""

    def stat(self, path: str) -> Entry | None:
        """A file's entry, or None."""

    def names(self, path: str = "") -> list[str]:
        """The files and folders directly inside; none if there is no such folder."""

    def walk(
        self,
        path: str = "",
        skip: Callable[[str], bool] | None = None,
        unreadable: list[OSError] | None = None,
    ) -> Iterator[Entry]:
        """Every file below ``path``, apart from files and folders whose name is to be skipped.

        A folder that can't be listed is added to ``unreadable``; without that list, it raises.
        """

    def delete(self, path: str) -> None:
        """Delete a file, if it is there. Durable."""

    def delete_tree(self, path: str) -> None:
        """Delete a tree, if it is there. What an interruption leaves has no `ROOT_FILE`."""

    def draft_of(self, path: str) -> str:
        """Where to write a tree that is to appear whole at ``path``."""

    def publish(self, drafts: Mapping[str, str], durable: bool) -> None:
        """Make each draft appear at its path, unless a tree is there. This uses the drafts up."""

    def discard(self, draft: str) -> None:
        """Give up a draft that has not been published."""

    def move_tree(self, source: str, target: str) -> None:
        """Move a tree to a free place, durably. It is whole in one of them at every moment."""

    def lock(self, path: str) -> AbstractContextManager[None]:
        """Hold a lock that dies with its holder. Raises ``BlockingIOError`` if it is taken."""

    def on_disk(self, paths: Sequence[str]) -> AbstractContextManager[Path]:
        """A local folder that holds these files, for libraries that need real ones."""
