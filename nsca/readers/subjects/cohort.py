"""Turning a sheet of subjects into typed columns that can be looked up by record."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from nsca.readers.contents import POSSIBLE_WEEKS
from nsca.readers.formats.text.notation import MISSING, notation_of
from nsca.readers.subjects.sheet import AGE, RECORD, SUBJECT, Sheet, weeks_of, words
from nsca.storage.store.catalog import FIELDS
from nsca.storage.subjects import Cohort
from nsca_core.errors import Argument, BadRecord, BadSettings
from nsca_core.validation import suggestion

AGE_IN_DAYS = rf"(?=.*\bd(ays?)?\b)(?!.*\bw(ee)?k?s?\b)({AGE})"
AGE_IN_WEEKS = rf"(?!{AGE_IN_DAYS}$)({AGE})"
# A number would change these: by a leading zero, a letter E, or more digits than a float holds.
CODE = re.compile(r"0\d.*|\d+[eE]\d+|\d{16,}")
# In order of preference. The last are a hospital's words, and may stand above names or its numbers.
SUBJECT_TITLES = ("subject", "participant|pregnancy", "patient|mother")
IDENTIFIER = re.compile(
    r"[^\W\d_]+[ ,.^]+[^\W\d_]{2,}|^[^\W\d_][^\W\d_A-Z]{2,}$|\d{7,}"  # a name, or a long number
)


def cohort_from(
    sheet: Sheet, records: Collection[str], wanted: Iterable[str] = (), held: Iterable[str] = ()
) -> tuple[Cohort, list[str]]:
    """The subject and the age of each record, and remarks on what was left out.

    Any other column may identify a patient. It is kept only if its title is ``wanted``, or is
    among those that the label has ``held`` so far.
    """
    cells = [list(column) for column in zip(*sheet.rows.values(), strict=True)]
    cells = cells or [[] for _ in sheet.titles]
    asked_for = {_column_named(sheet, title) for title in wanted}
    if (key := _key_column(sheet, cells, records)) is None:
        return Cohort(), []
    subject, weeks = _subject_column(sheet, cells, asked_for), sheet.column(AGE_IN_WEEKS)
    days = sheet.column(AGE_IN_DAYS if weeks is None else f"{AGE_IN_DAYS}|days?|tage")
    age = days if weeks is None else weeks
    cohort = Cohort(cells[key])
    if subject is not None:
        cohort.columns["subject"] = cells[subject]
    if age is not None:
        texts = cells[age]
        if days is not None and days != age:
            texts = [_with_days(*each) for each in zip(texts, cells[days], strict=True)]
        cohort.columns["gestational_age"] = [
            _age(text, days == age, line, cohort.problems)
            for line, text in zip(sheet.rows, texts, strict=True)
        ]
    held_titles, left_out = set(map(words, held)), []
    for number, title in enumerate(sheet.titles):
        if number in (key, subject, age, days) or not any(cells[number]):
            continue
        if number in asked_for or (title and words(title) in held_titles):
            name = _free_name(_title_of(sheet, number), cohort.columns)
            cohort.columns[name], cohort.titles[name] = _typed(sheet, number, cells[number]), title
        else:
            left_out.append(number)
    cohort.problems.extend(_contradictions(cohort, list(sheet.rows)))
    return cohort, [_left_out(sheet, left_out)] if left_out else []


def _key_column(sheet: Sheet, cells: list[list[str]], records: Collection[str]) -> int | None:
    """The column titled "record", or else the one that matches the most records.

    Its cells are stored, so it is never a guess. Without records to go by, there may be none yet.
    """
    if (titled := sheet.column(RECORD)) is not None or not records:
        return titled
    trials = [Cohort(column) for column in cells]
    matches = [sum(bool(trial.rows_of(record)) for record in records) for trial in trials]
    if not any(matches):
        raise BadSettings(
            "No column of the sheet of subjects names a record. Check ",
            Argument("subjects"),
            ", or give the column with the records' names the title record.",
        )
    return matches.index(max(matches))


def _subject_column(sheet: Sheet, cells: list[list[str]], asked_for: set[int]) -> int | None:
    """The column of the subjects' codes. A hospital's counts only if it seems to hold codes."""
    titles = list(map(words, sheet.titles))
    candidates = [n for n, title in enumerate(titles) if re.fullmatch(SUBJECT, title)]
    for word in SUBJECT_TITLES:
        for number in (n for n in candidates if re.match(word, titles[n])):
            given = [cell for cell in cells[number] if cell.lower() not in MISSING]
            identifies = sum(bool(IDENTIFIER.search(cell)) for cell in given) > len(given) / 2
            if word != SUBJECT_TITLES[-1] or number in asked_for or not identifies:
                return number
    return None


def _column_named(sheet: Sheet, title: str) -> int:
    """The column with this title, or with this name in the catalogue."""
    titles = [_title_of(sheet, number) for number in range(len(sheet.titles))]
    for spelling in (words(title), words(title).removeprefix("sheet ")):
        if spelling in map(words, titles):
            return list(map(words, titles)).index(spelling)
    raise BadSettings(f"The sheet of subjects has no column {title!r}. {suggestion(title, titles)}")


def _title_of(sheet: Sheet, column: int) -> str:
    return sheet.titles[column] or f"column {column + 1}"


def _left_out(sheet: Sheet, columns: list[int]) -> str:
    """Without one known title, the first row may be a patient's, so it is not quoted."""
    has_header = sheet.column(f"{RECORD}|{SUBJECT}|{AGE}") is not None
    titles = [_title_of(sheet, n) if has_header else f"column {n + 1}" for n in columns]
    return (
        f"Columns of the sheet that are left out, as they may identify a patient: "
        f"{', '.join(titles)}. To keep one, give --subject-column with its title."
    )


