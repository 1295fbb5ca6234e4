"""CSV that spreadsheets open safely."""

import csv
import math
from collections.abc import Iterable, Mapping
from typing import Any, TextIO

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(file: TextIO, columns: Mapping[str, Iterable[Any]], decimals: int = 4) -> None:
    """Missing numbers are empty cells. Text that a spreadsheet would run gets a leading quote."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return f"'{value}" if value.lstrip(" ").startswith(FORMULA_STARTS) else value
        if isinstance(value, bool | int):
            return value
        return "" if math.isnan(value) else f"{value:.{decimals}f}".rstrip("0").rstrip(".")

    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(map(cell, row) for row in zip(*columns.values(), strict=True))


def write_beats(file: TextIO, times: Any, intervals: Any, confidence: Any) -> None:
    write_csv(file, {"time_s": times, "heart_rate_bpm": 60 / intervals, "confidence": confidence})
