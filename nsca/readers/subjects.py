"""A study's sheet of subjects, in CSV or Excel, and its typed columns for each record."""

import csv
import io
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nsca.readers.contents import POSSIBLE_WEEKS
from nsca.readers.decoding import decoded, is_binary, suffix_of
from nsca.readers.formats.packed import WIDE, workbook_sheets
from nsca.readers.formats.text.notation import MISSING, best_delimiters, notation_of
from nsca.readers.settings import IngestSettings
from nsca.storage.folders import open_folder, split
from nsca.storage.store.catalog import FIELDS
from nsca.storage.subjects import Cohort
from nsca_core.errors import Argument, BadRecord, BadSettings
from nsca_core.validation import suggestion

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
AGE_IN_DAYS = rf"(?=.*\bd(ays?)?\b)(?!.*\bw(ee)?k?s?\b)({AGE})"
AGE_IN_WEEKS = rf"(?!{AGE_IN_DAYS}$)({AGE})"
# A number would change these: by a leading zero, a letter E, or more digits than a float holds.
CODE = re.compile(r"0\d.*|\d+[eE]\d+|\d{16,}")
# In order of preference. The last are a hospital's words, and may stand above names or its numbers.
SUBJECT_TITLES = ("subject", "participant|pregnancy", "patient|mother")
IDENTIFIER = re.compile(
    r"[^\W\d_]+[ ,.^]+[^\W\d_]{2,}|^[^\W\d_][^\W\d_A-Z]{2,}$|\d{7,}"  # a name, or a long number
)


@dataclass(frozen=True)
class Sheet:
    """The columns' titles, and each row's cells by the number of its line."""

    titles: list[str]
    rows: dict[int, list[str]]
    delimiter: str
    decimal: str | None  # the user's, for numbers that fit either mark

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows.values()]

    def title(self, column: int) -> str:
        return self.titles[column] or f"column {column + 1}"

    def column(self, pattern: str) -> int | None:
        """The first column whose title, in plain lower-case words, matches."""
        found = (n for n, title in enumerate(self.titles) if re.fullmatch(pattern, words(title)))
        return next(found, None)


def read_sheet(location: str, settings: IngestSettings) -> Sheet:
    """Read a sheet. It may have title lines, empty rows, and any of the usual delimiters."""
    parent, name = split(location)
    folder = open_folder(parent)
    try:
        entry = folder.stat(name)
        if entry is None:
            raise BadRecord("There is no such file. Check ", Argument("subjects"), ".")
        if entry.size > LARGEST_FILE:
            raise BadRecord("It is too large to be a sheet. Check ", Argument("subjects"), ".")
        with folder.on_disk([name]) as local:
            return _parse_sheet(local / name, settings)
    except BadRecord as error:
        raise BadSettings(f"{location}: ", error) from None


