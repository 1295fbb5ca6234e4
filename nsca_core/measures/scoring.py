"""Detected beats against reference beats, over the whole record."""

from dataclasses import dataclass

import numpy as np

from nsca_core.arrays import Floats, Integers

TOLERANCE_S = 0.050
RATE_TOLERANCE_BPM = 5.0
# Times are floats in seconds, so a distance of exactly 50 ms can round to just under 50 ms.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Score:
    """Percentages, and the mean distance of matched beats in ms (NaN where none match)."""

    f1: float
    se: float
    ppv: float
    hrm: float
    timing_error: float


def score(detected: Floats, reference: Floats, tolerance_s: float = TOLERANCE_S) -> Score:
    """Score beat times in seconds. No edge is trimmed and no lag removed."""
    detected, reference = np.sort(detected), np.unique(reference)
    found, true = match(detected, reference, tolerance_s)
    errors = np.abs(detected[found] - reference[true])
    return Score(
        f1=_percent(2 * found.size, detected.size + reference.size),
        se=_percent(found.size, reference.size),
        ppv=_percent(found.size, detected.size),
        hrm=heart_rate_match(np.unique(detected), reference),
        timing_error=float(1000 * errors.mean()) if errors.size else float("nan"),
    )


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
    holder = np.searchsorted(detected, middles, side="right") - 1
    held = (holder >= 0) & (holder < detected.size - 1)
    difference = 60 / np.diff(detected)[holder[held]] - 60 / np.diff(reference)[held]
    return _percent(int(np.sum(np.abs(difference) <= RATE_TOLERANCE_BPM + _ROUNDING)), middles.size)


def _percent(part: int, whole: int) -> float:
    return 100 * part / whole if whole else 0.0
