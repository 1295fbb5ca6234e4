"""A folder on a local or shared disk, where a rename is atomic."""

import errno
import hashlib
import os
import shutil
import stat
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from nsca.storage.folders.base import ROOT_FILE, Entry

SCRATCH = "tmp"  # trees that are being built or deleted


class LocalFolder:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.url = str(root)

    def read(self, path: str, limit: int | None = None) -> bytes:
        with open(self.root / path, "rb") as file:
            return file.read(limit)

    def digest(self, path: str) -> str:
        with open(self.root / path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def write(self, path: str, data: bytes) -> None:
        target = f"{self.url}/{path}"
        try:
            if not os.path.isdir(folder := os.path.dirname(target)):
                os.makedirs(folder, exist_ok=True)
            with open(target, "wb") as file:
                file.write(data)
        except OSError as error:  # a full disk doesn't say whose it is
            raise OSError(error.errno, error.strerror, target) from None

    def replace(self, path: str, data: bytes) -> None:
        beside = str(Path(path).with_name(f".{uuid.uuid4().hex}"))
        try:
            self.write(beside, data)
            os.replace(self.root / beside, self.root / path)
        except OSError as error:
            with suppress(OSError):
                self.delete(beside)
            raise OSError(error.errno, error.strerror, str(self.root / path)) from None

    def stat(self, path: str) -> Entry | None:
        try:
            found = os.stat(f"{self.url}/{path}")
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP):
                return None
            raise
        if not stat.S_ISREG(found.st_mode):
            return None
        stamp = f"{found.st_size}-{found.st_mtime_ns}-{found.st_ctime_ns}"
        return Entry(path, found.st_size, stamp, found.st_ctime)

    def names(self, path: str = "") -> list[str]:
        try:
            return sorted(os.listdir(self.root / path))
        except FileNotFoundError:
            return []

    def walk(
        self,
        path: str = "",
        skip: Callable[[str], bool] | None = None,
        unreadable: list[OSError] | None = None,
    ) -> Iterator[Entry]:
        def complain(error: OSError) -> None:
            if isinstance(error, FileNotFoundError | NotADirectoryError):
                return
            if unreadable is None:
                raise error
            unreadable.append(error)

        seen = set()
        for folder, folders, files in os.walk(self.root / path, onerror=complain, followlinks=True):
            seen.add(os.path.realpath(folder))  # links are followed, but to each folder once
            folders[:] = sorted(
                name
                for name in folders
                if not (skip and skip(name)) and os.path.realpath(f"{folder}/{name}") not in seen
            )
            prefix = f"{Path(folder).relative_to(self.root).as_posix()}/".removeprefix("./")
            for name in sorted(files):
                try:
                    entry = None if skip and skip(name) else self.stat(prefix + name)
                except OSError as error:
                    complain(error)
                    continue
                if entry:
                    yield entry

    def delete(self, path: str) -> None:
        (self.root / path).unlink(missing_ok=True)

    def delete_tree(self, path: str) -> None:
        if not os.path.lexists(f"{self.url}/{path}"):
            return
        doomed = self.root / SCRATCH / uuid.uuid4().hex
        doomed.parent.mkdir(exist_ok=True)
        with suppress(FileNotFoundError):
            os.rename(self.root / path, doomed)
            (doomed / ROOT_FILE).unlink(missing_ok=True)
            shutil.rmtree(doomed)

    @contextmanager
    def building(self, path: str) -> Iterator[str]:
        scratch = f"{SCRATCH}/{uuid.uuid4().hex}"
        try:
            yield scratch
            if not self.stat(f"{path}/{ROOT_FILE}"):
                self.delete_tree(path)  # the remains of a damaged one
                self.move_tree(scratch, path)
        except OSError as error:
            if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):  # another process was first
                raise
        finally:
            with suppress(OSError):
                self.delete_tree(scratch)

    def move_tree(self, source: str, target: str) -> None:
        (self.root / target).parent.mkdir(parents=True, exist_ok=True)
        os.rename(self.root / source, self.root / target)

    @contextmanager
    def lock(self, path: str) -> Iterator[None]:
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.root / path, blocking=False, thread_local=False)
        try:
            lock.acquire()
        except Timeout:
            raise BlockingIOError(errno.EAGAIN, "The lock is taken", lock.lock_file) from None
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def on_disk(self, paths: Sequence[str]) -> Iterator[Path]:
        yield self.root
