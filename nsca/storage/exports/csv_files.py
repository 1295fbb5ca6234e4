"""CSV that spreadsheets open safely."""

import csv
import math
from collections.abc import Iterable, Mapping
from typing import Any, TextIO

from nsca_core.arrays import Floats
from nsca_core.measures.scoring import Score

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


def write_beats(file: TextIO, times: Floats, intervals: Floats, confidence: Floats) -> None:
    write_csv(file, {"time_s": times, "heart_rate_bpm": 60 / intervals, "confidence": confidence})


def write_score(file: TextIO, score: Score, beats: int, reference_beats: int) -> None:
    figures = {
        "f1": score.f1,
        "se": score.se,
        "ppv": score.ppv,
        "hrm": score.hrm,
        "timing_error_ms": score.timing_error,
        "beats": beats,
        "reference_beats": reference_beats,
    }
    write_csv(file, {name: [value] for name, value in figures.items()}, decimals=2)
