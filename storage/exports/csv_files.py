"""CSV that spreadsheets open safely."""

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from nsca_core.arrays import Floats
from nsca_core.measures.heart import FetalHeart

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
RATE_COLUMNS = {
    "time_s": "rate_time",
    "fetal_bpm": "fetal_heart_rate",
    "maternal_bpm": "maternal_heart_rate",
    "baseline_bpm": "fetal_baseline",
    "quality": "signal_quality",
    "uterine_activity": "uterine_activity",
}


def write_csv(
    file: TextIO, columns: Mapping[str, Iterable[Any]], decimals: int = 4, with_titles: bool = True
) -> None:
    """Missing numbers are empty cells. Text that a spreadsheet would run gets a leading quote."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return f"'{value}" if value.lstrip(" ").startswith(FORMULA_STARTS) else value
        if isinstance(value, bool | int):
            return value
        return "" if math.isnan(value) else f"{value:.{decimals}f}".rstrip("0").rstrip(".")

    writer = csv.writer(file, lineterminator="\n")
    if with_titles:
        writer.writerow(map(cell, columns))
    writer.writerows(map(cell, row) for row in zip(*columns.values(), strict=True))


def save_csv(path: Path, columns: Mapping[str, Iterable[Any]], decimals: int = 4) -> None:
    with open(path, "w", encoding="utf-8", newline="") as file:
        write_csv(file, columns, decimals)


def beat_columns(times: Floats, intervals: Floats, confidence: Floats) -> dict[str, Any]:
    return {"time_s": times, "heart_rate_bpm": 60 / intervals, "confidence": confidence}


def write_beats_of_each(file: TextIO, hearts: Sequence[FetalHeart]) -> None:
    """Write each fetus's beats in turn. The ``fetus`` column is added only for twins."""
    columns = beat_columns(
        np.concatenate([heart.fetal_beat_time for heart in hearts]),
        np.concatenate([heart.fetal_interval for heart in hearts]),
        np.concatenate([heart.fetal_beat_confidence for heart in hearts]),
    )
    if len(hearts) > 1:
        columns["fetus"] = [n for n, heart in enumerate(hearts, 1) for _ in heart.fetal_beat_time]
    write_csv(file, columns)
