"""Text tables with a channel in each row. A line is read in pieces, however long it is."""

import re
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import TextIO

import numpy as np

from nsca.readers.contents import Contents
from nsca.readers.formats.sniffing import NO_TABLE, infer_notation
from nsca.readers.formats.text.cells import PADDING, Notation, no_number
from nsca.readers.formats.text.headers import heads_of, stated_rate
from nsca.readers.formats.timeline import Spool, table_contents
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord
from nsca_core.signals.limits import MAX_LEADS

PIECE, START = 2**16, 4000  # characters
MOST_LINES = 4 * MAX_LEADS
VALUES_PER_CHUNK = 2**17


def is_transposed(start: str) -> bool:
    """Whether a line holds more numbers than a recording has channels."""
    lines = start.splitlines()[:50]
    return any(len(re.findall(r"\d[\d.]*", line)) > 3 * MAX_LEADS for line in lines)


def open_transposed(file: TextIO) -> Contents:
    """Read a transposed table. Each row may start with its label and unit, or its number."""
    starts = _starts_of_lines(file)
    long = [n for n, start in enumerate(starts) if len(re.findall(r"(?<!\w)\d", start)) > 100]
    if not long:
        raise BadRecord(NO_TABLE)
    notation = infer_notation([starts[n][len(starts[n]) // 2 :] for n in long for _ in range(2)])
    firsts = [[*notation.split(starts[n])[:2], "", ""][:2] for n in long]
    words = sum(any(notation.number(row[n]) is None for row in firsts) for n in range(2))
    numbered = [row[0] for row in firsts] == ["", *map(str, range(len(firsts) - 1))]
    skipped = words or int(numbered and len(firsts) > 1)

    spool, ends = Spool(1), [0]
    file.seek(0)
    for number in range(long[-1] + 1):
        if number not in long:
            deque(_pieces(file), maxlen=0)
            continue
        for values in _numbers(_pieces(file), notation, number, skipped):
            spool.append(values)
        ends.append(spool.length)
    if np.ptp(np.diff(ends)):
        raise BadRecord("The rows differ in length, so the file may be cut short. Copy it again.")

    def chunks() -> Iterator[Floats]:
        step = VALUES_PER_CHUNK // len(long)
        for at in range(0, ends[1], step):
            size = min(step, ends[1] - at)
            yield np.vstack([spool.read([0], end + at, end + at + size) for end in ends[:-1]]).T

    labels, units = ([row[n] if n < words else "" for row in firsts] for n in range(2))
    fs, notes = stated_rate(starts[: long[0]])
    contents = table_contents("text", chunks(), heads_of(labels, units), fs)
    return replace(contents, notes=notes + contents.notes)


def _starts_of_lines(file: TextIO) -> list[str]:
    starts: list[str] = []
    while lines := [piece[:START] for n, piece in enumerate(_pieces(file)) if n == 0]:
        starts += lines
        if len(starts) > MOST_LINES:
            cause = f"It seems to have a channel in each row, and over {MOST_LINES} rows"
            raise BadRecord(f"{cause}, past the limit of {MAX_LEADS} leads. Save fewer.")
    return starts


def _pieces(file: TextIO) -> Iterator[str]:
    """The next line in pieces, without its line ending; nothing at the end of the file."""
    while piece := file.readline(PIECE):
        yield piece.rstrip(f"\r\n{PADDING}")
        if piece.endswith("\n"):
            return


def _numbers(
    pieces: Iterator[str], notation: Notation, line: int, skipped: int
) -> Iterator[Floats]:
    column = 0
    for text in _whole_cells(pieces, notation.delimiter, line):
        cells = notation.split(text)
        values = [notation.number(cell) for cell in cells[max(skipped - column, 0) :]]
        if None in values:
            raise no_number(line, max(column, skipped) + values.index(None))
        column += len(cells)
        yield np.array(values, dtype=float)


def _whole_cells(pieces: Iterator[str], delimiter: str, line: int) -> Iterator[str]:
    """The same text, cut only at delimiters outside quotes, so that no cell is split."""
    rest = ""
    for piece in pieces:
        text = rest + piece
        cut = max(text.rfind(each) for each in (" \t" if delimiter == " " else delimiter))
        while cut > 0 and text.count('"', 0, cut) % 2:
            cut = text.rfind(delimiter, 0, text.rfind('"', 0, cut))
        if cut >= 0:
            yield text[:cut]
        if len(rest := text[cut + 1 :]) > PIECE:
            raise no_number(line, 0)
    yield rest
