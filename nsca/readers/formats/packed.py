"""Compressed files and workbooks. They are unpacked to a temporary folder, within a limit.

Messages omit the names of members and sheets, which may identify a patient.
"""

import errno
import gzip
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time
from io import BufferedIOBase
from itertools import islice, repeat
from pathlib import Path
from typing import IO, Any

from nsca.readers.formats.edf import anonymised
from nsca.readers.formats.text.table import HEAD_LINES, why_no_samples
from nsca.storage.folders.local import scratch_folder
from nsca_core.errors import Argument, BadRecord

LARGEST, MOST_MEMBERS = 2**31, 100_000  # bytes, once unpacked; and files in an archive
UNPACK = "Unpack it, and give the recording or the folder."
# Any other error is about the file.
DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EIO, errno.ESTALE, errno.EACCES)
MOST_ROWS = 2**20  # Excel's own limit
MOST_SHEETS = 100
WIDE, MOST_WIDE_ROWS = 1024, 64  # only a table with a channel in each row needs more columns
FEWEST_ROWS = 300  # a sheet with fewer is taken for notes, not samples


class TooLarge(BadRecord):
    """The file can't be unpacked within the limits."""


@contextmanager
def unpacked_zip(path: Path) -> Iterator[Path]:
    """A temporary folder with the archive's files."""
    with open(path, "rb") as file, scratch_folder() as folder:
        with unpacking("zip file"), zipfile.ZipFile(file) as archive:
            if len(archive.infolist()) > MOST_MEMBERS:
                raise TooLarge(f"It holds more than the limit of {MOST_MEMBERS:,} files. {UNPACK}")
            _check_size(sum(member.file_size for member in archive.infolist()))
            for member in archive.infolist():
                # With no dots, root or drive, a name can't lead out of the folder.
                parts = re.split(r"[/\\]", member.filename.replace(":", "_"))
                target = folder.joinpath(*(part for part in parts if part != ".."))
                if target != folder and not member.is_dir():
                    target.parent.mkdir(parents=True, exist_ok=True)
                    _copy(archive.open(member), target)
        yield folder


def unpack_gzip(path: Path, target: Path) -> None:
    with open(path, "rb") as file, unpacking("gzip file"):
        _copy(gzip.GzipFile(fileobj=file), target)


def _check_size(size: int) -> None:
    if size > LARGEST:
        raise TooLarge(f"It unpacks to more than the limit of 2 GiB. {UNPACK}")


@contextmanager
def unpacking(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about parts that hold no samples
            yield
    except BadRecord:
        raise
    except Exception as error:  # the libraries raise many kinds
        if isinstance(error, OSError) and error.errno in DISK_ERRORS:
            raise OSError(error.errno, error.strerror) from None
        cause = f"This is not a {kind}, or it is cut short or has a password."
        raise BadRecord(f"{cause} Copy or save it again.") from None


def _copy(source: IO[bytes] | BufferedIOBase, target: Path) -> None:
    with open(target, "wb") as file:
        while piece := source.read(2**22):
            if piece.count(0) == len(piece):
                file.seek(len(piece), 1)  # keep the file sparse: zeros then take no disk space
            else:
                file.write(piece if file.tell() else anonymised(piece))
            _check_size(file.tell())
        file.truncate()


@contextmanager
def workbook_sheets(path: Path) -> Iterator[dict[str, Iterator[list[str]]]]:
    """Each sheet's rows, by its name. They can be read once."""
    import openpyxl

    with open(path, "rb") as file, unpacking("workbook"):
        _check_size(sum(each.file_size for each in zipfile.ZipFile(file).infolist()))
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
        if not found and len(sheets) == 1:
            found = ["1"]
        if len(found) != 1 or found[0] not in numbered:
            cause = f"It isn't clear which of its {len(sheets)} sheets holds the recording."
            cause = "It has no such sheet." if wanted else cause
            raise BadRecord(f"{cause} Give its name or number with ", Argument("variable"), ".")
        width = size = 0
        for row in numbered[found[0]]:
            width = min(max(width, len(row)), WIDE)
            padding = [""] * (width - len(row)) if row else []
            size += file.write("\t".join(row + padding) + "\n")
            _check_size(size)


def _rows(sheet: Any) -> Iterator[list[str]]:
    """A sheet's rows, less the trailing empty ones, of which stray formatting can add a million."""
    sheet.reset_dimensions()  # some writers state them wrongly
    last_filled = wide_rows = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if len(row) > WIDE:
            wide_rows += 1
        if number > MOST_ROWS or wide_rows > MOST_WIDE_ROWS:
            raise BadRecord(
                f"A sheet passes the limit of {MOST_ROWS:,} rows, or of {WIDE:,} columns in "
                f"{MOST_WIDE_ROWS} rows. Delete the cells beyond its table."
            )
        if row and row.count(None) < len(row):
            yield from repeat([], number - last_filled - 1)
            yield list(map(_as_text, row))
            last_filled = number


def _as_text(value: object) -> str:
    text = value.isoformat() if isinstance(value, date | time) else str(value)
    return "" if value is None else " ".join(text.split())
