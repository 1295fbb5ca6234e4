"""One reader a format. Each turns a file into `Contents`, and this module chooses among them."""

from collections.abc import Callable
from pathlib import Path

from nsca.storage.recordings.contents import Contents
from nsca.storage.recordings.formats.edf import open_edf, starts_like_edf
from nsca.storage.recordings.formats.mat import open_mat
from nsca.storage.recordings.formats.text.table import open_text
from nsca.storage.recordings.formats.wfdb import open_wfdb
from nsca.storage.recordings.settings import IngestSettings
from nsca_core.errors import BadRecord

# By suffix, in the order in which files of one name claim it. Text comes after them all.
READERS: dict[str, Callable[[Path, IngestSettings], Contents]] = {
    ".hea": lambda path, _: open_wfdb(path),
    ".edf": lambda path, _: open_edf(path),
    ".bdf": lambda path, _: open_edf(path),
    ".rec": lambda path, _: open_edf(path),
    ".mat": lambda path, settings: open_mat(path, settings.variable),
}
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".asc")


def open_contents(path: Path, settings: IngestSettings) -> Contents:
    """What a file holds. Its first bytes name its format, or else its suffix does."""
    with open(path, "rb") as file:
        start = file.read(256)
    if not start.strip():
        raise BadRecord("The file is empty. If it is still being copied, a later run will take it.")
    suffix = path.suffix.lower()
    if starts_like_edf(start):
        suffix = ".edf"
    elif start.startswith(b"MATLAB") and suffix not in READERS:
        suffix = ".mat"
    return READERS[suffix](path, settings) if suffix in READERS else open_text(path)
