"""A sheet of subjects. It is joined whenever a table is made.

It affects cache keys only through the gestational age, which sets the threshold of accelerations.
"""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from nsca.storage.names import SUFFIXES, without_suffix
from nsca.storage.patterns import Patterns

Value = str | float
MISSING = (None, "")  # an empty cell, in a column of numbers and in one of text
MOST_NAMED = 5


@dataclass(frozen=True)
class Cohort:
    """``columns`` has a value for each of the ``patterns``, and ``titles`` the sheet's own title.

    A missing number is None. ``problems`` has a message for each cell that couldn't be read.
    ``inherited`` has, for each renamed record, the patterns that its former name matched.
    """

    patterns: list[str] = field(default_factory=list)
    columns: dict[str, list[Any]] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    inherited: dict[str, list[str]] = field(default_factory=dict)

    def inheriting(self, inherited: Mapping[str, list[str]], present: Collection[str]) -> "Cohort":
        """The cohort with these renamed records, unless the sheet now has their own names.

        A pattern that names one of the ``present`` records is that record's, and isn't inherited.
        """
        if not inherited:
            return self
        taken = {self.patterns[row] for name in present for row in self._naming(name)}
        free = set(self.patterns) - taken
        kept = {}
        for name, patterns in inherited.items():
            still_free = [pattern for pattern in patterns if pattern in free]
            if still_free and not self._naming(name):
                kept[name] = still_free
        return replace(self, inherited=kept)

    def with_rows_from(self, earlier: "Cohort", records: Collection[str]) -> "Cohort":
        """The cohort with a row for each of these records that only the ``earlier`` one knows."""
        added = [
            name for name in sorted(records) if earlier.rows_of(name) and not self.rows_of(name)
        ]
        if not added:
            return self
        added_columns = earlier.table(added)
        columns = {}
        for name in self.columns | earlier.columns:
            own_values = self.columns.get(name, [None] * len(self.patterns))
            added_values = added_columns.get(name, [None] * len(added))
            values = _of_one_type([*own_values, *added_values])
            if name in self.columns or any(value not in MISSING for value in values):
                columns[name] = values
        all_titles = earlier.titles | self.titles
        titles = {name: title for name, title in all_titles.items() if name in columns}
        return replace(self, patterns=[*self.patterns, *added], columns=columns, titles=titles)

    def table(self, records: Collection[str]) -> dict[str, list[Value]]:
        """The sheet's columns for these records. There is always a subject and an age.

        This reads whole columns to find their types, so ask for all records at once.
        """
        rows_by_record = [self.rows_of(record) for record in records]
        always: dict[str, list[Any]] = {"subject": [], "gestational_age": []}
        table = {}
        for name, values in (always | self.columns).items():
            is_text = name == "subject" or any(isinstance(value, str) for value in values)
            missing = "" if is_text else math.nan
            table[name] = [_first_given(values, rows, missing) for rows in rows_by_record]
        return table

    def gestational_age(self, record: str) -> float:
        """In weeks; NaN if the sheet gives none. The cost doesn't grow with the sheet."""
        ages = self.columns.get("gestational_age", [])
        return float(_first_given(ages, self.rows_of(record), math.nan))

    def complaints(self, records: Collection[str]) -> Iterator[str]:
        """The cells that couldn't be read, rows that match nothing, and records without a row."""
        yield from self.problems[:MOST_NAMED]
        rows = {record: self.rows_of(record) for record in records}
        used = {number for numbers in rows.values() for number in numbers}
        unused = [pattern for number, pattern in enumerate(self.patterns) if number not in used]
        if unused:
            yield f"Rows of the sheet that match no record: {first_few(unused)}."
        absent = [record for record, numbers in rows.items() if not numbers]
        if absent:
            yield f"Records without a row in the sheet: {first_few(absent)}."

    def rows_of(self, record: str) -> list[int]:
        """The rows that concern a record, the most specific first: its name, then patterns."""
        if not self.patterns:
            return []
        parts = record.casefold().split("/")
        folders = ("/".join(parts[:end]) for end in range(len(parts) - 1, 0, -1))
        numbers, wildcards = self._wildcards
        matched = wildcards.matching(*{"/".join(parts), parts[-1]})
        rows = [
            *self._naming(record),
            *self._rows_of_names(folders),
            *(numbers[n] for n in reversed(matched)),  # later rows override earlier ones
            *self._rows_of_names(each.casefold() for each in self.inherited.get(record, ())),
        ]
        return sorted(dict.fromkeys(rows), key=lambda row: _has_wildcard(self.patterns[row]))

    def _naming(self, record: str) -> list[int]:
        """The rows that give a record's own name, with or without its folders."""
        path = record.casefold()
        name = path.rpartition("/")[2]
        return self._rows_of_names([path, name, _number(name)])

    def _rows_of_names(self, names: Iterable[str]) -> list[int]:
        return [number for name in names for number in self.rows_by_name.get(name, ())]

    @cached_property
    def rows_by_name(self) -> dict[str, list[int]]:
        index: dict[str, list[int]] = {}
        for number, pattern in enumerate(self.patterns):
            for name in {pattern.casefold(), _normalized(pattern)}:
                index.setdefault(name, []).append(number)
        return index

    @cached_property
    def _wildcards(self) -> tuple[list[int], Patterns]:
        numbers = [n for n, each in enumerate(self.patterns) if _has_wildcard(each)]
        return numbers, Patterns([_normalized(self.patterns[n]) for n in numbers])


def _first_given(column: list[Any], rows: Iterable[int], missing: Value) -> Value:
    """The first value that these rows have. A column that the sheet lacks is an empty list."""
    given = (column[row] for row in rows if column and column[row] not in MISSING)
    return next(given, missing)


def _of_one_type(values: list[Any]) -> list[Any]:
    """A column as it is stored: all text if any value is text, and else numbers or None."""
    values = [None if isinstance(each, float) and math.isnan(each) else each for each in values]
    if not any(isinstance(each, str) for each in values):
        return values
    return [f"{each:.15g}" if isinstance(each, float) else each or "" for each in values]


def _has_wildcard(pattern: str) -> bool:
    return bool(re.search(r"[*?\[]", pattern))


def _normalized(pattern: str) -> str:
    name = pattern.casefold().replace("\\", "/").removeprefix("./").rstrip("/")
    return _number(without_suffix(name) if name.endswith(SUFFIXES) else name)


def _number(name: str) -> str:
    """A numeric name in one spelling, since a spreadsheet turns 007 into 7 or 7.0."""
    numeric = re.fullmatch(r"(\d{1,15})(\.0)?", name)
    return str(int(numeric[1])) if numeric else name


def first_few(names: list[str]) -> str:
    """The first names, and a count of the rest, for a message."""
    listed = ", ".join(names[:MOST_NAMED])
    more = len(names) - MOST_NAMED
    return f"{listed} and {more} more" if more > 0 else listed
