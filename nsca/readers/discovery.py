"""Finding the recordings below an input, with their other files and their reference beats."""

import errno
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib.metadata import distributions
from itertools import takewhile
from pathlib import Path
from posixpath import basename, dirname, join, normpath, splitext
from typing import Any
from zipfile import ZipFile

from nsca.digests import code_of, digest
from nsca.errors import Refused
from nsca.readers.formats import kinds
from nsca.readers.formats.packed import TooLarge, unpacked_zip
from nsca.readers.formats.wfdb import LARGEST_HEADER
from nsca.readers.settings import IngestSettings
from nsca.readers.source import Source
from nsca.storage import names
from nsca.storage.file_cache import FileCache
from nsca.storage.folders import MARKER, Entry, Folder, open_folder, split
from nsca.storage.folders.local import LocalFolder
from nsca.storage.names import is_named_after, without_suffix
from nsca.storage.outputs import MANIFEST, read_manifest
from nsca.storage.patterns import Patterns
from nsca.storage.store.layout import SUFFIX
from nsca_core.errors import BadSettings

AS_TEXT = ("", ".txt", ".csv")
REFERENCE_SUFFIXES = tuple(f".{kind}{text}" for kind in ("fqrs", "qrs") for text in AS_TEXT)
SEVERAL = "it holds several recordings"
HASHING_THREADS = 8  # hashing releases the GIL, and network disks are faster with parallel reads

WasRecording = Callable[[str, str], bool]  # given a record's name and its file's path


