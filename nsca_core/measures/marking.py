"""Intervals from wave marks that a person has set. They have no stated uncertainty."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from nsca_core.arrays import Floats
from nsca_core.measures.delineation import ENDS, MARKS, Delineation, corrected_qt, qrs_sizes
from nsca_core.measures.fetal_beat import LAGS_S

ChosenMarks = Mapping[str, float | None]  # seconds from the R peak; None takes a mark away

NO_MARK = "its mark of the {} is not set"
OUT_OF_ORDER = "its marks are out of order"


def merged(found: Mapping[str, float], chosen: ChosenMarks) -> dict[str, float]:
    both = {**found, **chosen}
    return {name: lag_s for name in MARKS if (lag_s := both.get(name)) is not None}


def out_of_order(marks: Mapping[str, float]) -> list[tuple[str, str]]:
    """The pairs of neighbouring marks in which the second doesn't come later."""
    return [(a, b) for a, b in pairwise(merged(marks, {})) if marks[a] >= marks[b]]


def with_marks(
    found: Delineation, chosen: ChosenMarks, beat: Floats, interval_s: float
) -> Delineation:
    """Recompute the intervals affected by the ``chosen`` marks. ``beat`` is ``(lead, lag)``."""
    marks, values, missing = merged(found.marks, chosen), dict(found.values), dict(found.missing)

    def give(name: str, value: float, why: str) -> None:
        values.pop(name, None)
        missing.pop(name, None)
        if why:
            missing[name] = why
        else:
            values[name] = value, np.nan

    def lacking(*names: str) -> str:
        return next((NO_MARK.format(MARKS[name]) for name in names if name not in marks), "")

    for name, (start, end) in ENDS.items():
        keeps_its_cause = name in found.missing and lacking(start, end)
        if chosen.keys() & {start, end} and not keeps_its_cause:
            length_ms = 1000 * (marks.get(end, np.nan) - marks.get(start, np.nan))
            give(name, length_ms, lacking(start, end) or ("" if length_ms > 0 else OUT_OF_ORDER))
            if name == "qt_interval":
                why = missing.get(name, "" if interval_s > 0 else "no two beats follow each other")
                give("qtc_interval", corrected_qt(length_ms, interval_s), why)
    if "t_peak" in chosen:
        why = lacking("t_peak", "qrs_onset")
        ratio = np.nan if why else _t_qrs_ratio(beat, marks["qrs_onset"], marks["t_peak"])
        give("t_qrs_ratio", ratio, why or ("" if ratio >= 0 else "there is no average beat"))
    return Delineation(marks, values, missing)


def _t_qrs_ratio(beat: Floats, qrs_onset_s: float, t_peak_s: float) -> float:
    """The T/QRS ratio in the lead with the largest QRS, measured from the QRS onset level."""
    sizes = np.nan_to_num(qrs_sizes(beat))
    level, peak = np.interp([qrs_onset_s, t_peak_s], LAGS_S, beat[np.argmax(sizes)])
    return float(abs(peak - level) / (sizes.max() or np.nan))
