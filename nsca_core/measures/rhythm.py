"""The rhythm, beat by beat: premature beats and pauses, normal intervals, and their patterns."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from nsca_core.arrays import Floats, Mask
from nsca_core.measures.episodes import EXCURSION_S, Episode
from nsca_core.signals.windows import covering, runs

NEIGHBOURS, MINUTE = 21, 141  # intervals
# An interval is abnormal if it differs from the local median by CHANGES times the median
# beat-to-beat change. This margin is clipped to between two shares of the median interval.
CHANGES, LEAST_SHARE, MOST_SHARE = 6.0, 0.1, 0.15
PREMATURE = 0.2  # a normal interval is within this share of the local median
DIP, DIP_FLANK = 0.2, 0.05  # a dip's peak and edges, as shares above the one-minute median interval
FEWEST_CYCLES, SHORTEST_RUN = 3, 3


class Rhythm(NamedTuple):
    """For each beat. ``normal`` concerns the interval that ends with it."""

    labels: NDArray[Any]
    premature: Mask
    normal: Mask


def timing(intervals: Floats) -> tuple[Mask, Mask]:
    """Which beats are premature, and which follow a pause. An interval of NaN is lost signal."""
    before, after = _shifted(intervals, 1), _shifted(intervals, -1)
    # A premature beat and its pause average out, so this holds in bigeminy too.
    usual = running_median((before + intervals) / 2, NEIGHBOURS)
    change = running_median(np.abs(intervals - before), NEIGHBOURS)
    margin = np.clip(CHANGES * change / usual, LEAST_SHARE, MOST_SHARE)
    premature = np.zeros(intervals.size, dtype=bool)
    for start, stop in runs(intervals < (1 - margin) * usual).tolist():
        # A sinus acceleration can shorten the interval as much, but not within one beat.
        sudden = not intervals[start] > (1 - margin[start]) * before[start]
        premature[start:stop] = sudden and not after[stop - 1] < intervals[stop - 1] * 1.1
    alone = ~(np.fmax(before, after) > intervals / (1 + margin))
    pause = (intervals > (1 + margin) * usual) & alone
    return premature, (pause | (_shifted(premature * 1.0, 1) == 1)) & ~premature


def label_beats(
    beats: Floats, intervals: Floats, timed: tuple[Mask, Mask], doubtful: Mask, other_shape: Mask
) -> Rhythm:
    """Label each beat with the first kind that applies, and find the normal-to-normal intervals."""
    premature, after_pause = timed
    premature = premature & ~doubtful & ~(_shifted(doubtful * 1.0, 1) == 1)
    kinds = {
        "doubtful": doubtful,
        "other_shape": other_shape,
        "premature": premature,
        "after_pause": after_pause,
    }
    labels = np.select(list(kinds.values()), list(kinds), "normal")
    is_normal = ~np.any(list(kinds.values()), axis=0)
    near_usual = np.abs(intervals / running_median(intervals, NEIGHBOURS // 2 + 1) - 1) <= PREMATURE
    normal = is_normal & (_shifted(is_normal * 1.0, 1) == 1) & near_usual
    return Rhythm(labels, premature, normal & ~_brief_dips(beats, intervals))


def ectopic_patterns(beats: Floats, intervals: Floats, premature: Mask) -> Iterator[Episode]:
    """Bigeminy, trigeminy and runs of premature beats."""
    at = np.flatnonzero(premature)
    unbroken = np.diff(np.cumsum(np.isnan(intervals))[at]) == 0
    patterns = (1, "premature_run", SHORTEST_RUN), (2, "bigeminy", FEWEST_CYCLES)
    for step, kind, fewest in (*patterns, (3, "trigeminy", FEWEST_CYCLES)):
        for first, last in runs((np.diff(at) == step) & unbroken).tolist():
            if last - first + 1 >= fewest:
                end = min(at[last] + 1, beats.size - 1)
                yield Episode(float(beats[at[first] - 1]), float(beats[end]), kind)


def _brief_dips(beats: Floats, intervals: Floats) -> Mask:
    """Falls of the rate that are deep, but too brief for a deceleration."""
    excess = intervals / running_median(intervals, MINUTE) - 1
    spans = [
        (start, stop)
        for start, stop in runs(excess > DIP_FLANK).tolist()
        if excess[start:stop].max() > DIP and beats[stop - 1] - beats[start] < EXCURSION_S
    ]
    return covering(np.reshape(spans, (-1, 2)).astype(int), beats.size)


def _shifted(values: Floats, steps: int) -> Floats:
    """``values`` delayed by ``steps`` (1 or -1), padded with NaN."""
    return np.pad(values, 1, constant_values=np.nan)[1 - steps :][: values.size]


def running_median(values: Floats, count: int) -> Floats:
    """The running median of the finite values, interpolated across the NaNs."""
    is_known = np.isfinite(values)
    known, unknown = np.flatnonzero(is_known), np.flatnonzero(~is_known)
    if known.size == 0:
        return values
    medians = scipy.ndimage.median_filter(values[known], min(count, known.size), mode="mirror")
    result = np.empty(values.size)
    result[known], result[unknown] = medians, np.interp(unknown, known, medians)
    return result
