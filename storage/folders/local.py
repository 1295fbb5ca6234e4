"""Folders on a local or shared disk, where a rename is atomic, and temporary ones."""

import ctypes
import errno
import hashlib
import os
import shutil
import stat
import sys
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cached_property
from pathlib import Path

from filelock import FileLock, Timeout

from nsca.storage.folders import MARKER, ROOT_FILE, Entry, Skip

SCRATCH = "tmp"  # trees that are being built or deleted
SYNC_THREADS = 16  # a journalling file system commits concurrent fsyncs together
AT_FDCWD, RENAME_EXCHANGE = -100, 2  # of renameat2(2), which Python doesn't wrap
TEMP_PREFIX = "nsca-scratch-"  # of the folders for copies of recordings


class LocalFolder:
    """What is written here is closed to other users, and the group gets what the umask gives.

    The umask alone decides in two cases: others may read the file ``marker``, so the owner has
    opened the folder to them; or ``marker`` is None, since the folder holds nothing private.
    """

    def __init__(self, root: Path, marker: str | None = MARKER) -> None:
        self.root, self._marker = root, marker
        self.url = str(root)

    @cached_property
    def _allowed(self) -> int:
        """The permission bits that new files and folders may have."""
        with suppress(OSError):
            if not self._marker or (self.root / self._marker).stat().st_mode & stat.S_IROTH:
                return 0o777
        return 0o777 & ~stat.S_IRWXO

    def create(self) -> None:
        self._make_folder(self.url)
        if not self.names():
            self.restrict([self.root])

    def restrict(self, paths: Iterable[Path]) -> None:
        """Take away the permissions that files written by this folder wouldn't have."""
        for path in paths:
            with suppress(PermissionError):  # it is another user's, or the disk has no modes
                path.chmod(stat.S_IMODE(path.stat().st_mode) & (0o7000 | self._allowed))

    def _make_folder(self, folder: str | Path) -> None:
        """`os.makedirs` would give the mode only to the last folder of the path."""
        if not os.path.isdir(folder):
            self._make_folder(os.path.dirname(folder))
            Path(folder).mkdir(self._allowed, exist_ok=True)

    def _open_new(self, path: str | Path, flags: int) -> int:
        self._make_folder(os.path.dirname(path))
        return os.open(path, flags, 0o666 & self._allowed)

    def read(self, path: str, limit: int | None = None) -> bytes:
        with open(self.root / path, "rb") as file:
            return file.read(limit)

    def digest(self, path: str) -> str:
        with open(self.root / path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def write(self, path: str, data: bytes) -> None:
        target = f"{self.url}/{path}"
        try:
            with open(target, "wb", opener=self._open_new) as file:
                file.write(data)
        except OSError as error:  # the error of a full disk has no file name
            raise OSError(error.errno, error.strerror, target) from None

    def replace(self, path: str, data: bytes) -> None:
        temporary = str(Path(path).with_name(f".{uuid.uuid4().hex}"))
        try:
            self.write(temporary, data)
            _sync(self.root / temporary)
            os.replace(self.root / temporary, self.root / path)
            self._sync_folders_of([path])
        except OSError as error:
            with suppress(OSError):
                self.delete(temporary)
            raise OSError(error.errno, error.strerror, str(self.root / path)) from None

    def stat(self, path: str) -> Entry | None:
        try:
            found = os.stat(f"{self.url}/{path}")
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG):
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
        self, path: str = "", skip: Skip | None = None, unreadable: list[OSError] | None = None
    ) -> Iterator[Entry]:
        def on_error(error: OSError) -> None:
            if isinstance(error, FileNotFoundError | NotADirectoryError):
                return
            if unreadable is None:
                raise error
            unreadable.append(error)

        seen = set()
        for folder, folders, files in os.walk(self.root / path, onerror=on_error, followlinks=True):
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
                    on_error(error)
                    continue
                if entry:
                    yield entry

    def delete(self, path: str) -> None:
        with suppress(FileNotFoundError):
            (self.root / path).unlink()
            _sync((self.root / path).parent)

    def delete_tree(self, path: str) -> None:
        if not os.path.lexists(f"{self.url}/{path}"):
            return
        trash = self.root / SCRATCH / uuid.uuid4().hex
        self._make_folder(trash.parent)
        with suppress(FileNotFoundError):
            os.rename(self.root / path, trash)
            (trash / ROOT_FILE).unlink(missing_ok=True)
            shutil.rmtree(trash)

    def draft_of(self, path: str) -> str:
        return f"{SCRATCH}/{uuid.uuid4().hex}"

    def publish(self, drafts: Mapping[str, str], durable: bool) -> None:
        try:
            if durable:
                sync_trees(self.root / draft for draft in drafts)
            for draft, path in drafts.items():
                self._rename_unless_taken(draft, path)
            if durable:
                self._sync_folders_of(drafts.values())
        finally:
            for draft in drafts:
                self.discard(draft)

    def discard(self, draft: str) -> None:
        with suppress(OSError):
            self.delete_tree(draft)

    def exchange(self, first: str, second: str) -> bool:
        """This works only on Linux, and only on a local file system."""
        rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
        one, other = (os.fsencode(self.root / path) for path in (first, second))
        if not rename or rename(AT_FDCWD, one, AT_FDCWD, other, RENAME_EXCHANGE) != 0:
            return False
        self._sync_folders_of([second])
        return True

    def move_tree(self, source: str, target: str) -> None:
        self.move_files({source: target})

    def move_files(self, targets: Mapping[str, str]) -> None:
        """Move each file to its target, in their order and durably. A file there is replaced."""
        for source, target in targets.items():
            self._make_folder((self.root / target).parent)
            os.replace(self.root / source, self.root / target)
        self._sync_folders_of(targets.values())

    @contextmanager
    def lock(self, path: str) -> Iterator[None]:
        os.close(self._open_new(self.root / path, os.O_RDONLY | os.O_CREAT))  # with our mode
        lock = FileLock(self.root / path, blocking=False, thread_local=False)
        try:
            held = lock.acquire()
        except Timeout:
            raise BlockingIOError(errno.EAGAIN, "The lock is taken", lock.lock_file) from None
        with held:
            yield

    def on_disk(self, paths: Sequence[str]) -> AbstractContextManager[Path]:
        return nullcontext(self.root)

    def _rename_unless_taken(self, draft: str, path: str) -> None:
        try:
            if not self.stat(f"{path}/{ROOT_FILE}"):
                self.delete_tree(path)  # what is left of a damaged tree
                self._make_folder((self.root / path).parent)
                os.rename(self.root / draft, self.root / path)
        except OSError as error:
            if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):  # another process was first
                raise OSError(error.errno, error.strerror, str(self.root / path)) from None

    def _sync_folders_of(self, paths: Iterable[str]) -> None:
        """Sync every folder on the way to these paths, since any of them may be new."""
        for folder in {folder for path in paths for folder in (self.root / path).parents}:
            if folder.is_relative_to(self.root):
                _sync(folder)
            else:
                with suppress(OSError):  # we may lack permission to open it
                    _sync(folder)


