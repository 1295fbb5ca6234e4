"""The files that belong to a recording, beside the one that is opened."""

import re
import struct
from collections.abc import Iterator
from itertools import count
from posixpath import basename, splitext

from nsca.readers.formats.wfdb_header import named_files
from nsca.storage.names import without_suffix

# Maps the ending of the main file to the endings of its companions.
COMPANIONS: dict[str, tuple[str, ...]] = {
    ".hea": (),
    ".vhdr": (".eeg", ".dat", ".vmrk"),
    ".ahdr": (".eeg", ".amrk"),
    ".set": (".fdt",),
    ".cdt": (".cdt.dpa", ".cdt.dpo", ".cdt.cef"),
    ".lay": (".dat",),
    ".mat": (".info",),
    ".ch1": (".ch2", ".ch3", ".ch4", ".CH2", ".CH3", ".CH4"),
    "_physio.tsv": (".json",),
    "_physio.tsv.gz": (".json",),
}
HEADERS = (".hea", ".vhdr", ".ahdr", ".lay")  # these also list files by name
# FIF's tag for the role of another file: its kind, type, size and link, and the value "previous".
PREVIOUS_FIF = struct.pack(">5i", 115, 3, 4, 0, 1)


def by_ending(main: str) -> list[str]:
    """The names of the files that may belong to ``main``, going by its name."""
    endings = next((each for key, each in COMPANIONS.items() if main.lower().endswith(key)), ())
    return [without_suffix(basename(main)) + ending for ending in endings]


def by_header(main: str, start: bytes) -> list[str]:
    """The names of the files that one of the `HEADERS` lists in its first bytes."""
    if main.lower().endswith(".hea"):
        return named_files(start)
    return re.findall(r"(?m)^(?:DataFile|MarkerFile|File)=([^/\\\r\n]+)", start.decode("latin-1"))


def later_fifs(main: str) -> Iterator[str]:
    """An endless series of the paths that the later parts of a split FIF file would have."""
    stem, suffix = splitext(main)
    for number in count(1):
        in_bids = stem.replace("_split-01_", f"_split-{number + 1:02}_")
        yield (in_bids if in_bids != stem else f"{stem}-{number}") + suffix
