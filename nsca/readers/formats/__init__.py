"""One reader per format. Each turns a file into `Contents`, and this module chooses among them."""

import weakref
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from nsca.readers.contents import Contents
from nsca.readers.decoding import first_bytes, suffix_of
from nsca.readers.formats.edf import open_edf
from nsca.readers.formats.headerless import open_fhr, open_monica
from nsca.readers.formats.matrices import open_matrices
from nsca.readers.formats.mne_files import open_with_mne
from nsca.readers.formats.packed import unpack_gzip, write_sheet
from nsca.readers.formats.text.table import open_text
from nsca.readers.formats.wfdb import open_wfdb
from nsca.readers.settings import IngestSettings
from nsca.storage.folders.local import scratch_folder
from nsca.storage.names import FHRMA_SUFFIXES, MNE_SUFFIXES, WORKBOOK_SUFFIXES
from nsca_core.errors import BadRecord

# By suffix. Any other file is text, or is packed.
READERS: dict[str, Callable[[Path, IngestSettings], Contents]] = {
    ".hea": lambda path, _: open_wfdb(path),
    **dict.fromkeys((".edf", ".bdf", ".rec"), lambda path, _: open_edf(path)),
    **dict.fromkeys(FHRMA_SUFFIXES, lambda path, _: open_fhr(path)),
    ".ch1": lambda path, _: open_monica(path),
    ".mat": lambda path, settings: open_matrices(path, ".mat", settings.variable),
    ".npy": lambda path, _: open_matrices(path, ".npy", None),
    ".npz": lambda path, settings: open_matrices(path, ".npz", settings.variable),
    **dict.fromkeys(MNE_SUFFIXES, lambda path, _: open_with_mne(path)),
}


def open_contents(path: Path, settings: IngestSettings, sidecars: Sequence[Path] = ()) -> Contents:
    """Open a file of any format, which its first bytes or else its suffix tell.

    A text table may have ``sidecars`` that describe it. Raises `BadRecord` for a bad file.
    """
    suffix = suffix_of(path.name, first_bytes(path))
    if suffix not in (".gz", *WORKBOOK_SUFFIXES):
        return _open_plain(path, settings, sidecars)
    with ExitStack() as stack:
        inner = stack.enter_context(scratch_folder()) / "unpacked"
        if suffix == ".gz":
            inner = inner.with_suffix(Path(path.stem).suffix[:9])
            unpack_gzip(path, inner)
        else:
            write_sheet(path, inner, settings.variable)
            settings = settings.model_copy(update={"encoding": "utf-8"})
        contents = _open_plain(inner, settings, sidecars)
        if not contents.format.startswith("text"):  # other formats are read lazily
            weakref.finalize(contents.read, stack.pop_all().close)
    format = contents.format + (" in gz" if suffix == ".gz" else " in Excel")
    return replace(contents, format=format.replace("text in Excel", "Excel"))


def _open_plain(path: Path, settings: IngestSettings, sidecars: Sequence[Path]) -> Contents:
    start = first_bytes(path)
    if not start:
        raise BadRecord("The file is empty. If it is still being copied, a later run will take it.")
    suffix = suffix_of(path.name, start)
    if suffix in READERS:
        return READERS[suffix](path, settings)
    return open_text(path, settings, sidecars)
