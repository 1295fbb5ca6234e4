"""The layout of a table, from its first lines: where the samples start, and their columns.

Of the lines above the samples, only labels, units and the sampling rate are kept.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

from nsca.readers.contents import Channel
from nsca.readers.formats.axes import CLOCK, COUNTER_LABEL, SHORT_CLOCK, TIME_LABEL
from nsca.readers.formats.text.notation import (
    DATE,
    LEAD_OFF,
    MISSING,
    STAMP,
    Notation,
    infer_notation,
)
from nsca.readers.roles import OTHER, role_of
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

HEADER_ROWS = 4  # labels, units, and what some recorders add
UNIT = re.compile(
    r"(?i)[\[(]?([munµμ]?(v|s|sec)|min|(milli|micro)?(seconds?|volts?)|hh:mm:ss\S*|samples?|"
    r"a\.?u\.?|adu|counts|%|bpm|mm ?hg|[kh]?pa|°[cf]|k?ohms?|-?)[\])]?"
)
LABEL_WITH_UNIT = re.compile(r"(.*?)\s*(?:[\[(]([^\])]*)[\])]|[_/ ]([muµμ]V))")
STATED_RATE = re.compile(
    r"(?i)\b(?:fs|sampl\w*[ _]?(?:rate|freq\w*)|abtastrate)\b(?: ?[\[(](k?hz)[\])])?[\s:=,;\"']*"
    r"(\d{1,2}[ .,]\d00(?![\d.,e])|\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)\s*(k?hz)?"
)
_INTERVAL = r"(?P<number>\d{1,9}(?:[.,]\d{1,12})?(?:e-\d)?) ?(?P<unit>[muµ]?s)(?:ec\w*)?\b"
STATED_INTERVALS = (
    re.compile(rf"(?i){_INTERVAL} ?(?:/|per) ?sample"),
    re.compile(rf"(?i)\b(?:sampl\w*[ _]?(?:interval|period)|^interval)[\s:=,;]{{1,9}}{_INTERVAL}"),
)
OTHER_UNIT = re.compile(r"(?i)([mµu]?v|%|bits?|db|mm ?hg|g)(?!\w)")
PERSONAL = re.compile(
    r"(?i)patient|subject|\b((sur|vor|nach|first ?|last ?)?name|nom|nombre|naam|born|dob|geb\w*)\b|"
    r"\d{1,4}[./-]\d\d?[./-]\d{2,4}|\w:\s*$"
)
PLAIN_LABEL = re.compile(
    r"(?i)e[ckx]g|^[a-z]{0,2}\d{1,3}$|\b(lead|ch|chan|channel|signal|electrode|sensor|"
    r"left|right|upper|lower|top|bottom|middle)(\b|[\d_])"
)
# Whole words, unlike `TIME_LABEL`: a surname can hold any of them.
TIME_WORD = re.compile(
    r"(?i)(time(stamps?)?|zeit|temps|tiempo|tempo|tijd|elapsed|sample|index)(\b|_)|t(_|$)"
)


@dataclass(frozen=True)
class Layout:
    """How to read a table's rows. ``heads`` has the label and the unit of each column."""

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
            if head is None or (kind in (TEXT, DAY) and head.is_lead is False):
                kinds.append(SKIPPED)
            else:
                kinds.append(CLOCK if kind == CLOCK else NUMBER)
            head = head or Channel("")
            named.append(Channel(head.label, CLOCK) if kind == CLOCK else head)
        if NUMBER not in kinds:
            raise BadRecord(NO_TABLE)
        return replace(self, kinds=kinds, heads=named, fs=fs, notes=(), format=f"text ({program})")


