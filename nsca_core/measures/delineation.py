"""The intervals of an average beat, with their uncertainty.

The uncertainty has three parts: noise, from a bootstrap over the beats; the method's error, from
repeating the measurement with other leads, bands and thresholds; and a constant floor.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from nsca_core.arrays import Floats
from nsca_core.measures.fetal_beat import BEFORE, LAGS_S, BeatSums
from nsca_core.measures.waves import P_WAVE, REACH, T_WAVE, Mark, Wave, find_qrs, fit_wave

MARKS = {
    "p_onset": "P onset",
    "qrs_onset": "QRS onset",
    "qrs_end": "QRS end",
    "t_peak": "T peak",
    "t_end": "T end",
}
INTERVALS = ("pr_interval", "qrs_duration", "qt_interval", "qtc_interval", "t_qrs_ratio")
ENDS = {
    "pr_interval": ("p_onset", "qrs_onset"),
    "qrs_duration": ("qrs_onset", "qrs_end"),
    "qt_interval": ("qrs_onset", "t_end"),
}
RESAMPLES, FEWEST_GROUPS = 24, 12
# The T wave is sought in the first T_SHARE of the RR interval, and the P wave in the rest, starting
# OVERLAP_S earlier.
T_SHARE, OVERLAP_S = 0.68, 0.02
# Margins that keep the QRS complex, and any ringing after it, out of those fits.
BEFORE_QRS_S, AFTER_QRS_S, AFTER_RINGING_S = 0.004, 0.012, 0.05
# Minimum wave heights, relative to the QRS complex. Filters and maternal residue leave slow
# ripples, which can be mistaken for a T wave but not for a brief P wave.
SMALLEST_P, SMALLEST_T = 0.01, 0.05
LARGEST_NOISE_MS = {"pr_interval": 12.0, "qrs_duration": 8.0, "qt_interval": 15.0}
# Even a noise-free wave has no sharp edge. This is the RMS difference between cardiologists' QRS
# marks and the automatic ones, after removing the other two parts.
FLOOR_MS = 4.7

TOO_FEW = "there are too few normal beats to average"
NO_WAVE = "the {} doesn't stand above the noise"
TOO_LOW = "the {} is too low to be told from the ripple of the baseline"
RINGS = "a filter rings after the QRS complex"
UNSTEADY = "it changes too much when the beats are resampled"

ChosenMarks = Mapping[str, float | None]  # seconds from the R peak; None takes a mark away

NO_MARK = "its mark of the {} is not set"
OUT_OF_ORDER = "its marks are out of order"


@dataclass
class Delineation:
    """Marks in seconds from R; intervals in ms, and their uncertainty; why others are missing."""

    marks: dict[str, float] = field(default_factory=dict)
    values: dict[str, tuple[float, float]] = field(default_factory=dict)
    missing: dict[str, str] = field(default_factory=dict)

    def numbers(self) -> dict[str, float]:
        """Each interval and its uncertainty, by their names in the catalogue."""
        numbers = {}
        for name in INTERVALS:
            numbers[name], numbers[f"{name}_sd"] = self.values.get(name, (np.nan, np.nan))
        return numbers


def delineate(sums: BeatSums, interval_s: float) -> Delineation:
    """Mark the waves of the average beat. ``interval_s`` is the usual time between the beats."""
    live = np.count_nonzero(sums.weights, axis=0) >= FEWEST_GROUPS
    if not live.any() or np.isnan(interval_s):
        return Delineation(missing=dict.fromkeys(INTERVALS, TOO_FEW))
    groups = len(sums.weights)
    counts = np.random.default_rng(0).multinomial(groups, [1 / groups] * groups, RESAMPLES)
    beats = np.nan_to_num(sums.mean(np.vstack([np.ones(groups), counts]))[:, live])
    qrs = find_qrs(beats)
    if qrs is None:
        return Delineation(missing=dict.fromkeys(INTERVALS, NO_WAVE.format("QRS complex")))

    split_s = min(T_SHARE * interval_s, LAGS_S[-1])
    p_start_s = max(split_s - interval_s - OVERLAP_S, LAGS_S[0])
    p = fit_wave(beats, p_start_s, qrs.onset.value - BEFORE_QRS_S, P_WAVE)
    t_start_s = qrs.end.value + (AFTER_RINGING_S if qrs.rings else AFTER_QRS_S)
    t_stop_s = min(interval_s + p.onset.value, LAGS_S[-1]) if p else split_s
    t = fit_wave(beats, t_start_s, t_stop_s, T_WAVE)
    sizes = qrs_sizes(beats[0])

    found = Delineation(marks={"qrs_onset": qrs.onset.value})
    found.missing = {
        "pr_interval": _why_missing(p, SMALLEST_P * sizes.max(), "P wave"),
        "qrs_duration": RINGS if qrs.rings else "",
        "qt_interval": _why_missing(t, SMALLEST_T * sizes.max(), "T wave"),
    }
    _add_interval(found, "qrs_duration", qrs.onset, qrs.end)
    if p:
        _add_interval(found, "pr_interval", p.onset, qrs.onset)
    if t and _add_interval(found, "qt_interval", qrs.onset, t.end):
        (qt, sd), height = found.values["qt_interval"], t.heights[np.argmax(sizes)]
        found.marks["t_peak"] = t.peak.value
        found.values["qtc_interval"] = corrected_qt(qt, interval_s), corrected_qt(sd, interval_s)
        spread = np.hypot(_rms(height.resampled - height.value), _method_error(height))
        found.values["t_qrs_ratio"] = abs(height.value) / sizes.max(), spread / sizes.max()
    found.missing |= dict.fromkeys(("qtc_interval", "t_qrs_ratio"), found.missing["qt_interval"])
    found.missing = {name: why for name, why in found.missing.items() if why}
    return found


def corrected_qt(qt_ms: float, interval_s: float) -> float:
    """QTc by Bazett's formula."""
    return qt_ms / float(np.sqrt(interval_s))


