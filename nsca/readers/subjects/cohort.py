"""Turning a sheet of subjects into typed columns that can be looked up by record."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from nsca.readers.formats.text.cells import MISSING, Grouping, Notation
from nsca.readers.subjects.sheet import AGE, RECORD, SUBJECT, Sheet, weeks_of, words
from nsca.storage.store.catalog import FIELDS
from nsca.storage.subjects import Cohort


def cohort_from(sheet: Sheet, records: Collection[str]) -> Cohort:
    """The key column is the one titled "record", or else the one that matches the most records."""
    cells = [list(column) for column in zip(*sheet.rows.values(), strict=True)]
    cells = cells or [[] for _ in sheet.titles]

    def matches(column: int) -> int:
        trial = Cohort(cells[column])
        return sum(bool(trial.rows_of(record)) for record in records)

    key = sheet.column(RECORD)
    key = max(range(len(cells)), key=matches) if key is None else key
    subject, age, days = (sheet.column(each) for each in (SUBJECT, AGE, r"(ga )?days?"))
    cohort = Cohort(cells[key])
    if subject is not None:
        cohort.columns["subject"] = cells[subject]
    if age is not None:
        texts = cells[age]
        if days is not None:
            texts = [f"{w}+{d}" if w and d else w for w, d in zip(texts, cells[days], strict=True)]
        in_days = bool(re.search(r"\bd(ays?)?\b", words(sheet.titles[age])))
        cohort.columns["gestational_age"] = [
            _age(text, in_days, line, cohort.problems)
            for line, text in zip(sheet.rows, texts, strict=True)
        ]
    used = (key, subject, age, days if age is not None else None)
    for number, title in enumerate(sheet.titles):
        if number not in used and any(cells[number]):
            name = _free_name(title or f"column {number + 1}", cohort.columns)
            cohort.columns[name], cohort.titles[name] = _typed(cells[number]), title
    cohort.problems.extend(_contradictions(cohort, list(sheet.rows)))
    return cohort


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


def _typed(cells: list[str]) -> list[Any]:
    """Numbers, if every cell is one. Codes such as 007 stay text."""
    given = [cell for cell in cells if cell.lower() not in MISSING]
    # A cell such as 1,234.5 shows that the comma in 3,100 marks thousands too.
    has_both = any("." in cell and "," in cell for cell in given)
    grouping = Grouping.ANY if has_both else Grouping.UNAMBIGUOUS
    for notation in (Notation(";", mark, grouping) for mark in ".,"):
        if all(notation.number(cell) is not None and not re.match(r"0\d", cell) for cell in given):
            numbers = (notation.number(cell) for cell in cells)
            return [each if each is not None and math.isfinite(each) else None for each in numbers]
    return cells


def _free_name(title: str, taken: Mapping[str, Any]) -> str:
    name = "_".join(words(title).split())[:60] or "column"
    while name in FIELDS or name in taken or name in ("subject", "gestational_age"):
        name = f"sheet_{name}"
    return name
