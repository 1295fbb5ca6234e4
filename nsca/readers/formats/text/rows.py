"""From the lines of a table to numbers. A cell that is not a number is never read as one."""

import csv
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice, repeat, zip_longest
from typing import TypeVar

import numpy as np

from nsca.readers.contents import Report
from nsca.readers.formats.axes import CLOCK, TIME_LABEL
from nsca.readers.formats.text.layout import DAY, NUMBER, Layout
from nsca.readers.formats.text.notation import BLANKS, LEAD_OFF, MISSING, OTHER_MARK, Stamps
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord
from nsca_core.notes import Note

MISSING_RUN = 3  # this many empty rows in a run are missing samples; fewer are only spacing
FOOTER_LINES, MOST_BAD_ROWS = 8, 10_000  # bad rows in a run, after which a file or a stream fails
LINES_AT_ONCE, ROWS_PER_CHUNK = 2000, 20_000
COMMENT = re.compile(r"#(?!(?i:N/A|NV|NAME\?|[A-Z/0]+!)|##)")  # but not a spreadsheet's error

Item = TypeVar("Item")


class BadRow(BadRecord):
    """A row that doesn't fit its table. The message quotes no cell, which may name a patient."""

    code = "bad_row"  # of the note that a live stream shows, and continues


class BadCell(BadRow):
    code = "bad_cell"


