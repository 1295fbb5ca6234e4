"""A simulated power cut, after which a disk holds only what was synced."""

import os
import resource
import threading
from pathlib import Path


class Disk:
    """Watches `os.fsync` below ``root``. What is there at the start counts as synced."""

    def __init__(self, root, monkeypatch):
        self.root, self._synced, self._pins = root, {}, {}
        self._lock = threading.Lock()
        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 65_536), hard))
        for path in (root, *root.rglob("*")):
            self._note(path)
        monkeypatch.setattr(os, "fsync", lambda file: self._note(Path(f"/proc/self/fd/{file}")))

    def cut(self, target, keep_names=False):
        """Write what would be left to ``target``.

        With ``keep_names``, the folders reached the disk by themselves, and only data is lost.
        """

        def restore(inode, is_folder, live, place):
            if not is_folder:
                place.write_bytes(self._synced.get(inode, b""))
                return
            place.mkdir()
            names = self._listing(live) if keep_names else self._synced.get(inode, {})
            for name, entry in names.items():
                restore(*entry, live / name, place / name)

        restore(self.root.stat().st_ino, True, self.root, target)
        return target

    def close(self):
        for pin in self._pins.values():
            os.close(pin)

    def _note(self, path):
        with self._lock:
            self._synced[self._pin(path)] = (
                self._listing(path) if path.is_dir() else path.read_bytes()
            )

    def _listing(self, folder):
        if not folder.resolve().is_relative_to(self.root):
            return {}
        return {path.name: (self._pin(path), path.is_dir()) for path in folder.iterdir()}

    def _pin(self, path):
        """A file's inode, which is kept from being used again."""
        if (inode := path.stat().st_ino) not in self._pins:
            self._pins[inode] = os.open(path, os.O_PATH)
        return inode
