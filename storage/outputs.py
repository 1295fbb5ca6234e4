"""Writing a folder for people to use: an export, a report, a comparison, figures or recordings.

nsca changes only files that it wrote. A hidden manifest in the folder lists them with their
digests, so a file that someone has edited since is that person's. New files are gathered in a
draft, and are put in place once it is known that no other file is in their way.
"""

import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path, PurePosixPath

from nsca.digests import digest
from nsca.errors import Refused
from nsca.storage.folders import Folder
from nsca.storage.folders.local import LocalFolder, sync_trees
from nsca.storage.store.layout import awaited

MANIFEST = re.compile(r"\.nsca-(export|report|comparison|figures)\.json")
WORK = ".nsca-draft"
WAIT_S = 60.0  # for another command that is writing into the same folder


@dataclass(frozen=True)
class Origin:
    """What an output is made from.

    ``kind`` is one of those in `MANIFEST`, and ``place`` is the store or the recording.
    """

    kind: str
    place: str
    labels: tuple[str, ...] = ()

    @property
    def manifest(self) -> str:
        return f".nsca-{self.kind}.json"


@dataclass(frozen=True)
class Manifest:
    """What a folder holds. Folders are passed on, so the place is kept only as a digest.

    ``records`` has the patterns that chose an export's records. ``files`` has each file's SHA-256.
    While a file is being replaced, it has the old and the new.
    """

    place: str = ""
    labels: list[str] = field(default_factory=list)
    records: list[str] = field(default_factory=list)
    formats: list[str] = field(default_factory=list)
    files: dict[str, list[str]] = field(default_factory=dict)

    def has_other_place(self, origin: Origin) -> bool:
        return bool(self.files) and self.place != digest(origin.place)

    def has_other_labels(self, origin: Origin) -> bool:
        return bool(self.files) and not set(self.labels) <= set(origin.labels)


def read_manifest(folder: Folder, path: str) -> Manifest:
    """The manifest at ``path``. One that is absent or corrupt lists no files."""
    with suppress(FileNotFoundError, NotADirectoryError, ValueError, TypeError, AttributeError):
        stored = json.loads(folder.read(path))
        known = {each.name for each in fields(Manifest)}
        manifest = Manifest(**{name: value for name, value in stored.items() if name in known})
        parts = {part for name in manifest.files for part in re.split(r"[/\\]", name)}
        if not parts & {"", ".."}:  # which could lead out of the folder
            return manifest
    return Manifest()


def output_in(root: Path, origin: Origin) -> Manifest:
    """What a folder holds of this kind of output. Nothing, if someone has deleted all its files."""
    manifest = read_manifest(LocalFolder(root), origin.manifest)
    return manifest if any(os.path.lexists(root / name) for name in manifest.files) else Manifest()


@contextmanager
def output_folder(
    path: Path, origin: Origin | None = None, *, resumable: bool = False, main_file: str = ""
) -> Iterator["Output"]:
    """Yield an `Output` to fill. When the block ends, it takes the place of the earlier one.

    Args:
        path: The folder, which may hold other files too.
        origin: What the files are made from. Without one, no manifest is kept: the files are the
            user's from then on, as recordings are, and they aren't closed to other users.
        resumable: After an error or an interrupt, add the files that are finished. Otherwise the
            earlier output stays as it was.
        main_file: The file that is absent for as long as old and new files lie side by side.

    Raises:
        Refused: The folder holds the output of another origin, or another file is in the way.
    """
    if path.parts[:1] == ("s3:",):
        raise Refused("These files can't be written to S3. Give a folder on a disk.")
    root = path.expanduser().resolve()
    is_new = not root.exists()
    output = Output(root, origin, main_file)
    try:
        with output.drafting():
            try:
                yield output
            except Refused:
                raise
            except BaseException:
                if resumable:
                    with suppress(OSError, Refused):
                        output.add_finished()
                raise
            output.publish(may_swap=origin is not None and not resumable)
    except BaseException:
        if is_new:
            with suppress(OSError):
                root.rmdir()
        raise


