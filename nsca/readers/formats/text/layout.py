"""The layout of a table, from its first lines: where the samples start, and their columns."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

from nsca.readers.contents import Channel
from nsca.readers.formats.sniffing import LEAST_NUMERIC, NO_TABLE, infer_notation
from nsca.readers.formats.text.cells import MISSING, Notation, clock_seconds
from nsca.readers.formats.text.headers import read_heads, stated_rate
from nsca_core.errors import BadRecord
from nsca_core.pipeline.notes import Note, Notes

NUMBER, CLOCK, TEXT, SKIPPED = "number", "clock", "text", "skipped"
RECURRING = 3  # this many rows with the same extra cells are part of the format, not an error
DASHES = {"-", "--"}
REMARKS = re.compile(r"(?i)comment|kommentar|note|remark|event|mark|annot|label")


@dataclass(frozen=True)
class Layout:
    notation: Notation
    first_line: int  # of the samples
    kinds: tuple[str, ...]  # of each column
    heads: tuple[Channel, ...]
    fs: float | None  # if a title states it
    mentions_scalp: bool
    notes: Notes
    longer: frozenset[int]  # recurring row lengths above the usual one; extra cells are dropped
    format: str = "text"
    rewrite: Callable[[str], str] = str  # converts each line to a plain row; called in order

    @property
    def columns(self) -> list[int]:
        """The indices of the columns that are read."""
        return [n for n, kind in enumerate(self.kinds) if kind in (NUMBER, CLOCK)]

    @property
    def channels(self) -> list[Channel]:
        return [self.heads[n] for n in self.columns]

    def described(
        self, program: str, heads: Sequence[Channel | None], fs: float | None = None
    ) -> "Layout":
        """A copy with the columns from a program's header. Those given as None are skipped."""
        columns = [
            (SKIPPED, Channel(""))
            if head is None or (kind == TEXT and head.is_lead is False)
            else (CLOCK, Channel(head.label, CLOCK))
            if kind == CLOCK
            else (NUMBER, head)
            for head, kind in zip_longest(heads, self.kinds)
        ]
        if all(kind != NUMBER for kind, _ in columns):
            raise BadRecord(NO_TABLE)
        kinds, named = zip(*columns, strict=True)
        format = f"text ({program})"
        return replace(self, kinds=kinds, heads=named, fs=fs, notes=(), format=format)


def layout_below(lines: Sequence[str], header: int) -> Layout:
    """The layout of the rows below a header of that many lines."""
    return infer_layout([""] * header + list(lines[header:]))


def infer_layout(lines: Sequence[str], least_numeric: float = LEAST_NUMERIC) -> Layout:
    """Infer the layout of a table that no dialect recognises."""
    notation = infer_notation(lines, least_numeric)
    rows = [notation.split(line) for line in lines]
    body = [row for row in rows if _is_samples(row, notation, least_numeric)]
    if not body:
        raise BadRecord(NO_TABLE)
    widths = Counter(map(len, body))
    width = usual = widths.most_common(1)[0][0]
    while width > 1 and not any(row[width - 1] for row in rows if len(row) == usual):
        width -= 1  # a delimiter ends each line
    longer = frozenset(n for n, count in widths.items() if n > usual and count >= RECURRING)
    rows = [row[:width] if len(row) in longer else row for row in rows]
    columns = list(zip(*(row[:width] for row in body if len(row) >= width), strict=True))
    kinds = [_kind(column, notation) for column in columns]
    first = _first_line(rows, kinds, notation)
    above = [line for line, row in zip(lines[:first], rows, strict=False) if any(row)]
    heads = read_heads(above, notation, width)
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
    notes += tuple(Note("text_column", {"column": n + 1}) for n in range(width) if kinds[n] == TEXT)
    return Layout(notation, first, tuple(kinds), tuple(heads), fs, scalp, notes, longer)


def _first_line(rows: Sequence[Sequence[str]], kinds: Sequence[str], notation: Notation) -> int:
    """The first line of samples. Titles may hold numbers too, so three successive rows must fit."""
    content = [n for n, row in enumerate(rows) if any(row)]
    fits = [_fits(rows[n], kinds, notation) for n in content]
    at = next((at for at in range(len(content)) if all(fits[at : at + 3])), None)
    if at is None:
        raise BadRecord(NO_TABLE)
    # Report an early row of samples with one bad cell, rather than skip it as part of the header.
    for n in range(at):
        row = rows[content[n]]
        values = sum(map(notation.is_value, filter(None, row)))
        numeric = len(row) >= len(kinds) and values >= max(len(kinds) - 1, 2)
        is_header = re.fullmatch(r"\D+", row[0]) or _numbers_the_columns(row[1:], [])
        if numeric and not fits[n] and not is_header:
            cause = f"Line {content[n] + 1} is not a row of {len(kinds)} numbers."
            raise BadRecord(f"{cause} Correct or delete it.")
    if at and at + 1 < len(content) and set(rows[content[at]]) <= DASHES:
        return content[at + 1]  # a rule under the header, or dashes in place of units
    following = rows[content[at + 1]] if at + 1 < len(content) else []
    return content[at] + _numbers_the_columns(rows[content[at]], following)


def _is_samples(row: Sequence[str], notation: Notation, least_numeric: float) -> bool:
    filled = [cell for cell in row if cell.lower() not in MISSING]
    return bool(filled) and sum(map(notation.is_value, filled)) > least_numeric * len(filled)


def _kind(cells: Sequence[str], notation: Notation) -> str:
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    if sum(clock_seconds(cell) is not None for cell in filled) > len(filled) / 2:
        return CLOCK
    words = sum(notation.number(cell) is None for cell in filled)
    return TEXT if words > len(filled) / 2 else NUMBER


def _fits(row: Sequence[str], kinds: Sequence[str], notation: Notation) -> bool:
    if len(row) < len(kinds) - 1 or any(row[len(kinds) :]):
        return False
    cells = zip(row, kinds, strict=False)
    return all(kind == TEXT or notation.is_value(cell) for cell, kind in cells)


def _numbers_the_columns(row: Sequence[str], following: Sequence[str]) -> bool:
    """Whether a row is a header such as ``0,1,2,3``, as pandas writes for unnamed columns."""
    cells = [cell for cell in row if cell]
    if not any(cells == [str(n + at) for n in range(len(cells))] for at in (0, 1)):
        return False
    goes_on = list(following[:1]) == [str(int(cells[0]) + 1)] if cells else True
    return len(cells) > 2 or (cells[:1] == ["0"] and (row[0] == "" or not goes_on))
