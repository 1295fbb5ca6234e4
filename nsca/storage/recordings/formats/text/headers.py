"""What the lines above the samples say: labels, units and the rate. The rest is not kept."""

import re
from collections.abc import Sequence

from nsca.storage.recordings.contents import Channel
from nsca.storage.recordings.formats.columns import TIME_LABEL
from nsca.storage.recordings.formats.text.cells import Dialect
from nsca.storage.recordings.roles import role_of

HEADER_ROWS = 4  # labels, units, and what some recorders add
UNIT = re.compile(
    r"(?i)[\[(]?([munµμ]?(v|s|sec)|min|(milli|micro)?(seconds?|volts?)|hh:mm:ss\S*|samples?|"
    r"a\.?u\.?|adu|%|bpm|mm ?hg|[kh]?pa|-?)[\])]?"
)
LABEL_WITH_UNIT = re.compile(r"(.*?)\s*(?:[\[(]([^\])]*)[\])]|[_/ ]([muµμ]V))")
STATED_RATE = re.compile(
    r"(?i)\b(?:fs|sampl\w*[ _]?(?:rate|freq\w*)|abtastrate)\b(?: ?[\[(](k?hz)[\])])?[\s:=,;\"']*"
    r"(\d{1,2}[ .,]\d00(?![\d.,e])|\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)\s*(k?hz)?"
)
PERSONAL = re.compile(
    r"(?i)patient|subject|\b((sur|vor|nach|first ?|last ?)?name|nom|nombre|naam|born|dob|geb\w*)\b|"
    r"\d{1,4}[./-]\d\d?[./-]\d{2,4}|\w:\s*$"
)


def read_heads(above: Sequence[str], dialect: Dialect, width: int) -> list[Channel]:
    """A label and a unit for each column; empty where no row gives them."""
    rows = [row for line in above[-HEADER_ROWS:] if (row := _cells(line, dialect, width))]
    of_units = [row for row in rows if sum(bool(UNIT.fullmatch(c)) for c in row) > width / 2]
    units = [cell.strip("[]()") for cell in of_units[-1]] if of_units else [""] * width
    # A title can have as many cells as there are columns. So a row that isn't right above the
    # samples or their units must name something that we know.
    before_units = above[:-1] if of_units else above
    nearest = _cells(before_units[-1], dialect, width) if before_units else None
    named = [row for row in rows if row not in of_units and (_known(row) or row == nearest)]
    named = [row for row in named if _known(row) or not any(map(PERSONAL.search, row))]
    labels = max(reversed(named), key=_known, default=[""] * width)
    return [head_of(label, unit) for label, unit in zip(labels, units, strict=True)]


def head_of(label: str, unit: str = "") -> Channel:
    """A column's label and unit, from ``Abdomen 1 (uV)`` and the like."""
    found = LABEL_WITH_UNIT.fullmatch(label)
    if found and UNIT.fullmatch(inside := found[2] or found[3] or ""):
        return Channel(found[1], unit or inside)
    return Channel(label, unit)


def stated_rate(titles: Sequence[str]) -> float | None:
    for found in filter(None, map(STATED_RATE.search, titles)):
        if "k" in (found[1] or found[3] or "").lower():
            return 1000 * float(found[2].replace(",", ".").replace(" ", "")) or None
        digits = re.sub(r"^(\d\d?)[ .,](\d00)$", r"\1\2", found[2])
        return float(digits.replace(",", ".")) or None
    return None


def _cells(line: str, dialect: Dialect, width: int) -> list[str] | None:
    """A line's cells, if it has one for each column."""
    line = line.lstrip("#% ")
    if dialect.delimiter == " ":
        line = re.sub(r"(?<=\w) (?=[(\[])", "", line)  # "Time (s)" is one name
        if len(dialect.split(line)) > width:
            line = re.sub(r"(?<=[^\W\d]) (?=\d+(\s|$))", "_", line)  # and so is "Abdomen 1"
    cells = dialect.split(line)
    if len(cells) == width - 1:  # R names no column of row numbers; a last one may be empty
        cells = ["", *cells] if line[-1:] == '"' else [*cells, ""]
    if len(cells) < width or any(cells[width:]) or not re.search(r"[^\W_]", line):
        return None
    full = 2 * sum(map(bool, cells)) > width - (cells[0] == "") or all(map(UNIT.fullmatch, cells))
    return cells[:width] if full else None


def _known(row: Sequence[str]) -> int:
    """How many of a row's cells name a time or a kind of channel."""
    if PERSONAL.search(row[0]) and not any(role_of(cell) for cell in row[1:]):
        return 0
    return sum(
        bool(role_of(cell) or TIME_LABEL.search(cell) or "ecg" in cell.lower()) for cell in row
    )
