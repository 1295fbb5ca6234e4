"""Telling recordings from the other files in a folder, by name or by their first bytes."""

import re
import zlib
from contextlib import suppress
from posixpath import basename, splitext

import numpy as np

from nsca.readers.decoding import decoded, is_binary
from nsca.readers.formats import READERS
from nsca.readers.formats.matrices import load_mat, load_numpy
from nsca.readers.formats.text.table import HEAD_BYTES, why_no_samples
from nsca.readers.formats.variables import beats_among, flattened
from nsca.readers.formats.workbooks import sheets_with_samples
from nsca.storage.folders.base import ReadableFolder
from nsca.storage.names import SUFFIXES, TEXT_SUFFIXES, WORKBOOK_SUFFIXES
from nsca_core.errors import BadRecord

SMALL_FILE = 2**16  # bytes: a larger MAT or NumPy file is assumed to be a recording
NEVER_RECORDINGS = {
    r"(readme|licen[cs]e|sha\d+sums|md5sums)(\..*)?|records|annotators": "it describes the folder",
    r".*\.(f?qrs|twin)(\.\w+)?": "it marks beats, but belongs to no recording",
    r".*[-_](epo|ave|cov|eve|ica|fwd|inv|trans)\.fif(\.gz)?": "it is not a continuous recording",
    r".*\.xls": "it is an old Excel file: save it as .xlsx",
}
SNIFFED_SUFFIXES = (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES, ".gz", ".mat", ".npy", ".npz")
_NEVER = re.compile("|".join(f"(?P<n{n}>{p})" for n, p in enumerate(NEVER_RECORDINGS)), re.I)


def why_not_by_name(path: str) -> str:
    """Why a file of this name is not a recording; empty if it may be one."""
    if found := _NEVER.fullmatch(basename(path)):
        return list(NEVER_RECORDINGS.values())[int(str(found.lastgroup)[1:])]
    stem, suffix = splitext(path.lower())
    suffix = splitext(stem)[1] or suffix if suffix == ".gz" else suffix
    return "" if suffix in SUFFIXES else "nsca reads no such format"


def why_not_by_content(folder: ReadableFolder, path: str, size: int) -> str:
    """Why a file with one of the `SNIFFED_SUFFIXES` is not a recording; empty if it may be one.

    A file that can't be parsed counts as a recording, so that reading it reports the error.
    """
    stem, suffix = splitext(path.lower())
    if suffix in TEXT_SUFFIXES:
        head = folder.read(path, HEAD_BYTES)
        if not folder.url and is_binary(decoded(head)):  # in an archive: a stray signal file
            return "no header names it"
        return why_no_samples(head)
    if suffix == ".gz":
        with suppress(zlib.error):
            head = zlib.decompressobj(31).decompress(folder.read(path, HEAD_BYTES), HEAD_BYTES)
            return "" if splitext(stem)[1] in READERS else why_no_samples(head)
        return ""
    if suffix in READERS and size > SMALL_FILE:
        return ""
    with folder.on_disk([path]) as local, suppress(BadRecord):
        if suffix not in READERS:
            return "" if sheets_with_samples(local / path) else "no sheet holds samples"
        variables = (load_mat if suffix == ".mat" else load_numpy)(local / path)
        beats = beats_among(variables)[0]
        arrays = (value for _, value in flattened(variables) if isinstance(value, np.ndarray))
        if sum(each.size >= beats.size for each in arrays) == 1 and np.all(np.diff(beats) > 0):
            return "it is a list of times"
    return ""