def words(title: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", title.lower()))


def weeks_of(text: str, in_days: bool = False) -> float:
    """A gestational age such as 24.5, 24+3 or 24w3d; NaN if it is missing. Raises `ValueError`."""
    if text.lower() in MISSING:
        return math.nan
    unit = "(d|days?)?" if in_days else "(d|days?)"
    days = re.fullmatch(r"(\d{2,3})(?:[.,]0)? ?" + unit, text)
    found = WEEKS_AND_DAYS.fullmatch(text)
    if days:
        weeks = int(days[1]) / 7
    elif found:
        weeks = float(found["weeks"].replace(",", ".")) + int(found["days"] or 0) / 7
    else:
        raise ValueError(text)
    if not POSSIBLE_WEEKS[0] <= weeks <= POSSIBLE_WEEKS[1]:
        raise ValueError(text)
    return weeks


def _parse_sheet(path: Path, settings: IngestSettings) -> Sheet:
    data = path.read_bytes()
    if suffix_of("", data) == ".zip":
        with workbook_sheets(path) as sheets:
            tables = [_within_limits(rows) for rows in sheets.values()]
        rows = max(tables, key=lambda rows: (_header_line(rows)[0] > 0, len(rows)), default=[])
        return _sheet_of(rows, "\t", settings.decimal)
    text = decoded(data, settings.encoding)
    if is_binary(text):
        raise BadRecord("It is neither text nor an .xlsx workbook. Save it as one of those.")
    if max(map(text.count, "\r\n")) > MOST_ROWS:
        raise BadRecord(TOO_LARGE)
    lines = list(io.StringIO(text, newline=""))
    head = [line.rstrip("\r\n") for line in lines[:HEAD_LINES]]
    delimiter = best_delimiters(head, _is_title, among="\t;|,")[0]
    # A stray quotation mark would swallow the rows below it, so a cell of several lines is checked.
    is_strict = any(line.count('"') % 2 for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=is_strict)
    try:
        rows = _within_limits(reader)
    except csv.Error:
        cause = f"A quotation mark in or above line {reader.line_num} is never closed."
        raise BadRecord(f"{cause} Close or delete it.") from None
    rows = [[" ".join(CONTROL.sub(" ", cell).split()) for cell in row] for row in rows]
    return _sheet_of(rows, delimiter, settings.decimal)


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


def _sheet_of(rows: list[list[str]], delimiter: str, decimal: str | None) -> Sheet:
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
    return Sheet(titles, body, delimiter, decimal)


def cohort_from(
    sheet: Sheet, records: Collection[str], wanted: Iterable[str] = (), held: Iterable[str] = ()
) -> tuple[Cohort, list[str]]:
    """The subject and the age of each of the ``records``, and remarks on what was left out.

    Any other column may identify a patient. It is kept only if its title is ``wanted``, or is
    among those that the label has ``held`` so far.
    """
    asked_for = {_column_named(sheet, title) for title in wanted}
    key = _key_column(sheet, records)
    if key is None:
        return Cohort(), []
    cohort = Cohort(sheet.cells(key))
    subject = _subject_column(sheet, asked_for)
    if subject is not None:
        cohort.columns["subject"] = sheet.cells(subject)
    weeks = sheet.column(AGE_IN_WEEKS)
    days = sheet.column(AGE_IN_DAYS if weeks is None else f"{AGE_IN_DAYS}|days?|tage")
    age = days if weeks is None else weeks
    if age is not None:
        cohort.columns["gestational_age"] = _ages(sheet, age, days, cohort.problems)
    held_titles, left_out = set(map(words, held)), []
    for number, title in enumerate(sheet.titles):
        if number in (key, subject, age, days) or not any(sheet.cells(number)):
            continue
        if number in asked_for or (title and words(title) in held_titles):
            name = _free_name(sheet.title(number), cohort.columns)
            cohort.columns[name] = _typed(sheet, number)
            cohort.titles[name] = title
        else:
            left_out.append(number)
    cohort.problems.extend(_contradictions(cohort, list(sheet.rows)))
    return cohort, [_left_out(sheet, left_out)] if left_out else []


def _key_column(sheet: Sheet, records: Collection[str]) -> int | None:
    """The column titled "record", or else the one that matches the most records.

    Its cells are stored, so it is never a guess. Without records to go by, there may be none yet.
    """
    titled = sheet.column(RECORD)
    if titled is not None or not records:
        return titled
    trials = [Cohort(sheet.cells(number)) for number in range(len(sheet.titles))]
    matches = [sum(bool(trial.rows_of(record)) for record in records) for trial in trials]
    if not any(matches):
        cause = "No column of the sheet of subjects names a record. Check "
        otherwise = ", or give the column with the records' names the title record."
        raise BadSettings(cause, Argument("subjects"), otherwise)
    return matches.index(max(matches))


def _subject_column(sheet: Sheet, asked_for: set[int]) -> int | None:
    """The column of the subjects' codes. A hospital's counts only if it seems to hold codes."""
    titles = list(map(words, sheet.titles))
    candidates = [n for n, title in enumerate(titles) if re.fullmatch(SUBJECT, title)]
    for word in SUBJECT_TITLES:
        for number in (n for n in candidates if re.match(word, titles[n])):
            given = [cell for cell in sheet.cells(number) if cell.lower() not in MISSING]
            identifies = sum(bool(IDENTIFIER.search(cell)) for cell in given) > len(given) / 2
            if word != SUBJECT_TITLES[-1] or number in asked_for or not identifies:
                return number
    return None


def _column_named(sheet: Sheet, title: str) -> int:
    """The column with this title, or with this name in the catalogue."""
    titles = [sheet.title(number) for number in range(len(sheet.titles))]
    for spelling in (words(title), words(title).removeprefix("sheet ")):
        if spelling in map(words, titles):
            return list(map(words, titles)).index(spelling)
    raise BadSettings(f"The sheet of subjects has no column {title!r}. {suggestion(title, titles)}")


def _left_out(sheet: Sheet, columns: list[int]) -> str:
    """Without one known title, the first row may be a patient's, so it is not quoted."""
    has_header = sheet.column(f"{RECORD}|{SUBJECT}|{AGE}") is not None
    titles = [sheet.title(n) if has_header else f"column {n + 1}" for n in columns]
    return (
        f"Columns of the sheet that are left out, as they may identify a patient: "
        f"{', '.join(titles)}. To keep one, give --subject-column with its title."
    )


def _with_days(weeks: str, days: str) -> str:
    """An age from two columns. The days are those beyond the weeks, or else all of them."""
    if days.lower() in MISSING:
        return weeks
    days = re.sub(r"[.,]0+$", "", days)
    is_whole_age = re.fullmatch(r"\d{2,3}", days) and int(days) >= 7 * POSSIBLE_WEEKS[0]
    return f"{days} d" if is_whole_age else f"{weeks}+{days}"


def _ages(sheet: Sheet, age: int, days: int | None, problems: list[str]) -> list[float | None]:
    """Each row's age in weeks, from the columns ``age`` and ``days``, which may be the same."""
    texts = sheet.cells(age)
    if days is not None and days != age:
        texts = list(map(_with_days, texts, sheet.cells(days)))
    elif re.search(r"\bw\w* d", words(sheet.titles[age])):  # as in "GA (weeks.days)"
        texts = [re.sub(r"[.,](?=\d$)", "+", text) for text in texts]
    ages = []
    for line, text in zip(sheet.rows, texts, strict=True):
        try:
            weeks = weeks_of(text, in_days=days == age)
        except ValueError:
            weeks = math.nan
            problem = f"Line {line} of the sheet has no gestational age such as 24.5 or 24+3."
            problems.append(problem)
        ages.append(None if math.isnan(weeks) else weeks)
    return ages


def _contradictions(cohort: Cohort, lines: list[int]) -> Iterator[str]:
    """Report and clear the values on which two rows for the same record disagree."""
    for rows in (rows for rows in cohort.rows_by_name.values() if len(rows) > 1):
        for name, values in cohort.columns.items():
            if len({values[row] for row in rows} - {None, ""}) > 1:
                yield f"Lines {lines[rows[0]]} and {lines[rows[1]]} of the sheet differ in {name}."
                for row in rows:
                    values[row] = "" if isinstance(values[row], str) else None


def _typed(sheet: Sheet, column: int) -> list[Any]:
    """Numbers, if every cell is one. Codes such as 007 stay text."""
    cells = sheet.cells(column)
    try:
        notation = notation_of([{sheet.titles[column], *cells}], sheet.delimiter, sheet.decimal)
    except BadRecord as error:
        raise BadSettings(f"Column {column + 1} of the sheet of subjects: ", error) from None
    numbers = list(map(notation.number, cells))
    if None in numbers or any(map(CODE.fullmatch, cells)):
        return cells
    return [each if each is not None and math.isfinite(each) else None for each in numbers]


def _free_name(title: str, taken: Mapping[str, Any]) -> str:
    name = "_".join(words(title).split())[:60] or "column"
    while name in FIELDS or name in taken or name in ("subject", "gestational_age"):
        name = f"sheet_{name}"
    return name