def _with_days(weeks: str, days: str) -> str:
    """An age from two columns. The days are those beyond the weeks, or else all of them."""
    if days.lower() in MISSING:
        return weeks
    days = re.sub(r"[.,]0+$", "", days)
    return (
        f"{days} d"
        if re.fullmatch(r"\d{2,3}", days) and int(days) >= 7 * POSSIBLE_WEEKS[0]
        else f"{weeks}+{days}"
    )


def _age(text: str, in_days: bool, line: int, problems: list[str]) -> float | None:
    try:
        weeks = weeks_of(text, in_days)
    except ValueError:
        problems.append(f"Line {line} of the sheet has no gestational age such as 24.5 or 24+3.")
        return None
    return None if math.isnan(weeks) else weeks


def _contradictions(cohort: Cohort, lines: list[int]) -> Iterator[str]:
    """Report and clear the values on which two rows for the same record disagree."""
    for rows in (rows for rows in cohort.rows_by_name.values() if len(rows) > 1):
        for name, values in cohort.columns.items():
            if len({values[row] for row in rows} - {None, ""}) > 1:
                yield f"Lines {lines[rows[0]]} and {lines[rows[1]]} of the sheet differ in {name}."
                for row in rows:
                    values[row] = "" if isinstance(values[row], str) else None


def _typed(sheet: Sheet, column: int, cells: list[str]) -> list[Any]:
    """Numbers, if every cell is one. Codes such as 007 stay text."""
    try:
        numbers = list(map(notation_of([cells], sheet.delimiter, sheet.decimal).number, cells))
    except BadRecord as error:
        raise BadSettings(f"Column {column + 1} of the sheet of subjects: ", error) from None
    if None in numbers or any(map(CODE.fullmatch, cells)):
        return cells
    return [each if each is not None and math.isfinite(each) else None for each in numbers]


def _free_name(title: str, taken: Mapping[str, Any]) -> str:
    name = "_".join(words(title).split())[:60] or "column"
    while name in FIELDS or name in taken or name in ("subject", "gestational_age"):
        name = f"sheet_{name}"
    return name
