"""The layout of a table, from its first lines: where the samples start, and their columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from nsca.readers.contents import Channel
from nsca.readers.formats.text.cells import MISSING, Dialect, clock_seconds
from nsca.readers.formats.text.dialects import NO_TABLE, infer_dialect
from nsca.readers.formats.text.headers import read_heads, stated_rate
from nsca_core.errors import BadRecord
from nsca_core.pipeline.notes import Note, Notes

NUMBER, CLOCK, TEXT = "number", "clock", "text"
RECURRING = 3  # this many rows with the same extra cells are part of the format, not an error
DASHES = {"-", "--"}
COUNT = re.compile(r"[1-9]\d{2,}")
REMARKS = re.compile(r"(?i)comment|kommentar|note|remark|event|mark|annot|label")


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    first_line: int  # of the samples
    kinds: tuple[str, ...]  # of each column
    heads: tuple[Channel, ...]
    fs: float | None  # if a title states it
    mentions_scalp: bool
    notes: Notes
    longer: frozenset[int]  # recurring row lengths above the usual one; extra cells are dropped


def infer_layout(lines: Sequence[str]) -> Layout:
    dialect = infer_dialect(lines)
    rows = [dialect.split(line) for line in lines]
    body = [row for row in rows if _is_samples(row, dialect)]
    if not body:
        raise BadRecord(NO_TABLE)
    widths = Counter(map(len, body))
    width = usual = widths.most_common(1)[0][0]
    while width > 1 and not any(row[width - 1] for row in rows if len(row) == usual):
        width -= 1  # a delimiter ends each line
    longer = frozenset(n for n, count in widths.items() if n > usual and count >= RECURRING)
    rows = [row[:width] if len(row) in longer else row for row in rows]
    columns = list(zip(*(row[:width] for row in body if len(row) >= width), strict=True))
    kinds = [_kind(column, dialect) for column in columns]
    first = _first_line(rows, kinds, dialect)
    above = [line for line, row in zip(lines[:first], rows, strict=False) if any(row)]
    heads = read_heads(above, dialect, width)
    for number, head in enumerate(heads):
        if kinds[number] == CLOCK:
            heads[number] = Channel(head.label, CLOCK)
        elif REMARKS.search(head.label):  # its first remark may come much later
            kinds[number] = TEXT
    if NUMBER not in kinds:
        raise BadRecord(NO_TABLE)
    while first and above and len(rows[first - 1]) == width > 1 and not any(rows[first - 1]):
        first -= 1  # samples that are missing in every channel
    scalp = bool(re.search(r"(?i)scalp|\bdirect(\b|_|\d)", " ".join(above)))
    fs, notes = stated_rate(above)
    notes += (Note("extra_cells"),) * bool(longer)
    first += _counts_the_samples(rows[first][:width])
    return Layout(dialect, first, tuple(kinds), tuple(heads), fs, scalp, notes, longer)


def _counts_the_samples(row: Sequence[str]) -> bool:
    """Whether a row has no time, and then the same large whole number for every channel."""
    return len(row) > 1 and not row[0] and len(set(row[1:])) == 1 and bool(COUNT.fullmatch(row[1]))


def _first_line(rows: Sequence[Sequence[str]], kinds: Sequence[str], dialect: Dialect) -> int:
    """Titles may hold numbers too, so the samples start with the first few rows that all fit."""
    content = [n for n, row in enumerate(rows) if any(row)]
    fits = [_fits(rows[n], kinds, dialect) for n in content]
    at = next((at for at in range(len(content)) if all(fits[at : at + 3])), None)
    if at is None:
        raise BadRecord(NO_TABLE)
    # A row of samples with one bad cell must not pass for a header, nor the rows before it.
    for n in range(at):
        row = rows[content[n]]
        values = sum(map(dialect.is_value, filter(None, row)))
        numeric = len(row) >= len(kinds) and values >= max(len(kinds) - 1, 2)
        is_header = re.fullmatch(r"\D+", row[0]) or _numbers_the_columns(row[1:], [])
        if numeric and not fits[n] and not is_header:
            cause = f"Line {content[n] + 1} is not a row of {len(kinds)} numbers."
            raise BadRecord(f"{cause} Correct or delete it.")
    if at and at + 1 < len(content) and set(rows[content[at]]) <= DASHES:
        return content[at + 1]  # a rule under the header, or dashes in place of units
    following = rows[content[at + 1]] if at + 1 < len(content) else []
    return content[at] + _numbers_the_columns(rows[content[at]], following)


def _is_samples(row: Sequence[str], dialect: Dialect) -> bool:
    filled = [cell for cell in row if cell.lower() not in MISSING]
    return bool(filled) and 2 * sum(map(dialect.is_value, filled)) >= len(filled)


def _kind(cells: Sequence[str], dialect: Dialect) -> str:
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    if sum(clock_seconds(cell) is not None for cell in filled) > len(filled) / 2:
        return CLOCK
    words = sum(dialect.number(cell) is None for cell in filled)
    return TEXT if words > len(filled) / 2 else NUMBER


def _fits(row: Sequence[str], kinds: Sequence[str], dialect: Dialect) -> bool:
    if len(row) < len(kinds) - 1 or any(row[len(kinds) :]):
        return False
    cells = zip(row, kinds, strict=False)
    return all(kind == TEXT or dialect.is_value(cell) for cell, kind in cells)


def _numbers_the_columns(row: Sequence[str], following: Sequence[str]) -> bool:
    """Whether a row is a header such as ``0,1,2,3``, as pandas writes for unnamed columns."""
    cells = [cell for cell in row if cell]
    if not any(cells == [str(n + at) for n in range(len(cells))] for at in (0, 1)):
        return False
    goes_on = list(following[:1]) == [str(int(cells[0]) + 1)] if cells else True
    return len(cells) > 2 or (cells[:1] == ["0"] and (row[0] == "" or not goes_on))
