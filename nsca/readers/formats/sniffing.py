"""Detecting a file's format from its first bytes, and a table's notation from its lines.

This serves recordings, lists of beats and sheets of subjects alike.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from posixpath import splitext

from nsca.readers.formats.text.cells import Grouping, Notation
from nsca.storage.names import BINARY_SUFFIXES, MNE_SUFFIXES, PACKED_SUFFIXES
from nsca_core.errors import BadRecord

START_BYTES = 256
EDF_START, BDF_START = b"0       ", b"\xffBIOSEMI"
SIGNATURES = {
    b"MATLAB ": ".mat",
    b"\x93NUMPY": ".npy",
    b"PK\x03\x04": ".zip",
    b"\x1f\x8b\x08": ".gz",
}
DELIMITERS = "\t;| ,"
JUDGED_LINES = 60
LEAST_NUMERIC = 0.4  # the share of characters in numbers; low, to allow for columns of words
NO_TABLE = (
    "The file holds no table of numbers, so it is not a recording. Check that it is the right one."
)


def suffix_of(name: str, start: bytes) -> str:
    """The suffix of the format that a file's first bytes identify; otherwise its own suffix."""
    suffix = splitext(name)[1].lower()
    is_dated = re.fullmatch(rb"(\d\d\D\d\d\D\d\d){2}", start[168:184])
    if is_dated and start.startswith((EDF_START, BDF_START)) and b"\n" not in start[:START_BYTES]:
        return ".edf"
    if suffix in (*BINARY_SUFFIXES, *MNE_SUFFIXES, *PACKED_SUFFIXES):
        return suffix
    return next((each for magic, each in SIGNATURES.items() if start.startswith(magic)), suffix)


def infer_delimiter(lines: Sequence[str], is_title: Callable[[str], object]) -> str:
    """A text sheet's delimiter: the one that gives the most titles, then the most equal rows."""

    def fitness(delimiter: str) -> tuple[int, int, int]:
        rows = [Notation(delimiter, ".").split(line[:20_000]) for line in lines]
        titles = [(sum(map(bool, map(is_title, row))), sum(map(bool, row))) for row in rows]
        width = len(rows[titles.index(max(titles))])
        return max(titles)[0], sum(len(row) == width > 1 for row in rows), width

    return max(DELIMITERS.replace(" ", ""), key=fitness) if lines else ","


def infer_notation(lines: Sequence[str], least_numeric: float = LEAST_NUMERIC) -> Notation:
    """The notation that parses the most text as numbers, judged on the second half of the lines."""
    content = [line for line in lines if re.search(r"\d", line)]
    step = max(1, len(content) // (2 * JUDGED_LINES))
    sample = [line[:2000] for line in content[len(content) // 2 :: step]]
    # Ties go to the first, so thousands separators are assumed only if they parse more cells.
    candidates = product((Grouping.NONE, Grouping.ANY), DELIMITERS, ".,")
    notations = [Notation(delimiter, mark, grouping) for grouping, delimiter, mark in candidates]
    shares = {notation: _numeric_share(sample, notation) for notation in notations}
    best = max(notations, key=shares.__getitem__)
    if shares[best] < least_numeric:
        raise BadRecord(NO_TABLE)
    if best.grouping is Grouping.ANY:
        return best
    cells = [cell for line in sample for cell in best.split(line) if cell]
    one_column = len(cells) <= len(sample)
    if one_column and best.decimal == "," and shares[Notation(",", ".")] == shares[best]:
        best = _one_column_or_two(lines, sample, best)
    elif _marks_thousands(cells, best.decimal):
        return Notation(best.delimiter, ",."[best.decimal == ","], Grouping.ANY)
    return replace(best, grouping=Grouping.UNAMBIGUOUS)


def _numeric_share(sample: Sequence[str], notation: Notation) -> float:
    """The share of the lines' characters that are in numbers; 0 if the delimiter doesn't occur."""
    rows = [notation.split(line) for line in sample]
    if notation.delimiter != " " and all(len(row) == 1 for row in rows):
        return 0.0
    cells = [cell for row in rows for cell in row if cell]
    total = sum(map(len, cells))
    return sum(len(cell) for cell in cells if notation.is_value(cell)) / total if total else 0.0


def _marks_thousands(cells: Sequence[str], mark: str) -> bool:
    """Whether ``mark`` groups thousands: cells like 1,204 and 987 occur, but not 0,204 or 1,2."""
    marked = [cell for cell in cells if mark in cell]
    hundreds = [cell for cell in cells if re.fullmatch(r"-?\d{3}", cell)]
    shaped = all(re.fullmatch(rf"-?[1-9]\d?[{mark}]\d{{3}}", cell) for cell in marked)
    counts_up = hundreds == sorted(set(hundreds))
    return bool(marked) and shaped and len(set(hundreds)) > 2 and not counts_up


def _one_column_or_two(lines: Sequence[str], sample: Sequence[str], one: Notation) -> Notation:
    """Lines such as ``12,5`` hold one number with a decimal comma, or two whole numbers."""
    if any(re.search(r",0\d|^-0,|^[^,]*$|\"", line.strip()) for line in sample):
        return one
    numeric = [line for line in lines if one.number(line.strip()) is not None]
    wholes = [line.partition(",")[0] for line in numeric]
    times = [one.number(line.strip()) or 0 for line in numeric]
    if len(set(wholes)) < len(wholes) and times == sorted(set(times)):  # a list of beats
        return one
    if names := next((line for line in lines if re.search(r"[^\W\d]", line)), None):
        return Notation(",", ".") if "," in names else one
    if lines[0].startswith(","):  # pandas, with its row numbers
        return Notation(",", ".")
    raise BadRecord(
        "Lines such as 12,5 could be one number with a decimal comma or two whole numbers. "
        "Add a first row that names the columns."
    )
