"""Detecting a table's delimiter and decimal mark from its lines."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

from nsca.readers.formats.text.cells import Dialect, Grouping
from nsca_core.errors import BadRecord

JUDGED_LINES = 60
LEAST_NUMERIC = 0.4  # the share of characters in numbers; low, to allow for columns of words
NO_TABLE = (
    "The file holds no table of numbers, so it is not a recording. Check that it is the right one."
)


def infer_dialect(lines: Sequence[str]) -> Dialect:
    """The dialect that parses the most text as numbers, judged on the second half of the lines."""
    content = [line for line in lines if re.search(r"\d", line)]
    step = max(1, len(content) // (2 * JUDGED_LINES))
    sample = [line[:2000] for line in content[len(content) // 2 :: step]]
    # Ties go to the first, so thousands separators are assumed only if they parse more cells.
    candidates = product((Grouping.NONE, Grouping.ANY), "\t;| ,", ".,")
    dialects = [Dialect(delimiter, mark, grouping) for grouping, delimiter, mark in candidates]
    shares = {dialect: _numeric_share(sample, dialect) for dialect in dialects}
    best = max(dialects, key=shares.__getitem__)
    if shares[best] < LEAST_NUMERIC:
        raise BadRecord(NO_TABLE)
    if best.grouping is Grouping.ANY:
        return best
    cells = [cell for line in sample for cell in best.split(line) if cell]
    one_column = len(cells) <= len(sample)
    if one_column and best.decimal == "," and shares[Dialect(",", ".")] == shares[best]:
        best = _one_column_or_two(lines, sample, best)
    elif _marks_thousands(cells, best.decimal):
        return Dialect(best.delimiter, ",."[best.decimal == ","], Grouping.ANY)
    return replace(best, grouping=Grouping.UNAMBIGUOUS)


def _numeric_share(sample: Sequence[str], dialect: Dialect) -> float:
    """The share of the lines' characters that lie in numbers, if the delimiter is in use at all."""
    rows = [dialect.split(line) for line in sample]
    if dialect.delimiter != " " and all(len(row) == 1 for row in rows):
        return 0.0
    cells = [cell for row in rows for cell in row if cell]
    total = sum(map(len, cells))
    return sum(len(cell) for cell in cells if dialect.is_value(cell)) / total if total else 0.0


def _marks_thousands(cells: Sequence[str], mark: str) -> bool:
    """Whether ``mark`` groups thousands: cells like 1,204 and 987 occur, but not 0,204 or 1,2."""
    marked = [cell for cell in cells if mark in cell]
    hundreds = [cell for cell in cells if re.fullmatch(r"-?\d{3}", cell)]
    shaped = all(re.fullmatch(rf"-?[1-9]\d?[{mark}]\d{{3}}", cell) for cell in marked)
    counts_up = hundreds == sorted(set(hundreds))
    return bool(marked) and shaped and len(set(hundreds)) > 2 and not counts_up


def _one_column_or_two(lines: Sequence[str], sample: Sequence[str], one: Dialect) -> Dialect:
    """Lines such as ``12,5`` hold one number with a decimal comma, or two whole numbers."""
    if any(re.search(r",0\d|^-0,|^[^,]*$|\"", line.strip()) for line in sample):
        return one
    numeric = [line for line in lines if one.number(line.strip()) is not None]
    wholes = [line.partition(",")[0] for line in numeric]
    times = [one.number(line.strip()) or 0 for line in numeric]
    if len(set(wholes)) < len(wholes) and times == sorted(set(times)):  # a list of beats
        return one
    if names := next((line for line in lines if re.search(r"[^\W\d]", line)), None):
        return Dialect(",", ".") if "," in names else one
    if lines[0].startswith(","):  # pandas, with its row numbers
        return Dialect(",", ".")
    raise BadRecord(
        "Lines such as 12,5 could be one number with a decimal comma or two whole numbers. "
        "Add a first row that names the columns."
    )
