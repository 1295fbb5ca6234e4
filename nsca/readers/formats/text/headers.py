"""Labels, units and the sampling rate from the lines above the samples. The rest is discarded."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from nsca.readers.contents import Channel
from nsca.readers.formats.text.notation import Notation
from nsca.readers.roles import COUNTER_LABEL, OTHER, TIME_LABEL, role_of
from nsca_core.notes import Note, Notes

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


def is_title(cell: str) -> bool:
    """Whether a cell names a time, a counter or a kind of channel."""
    words = TIME_LABEL.search(cell) or COUNTER_LABEL.match(cell) or "ecg" in cell.lower()
    return bool(words or role_of(cell))


def read_heads(above: Sequence[str], notation: Notation, width: int) -> list[Channel]:
    """A label and a unit for each column; empty where no row gives them."""
    rows = [row for line in above[-HEADER_ROWS:] if (row := _cells(line, notation, width))]
    of_units = [row for row in rows if sum(bool(UNIT.fullmatch(c)) for c in row) > width / 2]
    units = [cell.strip("[]()") for cell in of_units[-1]] if of_units else [""] * width
    # A title can have as many cells as there are columns. So a row that isn't right above the
    # samples or their units counts only if it has a recognised label.
    before_units = above[:-1] if of_units else above
    nearest = _cells(before_units[-1], notation, width) if before_units else None
    named = [row for row in rows if row not in of_units and (_known(row) or row == nearest)]
    named = [row for row in named if _known(row) or not any(map(PERSONAL.search, row))]
    labels = max(reversed(named), key=_known, default=[""] * width)
    return _heads_of(labels, units)


def _heads_of(labels: Sequence[str], units: Sequence[str]) -> list[Channel]:
    """The channels that these cells describe, marked where a cell could be a patient's name."""
    cells = [cell for cell in labels if cell]
    stems = Counter(re.sub(r"\d{1,3}", "#", cell) for cell in cells if re.search(r"[^\W\d]", cell))

    def is_label(cell: str) -> bool:
        is_numbered = re.search(r"\d", cell) and stems[re.sub(r"\d{1,3}", "#", cell)] > 1
        return bool(is_numbered or head_of(cell).unit or role_of(cell) or PLAIN_LABEL.search(cell))

    starts_with_time = bool(cells and TIME_WORD.match(head_of(cells[0]).label))
    all_count = starts_with_time or all(len(cell) == 1 for cell in cells)
    is_header = sum(map(is_label, cells)) > len(cells) / 2  # Thornton alone is no thorax
    return [
        replace(
            head_of(label, unit), may_be_title=not (all_count or (is_header and is_label(label)))
        )
        for label, unit in zip(labels, units, strict=True)
    ]


def head_of(label: str, unit: str = "") -> Channel:
    """A column's label and unit, from ``Abdomen 1 (uV)`` and the like."""
    found = LABEL_WITH_UNIT.fullmatch(label)
    if found and UNIT.fullmatch(inside := found[2] or found[3] or ""):
        return Channel(found[1], unit or inside)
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
    return next(iter(best), None), ()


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
        if interval := float(found["number"].replace(",", ".")):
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
    full = 2 * sum(map(bool, cells)) > width - (cells[0] == "") or all(map(UNIT.fullmatch, cells))
    return cells[:width] if full else None


def _known(row: Sequence[str]) -> int:
    """How many of a row's cells name a time or a kind of channel."""
    if PERSONAL.search(row[0]) and not any(role_of(cell) for cell in row[1:]):
        return 0
    return sum(is_title(cell) and not COUNTER_LABEL.match(cell) for cell in row)
