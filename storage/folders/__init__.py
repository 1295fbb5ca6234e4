"""A folder of files, on a disk or on S3. Code outside this package treats both alike."""

import os
import posixpath
import re
from pathlib import Path

from nsca.errors import Refused
from nsca.storage.folders.base import Entry, Folder
from nsca.storage.folders.local import LocalFolder

__all__ = ["Entry", "Folder", "absolute", "is_file", "open_folder", "split"]


def open_folder(location: str) -> Folder:
    """The folder at a path or an ``s3://`` URL. It needn't exist yet."""
    if location.startswith("s3://"):
        from nsca.storage.folders.s3 import S3Folder

        return S3Folder(absolute(location))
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
