"""The layout of a table, from its first lines: where the samples start, and their columns."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

from nsca.readers.contents import Channel
from nsca.readers.formats.text.headers import is_title, read_heads, stated_rate
from nsca.readers.formats.text.notation import (
    DATE,
    LEAD_OFF,
    MISSING,
    STAMP,
    Notation,
    infer_notation,
)
from nsca.readers.roles import CLOCK, SHORT_CLOCK
from nsca_core.errors import BadRecord
from nsca_core.notes import Note, Notes

NUMBER, DAY, TEXT, SKIPPED = "number", "day", "text", "skipped"  # with CLOCK, the kinds of column
LEAST_NUMERIC = 0.4  # the share of a row's characters that are values; low, to allow for words
RECURRING = 3  # this many rows with the same extra cells are part of the format, not an error
REMARKS = re.compile(r"(?i)comment|kommentar|note|remark|event|mark|annot|label")
NO_TABLE = (
    "The file holds no table of numbers. Check that it is the right one, and write any dates like "
    "2024-03-04 12:00:00."
)


@dataclass(frozen=True)
class Layout:
    notation: Notation
    first_line: int  # of the samples
    kinds: Sequence[str]  # of each column
    heads: Sequence[Channel]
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
        kinds, named = list[str](), list[Channel]()
        for head, kind in zip_longest(heads, self.kinds):
            is_skipped = head is None or (kind in (TEXT, DAY) and head.is_lead is False)
            kinds.append(SKIPPED if is_skipped else CLOCK if kind == CLOCK else NUMBER)
            head = head or Channel("")
            named.append(Channel(head.label, CLOCK) if kind == CLOCK else head)
        if NUMBER not in kinds:
            raise BadRecord(NO_TABLE)
        return replace(self, kinds=kinds, heads=named, fs=fs, notes=(), format=f"text ({program})")


def layout_below(lines: Sequence[str], header: int) -> Layout:
    """The layout of the rows below a header of that many lines."""
    return infer_layout([""] * header + list(lines[header:]))


def infer_layout(
    lines: Sequence[str],
    later: Iterable[str] = (),
    decimal: str | None = None,
    least_numeric: float = LEAST_NUMERIC,
) -> Layout:
    """Infer the layout of a table that no dialect recognises. See `infer_notation`."""
    with_digits = sum(bool(re.search(r"\d", line)) for line in lines)
    notation = infer_notation(lines, is_title, later if with_digits else (), decimal)
    rows = [notation.split(line) for line in lines]
    body = [row for row in rows if _numeric_share(row, notation) > least_numeric]
    if 4 * len(body) <= with_digits:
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
    _check_header(above, columns, notation)
    heads = read_heads(above, notation, width)
    for number, head in enumerate(heads):
        if kinds[number] == CLOCK:
            is_short = re.fullmatch(r"\d\d?:\d\d([.,]\d+)?", max(columns[number], key=len))
            heads[number] = Channel(head.label, SHORT_CLOCK if is_short else CLOCK)
        elif REMARKS.search(head.label) or (kinds[number] == DAY and CLOCK not in kinds):
            kinds[number] = TEXT  # its first remark may come much later
    if NUMBER not in kinds:
        raise BadRecord(NO_TABLE)
    while first and above and len(rows[first - 1]) == width > 1 and not any(rows[first - 1]):
        first -= 1  # samples that are missing in every channel
    scalp = bool(re.search(r"(?i)scalp|\bdirect(\b|_|\d)", " ".join(above)))
    fs, notes = stated_rate(above)
    notes += (Note("extra_cells"),) if longer else ()
    last = notation.split(above[-1])[1:] if above and CLOCK in kinds else []
    if last and _numeric_share(last, notation) == 1:
        notes += (Note("text_line", {"line": first}),)  # it may be a row whose stamp is damaged
    notes += tuple(Note("text_column", {"column": n + 1}) for n in range(width) if kinds[n] == TEXT)
    return Layout(notation, first, kinds, heads, fs, scalp, notes, longer)


def _check_header(
    above: Sequence[str], columns: Sequence[Sequence[str]], notation: Notation
) -> None:
    """Refuse whole numbers in more columns than the header has, as decimal commas leave them."""
    titles = notation.split(above[-1]) if above and notation.delimiter == "," else []
    is_short = 1 < len(titles) < len(columns) and is_title(titles[0]) and '"' not in above[-1]
    if is_short and not any("." in cell for column in columns for cell in column):
        raise BadRecord(
            f"The header has {len(titles)} cells and the rows {len(columns)}, as if commas marked "
            "both decimals and columns. Save it with decimal points, or name every column."
        )


def _first_line(rows: Sequence[Sequence[str]], kinds: Sequence[str], notation: Notation) -> int:
    """The first line of samples. Titles may hold numbers too, so three successive rows must fit."""
    content = [n for n, row in enumerate(rows) if any(row)]
    fits = [_fits(rows[n], kinds, notation) for n in content]
    at = next((at for at in range(len(content)) if all(fits[at : at + 3])), None)
    if at is None:
        raise BadRecord(NO_TABLE)
    # An early row of samples with one bad cell is no part of the header, and is to be reported.
    damaged = {
        n for n in range(at) if not fits[n] and _is_damaged(rows[content[n]], kinds, notation)
    }
    header = max((n for n in range(at) if not (fits[n] or n in damaged)), default=-1)
    if max(damaged, default=-1) > header:
        return content[header + 1]
    following = rows[content[at + 1]] if at + 1 < len(content) else []
    if at and following and set(rows[content[at]]) <= {"", "-", "--"}:
        return content[at + 1]  # a rule under the header, or dashes in place of units
    return content[at] + _numbers_the_columns(rows[content[at]], following)


def _is_damaged(row: Sequence[str], kinds: Sequence[str], notation: Notation) -> bool:
    """Whether a row has all but one of the table's values, and doesn't start with a title."""
    cells = zip(row, kinds, strict=False)
    good = sum(bool(cell) and _kind([cell], notation) == kind != TEXT for cell, kind in cells)
    is_header = re.fullmatch(r"[^#\d]\D*", row[0]) or _numbers_the_columns(row[1:], [])
    wanted = max(len(kinds) - kinds.count(TEXT) - 1, 1)
    return len(row) >= len(kinds) > 1 and good >= wanted and not is_header


def _numeric_share(row: Sequence[str], notation: Notation) -> float:
    filled = [cell for cell in row if cell.lower() not in MISSING]
    values = (cell for cell in filled if notation.is_value(cell))
    return sum(map(len, values)) / max(sum(map(len, filled)), 1)


def _kind(cells: Sequence[str], notation: Notation) -> str:
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    if sum(notation.number(cell) is None for cell in filled) <= len(filled) / 2:
        return NUMBER
    for kind, pattern in ((CLOCK, STAMP), (DAY, DATE)):
        if sum(bool(pattern.fullmatch(cell)) for cell in filled) > len(filled) / 2:
            return kind
    return TEXT


def _fits(row: Sequence[str], kinds: Sequence[str], notation: Notation) -> bool:
    cells = zip(row, kinds, strict=False)
    is_plain = not any(row[len(kinds) :]) or row[len(kinds)].startswith(("#", "("))
    has_width = (len(row) >= len(kinds) - 1 and is_plain) or row == [LEAD_OFF]
    return has_width and all(kind in (TEXT, DAY) or notation.is_value(cell) for cell, kind in cells)


def _numbers_the_columns(row: Sequence[str], following: Sequence[str]) -> bool:
    """Whether a row is a header such as ``0,1,2,3``, as pandas writes for unnamed columns."""
    cells = [cell for cell in row if cell]
    if not any(cells == [str(n + at) for n in range(len(cells))] for at in (0, 1)):
        return False
    goes_on = list(following[:1]) == [str(int(cells[0]) + 1)] if cells else True
    return len(cells) > 2 or (cells[:1] == ["0"] and (row[0] == "" or not goes_on))
