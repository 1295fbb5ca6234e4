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
        taken = {self.patterns[number] for name in present for number in self._naming(name)}
        free = set(self.patterns) - taken
        kept = {name: [each for each in old if each in free] for name, old in inherited.items()}
        unnamed = {name: old for name, old in kept.items() if old and not self._naming(name)}
        return replace(self, inherited=unnamed)

    def with_rows_from(self, earlier: "Cohort", records: Collection[str]) -> "Cohort":
        """The cohort with a row for each of these records that only the ``earlier`` one knows."""
        added = [
            name for name in sorted(records) if earlier.rows_of(name) and not self.rows_of(name)
        ]
        if not added:
            return self
        theirs, columns = earlier.table(added), {}
        for name in self.columns | earlier.columns:
            values = [*self.columns.get(name, [None] * len(self.patterns))]
            values += theirs.get(name, [None] * len(added))
            values = [None if isinstance(v, float) and math.isnan(v) else v for v in values]
            if any(isinstance(value, str) for value in values):
                values = [f"{v:.15g}" if isinstance(v, float) else v or "" for v in values]
            if name in self.columns or any(value not in (None, "") for value in values):
                columns[name] = values
        patterns, titles = [*self.patterns, *added], earlier.titles | self.titles
        titles = {name: title for name, title in titles.items() if name in columns}
        return replace(self, patterns=patterns, columns=columns, titles=titles)

    def table(self, records: Collection[str]) -> dict[str, list[Value]]:
        """The sheet's columns for these records. There is always a subject and an age."""
        rows = [self.rows_of(record) if self.patterns else [] for record in records]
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
        rows = {record: self.rows_of(record) for record in records}
        used = {number for numbers in rows.values() for number in numbers}
        if unused := [each for number, each in enumerate(self.patterns) if number not in used]:
            yield f"Rows of the sheet that match no record: {first_few(unused)}."
        if absent := [record for record, numbers in rows.items() if not numbers]:
            yield f"Records without a row in the sheet: {first_few(absent)}."

    def rows_of(self, record: str) -> list[int]:
        """The rows that concern a record, the most specific first: its name, then patterns."""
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


def _has_wildcard(pattern: str) -> bool:
    return bool(re.search(r"[*?\[]", pattern))


def _normalized(pattern: str) -> str:
    name = pattern.casefold().replace("\\", "/").removeprefix("./").rstrip("/")
    return _number(without_suffix(name) if name.endswith(SUFFIXES) else name)


def _number(name: str) -> str:
    """A numeric name in one spelling, since a spreadsheet turns 007 into 7 or 7.0."""
    return str(int(found[1])) if (found := re.fullmatch(r"(\d{1,15})(\.0)?", name)) else name


def first_few(names: list[str]) -> str:
    more = len(names) - MOST_NAMED
    return ", ".join(names[:MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
