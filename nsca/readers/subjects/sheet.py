"""A sheet of subjects, in CSV or Excel."""

import csv
import io
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from nsca.readers.contents import POSSIBLE_WEEKS
from nsca.readers.decoding import decoded, is_binary, suffix_of
from nsca.readers.formats.packed import WIDE, workbook_sheets
from nsca.readers.formats.text.notation import BLANKS, DELIMITERS, MISSING, best_delimiters
from nsca.storage.folders import open_folder, split
from nsca_core.errors import Argument, BadRecord, BadSettings

LARGEST_FILE, MOST_ROWS = 2**27, 2**20
TOO_LARGE = f"It passes the limit of {MOST_ROWS:,} lines or {WIDE:,} columns. Delete the rest."
HEAD_LINES = 30  # among which the header is looked for
RECORD = r"(record(ing)?s?|files?|pattern|datei)( ?(name|id|number|no))?|filename|aufnahme"
SUBJECT = r"(subject|patient|participant|pregnancy|mother)( ?(id|code|number|no))?"
AGE = r"(ga|gest(ation(al)?)?( ?age)?|ssw|weeks?|age of gestation)( (in )?(weeks?|wks?|w|days?|d))*"
WEEKS_AND_DAYS = re.compile(
    r"(?i)(?P<weeks>\d{1,2}(?:[.,]\d+)?) ?(?:w(?:ee)?k?s?\.?|ssw)?"
    r"(?:[ ,+]*(?:and )?(?<!\d)(?P<days>[0-6]) ?(?:d(?:ays?)?|/ ?7)?)? ?(?:w(?:ee)?k?s?)?"
)
CONTROL = re.compile(r"[\x00-\x1f\x7f]")


@dataclass(frozen=True)
class Sheet:
    """The columns' titles, and each row's cells by the number of its line."""

    titles: list[str]
    rows: dict[int, list[str]]
    delimiter: str = "\t"
    decimal: str | None = None  # the user's, for numbers that fit either mark

    def column(self, pattern: str) -> int | None:
        """The first column whose title, in plain lower-case words, matches."""
        found = (n for n, title in enumerate(self.titles) if re.fullmatch(pattern, words(title)))
        return next(found, None)


def read_sheet(location: str, encoding: str | None = None, decimal: str | None = None) -> Sheet:
    """Read a sheet. It may have title lines, empty rows, and any of the usual delimiters."""
    parent, name = split(location)
    folder = open_folder(parent)
    try:
        if (entry := folder.stat(name)) is None:
            raise BadRecord("There is no such file. Check ", Argument("subjects"), ".")
        if entry.size > LARGEST_FILE:
            cause = "It is too large to be a sheet of subjects."
            raise BadRecord(f"{cause} Check ", Argument("subjects"), ".")
        with folder.on_disk([name]) as local:
            rows, delimiter = _cells(local / name, encoding)
        return Sheet(*_with_header(rows), delimiter, decimal)
    except BadRecord as error:
        raise BadSettings(f"{location}: ", error) from None


def words(title: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", title.lower()))


def weeks_of(text: str, in_days: bool = False) -> float:
    """A gestational age such as 24.5, 24+3 or 24w3d; NaN if it is missing. Raises `ValueError`."""
    if text.lower() in MISSING:
        return math.nan
    if days := re.fullmatch(r"(\d{2,3})(?:[.,]0)? ?(d|days?)" + "?" * in_days, text):
        weeks = int(days[1]) / 7
    elif found := WEEKS_AND_DAYS.fullmatch(text):
        weeks = float(found["weeks"].replace(",", ".")) + int(found["days"] or 0) / 7
    else:
        raise ValueError(text)
    if not POSSIBLE_WEEKS[0] <= weeks <= POSSIBLE_WEEKS[1]:
        raise ValueError(text)
    return weeks


def _cells(path: Path, encoding: str | None) -> tuple[list[list[str]], str]:
    """The rows, and the delimiter."""
    data = path.read_bytes()
    if suffix_of("", data) == ".zip":
        with workbook_sheets(path) as sheets:
            tables = [_within_limits(rows) for rows in sheets.values()]
        return max(
            tables, key=lambda rows: (_header_line(rows)[0] > 0, len(rows)), default=[]
        ), "\t"
    text = decoded(data, encoding)
    if is_binary(text):
        raise BadRecord("It is neither text nor an .xlsx workbook. Save it as one of those.")
    if max(map(text.count, "\r\n")) > MOST_ROWS:
        raise BadRecord(TOO_LARGE)
    lines = list(io.StringIO(text, newline=""))
    head = [line.rstrip("\r\n") for line in lines[:HEAD_LINES]]
    delimiter = best_delimiters(head, _is_title, DELIMITERS.replace(BLANKS, ""))[0]
    try:
        rows = _within_limits(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise BadRecord("A quotation mark is never closed. Close or delete it.") from None
    return [[" ".join(CONTROL.sub(" ", cell).split()) for cell in row] for row in rows], delimiter


def _within_limits(rows: Iterable[list[str]]) -> list[list[str]]:
    kept = []
    for row in rows:
        if any(row[WIDE:]):
            raise BadRecord(TOO_LARGE)
        kept.append(row[:WIDE])
    return kept


def _is_title(cell: str) -> bool:
    return bool(re.fullmatch(f"{RECORD}|{SUBJECT}|{AGE}", words(cell)))


def _header_line(rows: list[list[str]]) -> tuple[int, int]:
    """The header's count of known titles, and its index. Failing any, the fullest row is taken."""
    if not rows:
        return 0, 0
    filled = [sum(map(bool, row)) for row in rows[:HEAD_LINES]]
    known = [sum(map(_is_title, row)) for row in rows[:HEAD_LINES]]
    ranks = [(count, cells == max(filled)) for count, cells in zip(known, filled, strict=True)]
    line = ranks.index(max(ranks))
    return known[line], line


def _with_header(rows: list[list[str]]) -> tuple[list[str], dict[int, list[str]]]:
    line = _header_line(rows)[1]
    titles = rows[line] if rows else []
    if sum(map(bool, titles)) < 2:
        raise BadRecord("It has no header of two or more columns. Add one, such as record,subject.")
    body = {}
    for number, row in enumerate(rows[line + 1 :], line + 2):
        if any(row[len(titles) :]):
            remedy = "Put quotes around a cell that holds the delimiter."
            raise BadRecord(f"Line {number} has more cells than the header. {remedy}")
        if any(row) and row != titles:
            body[number] = (row + [""] * len(titles))[: len(titles)]
    return titles, body
