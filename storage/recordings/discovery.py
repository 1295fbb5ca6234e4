"""Finding the recordings below an input, and knowing their content without reading it again."""

import json
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from posixpath import basename, dirname, join, splitext
from typing import Any

from nsca.storage.errors import Refused, StillChanging, Unavailable
from nsca.storage.folders import Entry, Folder, open_folder, split
from nsca.storage.recordings.text.table import HEAD_BYTES, looks_like_samples
from nsca.storage.recordings.wfdb_format import LARGEST_HEADER, named_files
from nsca.storage.store.keys import MARKER, digest

# In the order in which files of one name claim it.
BINARY_SUFFIXES, TEXT_SUFFIXES = (
    (".hea", ".edf", ".bdf", ".rec", ".mat"),
    (".csv", ".tsv", ".txt", ".dat", ".asc"),
)
REFERENCE_SUFFIXES = tuple(
    f".{kind}{text}" for kind in ("fqrs", "qrs") for text in ("", ".txt", ".csv")
)
NEVER_RECORDINGS = re.compile(
    r"(?i)(readme|licen[cs]e|records|annotators|sha\d+sums|md5sums)(\..*)?|.*\.f?qrs\.\w+"
)
# A file younger than this could change again within its clock's tick, and keep its stamp.
TRUSTED_AGE_S = 2.0


@dataclass(frozen=True)
class Source:
    """One recording. ``files`` starts with the one that is opened; all are relative to ``root``."""

    name: str
    root: str
    files: tuple[Entry, ...]
    reference: Entry | None = None

    @property
    def url(self) -> str:
        return join(self.root, self.files[0].path)

    @property
    def printable_url(self) -> str:
        return printable(self.url)

    @property
    def entries(self) -> tuple[Entry, ...]:
        return (*self.files, self.reference) if self.reference else self.files

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """The root as a local folder. An error in files that have changed is put down to that."""
        folder = open_folder(self.root)
        try:
            with folder.on_disk([entry.path for entry in self.entries]) as local:
                yield local
        except Exception:
            self.check_unchanged()
            raise

    def check_unchanged(self) -> None:
        folder = open_folder(self.root)
        for entry in self.entries:
            now = folder.stat(entry.path)
            if now is None and not folder.names():
                raise Unavailable(
                    f"{self.root} has vanished. Check that its disk is mounted, and run again."
                )
            if now is None or now.stamp != entry.stamp:
                raise StillChanging(
                    f"{entry.path} changed while it was read, and waits for the next run."
                )


