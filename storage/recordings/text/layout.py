"""The layout of a table, inferred from its first lines: dialect, titles, names and units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from nsca.storage.recordings.contents import Channel
from nsca.storage.recordings.text.cells import MISSING, Dialect, clock_seconds
from nsca_core.errors import BadRecord

NUMBER, CLOCK, TEXT = "number", "clock", "text"
JUDGED_LINES = 60
UNIT = re.compile(
    r"(?i)[\[(]?([munµμ]?(v|s|sec)|(milli|micro)?(seconds?|volts?)|hh:mm:ss\S*|samples?|a\.?u\.?|adu|%|bpm|mmhg|-?)[\])]?"
)
LABEL_WITH_UNIT = re.compile(r"(.*?)\s*(?:[\[(]([^\])]*)[\])]|[_/ ]([muµμ]V))")
STATED_RATE = re.compile(
    r"(?i)\b(?:fs|sampl\w*[ _]?(?:rate|freq\w*)|abtastrate)\b(?: ?[\[(](k?hz)[\])])?[\s:=,;\"']*"
    r"(\d+(?:[.,]\d{3}(?!\d))*(?:[.,]\d+)?)\s*(k?hz)?"
)
PERSONAL = re.compile(r"(?i)patient|subject|\bname\b|\bborn\b|\bdob\b|\w:(\s|$)")
NO_TABLE = (
    "The file holds no table of numbers, so it is no recording. Check that it is the right one."
)


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    first_line: int  # of the samples
    kinds: tuple[str, ...]  # of each column
    heads: tuple[Channel, ...]
    fs: float | None  # if a title states it


def infer_layout(lines: Sequence[str]) -> Layout:
    dialect = infer_dialect(lines)
    rows = [dialect.split(line) for line in lines]
    width = _usual_width([row for row in rows if _is_samples(row, dialect)])
    body = [row for row in rows if len(row) >= width and _is_samples(row, dialect)]
    kinds = tuple(_kind([row[n] for row in body], dialect) for n in range(width))
    fits = [_fits(row, kinds, dialect) for row in rows]
    # Titles may hold numbers too, so the samples start with the first few rows that all fit.
    content = [n for n, row in enumerate(rows) if any(row)]
    starts = (n for at, n in enumerate(content) if all(fits[m] for m in content[at : at + 3]))
    first = next(starts, None)
    if first is None or NUMBER not in kinds:
        raise BadRecord(NO_TABLE)
    if _numbers_the_columns(rows[first]):
        first += 1
    above = [line for line, row in zip(lines[:first], rows, strict=False) if any(row)]
    if sum(_is_samples(row, dialect) and len(row) == width for row in rows[:first]) > 1:
        broken = next(n for n in content if not fits[n] and any(fits[:n]))
        raise BadRecord(
            f"Line {broken + 1} is no row of {width} numbers like the rest. Mend or delete it."
        )
    heads = _heads(above, dialect, width)
    heads = [
        Channel(h.label, CLOCK) if kind == CLOCK else h
        for h, kind in zip(heads, kinds, strict=True)
    ]
    return Layout(dialect, first, kinds, tuple(heads), stated_rate(above))


def infer_dialect(lines: Sequence[str]) -> Dialect:
    """The delimiter and decimal mark under which the most cells of the sample are numbers."""
    content = [line for line in lines if re.search(r"\d", line)]
    sample = [
        line[:2000]
        for line in content[len(content) // 2 :: max(1, len(content) // (2 * JUDGED_LINES))]
    ]
    dialects = [Dialect(*pair) for pair in product("\t;| ,", ".,")]
    shares = {dialect: _numeric_share(sample, dialect) for dialect in dialects}
    best = max(dialects, key=shares.__getitem__)  # the first of equals
    if shares[best] < 0.4:
        raise BadRecord(NO_TABLE)
    single = all(len(best.split(line)) == 1 for line in sample)
    if single and best.decimal == "," and shares[Dialect(",", ".")] == shares[best]:
        return _one_column_or_two(lines, sample, best)
    return best


def stated_rate(titles: Sequence[str]) -> float | None:
    for title in titles:
        if found := STATED_RATE.search(title):
            kilo = "k" in (found[1] or found[3] or "").lower()
            digits = found[2] if kilo else re.sub(r"^(\d{1,2})[.,](\d{3})(?!\d)", r"\1\2", found[2])
            return float(digits.replace(",", ".")) * (1000 if kilo else 1)
    return None


def _is_value(cell: str, dialect: Dialect) -> bool:
    return dialect.number(cell) is not None or clock_seconds(cell) is not None


def _is_samples(row: Sequence[str], dialect: Dialect) -> bool:
    filled = [cell for cell in row if cell.lower() not in MISSING]
    return bool(filled) and 2 * sum(_is_value(cell, dialect) for cell in filled) >= len(filled)


def _numeric_share(sample: Sequence[str], dialect: Dialect) -> float:
    """The share of the lines' characters that lie in numbers, if the delimiter is in use at all."""
    rows = [dialect.split(line) for line in sample]
    if dialect.delimiter != " " and all(len(row) == 1 for row in rows):
        return 0.0
    cells = [cell for row in rows for cell in row if cell]
    total = sum(map(len, cells))
    return sum(len(cell) for cell in cells if _is_value(cell, dialect)) / total if total else 0.0


