"""One reader per format. Each turns a file into `Contents`, and this module chooses among them."""

import weakref
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from nsca.readers.contents import Contents
from nsca.readers.decoding import START_BYTES, decoded, suffix_of
from nsca.readers.formats import packed
from nsca.readers.formats.dialects import bids
from nsca.readers.formats.edf import open_edf
from nsca.readers.formats.headerless import open_fhr, open_monica
from nsca.readers.formats.kinds import by_ending
from nsca.readers.formats.matrices import from_variables, load_mat, load_numpy
from nsca.readers.formats.mne_files import open_with_mne
from nsca.readers.formats.packed import write_sheet
from nsca.readers.formats.text.table import open_text
from nsca.readers.formats.wfdb import open_wfdb
from nsca.readers.settings import IngestSettings
from nsca.storage.folders.local import LocalFolder
from nsca.storage.folders.scratch import scratch_folder
from nsca.storage.names import FHRMA_SUFFIXES, MNE_SUFFIXES, WORKBOOK_SUFFIXES
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord

LARGEST_SIDECAR = 2**20

# By suffix. Any other file is text, or is packed.
READERS: dict[str, Callable[[Path, IngestSettings], Contents]] = {
    ".hea": lambda path, _: open_wfdb(path),
    **dict.fromkeys((".edf", ".bdf", ".rec"), lambda path, _: open_edf(path)),
    **dict.fromkeys(FHRMA_SUFFIXES, lambda path, _: open_fhr(path)),
    ".ch1": lambda path, _: open_monica(path),
    ".mat": lambda path, settings: from_variables(
        "MAT", load_mat(path), settings.variable, decoded(b"".join(_sidecars(path)))
    ),
    ".npy": lambda path, _: from_variables("NumPy", load_numpy(path), None),
    ".npz": lambda path, settings: from_variables("NumPy", load_numpy(path), settings.variable),
    **dict.fromkeys(MNE_SUFFIXES, lambda path, _: open_with_mne(path)),
}


def open_contents(path: Path, settings: IngestSettings, packed_in: Path | None = None) -> Contents:
    """Open a file of any format. ``packed_in`` is the .gz or workbook it was unpacked from."""
    with open(path, "rb") as file:
        start = file.read(START_BYTES)
    if not start:
        raise BadRecord("The file is empty. If it is still being copied, a later run will take it.")
    suffix = suffix_of(path.name, start)
    if suffix in (".gz", *WORKBOOK_SUFFIXES) and not packed_in:
        return _open_packed(path, suffix, settings)
    if suffix in READERS:
        return READERS[suffix](path, settings)
    sidecars = _sidecars(packed_in or path)
    return open_text(path, settings, partial(bids, sidecars) if sidecars else None)


def _sidecars(path: Path) -> list[bytes]:
    """The files that describe this one."""
    folder = LocalFolder(path.parent)
    return [
        folder.read(name, LARGEST_SIDECAR) for name in by_ending(path.name) if folder.stat(name)
    ]


def _open_packed(path: Path, suffix: str, settings: IngestSettings) -> Contents:
    def read(chosen: Sequence[int], start: int, stop: int) -> Floats:
        return contents.read(chosen, start, stop)

    with ExitStack() as stack:
        inner = stack.enter_context(scratch_folder()) / "unpacked"
        if suffix == ".gz":
            packed.unpack_gzip(path, inner := inner.with_suffix(Path(path.stem).suffix[:9]))
        else:
            write_sheet(path, inner, settings.variable)
            settings = settings.model_copy(update={"encoding": "utf-8"})
        contents = open_contents(inner, settings, packed_in=path)
        if inner.suffix.lower() in READERS or contents.format in ("EDF", "BDF"):
            weakref.finalize(read, stack.pop_all().close)  # these formats are read lazily
    format = f"{contents.format} in {'gz' if suffix == '.gz' else 'Excel'}"
    return replace(contents, format=format.replace("text in Excel", "Excel"), read=read)