class InputScan:
    """The recordings at an input: a folder, a file, or a WFDB record's name.

    ``cache`` is the saved `FileCache` of an earlier scan. A file is left out if its path, its
    record's name or a part of either matches a pattern in ``exclude``. Once `sources` has been
    called, ``passed_over`` has the reason for each file that is not part of a recording. A path
    that ``was_recording`` is never passed over for its content, so that it fails and its earlier
    result doesn't pass as current.
    """

    def __init__(
        self,
        location: str,
        cache: bytes = b"",
        exclude: Sequence[str] = (),
        was_recording: WasRecording = lambda name, path: False,
        is_archive: bool = False,
    ) -> None:
        self.folder, main = check_exists(location)
        self.is_folder, self.is_archive = main is None, is_archive
        self.passed_over: dict[str, str] = {}
        self.unreadable: list[OSError] = []
        self._cache, self._was_recording = FileCache(cache), was_recording
        self._unlisted: list[Entry] = []  # files that were looked up one by one
        self._entries = self._listing(exclude) if main is None else {}
        # A file name with invalid characters is reported only if the file may be a recording.
        self.unreadable = [
            error
            for error in self.unreadable
            if error.errno != errno.EILSEQ or not kinds.why_not_by_name(str(error.filename))
        ]
        self._mains = list(self._recordings()) if main is None else [self._main_file(main)]

    def sources(self, settings_of: Callable[[str], IngestSettings]) -> list[Source]:
        """Every recording. Those that share a name are in the order of their suffixes' priority."""
        found = [self._source(main, settings_of(_record_name(main))) for main in self._mains]
        for source in found:
            for entry in source.references:
                self.passed_over.pop(entry.path, None)
        return found

    def only_source(
        self, settings_of: Callable[[str], IngestSettings] = lambda _: IngestSettings()
    ) -> Source:
        if self.is_folder:
            raise BadSettings(f"{self.folder.url} is a folder. Give one recording's file.")
        return self.sources(settings_of)[0]

    def why_not_one(self) -> str:
        """Why an unpacked archive is not a recording; empty if it holds just one."""
        if len(self._mains) > 1:
            return SEVERAL
        return "" if self._mains else "it holds no recording"

    def nothing_found(self) -> Refused:
        return Refused(
            f"There are no recordings in {self.folder.url}. Check the path and that its disk is "
            "mounted; nsca reads WFDB, EDF, BDF, MAT, NumPy, Excel, FHRMA and text tables."
        )

    def hash_ahead(self, entries: Iterable[Entry]) -> None:
        """Hash the uncached files in parallel. Errors are ignored: `content_key` raises them."""

        def hash_one(entry: Entry) -> None:
            with suppress(OSError):
                self._cache.fact(entry, "digest", self.folder.digest)

        with ThreadPoolExecutor(HASHING_THREADS) as pool:  # on Ctrl-C, `map` cancels the rest
            list(pool.map(hash_one, [e for e in entries if not self._cache.knows(e, "digest")]))

    def content_key(self, entries: Sequence[Entry]) -> str:
        digests = [self._cache.fact(each, "digest", self.folder.digest) for each in entries]
        if _suffix(entries[0].path.removesuffix(".gz")) in names.MNE_SUFFIXES:
            digests += [found.version for found in distributions(name="mne")]
        return digest(digests)

    def cache_to_save(self) -> bytes | None:
        """The cache for the next scan; None if nothing was added to it."""
        return self._cache.to_save([*self._entries.values(), *self._unlisted])

    def _source(self, main: str, settings: IngestSettings) -> Source:
        """The recording in ``main``. Its reference may be set to a suffix, a file or "none"."""
        files = tuple(self._existing([main, *self._parts(main)]))
        stem, given = without_suffix(main), settings.reference
        if given is None:
            candidates = [base + suffix for suffix in REFERENCE_SUFFIXES for base in (main, stem)]
        elif given == "none":
            candidates = []
        else:
            candidates = [stem + given, main + given, join(dirname(main), given)]
        reference = next(self._existing(candidates), None)
        twins = [stem + names.TWIN + suffix for suffix in AS_TEXT] if reference else []
        twin_reference = next(self._existing(twins), None)
        return Source(_record_name(main), self.folder.url, files, reference, twin_reference)

    def _existing(self, paths: Iterable[str]) -> Iterator[Entry]:
        return filter(None, map(self._entry, paths))

    def _entry(self, path: str) -> Entry | None:
        if self.is_folder and ".." not in path and not path.startswith("/"):
            return self._entries.get(path)
        entry = self.folder.stat(path)
        if entry:
            self._unlisted.append(entry)
        return entry

    def _parts(self, main: str, depth: int = 0) -> list[str]:
        """The other files of a recording: those that its header names, or its format implies."""
        named, suffix = kinds.companions_by_name(main), _suffix(main)
        if suffix == ".fif":
            return list(takewhile(self._is_later_part, kinds.later_fifs(main)))
        if suffix in kinds.HEADERS and depth < 2:
            named = [*self._named_by(main), *named]
        paths = [normpath(join(dirname(main), name)) for name in dict.fromkeys(named)]
        # In an archive or a bucket, a path may not lead out of the folder.
        is_confined = self.is_archive or not isinstance(self.folder, LocalFolder)
        paths = [p for p in paths if p != main and not (is_confined and p.startswith("../"))]
        headers = (path for path in paths if _suffix(path) == ".hea")
        return paths + [part for path in headers for part in self._parts(path, depth + 1)]

    def _is_later_part(self, fif: str) -> bool:
        def refers_back(_: Entry) -> bool:
            return kinds.PREVIOUS_FIF in self.folder.read(fif, LARGEST_HEADER)

        return bool(self._fact(fif, "continues", refers_back))

    def _main_file(self, path: str) -> str:
        """The header or first file that a signal file belongs to, or else the file itself."""
        for suffix in (".hea", ".ch1", ".CH1"):
            main = splitext(path)[0] + suffix
            if not _is_edf(path) and self._entry(main) and path in self._parts(main):
                return main
        return path

    def _listing(self, exclude: Sequence[str]) -> dict[str, Entry]:
        """The files below the folder, apart from hidden and excluded ones and nsca's own."""

        def is_hidden(name: str) -> bool:
            if MANIFEST.fullmatch(name):
                return False
            if name.startswith((".", "~$", "__MACOSX", "lost+found")):
                self.passed_over[name] = "it is hidden"
                return True
            return name.endswith(SUFFIX)

        found = list(self.folder.walk("", is_hidden, self.unreadable))
        stores = tuple(e.path.removesuffix(MARKER) for e in found if basename(e.path) == MARKER)
        entries = {entry.path: entry for entry in found if not entry.path.startswith(stores)}
        patterns = Patterns([pattern.rstrip("/") for pattern in exclude])
        excluded = [path for path in entries if exclude and patterns.matching(*_names_of(path))]
        for path in excluded:
            del entries[path]
            self.passed_over[path] = "it is excluded"
        manifests = [each.path for each in found if MANIFEST.fullmatch(basename(each.path))]
        written = set[str]()
        for manifest in manifests:
            try:
                files = read_manifest(self.folder, manifest).files
                written.update(join(dirname(manifest), name) for name in files)
            except OSError as error:
                self.unreadable.append(error)
        entries = {path: entry for path, entry in entries.items() if path not in manifests}
        # An export is no recording, unless it is all that the folder holds and so was asked for.
        if stores or any(map(dirname, manifests)) or entries.keys() - written:
            for path in sorted(written & entries.keys()):
                del entries[path]
                self.passed_over[path] = "nsca wrote it"
        return entries

    def _recordings(self) -> Iterator[str]:
        """The main file of each recording, by name and then by the priority of its suffix."""
        # A WFDB header may also describe an EDF file, which is then the recording.
        companions = set[str]()
        for path in self._entries:
            parts = self._parts(path)
            companions.update([path] if any(map(_is_edf, parts)) else parts)
        reasons = {p: kinds.why_not_by_name(p) for p in self._entries if p not in companions}
        self.passed_over |= {path: why for path, why in reasons.items() if why}
        candidates = [path for path, why in reasons.items() if not why]
        candidates.sort(key=lambda p: (without_suffix(p), names.SUFFIXES.index(_suffix(p))))
        last_name = None
        for path in candidates:
            name, suffix = without_suffix(path), _suffix(path)
            if name == last_name and suffix in names.PACKED_SUFFIXES:
                self.passed_over[path] = "a recording of its name lies beside it"
                continue
            is_sniffed = suffix in (*kinds.SNIFFED_SUFFIXES, ".zip")
            why = self._fact(path, "kind", self._why_not) if is_sniffed else ""
            if why and not self._was_recording(_record_name(path), path):
                self.passed_over[path] = why
            else:
                last_name = name
                yield path

    def _named_by(self, header: str) -> list[str]:
        """The files that a header names. The cache is stored, so it keeps no former name."""

        def read() -> list[str]:
            return kinds.companions_in_header(header, self.folder.read(header, LARGEST_HEADER))

        def own_names(_: Entry) -> list[str] | None:
            named = read()
            return named if all(is_named_after(name, header) for name in named) else None

        cached = self._fact(header, "names", own_names)
        if cached is not None:
            return list(cached)
        with suppress(OSError):
            return read()
        return []

    def _why_not(self, entry: Entry) -> str:
        if _suffix(entry.path) != ".zip":
            return kinds.why_not_by_content(self.folder, entry.path, entry.size, self.is_archive)
        if self.is_archive:
            return "it is an archive within an archive"
        with self.folder.on_disk([entry.path]) as local:
            try:
                with unpacked_zip(local / entry.path) as place:
                    return InputScan(str(place), is_archive=True).why_not_one()
            except TooLarge:  # it may be a backup of many records
                with ZipFile(local / entry.path) as archive:
                    members = (n for n in archive.namelist() if not kinds.why_not_by_name(n))
                return SEVERAL if len(set(map(without_suffix, members))) > 1 else ""

    def _fact(self, path: str, name: str, compute: Callable[[Entry], Any]) -> Any:
        """The cached result of ``compute``; empty for a bad file, which fails once it is read."""
        entry = self._entry(path)
        if entry:
            with suppress(Exception):  # one bad file must not stop the scan
                # With the code's digest in the name, an upgrade invalidates the cached answer.
                versioned = f"{name} {code_of(InputScan)}"
                return self._cache.fact(entry, versioned, lambda _: compute(entry))
        return ""


