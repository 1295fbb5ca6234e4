"""What a sheet says of each record. It is joined whenever a table is made, so it shapes no key."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

from nsca.storage.recordings.formats import SUFFIXES, without_suffix
from nsca.storage.recordings.formats.text.cells import MISSING, Dialect, Grouping
from nsca.storage.store.catalog import FIELDS
from nsca.storage.subjects.sheet import AGE, RECORD, SUBJECT, Sheet, weeks_of, words

Value = str | float
MOST_NAMED = 5


@dataclass(frozen=True)
class Cohort:
    """``columns`` has a value for each of the ``patterns``, and ``titles`` the sheet's own title.

    A missing number is None. ``problems`` are those of single cells.
    """

    patterns: list[str] = field(default_factory=list)
    columns: dict[str, list[Any]] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    def table(self, records: Collection[str]) -> dict[str, list[Value]]:
        """The sheet's columns for these records. There is always a subject and an age."""
        rows = [self._rows_of(record) if self.patterns else [] for record in records]
        table: dict[str, list[Value]] = {}
        always: dict[str, list[Any]] = {"subject": [], "gestational_age": []}
        for name, values in (always | self.columns).items():
            is_text = name == "subject" or any(isinstance(value, str) for value in values)
            given = (
                (values[n] for n in each if values and values[n] not in (None, "")) for each in rows
            )
            table[name] = [next(each, "" if is_text else math.nan) for each in given]
        return table

    def complaints(self, records: Collection[str]) -> Iterator[str]:
        """The cells that couldn't be read, rows that match nothing, and records without a row."""
        yield from self.problems[:MOST_NAMED]
        rows = {record: self._rows_of(record) for record in records}
        used = {number for numbers in rows.values() for number in numbers}
        unused = [each for number, each in enumerate(self.patterns) if number not in used]
        if unused:
            yield f"Rows of the sheet that match no record: {_some(unused)}."
        if absent := [record for record, numbers in rows.items() if not numbers]:
            yield f"Records without a row in the sheet: {_some(absent)}."

    def _rows_of(self, record: str) -> list[int]:
        """The rows that concern a record, the most specific first: its name, then patterns."""
        parts = record.casefold().split("/")
        folders = ("/".join(parts[:end]) for end in range(len(parts) - 1, 0, -1))
        names = dict.fromkeys(["/".join(parts), parts[-1], _number(parts[-1]), *folders])
        named = [number for name in names for number in self._by_name.get(name, ())]
        return named + [
            number
            for number, pattern in self._wildcards
            if fnmatchcase("/".join(parts), pattern) or fnmatchcase(parts[-1], pattern)
        ]

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        index: dict[str, list[int]] = {}
        for number, pattern in enumerate(self.patterns):
            for name in {pattern.casefold(), _tidy(pattern)}:
                index.setdefault(name, []).append(number)
        return index

    @cached_property
    def _wildcards(self) -> list[tuple[int, str]]:
        """Later rows first, so that they override earlier ones."""
        numbered = reversed(list(enumerate(self.patterns)))
        return [(number, _tidy(each)) for number, each in numbered if re.search(r"[*?\[]", each)]


def cohort_from(sheet: Sheet, records: Collection[str]) -> Cohort:
    """Read a sheet. The key is the column titled "record", or else the one that names most."""
    cells = [list(column) for column in zip(*sheet.rows.values(), strict=True)]
    cells = cells or [[] for _ in sheet.titles]

    def matches(column: int) -> int:
        trial = Cohort(cells[column])
        return sum(bool(trial._rows_of(record)) for record in records)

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
    for number, title in enumerate(sheet.titles):
        if number not in (key, subject, age, days if age is not None else None) and any(
            cells[number]
        ):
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
    """Where two rows give a record different values, neither is used."""
    for rows in (rows for rows in cohort._by_name.values() if len(rows) > 1):
        for name, values in cohort.columns.items():
            if len({values[row] for row in rows} - {None, ""}) > 1:
                yield f"Lines {lines[rows[0]]} and {lines[rows[1]]} of the sheet differ in {name}."
                for row in rows:
                    values[row] = "" if isinstance(values[row], str) else None


def _typed(cells: list[str]) -> list[Any]:
    """Numbers, if every cell is one. Codes such as 007 stay text."""
    given = [cell for cell in cells if cell.lower() not in MISSING]
    for dialect in (Dialect(";", mark, Grouping.UNAMBIGUOUS) for mark in ".,"):
        if all(dialect.number(cell) is not None and not re.match(r"0\d", cell) for cell in given):
            numbers = (dialect.number(cell) for cell in cells)
            return [each if each is not None and math.isfinite(each) else None for each in numbers]
    return cells


def _free_name(title: str, taken: Mapping[str, Any]) -> str:
    name = "_".join(words(title).split())[:60] or "column"
    while name in FIELDS or name in taken or name in ("subject", "gestational_age"):
        name = f"sheet_{name}"
    return name


def _tidy(pattern: str) -> str:
    name = pattern.casefold().replace("\\", "/").removeprefix("./").rstrip("/")
    return _number(without_suffix(name) if name.endswith(SUFFIXES) else name)


def _number(name: str) -> str:
    """A numeric name in one spelling, since a spreadsheet turns 007 into 7 or 7.0."""
    return str(int(found[1])) if (found := re.fullmatch(r"(\d{1,15})(\.0)?", name)) else name


def _some(names: list[str]) -> str:
    more = len(names) - MOST_NAMED
    return ", ".join(names[:MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
