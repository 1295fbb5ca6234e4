"""Compressed files. What is needed of them is unpacked to a temporary folder, within a limit."""

import errno
import gzip
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from typing import IO

from nsca.readers.formats.edf import anonymised
from nsca.storage.folders import Entry
from nsca.storage.folders.base import Skip
from nsca.storage.folders.scratch import scratch_folder
from nsca_core.errors import BadRecord

LARGEST, MOST_MEMBERS = 2**31, 100_000  # bytes, once unpacked; and files in an archive
TOO_LARGE = "It unpacks to more than the limit of 2 GiB. Unpack it, and give the recording itself."
# Any other error is about the archive. Its message is withheld, as it may name a member.
DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EIO, errno.ESTALE, errno.EACCES)


class Archive:
    """A zip file as a folder that can be read."""

    url = ""

    def __init__(self, file: zipfile.ZipFile) -> None:
        if len(file.infolist()) > MOST_MEMBERS:
            cause = f"It holds more than the limit of {MOST_MEMBERS:,} files."
            raise BadRecord(f"{cause} Unpack it, and give the folder.")
        self._file = file
        named = (member for member in file.infolist() if _inside(member.filename))
        self._members = {_inside(each.filename): each for each in named if not each.is_dir()}

    def stat(self, path: str) -> Entry | None:
        member = self._members.get(path)
        return Entry(path, member.file_size, "", 0.0) if member else None

    def walk(
        self, path: str = "", skip: Skip | None = None, unreadable: list[OSError] | None = None
    ) -> Iterator[Entry]:
        names = (name for name in self._members if not (skip and any(map(skip, name.split("/")))))
        return filter(None, map(self.stat, names))

    def read(self, path: str, limit: int | None = None) -> bytes:
        with unpacking("zip"), self._file.open(self._members[path]) as file:
            return file.read(limit or LARGEST)

    @contextmanager
    def on_disk(self, paths: Sequence[str]) -> Iterator[Path]:
        check_size(sum(self._members[path].file_size for path in paths))
        with scratch_folder() as folder:
            for path in paths:
                with unpacking("zip"), self._file.open(self._members[path]) as file:
                    (folder / path).parent.mkdir(parents=True, exist_ok=True)
                    _copy(file, folder / path)
            yield folder


@contextmanager
def opened_zip(path: Path) -> Iterator[Archive]:
    with open(path, "rb") as file:
        with unpacking("zip"):
            archive = zipfile.ZipFile(file)
        yield Archive(archive)


def unpack_gzip(path: Path, target: Path) -> None:
    with open(path, "rb") as file, unpacking("gzip"):
        _copy(gzip.GzipFile(fileobj=file), target)


def check_size(size: int) -> None:
    if size > LARGEST:
        raise BadRecord(TOO_LARGE)


@contextmanager
def unpacking(kind: str) -> Iterator[None]:
    try:
        yield
    except BadRecord:
        raise
    except Exception as error:  # zipfile, zlib and the XML parser raise many kinds
        if isinstance(error, OSError) and error.errno in DISK_ERRORS:
            raise OSError(error.errno, error.strerror) from None
        cause = f"This is not a {kind} file, or it is cut short or has a password."
        raise BadRecord(f"{cause} Save it again.") from None


def _inside(name: str) -> str:
    """A member's name as a path that can't lead out of the folder."""
    parts = name.replace("\\", "/").replace(":", "_").split("/")
    return "/".join(part for part in parts if part not in ("", ".", ".."))


def _copy(source: IO[bytes] | BufferedIOBase, target: Path) -> None:
    with open(target, "wb") as file:
        while piece := source.read(2**22):
            if piece.count(0) == len(piece):
                file.seek(len(piece), 1)  # keep the file sparse: zeros then take no disk space
            else:
                file.write(piece if file.tell() else anonymised(piece))
            check_size(file.tell())
        file.truncate()