class Output:
    """An output that is being written. Its files go into ``draft``.

    ``earlier`` describes what the folder holds now. The caller sets ``records`` and ``formats``,
    which the next command finds there.
    """

    def __init__(self, root: Path, origin: Origin | None, main_file: str) -> None:
        self.root = root
        self.draft = root / WORK / "files"
        self.earlier = Manifest()
        self.records: list[str] = []
        self.formats: list[str] = []
        self._origin, self._main_file = origin, main_file
        self._folder = LocalFolder(root, origin.manifest if origin else None)
        self._beside = root.parent / f".{root.name}{WORK}"  # where a swap leaves the old folder
        self._kept: set[str] = set()
        self._has_swapped = False

    @contextmanager
    def drafting(self) -> Iterator[None]:
        """Lock the folder, and provide an empty draft. A killed command's leftovers are removed."""
        self._folder.create()
        with awaited(self._folder, f"{WORK}/lock", WAIT_S):
            try:
                for leftover in (*(self.root / WORK).glob("*/"), self._beside):
                    shutil.rmtree(leftover, ignore_errors=True)
                self.draft.mkdir()
                self._read_earlier()
                yield
            finally:
                shutil.rmtree(self._beside, ignore_errors=True)
                if not self._has_swapped:  # or the new folder may be another command's by now
                    shutil.rmtree(self.root / WORK, ignore_errors=True)

    def digest_of(self, name: str) -> str:
        """A file's SHA-256; empty for a folder, or for nothing at all."""
        return self._folder.digest(name) if (self.root / name).is_file() else ""

    def check(self, names: Iterable[str]) -> None:
        """Refuse, before any slow work, if someone else's file has one of these names."""
        for name in names:
            if self._is_in_the_way(name):
                raise self._refusal(name)

    def keep(self, name: str) -> None:
        """Leave a file of the earlier output in place. All others are replaced or removed."""
        self._kept.add(name)

    @contextmanager
    def together(self) -> Iterator[Path]:
        """A folder for files that join the draft only if the block ends without an error."""
        with tempfile.TemporaryDirectory(dir=self.root / WORK) as scratch:
            yield Path(scratch)
            for name in _files_below(Path(scratch)):
                (self.draft / name).parent.mkdir(parents=True, exist_ok=True)
                os.replace(Path(scratch, name), self.draft / name)

    def add_finished(self) -> None:
        """Put the draft's files in place, and remove none."""
        self._kept.update(self.earlier.files)
        self.publish(may_swap=False)

    def publish(self, may_swap: bool) -> None:
        """Make the draft and the kept files the folder's output."""
        drafted = LocalFolder(self.draft)
        new = {name: [drafted.digest(name)] for name in _files_below(self.draft)}
        for name in new:
            if self._is_in_the_way(name) and self.digest_of(name) not in new[name]:
                raise self._refusal(name)
        kept = {name: each for name, each in self.earlier.files.items() if name in self._kept}
        dropped = self.earlier.files.keys() - new.keys() - kept.keys()
        obsolete = sorted(filter(self._is_ours, dropped))
        manifest = Manifest(records=self.records, formats=self.formats, files=kept | new)
        if self._origin:
            place, labels = digest(self._origin.place), list(self._origin.labels)
            manifest = replace(manifest, place=place, labels=labels)
        self._folder.restrict(self.draft.rglob("*"))
        sync_trees([self.draft])
        if may_swap and self._holds_only([*new, *obsolete]) and self._swap(manifest):
            return
        try:
            self._move_in(manifest, obsolete)
        except KeyboardInterrupt:  # the rest takes only a moment
            self._move_in(manifest, obsolete)
            raise

    def _read_earlier(self) -> None:
        origin = self._origin
        if origin is None:
            return
        self.earlier = output_in(self.root, origin)
        if self.earlier.has_other_place(origin):
            whose = "another store" if origin.labels else "another recording"
        elif self.earlier.has_other_labels(origin):
            noun = "label" if len(self.earlier.labels) == 1 else "labels"
            whose = f"the {noun} {', '.join(self.earlier.labels)}"
        else:
            return
        raise Refused(
            f"{self.root} holds the {origin.kind} of {whose}. Nothing was changed. "
            f"Give another folder with --out, or first delete the files of that {origin.kind}."
        )

    def _is_ours(self, name: str) -> bool:
        if name not in self.earlier.files or (self.root / name).is_symlink():
            return False
        return self.digest_of(name) in self.earlier.files[name]

    def _is_in_the_way(self, name: str) -> bool:
        folders = (self.root / folder for folder in PurePosixPath(name).parents)
        if any(os.path.lexists(folder) and not folder.is_dir() for folder in folders):
            return True
        return os.path.lexists(self.root / name) and not self._is_ours(name)

    def _refusal(self, name: str) -> Refused:
        if self._origin is None:
            cause = f"{self.root / name} holds something else, and is left as it is."
            return Refused(f"{cause} Choose another folder, or move that file away.")
        if name in self.earlier.files:
            return Refused(
                f"{self.root / name} has been changed since nsca wrote it, so nothing is replaced. "
                "Rename or delete that file, or give another folder with --out."
            )
        return Refused(
            f"{self.root / name} is in the way, and nsca has no record of writing it. Nothing was "
            "changed. Give another folder with --out, or move that file away. If nsca 1.2 or "
            f"earlier wrote this {self._origin.kind}, move or delete it all."
        )

    def _holds_only(self, names: Iterable[str]) -> bool:
        """Whether the folder holds nothing but these files. Any other makes it the user's."""
        assert self._origin
        expected = {WORK, self._origin.manifest}
        for name in names:
            expected.update([name, *map(str, PurePosixPath(name).parents)])
        for place, folders, files in os.walk(self.root):
            paths = (Path(place, name) for name in (*folders, *files))
            if any(p.is_symlink() or self._name_of(p) not in expected for p in paths):
                return False
            folders[:] = [name for name in folders if name != WORK]
        return True

    def _name_of(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix()

    def _swap(self, manifest: Manifest) -> bool:
        """Exchange the folder for the draft in one step. False where that can't be done."""
        assert self._origin
        owners = {(each.st_uid, each.st_gid) for each in map(os.stat, (self.root, self.draft))}
        if len(owners) > 1 or Path.cwd().is_relative_to(self.root):
            return False
        self._write(manifest, f"{self._name_of(self.draft)}/{self._origin.manifest}")
        try:
            shutil.copystat(self.root, self.draft)
            self.draft.rename(self._beside)
        except OSError:  # the folder is a mount point, or its parent can't be written
            pass
        else:
            parent = LocalFolder(self.root.parent)
            self._has_swapped = parent.exchange(self._beside.name, self.root.name)
            if self._has_swapped:
                return True
            self._beside.rename(self.draft)
        (self.draft / self._origin.manifest).unlink()
        return False

    def _move_in(self, manifest: Manifest, obsolete: Iterable[str]) -> None:
        """Put the files in place one by one. At every moment the manifest knows all of them."""
        names = sorted(_files_below(self.draft), key=lambda name: (name == self._main_file, name))
        old, new = self.earlier.files, manifest.files
        if self._origin and new != old:
            both = {name: [*old.get(name, ()), *new.get(name, ())] for name in old | new}
            self._write(replace(manifest, files=both), self._origin.manifest)
        if self._main_file in names:
            self._folder.delete(self._main_file)
        for name in obsolete:
            (self.root / name).unlink(missing_ok=True)
            with suppress(OSError):  # a folder that isn't empty stays
                for folder in PurePosixPath(name).parents[:-1]:
                    (self.root / folder).rmdir()
        moved = [name for name in names if self.digest_of(name) not in new[name]]
        self._folder.move_files({f"{self._name_of(self.draft)}/{name}": name for name in moved})
        if self._origin and manifest != self.earlier:
            self._write(manifest, self._origin.manifest)

    def _write(self, manifest: Manifest, path: str) -> None:
        self._folder.replace(path, json.dumps(asdict(manifest)).encode())


def _files_below(folder: Path) -> list[str]:
    return [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
