"""From lines to cells, and from cells to numbers."""

import csv
import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import Enum, auto

from nsca_core.errors import BadRecord
from nsca_core.pipeline.notes import Note

MISSING = {"", "-", "--", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "?", "<na>"}
PADDING = "\x1a\x00"  # that some programs write at the end of a file
_TIDY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2019": "'"})
_GROUPING = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(rf"[+-]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
    for mark in _GROUPING
}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+(?:[{mark}]\d*)?", re.ASCII)
    for mark, group in _GROUPING.items()
}
_CLOCK = re.compile(
    r"\[?(?:(?P<date>\d{4}-\d\d-\d\d)[ T]|[\d./]{6,10},? |\d+ days?,? )?(?:(?P<h>\d+):)?"
    r"(?P<m>\d+):(?P<s>\d\d(?:[.,]\d+|:\d{3})?) ?(?P<half>[AP]M)?"
    r"(?:Z|(?P<sign>[+-])(?P<zone_h>\d\d):?(?P<zone_m>\d\d))?"
    r"(?: [\d/]{10})?\]?",
    re.ASCII,
)


class Grouping(Enum):
    """Which thousands separators a table may have."""

    NONE = auto()
    UNAMBIGUOUS = auto()  # only those that can't be a decimal mark, as in 1,204.5 or 1 204
    ANY = auto()


@dataclass(frozen=True)
class Notation:
    """How a table writes its cells and its numbers."""

    delimiter: str  # a space stands for any run of blanks
    decimal: str
    grouping: Grouping = Grouping.NONE

    def split(self, line: str) -> list[str]:
        if self.delimiter == " ":
            cells = re.findall(r"\"[^\"]*\"(?!\S)|'[^']*'(?!\S)|[^ \t]+", line)
        elif '"' in line:
            cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        else:
            cells = line.split(self.delimiter)
        return [cell.strip().strip("'\"").strip() for cell in cells]

    def number(self, cell: str) -> float | None:
        """A cell's value: NaN if it marks a missing sample, None if it is not a number."""
        cell = cell.translate(_TIDY)
        if cell.lower() in MISSING or cell.lower().lstrip("+-") in ("inf", "infinity"):
            return math.nan
        if _NUMBER[self.decimal].fullmatch(cell):
            return float(cell.replace(",", "."))
        group = _GROUPING[self.decimal]
        is_ambiguous = group in cell and self.decimal not in cell
        if self.grouping is Grouping.NONE or (is_ambiguous and self.grouping is not Grouping.ANY):
            return None
        if _GROUPED[self.decimal].fullmatch(cell):
            return float(re.sub(f"[{group} ']", "", cell).replace(",", "."))
        return None

    def is_value(self, cell: str) -> bool:
        return self.number(cell) is not None or clock_seconds(cell) is not None


def clock_seconds(cell: str) -> float | None:
    """A time of day, a date and time, or an elapsed m:ss, in seconds."""
    if not (found := _CLOCK.fullmatch(cell)):
        return math.nan if cell.lower() in MISSING else None
    hours = int(found["h"] or 0)
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"] == "PM")
    try:
        day = datetime.fromisoformat(found["date"] or "1970-01-01").replace(tzinfo=UTC).timestamp()
    except ValueError:
        return None
    if found["sign"]:
        day -= int(f"{found['sign']}60") * (60 * int(found["zone_h"]) + int(found["zone_m"]))
    return day + 3600 * hours + 60 * int(found["m"]) + float(re.sub("[,:]", ".", found["s"]))


class BadRow(BadRecord):
    """A row that doesn't fit its table. A live stream shows the ``note`` and continues."""

    def __init__(self, cause: str, remedy: str = "", code: str = "bad_row") -> None:
        super().__init__(cause, remedy)
        self.note = Note(code, {"cause": cause})


def no_number(line: int, column: int) -> BadRow:
    # The cell isn't quoted: it could be a note about the patient.
    cause = f"Line {line + 1}, column {column + 1} holds no number."
    return BadRow(cause, " Correct it, or leave it empty if the sample is missing.", "bad_cell")
