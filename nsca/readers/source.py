"""A recording's files, as they were when they were found."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from posixpath import basename, join

from nsca.errors import FileName, StillChanging, Unavailable
from nsca.storage.folders import Entry, open_folder
from nsca.storage.names import is_named_after

OTHER_FILE = "a signal file"  # in place of a name that may be the patient's


@dataclass(frozen=True, slots=True)
class Source:
    """One recording. ``files`` starts with the one that is opened; all are relative to ``root``."""

    name: str
    root: str
    files: tuple[Entry, ...]
    reference: Entry | None = None
    twin_reference: Entry | None = None

    @property
    def url(self) -> str:
        return join(self.root, self.files[0].path)

    @property
    def printable_url(self) -> str:
        return printable(self.url)

    @property
    def entries(self) -> tuple[Entry, ...]:
        return (*self.files, *self.references)

    @property
    def references(self) -> tuple[Entry, ...]:
        return tuple(each for each in (self.reference, self.twin_reference) if each)

    @property
    def names_fetal_reference(self) -> bool:
        """Whether the reference's file name marks its beats as fetal."""
        return self.reference is not None and ".fqrs" in self.reference.path

    def without_places(self, message: str) -> str:
        """A message with only paths below the input, and without the recording's former names."""
        for entry in self.files:
            if not is_named_after(basename(entry.path), self.files[0].path):
                message = message.replace(join(self.root, entry.path), OTHER_FILE)
        return message.replace(f"{self.root}/", "")

    def without_former_name(self, part: object) -> object:
        """A part of a message, unless it names a file that isn't named after the recording."""
        is_former = isinstance(part, FileName) and not is_named_after(part, self.files[0].path)
        return OTHER_FILE if is_former else part

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """The root as a local folder. An error becomes `StillChanging` if a file has changed."""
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
                remedy = "Check that its disk is mounted, and run again."
                raise Unavailable(f"{self.root} has vanished. {remedy}")
            if now is None or now.stamp != entry.stamp:
                cause = f"{self.files[0].path} changed while it was read"
                raise StillChanging(f"{cause}, and waits for the next run.")


def printable(path: str) -> str:
    """The path with "?" for each byte that is not valid UTF-8, so that it can be stored as text."""
    return path.encode(errors="replace").decode()
