"""FIF, BrainVision and the other formats that MNE reads, if that is installed."""

import re
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from posixpath import basename, splitext

from nsca.readers.contents import Contents
from nsca.readers.in_memory import mne_contents
from nsca.storage.names import MNE_SUFFIXES
from nsca_core.errors import BadRecord

# Each main file, with the suffixes of the files that belong to it.
COMPANIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(MNE_SUFFIXES, ()),
    ".vhdr": (".eeg", ".dat", ".vmrk"),
    ".ahdr": (".eeg", ".amrk"),
    ".set": (".fdt",),
    ".cdt": (".cdt.dpa", ".cdt.dpo", ".cdt.cef"),
    ".lay": (".dat",),
}


def open_with_mne(path: Path) -> Contents:
    try:
        # Hidden from the code digest, so that installing MNE changes only the keys of MNE's files.
        mne = import_module("mne")
    except ImportError:
        message = f"Reading {path.suffix} files needs MNE. Install it with `pip install mne`."
        raise BadRecord(message) from None
    path.open("rb").close()  # report a permission error as such, not as a malformed file
    try:
        return mne_contents(mne.io.read_raw(path, verbose="error"))
    except Exception:  # MNE raises many types, and its messages may quote the patient's details
        raise BadRecord(
            "MNE can't read it as a continuous recording. Check that it is whole, with its other "
            "files beside it."
        ) from None


def companions(main: str, start: bytes) -> list[str]:
    """The names of the files that may belong to ``main``, which begins with ``start``."""
    stem, suffix = splitext(basename(main))
    named = re.findall(r"(?m)^(?:DataFile|MarkerFile|File)=([^/\\\r\n]+)", start.decode("latin-1"))
    return list(dict.fromkeys([*named, *(stem + each for each in COMPANIONS[suffix.lower()])]))


def mne_version() -> str:
    try:
        return version("mne")
    except PackageNotFoundError:
        return ""