def _one_column_or_two(lines: Sequence[str], sample: Sequence[str], one: Dialect) -> Dialect:
    """Lines such as ``12,5`` hold one number with a decimal comma, or two whole numbers."""
    if any(re.search(r",0\d|^-0,|^[^,]*$|\"", line.strip()) for line in sample):
        return one
    if names := next((line for line in lines if re.search(r"[^\W\d]", line)), None):
        return Dialect(",", ".") if "," in names else one
    raise BadRecord(
        "Lines such as 12,5 could be one number with a decimal comma or two whole numbers. "
        "Add a first row that names the columns."
    )


def _usual_width(rows: Sequence[Sequence[str]]) -> int:
    """The number of columns, less the empty ones that a closing delimiter makes."""
    if not rows:
        raise BadRecord(NO_TABLE)
    return Counter(map(len, rows)).most_common(1)[0][0]


def _kind(cells: Sequence[str], dialect: Dialect) -> str:
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    if sum(clock_seconds(cell) is not None for cell in filled) > len(filled) / 2:
        return CLOCK
    return (
        TEXT if sum(dialect.number(cell) is None for cell in filled) > len(filled) / 2 else NUMBER
    )


def _fits(row: Sequence[str], kinds: Sequence[str], dialect: Dialect) -> bool:
    if len(row) < len(kinds) - 1 or any(row[len(kinds) :]):
        return False
    return all(
        kind == TEXT or _is_value(cell, dialect) for cell, kind in zip(row, kinds, strict=False)
    )


def _numbers_the_columns(row: Sequence[str]) -> bool:
    """Whether a row is a header such as ``0,1,2,3``."""
    cells = [cell for cell in row if cell]
    return len(cells) > 2 and any(
        cells == [str(n + at) for n in range(len(cells))] for at in (0, 1)
    )


def _heads(above: Sequence[str], dialect: Dialect, width: int) -> list[Channel]:
    """Labels and units from the last rows above the samples. Titles aren't kept."""
    rows = []
    for line in above[-2:]:
        line = line.lstrip("#% ")
        if dialect.delimiter == " ":  # "Time (s)" is one name
            line = re.sub(r"(?<=\w) (?=[(\[])", "", line)
        cells = dialect.split(line)
        if len(cells) == width - 1:  # R names no column of row numbers; a last one may be empty
            cells = ["", *cells] if line[-1:] == '"' else [*cells, ""]
        fits = (
            len(cells) >= width
            and not any(cells[width:])
            and not PERSONAL.search(line.replace("hh:mm:ss", ""))
        )
        if fits and (sum(map(bool, cells)) > width / 2 or all(map(UNIT.fullmatch, cells))):
            rows.append(cells[:width])
        else:
            rows.clear()
    units = [""] * width
    if rows and sum(bool(UNIT.fullmatch(cell)) for cell in rows[-1]) > width / 2:
        units = [cell.strip("[]()") for cell in rows.pop()]
    return [
        head_of(label, unit)
        for label, unit in zip(rows[-1] if rows else [""] * width, units, strict=True)
    ]


def head_of(label: str, unit: str = "") -> Channel:
    """A column's label and unit, from ``Abdomen 1 (uV)`` and the like."""
    if found := LABEL_WITH_UNIT.fullmatch(label):
        return Channel(found[1], unit or found[2] or found[3] or "")
    return Channel(label, unit)
