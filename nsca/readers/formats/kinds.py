"""Which files in a folder are recordings, and which others belong to each."""

import re
import struct
import zlib
from collections.abc import Iterator
from itertools import combinations, count
from posixpath import basename, splitext

import numpy as np

from nsca.readers.decoding import decoded, is_binary
from nsca.readers.formats.matrices import beats_among, load_variables
from nsca.readers.formats.packed import sheets_with_samples
from nsca.readers.formats.text.table import HEAD_BYTES, why_no_samples
from nsca.readers.formats.wfdb import named_files
from nsca.storage import names
from nsca.storage.folders import Folder

SMALL_FILE = 2**16  # bytes: a larger MAT or NumPy file is assumed to be a recording
NEVER_RECORDINGS = {
    r"(readme|licen[cs]e|sha\d+sums|md5sums)(\..*)?|records|annotators": "it describes the folder",
    r".*\.(f?qrs|twin)(\.\w+)?": "it marks beats, but belongs to no recording",
    r".*[-_](epo|ave|cov|eve|ica|fwd|inv|trans)\.fif(\.gz)?": "it is not a continuous recording",
    r".*\.xls": "it is an old Excel file: save it as .xlsx",
}
SNIFFED_SUFFIXES = (*names.TEXT_SUFFIXES, *names.WORKBOOK_SUFFIXES, ".gz", ".mat", ".npy", ".npz")
# Maps the ending of the main file to the endings of its companions.
COMPANIONS: dict[str, tuple[str, ...]] = {
    ".vhdr": (".eeg", ".dat", ".vmrk"),
    ".ahdr": (".eeg", ".amrk"),
    ".set": (".fdt",),
    ".cdt": (".cdt.dpa", ".cdt.dpo", ".cdt.cef"),
    ".lay": (".dat",),
    ".mat": (".info",),
    ".ch1": (".ch2", ".ch3", ".ch4", ".CH2", ".CH3", ".CH4"),
}
MOST_ENTITIES = 7  # in a BIDS name whose sidecars are inherited
HEADERS = (".hea", ".vhdr", ".ahdr", ".lay")  # these also list files by name
# FIF's tag for the role of another file: its kind, type, size and link, and the value "previous".
PREVIOUS_FIF = struct.pack(">5i", 115, 3, 4, 0, 1)


def why_not_by_name(path: str) -> str:
    """Why a file of this name is not a recording; empty if it may be one."""
    for pattern, why in NEVER_RECORDINGS.items():
        if re.fullmatch(pattern, basename(path), re.IGNORECASE):
            return why
    stem, suffix = splitext(path.lower())
    if suffix == ".gz":
        suffix = splitext(stem)[1] or suffix
    return "" if suffix in names.SUFFIXES else "nsca reads no such format"


def why_not_by_content(folder: Folder, path: str, size: int, is_unpacked: bool) -> str:
    """Why a file with one of the `SNIFFED_SUFFIXES` is not a recording; empty if it may be one."""
    stem, suffix = splitext(path.lower())
    if suffix in names.TEXT_SUFFIXES:
        head = folder.read(path, HEAD_BYTES)
        if is_unpacked and is_binary(decoded(head)):  # a stray signal file
            return "no header names it"
        return why_no_samples(head)
    if suffix == ".gz":
        if splitext(stem)[1] in (*names.BINARY_SUFFIXES, *names.MNE_SUFFIXES):
            return ""
        inflater = zlib.decompressobj(16 + zlib.MAX_WBITS)  # with gzip's header
        return why_no_samples(inflater.decompress(folder.read(path, HEAD_BYTES), HEAD_BYTES))
    if suffix in names.BINARY_SUFFIXES and size > SMALL_FILE:
        return ""
    with folder.on_disk([path]) as local:
        if suffix in names.WORKBOOK_SUFFIXES:
            return "" if sheets_with_samples(local / path) else "no sheet holds samples"
        variables = load_variables(local / path, suffix)
        beats = beats_among(variables)[0]
        arrays = (value for value in variables.values() if isinstance(value, np.ndarray))
        if sum(each.size >= beats.size for each in arrays) == 1 and np.all(np.diff(beats) > 0):
            return "it is a list of times"
    return ""


def companions_by_name(main: str) -> list[str]:
    """The names of the files that may belong to ``main``, going by its name."""
    bids = re.fullmatch(r"(?i)(.*)_physio\.tsv(\.gz)?", basename(main))
    if bids:
        return _bids_sidecars(bids[1].split("_"))
    endings = next((each for key, each in COMPANIONS.items() if main.lower().endswith(key)), ())
    return [names.without_suffix(basename(main)) + ending for ending in endings]


def _bids_sidecars(entities: list[str]) -> list[str]:
    """Any sidecar with some of a file's entities applies, from the dataset's top folder down."""
    depth = 0
    if "sub-" in entities[0]:  # it lies in the folders of its subject, any session, and its type
        depth = 3 if any(each.startswith("ses-") for each in entities) else 2
    counts = range(len(entities) + 1) if len(entities) <= MOST_ENTITIES else [len(entities)]
    files = ["_".join([*some, "physio.json"]) for n in counts for some in combinations(entities, n)]
    return ["../" * up + file for up in range(depth, -1, -1) for file in files]


def companions_in_header(main: str, start: bytes) -> list[str]:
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
