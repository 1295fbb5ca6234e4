"""From the lines of a table to numbers. A cell that is not a number is never read as one."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from nsca.readers.formats.axes import TIME_LABEL
from nsca.readers.formats.text.cells import MISSING, BadRow, clock_seconds, no_number
from nsca.readers.formats.text.layout import CLOCK, Layout
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord
from nsca_core.pipeline.notes import Note

# This many consecutive empty rows are missing samples: dropping them would shift the time axis.
# Fewer are only spacing.
MISSING_RUN = 3
FOOTER_LINES = 8
MOST_BAD_ROWS = 10_000  # consecutive ones, after which a stream is abandoned
ROWS_PER_CHUNK = 20_000

Report = Callable[[Note], None]


class RowParser:
    """Parses a table's lines into samples. The result doesn't depend on the size of the batches.

    A bad row is an error. If the parser is ``lenient``, as for a stream, it is a missing sample.
    Empty and bad rows count only once a good one follows: at the end, they are a footer.
    """

    def __init__(self, layout: Layout, report: Report, lenient: bool = False) -> None:
        self._layout, self._report, self._lenient = layout, report, lenient
        heads = layout.channels
        self._is_timed = any(h.unit == CLOCK or TIME_LABEL.search(h.label) for h in heads)
        self._number, self._empty, self._bad = layout.first_line, 0, list[BadRow]()

    def chunks(self, batches: Iterable[Sequence[str]]) -> Iterator[Floats]:
        """Each batch as ``(row, column)``."""
        for lines in batches:
            yield from self._rows(list(map(self._layout.rewrite, lines)))
        if self._bad:
            self._report(Note("footer"))

    def _rows(self, lines: Sequence[str]) -> Iterator[Floats]:
        values, odd = parse_lines(lines, self._layout, self._number)
        self._number += len(lines)
        missing = np.zeros(len(lines), int)  # the samples that are missing before each line
        for at in sorted({0, *odd, *(n + 1 for n in odd)} - {len(lines)}):
            if at not in odd:
                missing[at] = self._missing_rows()
            elif fault := odd[at]:
                self._hold(fault)
            else:
                self._empty += not lines[at].startswith("#")
        values, missing = np.delete(values, list(odd), axis=0), np.delete(missing, list(odd))
        if len(values):
            # The gap before the first row may span many batches, so yield it in pieces.
            for left in range(missing[0], 0, -ROWS_PER_CHUNK):
                yield np.full((min(left, ROWS_PER_CHUNK), values.shape[1]), np.nan)
            yield np.insert(values, np.repeat(np.arange(1, len(values)), missing[1:]), np.nan, 0)

    def _hold(self, fault: BadRow) -> None:
        self._bad.append(fault)
        if len(self._bad) > MOST_BAD_ROWS:
            raise BadRecord(
                "The format of the rows has changed. Check the sender, and start again."
            )
        if len(self._bad) > FOOTER_LINES and not self._lenient:
            raise self._bad[0]

    def _missing_rows(self) -> int:
        """The number of missing samples since the last good row."""
        empty, bad = 0 if self._is_timed else self._empty, self._bad
        self._empty, self._bad = 0, []
        if bad and not self._lenient:
            raise bad[0]
        for fault in bad:
            self._report(fault.note)
        if empty:
            self._report(Note("empty_rows" if empty >= MISSING_RUN else "spacing_rows"))
        return empty * (empty >= MISSING_RUN) + sum(f.note.code != "text_line" for f in bad)


def parse_lines(
    lines: Sequence[str], layout: Layout, first: int = 0
) -> tuple[Floats, dict[int, BadRow | None]]:
    """A row for each line, and the lines that aren't samples, by index.

    Each of those has its error, or None if it is empty or a comment.
    """
    import pandas as pd

    notation, width = layout.notation, len(layout.kinds)
    delimiter, odd = notation.delimiter, dict[int, BadRow | None]()
    blank, plain = f" \t{delimiter}\"'", [delimiter.join(map(str, range(width + 1)))]
    for at, line in enumerate(lines):
        try:
            if line.strip(blank) and line[0] != "#":
                plain.append(_plain(line, layout, first + at))
                continue
            odd[at] = None
        except BadRow as fault:
            odd[at] = fault
        plain.append("")
    table = pd.read_csv(
        io.BytesIO("\n".join([*plain, ""]).replace("\0", "?").encode(errors="replace")),
        sep=delimiter,
        decimal=notation.decimal,
        usecols=layout.columns,
        na_values=MISSING,
        skipinitialspace=delimiter != " ",
        skip_blank_lines=False,
        low_memory=False,
    )
    values = np.empty(table.shape)
    for n, (column, (_, cells)) in enumerate(zip(layout.columns, table.items(), strict=True)):
        if layout.kinds[column] != CLOCK and cells.dtype.kind in "fiu":
            values[:, n] = cells
            continue
        # Times of day, thousands separators, typographic signs, and mistakes.
        read = clock_seconds if layout.kinds[column] == CLOCK else notation.number
        numbers = [read(str(cell).strip().strip("'").strip()) for cell in cells.tolist()]
        for at in (at for at, number in enumerate(numbers) if number is None):
            odd.setdefault(at, no_number(first + at, column))
        values[:, n] = numbers
    for at, found in odd.items():
        if found and not any(map(notation.is_value, filter(None, notation.split(lines[at])))):
            found.note = Note("text_line", {"line": first + at + 1})
    return np.where(np.isfinite(values), values, np.nan), odd


def _plain(line: str, layout: Layout, number: int) -> str:
    """Normalise a line to one cell per column, or pandas would pad short lines and merge others."""
    delimiter, width = layout.notation.delimiter, len(layout.kinds)
    if '"' not in line:
        line = " ".join(line.split()) if delimiter == " " and line.isascii() else line
        extra = line.count(delimiter) + 1 - width
        if (extra == 0 or (extra == 1 and line[-1] == delimiter)) and line.isascii():
            return line
    cells = layout.notation.split(line)
    if len(cells) in layout.longer:
        del cells[width:]
    if len(cells) == width - 1 and delimiter != " ":
        cells.append("")  # some writers leave out an empty last cell
    if len(cells) < width or any(cells[width:]):
        cause = f"Line {number + 1} has {len(cells)} cells and the table {width} columns."
        raise BadRow(cause, " Correct or delete that line.")
    return delimiter.join('"' + cell.replace('"', '""') + '"' for cell in cells[:width])