class Survey:
    """The recordings at an input: a folder, a file, or a WFDB record's name.

    ``memory`` is what an earlier survey learnt of each file. It holds while the file's stamp does.
    """

    def __init__(self, location: str, memory: bytes = b"{}") -> None:
        try:
            self._old: dict[str, Any] = dict(json.loads(memory))
        except (ValueError, TypeError):
            self._old = {}
        self._new: dict[str, Any] = {}
        self.passed_over: list[str] = []
        self.unreadable: list[OSError] = []
        self.folder, main = check_exists(location)
        self.is_folder = main is None
        self._entries: dict[str, Entry] = {}
        if main is not None:
            self.mains = [self._owner(main)]
        else:
            self._entries = _listing(self.folder, self.unreadable)
            self.mains = self._recordings()

    def source(self, main: str, reference: str | None = None) -> Source:
        """The recording in ``main``. ``reference`` is a suffix, a file beside it, or "none"."""
        files = [entry for path in (main, *self._parts(main)) if (entry := self._entry(path))]
        stem = splitext(main)[0]
        candidates = [base + suffix for suffix in REFERENCE_SUFFIXES for base in (main, stem)]
        if reference is not None:
            beside = [stem + reference, main + reference, join(dirname(main), reference)]
            candidates = [] if reference == "none" else beside
        found = next((entry for path in candidates if (entry := self._entry(path))), None)
        return Source(record_name(main), self.folder.url, tuple(files), found)

    def content_key(self, entries: Sequence[Entry]) -> str:
        return digest([self._fact(entry, "digest", self.folder.digest) for entry in entries])

    def memory(self) -> bytes | None:
        """What to pass to the next survey, unless that is what this one was given."""
        kept = {path: facts for path, facts in self._old.items() if path in self._entries}
        now = {**kept, **{path: facts for path, facts in self._new.items() if facts["settled"]}}
        return json.dumps(now).encode() if now != self._old else None

    def _entry(self, path: str) -> Entry | None:
        listed = self.is_folder and ".." not in path and not path.startswith("/")
        return self._entries.get(path) if listed else self.folder.stat(path)

    def _fact(self, entry: Entry, name: str, learn: Callable[[str], Any]) -> Any:
        if entry.path not in self._new:
            old = self._old.get(entry.path, {})
            settled = time.time() - entry.changed_at > TRUSTED_AGE_S
            fresh = {"stamp": entry.stamp, "settled": settled}
            self._new[entry.path] = dict(old) if old.get("stamp") == entry.stamp else fresh
        facts = self._new[entry.path]
        if name not in facts:
            facts[name] = learn(entry.path)
        return facts[name]

    def _parts(self, main: str, depth: int = 0) -> list[str]:
        """The other files of a WFDB record."""
        entry = self._entry(main)
        if entry is None or not main.lower().endswith(".hea") or depth > 1:
            return []
        try:
            names = self._fact(
                entry, "names", lambda p: named_files(self.folder.read(p, LARGEST_HEADER))
            )
        except OSError:
            return []  # it fails, with the cause, when it is read
        paths = [path for name in names if (path := join(dirname(main), name)) != main]
        return paths + [part for path in paths for part in self._parts(path, depth + 1)]

    def _owner(self, path: str) -> str:
        """The header that a signal file belongs to, or else the file itself."""
        header = splitext(path)[0] + ".hea"
        return header if not _is_edf(path) and path in self._parts(header) else path

    def _recordings(self) -> list[str]:
        # A WFDB header may also describe an EDF file, which is then the recording.
        parts = {path: self._parts(path) for path in self._entries if path.lower().endswith(".hea")}
        wrappers = {header for header, files in parts.items() if any(map(_is_edf, files))}
        taken = wrappers | {file for header in parts.keys() - wrappers for file in parts[header]}
        mains = []
        for path, entry in self._entries.items():
            suffix = splitext(path)[1].lower()
            if path in taken or NEVER_RECORDINGS.fullmatch(basename(path)):
                continue
            if suffix in BINARY_SUFFIXES or (
                suffix in TEXT_SUFFIXES and self._holds_samples(entry)
            ):
                mains.append(path)
            elif suffix in TEXT_SUFFIXES:
                self.passed_over.append(path)
        order = BINARY_SUFFIXES + TEXT_SUFFIXES
        return sorted(mains, key=lambda p: (splitext(p)[0], order.index(splitext(p)[1].lower())))

    def _holds_samples(self, entry: Entry) -> bool:
        with suppress(OSError):
            return bool(
                self._fact(
                    entry, "samples", lambda p: looks_like_samples(self.folder.read(p, HEAD_BYTES))
                )
            )
        return True


def printable(path: str) -> str:
    """A path as it can be stored: a name's bytes need not be text."""
    return path.encode(errors="replace").decode()


def record_name(main: str) -> str:
    """The path without its suffix. Bytes that are no text, and backslashes, become underscores."""
    return "".join(c if c.isprintable() and c != "\\" else "_" for c in splitext(main)[0])


def _is_edf(path: str) -> bool:
    return path.lower().endswith((".edf", ".bdf"))


def check_exists(location: str) -> tuple[Folder, str | None]:
    """The folder at a location; or, if it names a recording, its folder and its file there."""
    parent, name = split(location)
    if parent != "s3:/" and open_folder(parent).stat(name):
        return open_folder(parent), name
    folder = open_folder(location)
    with suppress(NotADirectoryError):
        if folder.names() or Path(folder.url).is_dir():
            return folder, None
    if parent != "s3:/" and open_folder(parent).stat(f"{name}.hea"):
        return open_folder(parent), f"{name}.hea"
    raise Refused(f"There is no {folder.url}. Check the path, and that its disk is mounted.")


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$", "__MACOSX", "lost+found")) or name.endswith(".zarr")


def _listing(folder: Folder, unreadable: list[OSError]) -> dict[str, Entry]:
    """The files below a folder, apart from hidden ones and those of stores."""
    found = list(folder.walk("", _is_hidden, unreadable))
    stores = tuple(e.path.removesuffix(MARKER) for e in found if basename(e.path) == MARKER)
    return {entry.path: entry for entry in found if not entry.path.startswith(stores)}
