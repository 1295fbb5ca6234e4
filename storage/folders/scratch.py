"""Temporary folders for copies of recordings, which are cleaned up even after a crash."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

PREFIX = "nsca-scratch-"


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder, locked while in use. Unlocked ones from earlier runs are deleted."""
    for files in Path(tempfile.gettempdir()).glob(f"{PREFIX}*/files"):
        with suppress(OSError):  # it is in use, or is another user's
            with FileLock(files.parent / "lock", blocking=False):
                shutil.rmtree(files)
            shutil.rmtree(files.parent)
    with (
        tempfile.TemporaryDirectory(prefix=PREFIX, ignore_cleanup_errors=True) as folder,
        FileLock(Path(folder, "lock"), thread_local=False),
    ):
        files = Path(folder, "files")
        files.mkdir()  # after locking, or it would look abandoned
        try:
            yield files
        finally:
            shutil.rmtree(files, ignore_errors=True)