class RowParser:
    """Parses a table's lines into samples. The result doesn't depend on the size of the batches.

    A bad row is an error. If the parser is ``lenient``, as for a stream, it is a missing sample.
    Empty and bad rows count only once a good one follows: at the end, they are a footer.
    """

    def __init__(self, layout: Layout, report: Report = lambda _: None, lenient: bool = False):
        self._layout, self._report, self._lenient = layout, report, lenient
        self._columns, self._stamps = layout.columns, defaultdict[int, Stamps](Stamps)
        # Some writers leave out an empty last cell, or the words after the last number.
        optional = 0 if layout.notation.delimiter == BLANKS else 1
        self._fewest_cells = min(layout.columns[-1] + 1, len(layout.kinds) - optional)
        self._is_timed = any(CLOCK in h.unit or TIME_LABEL.search(h.label) for h in layout.channels)
        self._line = layout.first_line
        self._empty, self._bad = 0, list[tuple[BadRow, Note]]()  # since the last good row

    def chunks(self, batches: Iterable[Sequence[str]]) -> Iterator[Floats]:
        """The samples as ``(row, column)``, with NaN where they are missing."""
        for batch in batches:
            for start in range(0, len(batch), LINES_AT_ONCE):
                lines = list(map(self._layout.rewrite, batch[start : start + LINES_AT_ONCE]))
                whole = self._all_at_once(lines)
                if whole is None:
                    yield from map(_finite_or_nan, in_lists(self._one_by_one(lines)))
                else:
                    self._line += len(lines)
                    yield _finite_or_nan(whole)
        if self._bad:
            self._report(Note("footer"))

    def row(self, line: str) -> list[float] | None:
        """The next line's values; None if it is empty or a comment. Raises `BadRow`."""
        self._line += 1
        layout, notation = self._layout, self._layout.notation
        cells, width = notation.split(line), len(layout.kinds)
        if not any(cells) or COMMENT.match(line):
            if any(cell.strip("#") for cell in cells):
                self._report(Note("text_line", {"line": self._line}))
            return None
        cells = cells * width if cells == [LEAD_OFF] else cells
        extra = next(filter(None, cells[width:]), "")
        if extra.startswith("#") or (width > 1 and extra and not notation.is_value(extra)):
            self._report(Note("extra_cells"))  # a remark
        elif (extra and len(cells) not in layout.longer) or len(cells) < self._fewest_cells:
            cause = f"Line {self._line} has {len(cells)} cells and the table {width} columns."
            raise BadRow(cause, " Correct or delete that line.")
        return [self._value([*cells, ""], column) for column in self._columns]

    def _value(self, cells: Sequence[str], column: int) -> float:
        kinds, cell = self._layout.kinds, cells[column].strip()
        if kinds[column] == NUMBER:
            value = self._layout.notation.number(cell)
        elif cell.lower() in MISSING:
            value = math.nan
        else:
            date = cells[kinds.index(DAY)].strip() if DAY in kinds else ""
            value = self._stamps[column].seconds(cell, date)
        if value is None:
            cause = f"Line {self._line}, column {column + 1} holds no number."
            raise BadCell(cause, " Correct it, or leave it empty if the sample is missing.")
        return value

    def _all_at_once(self, lines: Sequence[str]) -> Floats | None:
        """What `_one_by_one` gives; but None unless each line is a whole, good row.

        Plain numbers are parsed 20 times as fast, and other tables, by column, up to 6 times.
        """
        notation, width = self._layout.notation, len(self._layout.kinds)
        delimiter, blank = notation.delimiter, f" \t{notation.delimiter}\"'"
        if self._empty or self._bad or not all(x.strip(blank) and x[0] != "#" for x in lines):
            return None
        if notation.decimal == "." and set(self._layout.kinds) == {NUMBER}:
            with suppress(ValueError):
                between = None if delimiter == BLANKS else delimiter
                values = np.loadtxt(lines, comments=None, delimiter=between, ndmin=2)
                return values if values.shape == (len(lines), width) else None
        with suppress(BadRow, csv.Error):
            split = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            rows = list(map(str.split, lines) if delimiter == BLANKS else split)
            cells = list(zip_longest(*rows, fillvalue=""))
            is_whole = len(rows) == len(lines) and min(map(len, rows)) >= width
            if is_whole and not any(map(any, cells[width:])):
                return np.column_stack([self._column(rows, cells[n], n) for n in self._columns])
        return None

    def _column(self, rows: Sequence[Sequence[str]], cells: Sequence[str], column: int) -> Floats:
        text, decimal = "\n".join(cells), self._layout.notation.decimal
        is_plain = self._layout.kinds[column] == NUMBER and text.isascii() and "_" not in text
        if is_plain and OTHER_MARK[decimal] not in text:
            with suppress(ValueError):
                return np.array([c or "nan" for c in text.replace(",", ".").split("\n")], float)
        return np.array([self._value(row, column) for row in rows])

    def _one_by_one(self, lines: Sequence[str]) -> Iterator[list[float]]:
        for line in lines:
            try:
                row = self.row(line)
            except BadRow as fault:
                self._hold(fault, line)
                continue
            if row is None:
                if not (self._is_timed or line.startswith("#")):
                    self._empty += 1
            else:
                yield from repeat([math.nan] * len(row), self._missing_rows())
                yield row

    def _hold(self, fault: BadRow, line: str) -> None:
        notation, note = self._layout.notation, Note(fault.code, {"cause": fault.parts[0]})
        has_values = any(map(notation.is_value, filter(None, notation.split(line))))
        self._bad.append((fault, note if has_values else Note("text_line", {"line": self._line})))
        if len(self._bad) > MOST_BAD_ROWS:
            raise BadRecord("The rows' format has changed. Check the sender, and start again.")
        if len(self._bad) > FOOTER_LINES and not self._lenient:
            raise self._bad[0][0]

    def _missing_rows(self) -> int:
        """The number of missing samples since the last good row."""
        empty, bad = self._empty, self._bad
        self._empty, self._bad = 0, []
        if bad and not self._lenient:
            raise bad[0][0]
        for _, note in bad:
            self._report(note)
        if empty:
            self._report(Note("empty_rows" if empty >= MISSING_RUN else "spacing_rows"))
        damaged = sum(note.code != "text_line" for _, note in bad)
        return damaged + empty if empty >= MISSING_RUN else damaged


def _finite_or_nan(rows: Floats | list[list[float]]) -> Floats:
    return np.where(np.isfinite(rows), rows, np.nan)


def in_lists(items: Iterator[Item], size: int = ROWS_PER_CHUNK) -> Iterator[list[Item]]:
    return iter(lambda: list(islice(items, size)), [])


def first_rows(layout: Layout, lines: Sequence[str]) -> Floats:
    """The samples in a table's first lines, whatever bad rows they have."""
    chunks = RowParser(layout, lenient=True).chunks([lines[layout.first_line :]])
    return np.vstack([np.empty((0, len(layout.columns))), *chunks])