def sync_trees(trees: Iterable[Path]) -> None:
    """Write every file and folder of these trees through to the disk."""
    paths = [
        os.path.join(folder, name)
        for tree in trees
        for folder, _, files in os.walk(tree)
        for name in (*files, "")
    ]

    def sync_share(first: int) -> None:
        for path in paths[first::SYNC_THREADS]:
            _sync(path)

    with ThreadPoolExecutor(SYNC_THREADS) as pool:
        list(pool.map(sync_share, range(SYNC_THREADS)))


def _sync(path: str | Path) -> None:
    """Write a file, or a folder's list of names, through to the disk."""
    if os.name == "nt" and os.path.isdir(path):
        return  # Windows can't open a folder
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network disks can't
            raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        os.close(descriptor)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder, locked while in use. Unlocked ones from earlier runs are deleted."""
    for files in Path(tempfile.gettempdir()).glob(f"{TEMP_PREFIX}*/files"):
        with suppress(OSError):  # it is in use, or is another user's
            with FileLock(files.parent / "lock", blocking=False):
                shutil.rmtree(files)
            shutil.rmtree(files.parent)
    with (
        tempfile.TemporaryDirectory(prefix=TEMP_PREFIX, ignore_cleanup_errors=True) as folder,
        FileLock(Path(folder, "lock"), thread_local=False),
    ):
        files = Path(folder, "files")
        files.mkdir()  # after locking, or it would look abandoned
        try:
            yield files
        finally:
            shutil.rmtree(files, ignore_errors=True)