def qrs_sizes(beat: Floats) -> Floats:
    """The peak-to-peak QRS amplitude in each lead."""
    return np.ptp(beat[:, BEFORE - REACH : BEFORE + REACH], axis=1)


def _why_missing(wave: Wave | None, least_height: float, name: str) -> str:
    if wave is None:
        return NO_WAVE.format(name)
    return "" if max(abs(h.value) for h in wave.heights) > least_height else TOO_LOW.format(name)


def _add_interval(found: Delineation, name: str, start: Mark, end: Mark) -> bool:
    """Add an interval unless its wave is missing or too noisy. Returns whether it was added."""
    length = end.value - start.value
    noise_ms = 1000 * _rms(end.resampled - start.resampled - length)
    if found.missing[name] or noise_ms > LARGEST_NOISE_MS[name]:
        found.missing[name] = found.missing[name] or UNSTEADY
        return False
    parts_ms = noise_ms, 1000 * _method_error(start), 1000 * _method_error(end), FLOOR_MS
    found.values[name] = 1000 * length, float(np.linalg.norm(parts_ms))
    found.marks |= zip(ENDS[name], (start.value, end.value), strict=True)
    return True


def _method_error(mark: Mark) -> float:
    return _rms(mark.others - mark.value)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def merged(found: Mapping[str, float], chosen: ChosenMarks) -> dict[str, float]:
    both = {**found, **chosen}
    in_order = ((name, both.get(name)) for name in MARKS)
    return {name: lag_s for name, lag_s in in_order if lag_s is not None}


def out_of_order(marks: Mapping[str, float]) -> list[tuple[str, str]]:
    """The pairs of neighbouring marks in which the second doesn't come later."""
    return [(a, b) for a, b in pairwise(merged(marks, {})) if marks[a] >= marks[b]]


def with_marks(
    found: Delineation, chosen: ChosenMarks, beat: Floats, interval_s: float
) -> Delineation:
    """Measure again the intervals that a person's marks bound. They get no uncertainty.

    ``beat`` is the average beat as ``(lead, lag)``, and ``interval_s`` the usual time between two.
    """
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
