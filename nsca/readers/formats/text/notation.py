"""How a table writes its cells, numbers and dates, and which notation fits its lines.

Recordings, traces, lists of beats and sheets of subjects all get their notation here.
"""

import csv
import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, compress, islice, zip_longest
from statistics import mode

from dateutil import parser

from nsca_core.errors import Argument, BadRecord

LEAD_OFF = "!"  # what Arduino sketches write, in place of a cell or of a row
MISSING = {"", "-", "--", "?", LEAD_OFF}
MISSING |= {"nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "<na>"}
BLANKS = " "  # as a delimiter, it stands for any run of spaces and tabs
DELIMITERS = "\t;|," + BLANKS  # of those that fit equally well, the first is taken
JUDGED_LINES, JUDGED_CHARACTERS, MOST_JUDGED_CELLS, MOST_LATER_LINES = 60, 4000, 20_000, 2000
# A delimiter's fit is the share of the text that it makes values of. A header with a cell for each
# column adds to that, and a value counts for less if it needs thousands separators.
HEADER_FIT, GROUPED_FIT = 0.5, 0.9
FEWEST_GROUPED = 5
OTHER_MARK = {".": ",", ",": "."}
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
# Titles of columns that are never in the thousands, and of those that seldom have three decimals.
SMALL_UNIT = re.compile(r"(?i)(\b|_)([fm]?hr\d?|bpm|s|sec\w*|m?v)\b|^(t|time|zeit)$")
LARGE_UNIT = re.compile(r"(?i)(\b|_)([uµμ]v|ms|g|grams?|samples?|counts?|adu)\b")
_TIDY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2019": "'"})
_PLAIN = {m: re.compile(rf"[+-]?(\d+[{m}]?\d*|[{m}]\d+)([eE][+-]?\d+)?", re.ASCII) for m in ".,"}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group} ']\d{{3}})+([{mark}]\d*)?", re.ASCII)
    for mark, group in OTHER_MARK.items()
}
DAY_S = 86_400.0
FIRST_DAY = 2  # of dated stamps, so that they can be told from times of day, which wrap round
_MONTH, _WEEKDAY = r"[^\W\d_]{3,9}\.?", r"(?:[^\W\d_]{2,10}[.,]{0,2} )?"
DATE = re.compile(
    rf"{_WEEKDAY}(?:\d{{1,4}}[-./] ?\d\d?[-./] ?\d{{1,4}}\.?|\d{{4}}-{_MONTH}-\d\d|\d{{8}}|"
    rf"\d+ days?|\d\d?\.?[\s/-]?{_MONTH}[\s/-]?\d{{2,4}}|{_MONTH}[\s-]+\d\d?,?[\s-]\d{{4}})"
)
STAMP = re.compile(
    rf"\[?(?:(?P<date>{DATE.pattern}|{_WEEKDAY}{_MONTH} +\d\d?)(?:,?\s+|[T_:]))?"
    r"(?P<fields>\d{1,9}(?::\d\d?){1,2}|(?<=\dT)\d{6}|(?<=\d )\d\d?\.\d\d\.\d\d)"
    r"(?P<fraction>[.,][0-9]+|:[0-9]{3})?\s?(?P<half>[AaPp]\.?\s?[Mm]\.?)?"
    r" ?(?:Z|[A-Z]{3,4}|(?P<sign>[+-])(?P<zone_h>[0-9]{2}):?(?P<zone_m>[0-9]{2}))?"
    r"(?: \d{4}| (?P<date_after>[\d/]{10}))?\]?"
)


@dataclass(frozen=True)
class Notation:
    delimiter: str
    decimal: str = "."
    has_thousands: bool = False  # 1,204 is a whole number; 1,204.5 and 1 204 are read without this

    def split(self, line: str) -> list[str]:
        if self.delimiter == BLANKS:
            cells = re.findall(r"\"[^\"]*\"(?!\S)|'[^']*'(?!\S)|[^ \t]+", line)
        elif '"' in line:
            cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        else:
            cells = line.split(self.delimiter)
        return [cell if cell == '"' else cell.strip().strip("'\"").strip() for cell in cells]

    def number(self, cell: str) -> float | None:
        """A cell's value: NaN if it marks a missing sample, None if it is not a number."""
        cell, group = cell.translate(_TIDY), OTHER_MARK[self.decimal]
        if _PLAIN[self.decimal].fullmatch(cell):
            return float(cell.replace(",", "."))
        if cell.lower() in MISSING or cell.lower().lstrip("+-") in ("inf", "infinity"):
            return math.nan
        may_be_decimal = group in cell and self.decimal not in cell
        if _GROUPED[self.decimal].fullmatch(cell) and (self.has_thousands or not may_be_decimal):
            return float(re.sub(f"[{group} ']", "", cell).replace(",", "."))
        return None

    def is_value(self, cell: str) -> bool:
        return self.number(cell) is not None or bool(STAMP.fullmatch(cell))


