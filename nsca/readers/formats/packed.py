"""Compressed files and Excel workbooks. Each is unpacked to a temporary file, within a limit."""

import csv
import errno
import gzip
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, time
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any

from nsca_core.errors import Argument, BadRecord

LARGEST, MOST_MEMBERS = 2**31, 1000  # bytes, once unpacked; and files in an archive
FEWEST_ROWS = 300  # a sheet with fewer numeric rows is taken for notes, not samples
TOO_LARGE = "It unpacks to more than the limit of 2 GiB. Unpack it, and give the recording itself."

Rows = Callable[[], Iterator[list[str]]]  # reads a sheet's rows as text


def unpack_gzip(path: Path, folder: Path) -> Path:
    target = folder / f"unpacked{Path(path.stem).suffix}"
    with _unpacking("gzip"), gzip.open(path) as file:
        _copy(file.read, target, LARGEST)
    return target


def zip_members(path: Path) -> list[zipfile.ZipInfo]:
    """An archive's files, without hidden ones."""
    with _unpacking("zip"), zipfile.ZipFile(path) as archive:
        files = [each for each in archive.infolist() if not each.is_dir()]
    return [f for f in files if not PurePosixPath(f.filename).name.startswith((".", "~$"))]


def unpack_zip(path: Path, folder: Path) -> list[Path]:
    """Extract the archive's files into one flat folder."""
    members = zip_members(path)
    if sum(each.file_size for each in members) > LARGEST or len(members) > MOST_MEMBERS:
        raise BadRecord(TOO_LARGE)
    targets = [folder / PurePosixPath(each.filename.replace("\\", "/")).name for each in members]
    with _unpacking("zip"), zipfile.ZipFile(path) as archive:
        for member, target in zip(members, targets, strict=True):
            with archive.open(member) as file:
                _copy(file.read, target, member.file_size)
    return targets


@contextmanager
def workbook_sheets(path: Path) -> Iterator[dict[str, Rows]]:
    import openpyxl

    def rows_of(sheet: Any) -> Rows:
        sheet.reset_dimensions()  # some writers state them wrongly
        return lambda: (list(map(_as_text, row)) for row in sheet.iter_rows(values_only=True))

    if sum(each.file_size for each in zip_members(path)) > LARGEST:
        raise BadRecord(TOO_LARGE)
    with open(path, "rb") as file, _unpacking("Excel"), warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        yield {sheet.title: rows_of(sheet) for sheet in book.worksheets}


def sheets_with_samples(sheets: dict[str, Rows]) -> list[str]:
    def numeric(row: list[str]) -> bool:
        return any(row) and all(cell[-1:].isdigit() for cell in row[:3] if cell)

    return [n for n, rows in sheets.items() if sum(map(numeric, islice(rows(), 500))) > FEWEST_ROWS]


def unpack_sheet(path: Path, folder: Path, name: str | None) -> Path:
    """The named sheet, or the only one with samples, as a text table with the same line numbers."""
    target = folder / "sheet.tsv"
    with workbook_sheets(path) as sheets:
        names = [name] if name in sheets else sheets_with_samples(sheets)
        if len(names) != 1 or name not in (None, *names):
            cause = f"It isn't clear which sheet holds the recording: {', '.join(names or sheets)}."
            raise BadRecord(f"{cause} Name it with ", Argument("variable"), ".")
        with open(target, "w", encoding="utf-8", newline="") as file:
            writer, width, size = csv.writer(file, delimiter="\t"), 0, 0
            for row in sheets[names[0]]():
                width = max(width, len(row))
                size += writer.writerow(row + [""] * (width - len(row)))
                if size > LARGEST:
                    raise BadRecord(TOO_LARGE)
    return target


def _as_text(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else " ".join(str(value).split())


def _copy(read: Callable[[int], bytes], target: Path, limit: int) -> None:
    with open(target, "wb") as file:
        while piece := read(2**22):
            if piece.count(0) == len(piece):
                file.seek(len(piece), 1)  # keep the file sparse: zeros then take no disk space
            else:
                file.write(piece)
            if file.tell() > limit:
                raise BadRecord(TOO_LARGE)
        file.truncate()


@contextmanager
def _unpacking(kind: str) -> Iterator[None]:
    try:
        yield
    except BadRecord:
        raise
    except Exception as error:  # zipfile, zlib and the XML parser raise many kinds
        if getattr(error, "errno", None) not in (None, errno.EINVAL):
            raise
        cause = f"This is not a {kind} file, or it is cut short or has a password."
        raise BadRecord(f"{cause} Save it again.") from None
