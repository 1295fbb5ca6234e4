"""Excel workbooks, as rows of text. Messages omit sheet names, which may identify a patient."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time
from itertools import islice, repeat
from pathlib import Path
from typing import Any

from nsca.readers.formats.packed import check_size, unpacking
from nsca.readers.formats.text.table import HEAD_LINES, why_no_samples
from nsca_core.errors import Argument, BadRecord

MOST_ROWS = 2**20  # Excel's own limit
MOST_SHEETS = 100
WIDE, MOST_WIDE_ROWS = 1024, 64  # only a table with a channel in each row needs more columns
FEWEST_ROWS = 300  # a sheet with fewer is taken for notes, not samples

Sheets = dict[str, Iterator[list[str]]]


@contextmanager
def workbook_sheets(path: Path) -> Iterator[Sheets]:
    """Each sheet's rows, by its name. They can be read once."""
    import openpyxl

    with open(path, "rb") as file, unpacking("Excel"), warnings.catch_warnings(action="ignore"):
        check_size(sum(each.file_size for each in zipfile.ZipFile(file).infolist()))
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        if len(book.worksheets) > MOST_SHEETS:
            raise BadRecord(f"It passes the limit of {MOST_SHEETS} sheets. Delete the unused ones.")
        yield {sheet.title: _rows(sheet) for sheet in book.worksheets}


def sheets_with_samples(path: Path) -> list[int]:
    """The numbers, counted from 1, of the sheets that hold samples."""
    with workbook_sheets(path) as sheets:
        heads = [list(islice(rows, 2 * HEAD_LINES)) for rows in sheets.values()]
    texts = {n: "\n".join(map("\t".join, rows)) for n, rows in enumerate(heads, 1)}
    long = (n for n in texts if sum(map(any, heads[n - 1])) > FEWEST_ROWS)
    return [n for n in long if not why_no_samples(texts[n].encode())]


def write_sheet(path: Path, target: Path, wanted: str | None) -> None:
    """Write as text the sheet of the ``wanted`` name or number, or else the one with samples."""
    with workbook_sheets(path) as sheets, open(target, "w", encoding="utf-8") as file:
        numbered = {str(n): rows for n, rows in enumerate(sheets.values(), 1)} | sheets
        found = [wanted] if wanted else list(map(str, sheets_with_samples(path)))
        found = found or ["1"] * (len(sheets) == 1)
        if len(found) != 1 or found[0] not in numbered:
            cause = f"It isn't clear which of its {len(sheets)} sheets holds the recording."
            cause = "It has no such sheet." if wanted else cause
            raise BadRecord(f"{cause} Give its name or number with ", Argument("variable"), ".")
        width = size = 0
        for row in numbered[found[0]]:
            width = min(max(width, len(row)), WIDE)
            size += file.write("\t".join(row + [""] * (width - len(row)) if row else ()) + "\n")
            check_size(size)


def _rows(sheet: Any) -> Iterator[list[str]]:
    """A sheet's rows, less the trailing empty ones, of which stray formatting can add a million."""
    sheet.reset_dimensions()  # some writers state them wrongly
    given = wide = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        wide += len(row) > WIDE
        if number > MOST_ROWS or wide > MOST_WIDE_ROWS:
            raise BadRecord(
                f"A sheet passes the limit of {MOST_ROWS:,} rows, or of {WIDE:,} columns in "
                f"{MOST_WIDE_ROWS} rows. Delete the cells beyond its table."
            )
        if row and row.count(None) < len(row):
            yield from repeat([], number - given - 1)
            yield ["" if value is None else _as_text(value) for value in row]
            given = number


def _as_text(value: object) -> str:
    text = value.isoformat() if isinstance(value, date | time) else str(value)
    return " ".join(text.split())