class Stamps:
    """Converts one column's stamps to seconds, in the order of its rows."""

    def __init__(self) -> None:
        self._date, self._day = "", 0

    def seconds(self, cell: str, date: str = "") -> float | None:
        # Some programs write midnight as the date alone.
        found = STAMP.fullmatch(cell) or STAMP.fullmatch(f"{cell} 0:00")
        if not found:
            return None
        date = found["date"] or found["date_after"] or date
        if date and date != self._date:
            self._day += _days_between(self._date, date) if self._date else FIRST_DAY
            self._date = date
        fields = list(map(int, re.findall(r"\d+(?=[:.])|\d\d?", found["fields"])))
        if len(fields) == 2:  # a spreadsheet shows a date with only the hour and the minute
            is_of_day = (date or found["half"]) and not found["fraction"]
            fields = [*fields, 0] if is_of_day else [0, *fields]
        hours, minutes, seconds = fields
        if found["half"]:
            hours = hours % 12 + (12 if found["half"][0] in "Pp" else 0)
        if found["sign"]:
            zone_minutes = 60 * int(found["zone_h"]) + int(found["zone_m"])
            minutes += zone_minutes if found["sign"] == "-" else -zone_minutes
        fraction = float("0." + found["fraction"][1:]) if found["fraction"] else 0.0
        return DAY_S * self._day + 3600 * hours + 60 * minutes + seconds + fraction


def _days_between(earlier: str, later: str) -> int:
    """Day and month are in the order that gives the shortest step: no record lasts a month."""
    starts_with_year = re.match(r"\d{4}", earlier)
    orders = [(False, True)] if starts_with_year else [(False, False), (True, False), (False, True)]
    with suppress(ValueError, OverflowError):
        readers = (parser.parserinfo(*order) for order in orders)  # day first, and year first
        steps = (parser.parse(later, each) - parser.parse(earlier, each) for each in readers)
        return min(steps, key=abs).days
    numbers = (re.search(r"\d{1,9}", date) for date in (earlier, later))
    first, second = (int(found[0]) if found else 0 for found in numbers)
    return max(second - first, 1)  # a count of days, or a month's name in another language


