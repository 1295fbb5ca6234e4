"""A recording's files, as they were when they were found."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from posixpath import join

from nsca.errors import StillChanging, Unavailable
from nsca.storage.folders import Entry, open_folder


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
        """Whether the reference's own name says that its beats are the fetus's."""
        return self.reference is not None and ".fqrs" in self.reference.path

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


def printable(path: str) -> str:
    """A path as it can be stored: a name's bytes need not be text."""
    return path.encode(errors="replace").decode()
