"""The rows of a text table, as numbers. A cell that is not a number is an error, never a zero."""

import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from nsca.readers.contents import Contents
from nsca.readers.decoding import decoded, encoding_of, is_binary, whole_characters
from nsca.readers.formats.columns import TIME_LABEL, table_contents
from nsca.readers.formats.text.cells import BadRow, clock_seconds, no_number
from nsca.readers.formats.text.layout import CLOCK, NUMBER, TEXT, Layout, infer_layout
from nsca.readers.formats.text.rows import in_rows, open_rows
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord
from nsca_core.pipeline.notes import Note, joined

HEAD_BYTES, HEAD_LINES, LINES_A_CHUNK = 2**16, 400, 20_000
LONGEST_LINE = 2**20  # characters
# This many empty rows in a run are missing samples, and dropping them would shift the time axis.
# Fewer are only spacing.
MISSING_RUN = 3
FOOTER_LINES = 5


def open_text(path: Path, encoding: str | None = None) -> Contents:
    with open(path, "rb") as file:
        encoding = encoding_of(whole_characters(file.read(HEAD_BYTES)), encoding)
    with open(path, encoding=encoding, errors="replace") as file:
        start = file.read(HEAD_BYTES)
        if is_binary(start):
            raise BadRecord(
                "This is not a text table or another known format. A WFDB signal file needs its "
                ".hea beside it; else convert it to WFDB, EDF, MAT or CSV."
            )
        file.seek(0)
        if in_rows(start):
            return open_rows(file)
        lines, notes = _stripped(iter(partial(file.readline, LONGEST_LINE), "")), list[Note]()
        head = list(islice(lines, HEAD_LINES))
        while sum(bool(re.search(r"\d", line)) for line in head) < HEAD_LINES / 2:
            if not (more := list(islice(lines, HEAD_LINES))) or len(head) > LINES_A_CHUNK:
                break
            head += more
        layout = infer_layout(head)
        chunks = _chunks(chain(head[layout.first_line :], lines), layout, notes)
        heads = [h for h, kind in zip(layout.heads, layout.kinds, strict=True) if kind != TEXT]
        contents = table_contents("text", chunks, heads, layout.fs)
    words = (n + 1 for n, kind in enumerate(layout.kinds) if kind == TEXT)
    notes += (Note("text_column", {"column": n}) for n in words)
    notes[:0] = layout.notes + contents.notes
    return replace(contents, notes=joined(notes), mentions_scalp=layout.mentions_scalp)


def why_no_samples(head: bytes) -> str:
    """Why a file with these first bytes is not a recording; empty if it may be one."""
    text = decoded(whole_characters(head))
    lines = list(_stripped(io.StringIO(text, newline=None)))
    if not text.strip() or is_binary(text) or in_rows(text):
        return ""
    try:
        layout = infer_layout(lines[:HEAD_LINES])
    except BadRecord:
        has_many_digits = len(re.findall(r"\d", text)) > len(text) / 3
        return "" if has_many_digits else "it holds no table of numbers"
    if TEXT in layout.kinds and len(lines) <= HEAD_LINES:
        return "it is a short table with words"
    body = lines[layout.first_line :][:HEAD_LINES]
    values = [layout.dialect.number(line.strip()) for line in body]
    numbers = np.array([v for v in values[:-1] if v is not None and math.isfinite(v)])
    is_list = layout.kinds == (NUMBER,) and numbers.size > 3 and np.all(np.diff(numbers) > 0)
    return "it is a list of times" if is_list else ""


def _stripped(lines: Iterable[str]) -> Iterator[str]:
    return (line.rstrip("\r\n\x1a\x00") for line in lines)


def _chunks(lines: Iterator[str], layout: Layout, notes: list[Note]) -> Iterator[Floats]:
    """The samples, some thousand rows at a time, without a footer or closing empty rows."""
    timed = CLOCK in layout.kinds or any(TIME_LABEL.search(head.label) for head in layout.heads)
    number, empty = layout.first_line, 0
    chunk = list(islice(lines, LINES_A_CHUNK))
    while chunk:
        ahead = list(islice(lines, LINES_A_CHUNK))
        if len(ahead) < LINES_A_CHUNK:
            chunk, ahead = _without_footer(chunk + ahead, layout, notes), []
        values = None if empty else _parse_fast(chunk, layout)
        if values is None:
            rows: list[list[float]] = []
            for at, line in enumerate(chunk, number):
                if not line.strip(" \t" + layout.dialect.delimiter + "\"'"):
                    empty += 1
                elif not line.startswith("#"):
                    row = parse_row(line, at, layout)
                    if empty >= MISSING_RUN and not timed:
                        rows += [[math.nan] * len(row)] * empty
                        notes.append(Note("empty_rows"))
                    elif empty and not timed:
                        notes.append(Note("spacing_rows"))
                    rows.append(row)
                    empty = 0
            values = np.array(rows)
        if values.size:
            yield values
        number, chunk = number + len(chunk), ahead


def _parse_fast(lines: Sequence[str], layout: Layout) -> Floats | None:
    """Parse lines of bare numbers with NumPy; None if any line needs the slower parser."""
    dialect = layout.dialect
    if set(layout.kinds) != {NUMBER} or not all(x.strip(" \t" + dialect.delimiter) for x in lines):
        return None
    if dialect.decimal == ",":
        if dialect.delimiter == "," or any("." in line for line in lines):
            return None
        lines = [line.replace(",", ".") for line in lines]
    if not layout.longer and all(line.endswith(dialect.delimiter) for line in lines):
        lines = [line[:-1] for line in lines]
    delimiter = dialect.delimiter.strip(" ") or None
    try:
        values = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if values.shape[1] == len(layout.kinds) else None


def parse_row(line: str, number: int, layout: Layout) -> list[float]:
    cells, kinds = layout.dialect.split(line), layout.kinds
    if len(cells) in layout.longer:
        del cells[len(kinds) :]
    if len(cells) == len(kinds) - 1 and layout.dialect.delimiter != " ":
        cells.append("")  # some writers leave out an empty last cell
    if len(cells) < len(kinds) or any(cells[len(kinds) :]):
        cause = f"Line {number + 1} has {len(cells)} cells and the table {len(kinds)} columns."
        raise BadRow(cause, " Correct or delete that line.")
    values = []
    for column, (cell, kind) in enumerate(zip(cells, kinds, strict=False)):
        if kind != TEXT:
            value = clock_seconds(cell) if kind == CLOCK else layout.dialect.number(cell)
            if value is None:
                raise no_number(number, column)
            values.append(value)
    return values


def _without_footer(lines: list[str], layout: Layout, notes: list[Note]) -> list[str]:
    dropped = 0
    while len(lines) > 1 and dropped < FOOTER_LINES:
        if re.search(r"\w", lines[-1]):
            try:
                parse_row(lines[-1], 0, layout)
                break
            except BadRecord:
                dropped += 1
                notes.append(Note("footer"))
        lines.pop()
    return lines