def infer_notation(
    head: Sequence[str],
    is_title: Callable[[str], object],
    later: Iterable[str] = (),
    decimal: str | None = None,
) -> Notation:
    """The notation of a table of numbers. ``is_title`` knows a column's title.

    The ``later`` lines are read only if the ``head`` leaves a doubt. Where two notations fit all
    lines and differ, the user's ``decimal`` mark decides; without one, that raises `BadRecord`.
    """
    best = best_delimiters(head, is_title)
    delimiter = best[0]
    if best == [",", BLANKS] and not any(re.search(r"\d, |\d \d", line) for line in head[-9:]):
        delimiter = _comma_or_blanks(head, later, decimal)
    split = Notation(delimiter).split
    width = _usual_width(split(line) for line in head[len(head) // 2 :] if line.strip())
    rows = [row for row in map(split, head) if len(row) == width]
    if not _evident_mark(chain(*rows[-JUDGED_LINES:])):
        marks = re.compile(r'\.|"[^"]*,' if delimiter == "," else "[.,]")
        rows += map(split, islice(filter(marks.search, later), MOST_LATER_LINES))
    is_quoted = width == 1 and any('"' in line for line in head[-9:])
    columns = [set(column) for column in zip_longest(*rows, fillvalue="")]
    marked = notation_of(columns, "," if is_quoted else delimiter, decimal)
    return replace(marked, delimiter=delimiter)


def best_delimiters(
    head: Sequence[str], is_title: Callable[[str], object], among: str = DELIMITERS
) -> list[str]:
    """The delimiters that fit a table's first lines best, in order of preference."""
    lines = [line[:JUDGED_CHARACTERS] for line in head if line.strip()]
    numeric = [line for line in lines if re.search(r"\d", line)] or lines
    body = numeric[len(numeric) // 2 :: 1 + len(numeric) // (2 * JUDGED_LINES)]
    worded = [line.lstrip("#% ") for line in lines if re.search(r"[^\W\d_eE]", line)][:JUDGED_LINES]

    def fit(delimiter: str) -> tuple[float, bool]:
        split = Notation(delimiter).split
        rows = list(map(split, body))
        width = _usual_width(rows)
        fitting = range(max(width, 2), width + 1 if delimiter == BLANKS else JUDGED_CHARACTERS)
        has_header = any(len(r) in fitting and any(map(is_title, r)) for r in map(split, worded))
        cells = list(chain(*rows)) if width > 1 or delimiter == BLANKS else []
        values = max(sum(len(cell) * _cell_fit(cell, mark) for cell in cells) for mark in ".,")
        share = values / max(sum(map(len, cells)), 1)
        return share + (HEADER_FIT if has_header else 0), bool(cells)

    fits = {delimiter: fit(delimiter) for delimiter in among}
    return [delimiter for delimiter in among if fits[delimiter] == max(fits.values())]


def notation_of(columns: Sequence[set[str]], delimiter: str, decimal: str | None) -> Notation:
    """The marks that fit these cells. Only numbers such as 1,204 fit both a decimal and a group."""
    ambiguous = [[cell for cell in column if AMBIGUOUS.fullmatch(cell)] for column in columns]
    mark = _evident_mark(chain(*columns)) or _likely_mark(columns, ambiguous, delimiter, decimal)
    plain, grouped = Notation(delimiter, mark), Notation(delimiter, mark, has_thousands=True)
    for column, cells in zip(columns, ambiguous, strict=True):
        # Among plain decimals, a number with the other mark is a slip of the hand.
        decimals = [cell for cell in column if mark in cell and plain.number(cell) is not None]
        is_grouped = not decimals or any(OTHER_MARK[mark] in cell for cell in decimals)
        if is_grouped and any(mark not in cell for cell in cells):
            return grouped
    return plain


def _likely_mark(
    columns: Sequence[set[str]], ambiguous: list[list[str]], delimiter: str, decimal: str | None
) -> str:
    """The decimal mark where the cells don't show it. Each column has its ``ambiguous`` cells."""
    marks = {cell[-4] for cell in chain(*ambiguous)}
    if not marks:
        return "."
    usual = "," if delimiter == ";" or (delimiter == BLANKS and marks == {","}) else "."
    if len(marks) > 1:
        return usual
    written = marks.pop()
    # Between commas a point is nearly always a decimal one, so a few cells don't overrule that.
    is_few = delimiter == "," and written == "." and sum(map(len, ambiguous)) < FEWEST_GROUPED
    if not is_few and any(map(_passes_a_thousand, columns, ambiguous)):
        return OTHER_MARK[written]
    titles = list(chain(*compress(columns, ambiguous)))
    is_large = delimiter != "," and any(map(LARGE_UNIT.search, titles))
    if written == usual and not is_large:
        return usual
    if decimal or any(map(SMALL_UNIT.search, titles)):
        return decimal or written
    raise _ask_for_decimal(f"A number such as 1{written}204 could be 1204, or have three decimals.")


def _usual_width(rows: Iterable[list[str]]) -> int:
    return mode([len(row) for row in rows] or [0])


def _cell_fit(cell: str, mark: str) -> float:
    if not Notation(BLANKS, mark, has_thousands=True).is_value(cell):
        return 0.0
    return GROUPED_FIT if _GROUPED[mark].fullmatch(cell.translate(_TIDY)) else 1.0


def _evident_mark(cells: Iterable[str]) -> str:
    """The decimal mark that makes more of the cells numbers; empty if neither does."""
    marked = [cell for cell in islice(cells, MOST_JUDGED_CELLS) if "." in cell or "," in cell]
    points, commas = (sum(_cell_fit(cell, mark) > 0 for cell in marked) for mark in ".,")
    if points == commas:
        return ""
    return "." if points > commas else ","


def _passes_a_thousand(column: set[str], ambiguous: Sequence[str]) -> bool:
    """Whether a column has numbers such as 987 and 1,204, which as decimals would lie far apart."""
    hundreds = [abs(int(cell)) for cell in column if re.fullmatch(r"[+-]?[1-9]\d\d", cell)]
    thousands = [abs(int(cell[:-4])) for cell in ambiguous]
    return bool(hundreds and thousands) and 10 * min(thousands) < max(hundreds)


def _comma_or_blanks(head: Sequence[str], later: Iterable[str], decimal: str | None) -> str:
    """Lines such as ``12,5`` hold one number with a decimal comma, or two whole numbers."""
    if re.fullmatch(r",(0|\D.*)", head[0]):  # the header of pandas, above its row numbers
        return ","
    one = Notation(BLANKS, ",")
    times = [x for x in map(one.number, head) if x is not None and not math.isnan(x)]
    rises_within_seconds = len(set(map(int, times))) < len(times) and times == sorted(set(times))
    body = chain(head[len(head) // 2 :], filter(one.is_value, later))
    if rises_within_seconds or any(re.search(r',0\d|^-0,|^-?\d+$|"', line) for line in body):
        return BLANKS
    names = [line for line in head if re.search(r"[^\W\d]", line) and not one.is_value(line)]
    if names:
        return "," if any(line.count(",") == 1 for line in names) else BLANKS
    if decimal:
        return BLANKS if decimal == "," else ","
    cause = "Lines such as 12,5 could be one number with a decimal comma or two whole numbers."
    raise _ask_for_decimal(cause)


def _ask_for_decimal(cause: str) -> BadRecord:
    return BadRecord(f"{cause} Give the decimal mark with ", Argument("decimal"), ".")
