"""FIF, BrainVision and the other formats that MNE reads, if that is installed."""

import re
from datetime import datetime
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from itertools import pairwise
from pathlib import Path

from nsca.readers.contents import Contents
from nsca.readers.formats.companions import by_ending, by_header
from nsca.readers.in_memory import mne_contents
from nsca_core.errors import BadRecord

NEW_SEGMENT = re.compile(rb"(?m)^Mk\d+=New Segment,[^,]*,(\d+),\d*,\d*,([12]\d{19})")


def open_with_mne(path: Path) -> Contents:
    try:
        # Hidden from the code digest, so that installing MNE changes only the keys of MNE's files.
        mne = import_module("mne")
    except ImportError:
        message = f"Reading {path.suffix} files needs MNE. Install it with `pip install mne`."
        raise BadRecord(message) from None
    path.open("rb").close()  # report a permission error as such, not as a malformed file
    try:
        raw = mne.io.read_raw(path, verbose="error")
        return mne_contents(raw, _pauses(path, raw.info["sfreq"]))
    except Exception:  # MNE raises many types, and its messages may quote the patient's details
        raise BadRecord(
            "MNE can't read it as a continuous recording. Check that it is whole, with its other "
            "files beside it."
        ) from None


def _pauses(path: Path, fs: float) -> dict[int, int]:
    """The number of samples missing before each BrainVision segment, keyed by its first sample."""
    if path.suffix.lower() not in (".vhdr", ".ahdr"):
        return {}
    names = (*by_header(path.name, path.read_bytes()), *by_ending(path.name))
    files = (path.with_name(name) for name in names if name.lower().endswith("mrk"))
    markers = next((file.read_bytes() for file in files if file.is_file()), b"")
    starts = [
        (int(position) - 1, datetime.strptime(date.decode(), "%Y%m%d%H%M%S%f"))
        for position, date in NEW_SEGMENT.findall(markers)
    ]
    return {
        at: round((date - earlier).total_seconds() * fs) - (at - before)
        for (before, earlier), (at, date) in pairwise(starts)
    }


def mne_version() -> str:
    try:
        return version("mne")
    except PackageNotFoundError:
        return ""
