"""Scores of detected beats against reference beats, over the whole record."""

from dataclasses import dataclass
from typing import SupportsInt

import numpy as np

from nsca_core.arrays import RATE_HZ, Floats, Integers
from nsca_core.measures.heart_rate import held
from nsca_core.signals.limits import MAX_DURATION_S

TOLERANCE_S = 0.050
RATE_TOLERANCE_BPM = 5.0
AGREEING = 0.1  # monitors' rates agree if they are within this share of the reference
LONGEST_S = 2.0  # a longer interval gives no rate, since no monitor shows one under 30 bpm
# Times are floats in seconds, so a distance of exactly 50 ms can round to just under 50 ms.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Score:
    """Percentages, and the mean distance of matched beats in ms (NaN where none match).

    ``success_rate`` is the share of the reference's time that has a rate, and ``ppa`` the share of
    that time in which the rate is within 10 % of the reference's.
    """

    f1: float
    se: float
    ppv: float
    hrm: float
    timing_error: float
    success_rate: float = np.nan
    ppa: float = np.nan


def score(detected: Floats, reference: Floats, tolerance_s: float = TOLERANCE_S) -> Score:
    """Score beat times in seconds. No edge is trimmed and no lag removed."""
    detected, reference = np.sort(detected), np.unique(reference)
    found, true = match(detected, reference, tolerance_s)
    errors = np.abs(detected[found] - reference[true])
    ours, theirs = paired_rates(detected, reference)
    error = np.abs(ours / theirs - 1)[np.isfinite(ours)]
    return Score(
        f1=_percent(2 * found.size, detected.size + reference.size),
        se=_percent(found.size, reference.size),
        ppv=_percent(found.size, detected.size),
        hrm=heart_rate_match(np.unique(detected), reference),
        timing_error=float(1000 * errors.mean()) if errors.size else float("nan"),
        success_rate=_percent(np.isfinite(ours).sum(), ours.size),
        ppa=100 * float(np.mean(error <= AGREEING)) if error.size else np.nan,
    )


def f1_of(detected: Floats, reference: Floats, tolerance_s: float = TOLERANCE_S) -> float:
    """The F1 that `score` gives, without computing the other scores."""
    detected, reference = np.sort(detected), np.unique(reference)
    matched = match(detected, reference, tolerance_s)[0].size
    return _percent(2 * matched, detected.size + reference.size)


def paired_rates(detected: Floats, reference: Floats, *others: Floats) -> list[Floats]:
    """The rate of each series at 4 Hz, wherever the reference has one; NaN where it has none."""
    first_s, last_s = (reference.min(), reference.max()) if reference.size else (0.0, 0.0)
    length = int(min(last_s - first_s, MAX_DURATION_S) * RATE_HZ)

    def rate(beats: Floats) -> Floats:
        beats = np.unique(beats) - first_s
        intervals = np.diff(beats, prepend=np.nan)
        return held(length, beats, 60 / np.where(intervals <= LONGEST_S, intervals, np.nan))

    is_known = np.isfinite(rate(reference))
    return [rate(each)[is_known] for each in (detected, reference, *others)]


def maternal_confusion(detected: Floats, reference: Floats, maternal: Floats) -> float:
    """The percentage of the reference's time in which the rate is maternal rather than fetal."""
    ours, true, maternal_bpm = paired_rates(detected, reference, maternal)
    is_maternal = np.abs(ours - maternal_bpm) <= RATE_TOLERANCE_BPM
    is_confused = is_maternal & (np.abs(ours / true - 1) > AGREEING)
    return _percent(is_confused.sum(), ours.size) if maternal.size else np.nan


def match(
    detected: Floats, reference: Floats, tolerance_s: float = TOLERANCE_S
) -> tuple[Integers, Integers]:
    """The indices of a maximum one-to-one matching of sorted beats, within the tolerance."""
    ours, theirs = [*detected.tolist(), np.inf], [*reference.tolist(), np.inf]
    reach = tolerance_s - _ROUNDING
    pairs, i, j = [], 0, 0
    while i < detected.size and j < reference.size:
        gap = abs(ours[i] - theirs[j])
        # Prefer the next detection if it is nearer, unless it also matches the next reference beat.
        nearer = abs(ours[i + 1] - theirs[j]) < gap and abs(ours[i + 1] - theirs[j + 1]) >= reach
        if gap < reach and not nearer:
            pairs.append((i, j))
            i, j = i + 1, j + 1
        elif nearer or ours[i] < theirs[j]:
            i += 1
        else:
            j += 1
    found, true = np.array(pairs, dtype=int).reshape(-1, 2).T
    return found, true


def heart_rate_match(detected: Floats, reference: Floats) -> float:
    """HRm: the percentage of reference intervals whose rate is matched to 5 bpm at their middle."""
    middles = (reference[1:] + reference[:-1]) / 2
    interval = np.searchsorted(detected, middles, side="right") - 1
    inside = (interval >= 0) & (interval < detected.size - 1)
    difference = 60 / np.diff(detected)[interval[inside]] - 60 / np.diff(reference)[inside]
    return _percent(int(np.sum(np.abs(difference) <= RATE_TOLERANCE_BPM + _ROUNDING)), middles.size)


def _percent(part: SupportsInt, whole: int) -> float:
    return 100 * int(part) / whole if whole else 0.0