def namesakes(sources: Sequence[Source]) -> dict[Source, str]:
    """An error message for each recording that has the same name as an earlier one."""
    first = {source.name: source for source in reversed(sources)}
    return {
        source: f"It has the name of {first[source.name].files[0].path}. Rename one of them."
        for source in sources
        if source is not first[source.name]
    }


def check_exists(location: str) -> tuple[Folder, str | None]:
    """``(folder, None)`` for a folder, or ``(its folder, its file name)`` for a recording."""
    parent, name = split(location)
    if parent != "s3:" and open_folder(parent).stat(name):
        return open_folder(parent), name
    folder = open_folder(location)
    with suppress(NotADirectoryError):
        if folder.names() or Path(folder.url).is_dir():
            return folder, None
    if parent != "s3:" and open_folder(parent).stat(f"{name}.hea"):
        return open_folder(parent), f"{name}.hea"
    raise Refused(f"There is no {folder.url}. Check the path, and that its disk is mounted.")


def _record_name(main: str) -> str:
    """The path without its suffix. Bytes that are not text, and backslashes, become underscores."""
    name = without_suffix(main).replace("\\", "_")
    return name if name.isprintable() else "".join(c if c.isprintable() else "_" for c in name)


def _suffix(path: str) -> str:
    return splitext(path)[1].lower()


def _is_edf(path: str) -> bool:
    return path.lower().endswith((".edf", ".bdf"))


def _names_of(path: str) -> set[str]:
    """The names and partial paths of a file that an exclusion pattern is matched against."""
    parts = path.split("/")
    folders = ("/".join(parts[:end]) for end in range(1, len(parts)))
    return {path, *parts, *folders, *map(without_suffix, (path, parts[-1]))}