def infer_layout(
    lines: Sequence[str],
    later: Iterable[str] = (),
    decimal: str | None = None,
    least_numeric: float = LEAST_NUMERIC,
) -> Layout:
    """Infer the layout of a table that no dialect recognises, from its first ``lines``.

    ``later`` and ``decimal`` are as in `infer_notation`. A row holds samples if values make up
    more than ``least_numeric`` of its characters. Raises `BadRecord` if there is no table.
    """
    with_digits = count_with_digits(lines)
    notation = infer_notation(lines, is_title, later if with_digits else (), decimal)
    rows = [notation.split(line) for line in lines]
    body = [row for row in rows if _numeric_share(row, notation) > least_numeric]
    if 4 * len(body) <= with_digits:
        raise BadRecord(NO_TABLE)
    width, longer = _width(rows, body)
    rows = [row[:width] if len(row) in longer else row for row in rows]
    columns = list(zip(*(row[:width] for row in body if len(row) >= width), strict=True))
    kinds = [_kind(column, notation) for column in columns]
    first = _first_line(rows, kinds, notation)
    above = [line for line, row in zip(lines[:first], rows, strict=False) if any(row)]
    _check_header(above, columns, notation)
    heads = _read_heads(above, notation, width)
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
    if longer:
        notes += (Note("extra_cells"),)
    last = notation.split(above[-1])[1:] if above and CLOCK in kinds else []
    if last and _numeric_share(last, notation) == 1:
        notes += (Note("text_line", {"line": first}),)  # it may be a row whose stamp is damaged
    notes += tuple(Note("text_column", {"column": n + 1}) for n in range(width) if kinds[n] == TEXT)
    return Layout(notation, first, kinds, heads, fs, scalp, notes, longer)


def count_with_digits(lines: Iterable[str]) -> int:
    return sum(bool(re.search(r"\d", line)) for line in lines)


def _width(rows: Sequence[list[str]], body: Sequence[list[str]]) -> tuple[int, frozenset[int]]:
    """The number of columns, and the greater lengths that recur among the rows of samples."""
    lengths = Counter(map(len, body))
    width = usual = lengths.most_common(1)[0][0]
    while width > 1 and not any(row[width - 1] for row in rows if len(row) == usual):
        width -= 1  # a delimiter ends each line
    return width, frozenset(n for n, count in lengths.items() if n > usual and count >= RECURRING)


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
    return content[at] + 1 if _numbers_the_columns(rows[content[at]], following) else content[at]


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


def is_title(cell: str) -> bool:
    """Whether a cell names a time, a counter or a kind of channel."""
    words = TIME_LABEL.search(cell) or COUNTER_LABEL.match(cell) or "ecg" in cell.lower()
    return bool(words or role_of(cell))


def _read_heads(above: Sequence[str], notation: Notation, width: int) -> list[Channel]:
    """A label and a unit for each column; empty where no row gives them."""
    candidates = (_cells(line, notation, width) for line in above[-HEADER_ROWS:])
    rows = [row for row in candidates if row]
    unit_rows = [row for row in rows if sum(bool(UNIT.fullmatch(c)) for c in row) > width / 2]
    units = [cell.strip("[]()") for cell in unit_rows[-1]] if unit_rows else [""] * width
    # A title can have as many cells as there are columns. So a row that isn't right above the
    # samples or their units counts only if it has a recognised label.
    before_units = above[:-1] if unit_rows else above
    nearest = _cells(before_units[-1], notation, width) if before_units else None
    named = [row for row in rows if row not in unit_rows and (_recognised(row) or row == nearest)]
    named = [row for row in named if _recognised(row) or not any(map(PERSONAL.search, row))]
    labels = max(reversed(named), key=_recognised, default=[""] * width)
    return _heads_of(labels, units)


def _heads_of(labels: Sequence[str], units: Sequence[str]) -> list[Channel]:
    """The channels that these cells describe, marked where a cell could be a patient's name."""
    cells = [cell for cell in labels if cell]
    stems = Counter(re.sub(r"\d{1,3}", "#", cell) for cell in cells if re.search(r"[^\W\d]", cell))

    def is_label(cell: str) -> bool:
        is_numbered = re.search(r"\d", cell) and stems[re.sub(r"\d{1,3}", "#", cell)] > 1
        return bool(is_numbered or _head_of(cell).unit or role_of(cell) or PLAIN_LABEL.search(cell))

    starts_with_time = bool(cells and TIME_WORD.match(_head_of(cells[0]).label))
    all_are_labels = starts_with_time or all(len(cell) == 1 for cell in cells)
    is_header = sum(map(is_label, cells)) > len(cells) / 2  # Thornton alone is no thorax
    heads = []
    for label, unit in zip(labels, units, strict=True):
        is_certain = all_are_labels or (is_header and is_label(label))
        heads.append(replace(_head_of(label, unit), may_be_title=not is_certain))
    return heads


