"""A folder of files, on a disk or on S3. Code outside this package treats both alike.

Paths are relative, with forward slashes. A change is *durable* once it would survive a power cut.
"""

import os
import posixpath
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple, Protocol

from nsca.errors import Refused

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


def open_folder(location: str) -> Folder:
    """The folder at a path or an ``s3://`` URL. It needn't exist yet."""
    if location.startswith("s3://"):
        from nsca.storage.folders.s3 import S3Folder

        return S3Folder(absolute(location))
    from nsca.storage.folders.local import LocalFolder

    return LocalFolder(Path(absolute(location)))


def absolute(location: str) -> str:
    """The canonical form of a location, which is the same for every process and machine."""
    if location.startswith("s3://"):
        return _s3_url(location)
    if "://" in location:
        raise Refused(f"{location} is neither a path nor an s3:// URL. Give one of those.")
    path = Path(location).expanduser()
    # A link to a file keeps its own name, since that names the record.
    return str(path.parent.resolve() / path.name if path.is_file() else path.resolve())


def _s3_url(location: str) -> str:
    """The URL without empty parts, which the client would drop from keys but not our prefix."""
    parts = [part for part in location.removeprefix("s3://").split("/") if part]
    has_bucket = parts and re.fullmatch(r"[\w.-]+", parts[0], re.ASCII)
    if not has_bucket or "." in parts or ".." in parts:
        raise Refused(
            f"{location} is not an S3 URL. Give s3://BUCKET/PREFIX, without . or .. in it."
        )
    return "s3://" + "/".join(parts)


def is_file(location: str) -> bool:
    parent, name = split(location)
    return open_folder(parent).stat(name) is not None


def split(location: str) -> tuple[str, str]:
    """A location's parent, and its name there."""
    whole = absolute(location)
    return posixpath.split(whole) if whole.startswith("s3://") else os.path.split(whole)
