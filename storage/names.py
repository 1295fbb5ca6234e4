"""Records are named after their files, and exported files after their records."""

import re
from posixpath import basename, splitext

from nsca.digests import digest

# The suffixes of recordings, in order of priority among files with the same stem.
FHRMA_SUFFIXES = (".fhr", ".fhrm", ".rcf", ".rcfm")
BINARY_SUFFIXES = (".hea", ".edf", ".bdf", ".rec", *FHRMA_SUFFIXES, ".ch1", ".mat", ".npy", ".npz")
MNE_SUFFIXES: tuple[str, ...] = (".fif", ".vhdr", ".ahdr", ".set", ".gdf", ".cnt")
MNE_SUFFIXES += (".nedf", ".cdt", ".lay", ".ns3", ".sqd", ".con")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".asc")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
PACKED_SUFFIXES = (*WORKBOOK_SUFFIXES, ".gz", ".zip")
SUFFIXES = (*BINARY_SUFFIXES, *MNE_SUFFIXES, *TEXT_SUFFIXES, *PACKED_SUFFIXES)
TWIN = ".twin"  # the suffix of the reference beats of a second fetus
# The CSV files of an export that cover all of its records, and so aren't named after one.
STUDY_TABLES: tuple[str, ...] = ("catalog.csv", "dictionary.csv", "beats.csv", "episodes.csv")
STUDY_TABLES += ("contractions.csv", "windows.csv", "average_beats.csv", "wave_marks.csv")
LONGEST_STEM = 220  # bytes: a file's name may have 255, and needs room for its ending


def without_suffix(path: str) -> str:
    """A path without its suffix; or, as for ``a.csv.gz``, without both."""
    stem, suffix = splitext(path)
    is_double = suffix.lower() in (".gz", ".zip") and splitext(stem)[1].lower() in SUFFIXES
    return splitext(stem)[0] if is_double else stem


def is_named_after(name: str, main: str) -> bool:
    """Whether a file has the name of the file ``main``, but for a number and the suffix.

    Another name in a header is often a former one, which may be the patient's.
    """
    stem = re.escape(without_suffix(basename(main)))
    return bool(re.fullmatch(rf"{stem}([-_]?\d{{1,4}}|_layout)?(\.\w{{1,5}})?", name, re.I))


def file_stem(record: str) -> str:
    """The stem of a record's exported files. A long name is truncated, and gets a digest."""
    folder, slash, name = record.rpartition("/")
    if len(name.encode()) <= LONGEST_STEM:
        return record
    start = name.encode()[: LONGEST_STEM - 7].decode(errors="ignore")
    return f"{folder}{slash}{start}_{digest(name)[:6]}"


def wfdb_name(name: str) -> str:
    """A name that WFDB allows. One that had to be changed gets a digest to keep it unique."""
    allowed = re.sub(r"[^-\w]", "_", name, flags=re.ASCII)
    return name if allowed == name else f"{allowed}_{digest(name)[:6]}"