def _head_of(label: str, unit: str = "") -> Channel:
    """A column's label and unit, from ``Abdomen 1 (uV)`` and the like."""
    found = LABEL_WITH_UNIT.fullmatch(label)
    if found:
        own_unit = found[2] or found[3] or ""
        if UNIT.fullmatch(own_unit):
            return Channel(found[1], unit or own_unit)
    return Channel(label, unit)


def stated_rate(titles: Sequence[str]) -> tuple[float | None, Notes]:
    """The leads' sampling rate as stated in the title lines; None and a note if they conflict."""
    rates: dict[tuple[bool, ...], set[float]] = {}  # ranked by (is of the ECG, is explicit)
    for line in titles:
        for found, hz in _rates_in(line):
            subject = re.split(r"[;,|]", line[: found.start()])[-1]
            if hz and role_of(subject) != OTHER:
                is_of_ecg = bool(re.search(r"(?i)e[ckx]g|abd", subject))
                is_explicit = bool(re.search(r"(?i)sampl|abtast|hz", found[0]))
                rates.setdefault((is_of_ecg, is_explicit), set()).add(hz)
    best = sorted(rates[max(rates)]) if rates else []
    if len(best) > 1:
        listed = " and ".join(f"{hz:g}" for hz in best)
        return None, (Note("ambiguous_rate", {"rates": listed}),)
    return (best[0] if best else None), ()


def _rates_in(line: str) -> Iterator[tuple[re.Match[str], float]]:
    for found in STATED_RATE.finditer(line):
        if not found[3] and OTHER_UNIT.match(line, found.end()):
            continue  # as in "FS = 400 mV", where FS is the full scale
        if "k" in (found[1] or found[3] or "").lower():
            yield found, 1000 * float(found[2].replace(",", ".").replace(" ", ""))
        else:
            digits = re.sub(r"^(\d\d?)[ .,](\d00)$", r"\1\2", found[2])
            yield found, float(digits.replace(",", "."))
    for found in (each for pattern in STATED_INTERVALS for each in pattern.finditer(line)):
        interval = float(found["number"].replace(",", "."))
        if interval:
            per_second = {"m": 1e3, "u": 1e6, "µ": 1e6, "s": 1}[found["unit"][0].lower()]
            yield found, round(per_second / interval, 6)


def _cells(line: str, notation: Notation, width: int) -> list[str] | None:
    """A line's cells, if it has one for each column."""
    line = line.lstrip("#% ")
    if notation.delimiter == " ":
        line = re.sub(r"(?<=\w) (?=[(\[])", "", line)  # "Time (s)" is one name
        if len(notation.split(line)) > width:
            line = re.sub(r"(?<=[^\W\d]) (?=\d+(\s|$))", "_", line)  # and so is "Abdomen 1"
    cells = notation.split(line)
    if len(cells) == width - 1:  # R omits the row numbers' title; others omit an empty last one
        cells = ["", *cells] if line[-1:] == '"' else [*cells, ""]
    if len(cells) < width or any(cells[width:]) or not re.search(r"[^\W_]", line):
        return None
    titled = width if cells[0] else width - 1  # row numbers need no title
    is_full = sum(map(bool, cells)) > titled / 2 or all(map(UNIT.fullmatch, cells))
    return cells[:width] if is_full else None


def _recognised(row: Sequence[str]) -> int:
    """How many of a row's cells name a time or a kind of channel."""
    if PERSONAL.search(row[0]) and not any(role_of(cell) for cell in row[1:]):
        return 0
    return sum(is_title(cell) and not COUNTER_LABEL.match(cell) for cell in row)
