"""Premature beats: their patterns, coupling intervals and compensatory pauses."""

from collections.abc import Iterator

import numpy as np

from nsca_core.arrays import Floats
from nsca_core.measures.episodes import Episode, EpisodeKind
from nsca_core.measures.pauses import NEIGHBOURS
from nsca_core.measures.rhythm import Rhythm
from nsca_core.signals.windows import follows, running_median, runs, shifted, widened

FEWEST_CYCLES, SHORTEST_RUN = 3, 3
# For each pattern, the beats from one premature beat to the next, and the fewest premature beats.
PATTERNS: dict[EpisodeKind, tuple[int, int]] = {
    "premature_run": (1, SHORTEST_RUN),
    "bigeminy": (2, FEWEST_CYCLES),
    "trigeminy": (3, FEWEST_CYCLES),
}
# A pause is compensatory if the beat after it falls on time, to within the sinus rate's drift.
# If it comes earlier, the premature beat has reset the sinus node.
COMPENSATORY = 0.97
SINUS_CYCLES = 5  # normal intervals around a premature beat, whose median is the cycle there


def ectopic_patterns(rhythm: Rhythm) -> Iterator[Episode]:
    """Bigeminy, trigeminy and runs of premature beats."""
    at, beats = np.flatnonzero(rhythm.premature), rhythm.beats
    unbroken = np.diff(np.cumsum(np.isnan(rhythm.sinus_intervals))[at]) == 0
    for kind, (step, fewest) in PATTERNS.items():
        for first, last in runs((np.diff(at) == step) & unbroken).tolist():
            if last - first + 1 >= fewest:
                start, end = max(at[first] - 1, 0), min(at[last] + 1, beats.size - 1)
                yield Episode(float(beats[start]), float(beats[end]), kind)


def coupling_intervals(rhythm: Rhythm) -> Floats:
    """The interval of each premature beat that follows a sinus beat; NaN for other beats."""
    is_first = rhythm.premature & ~follows(rhythm.premature)
    return np.where(is_first, rhythm.intervals, np.nan)


def compensation(rhythm: Rhythm) -> Floats:
    """For each single premature beat, its interval and the next one over two sinus cycles.

    It is NaN where no sinus cycle is near, as in a long bigeminy.
    """
    intervals, is_normal = rhythm.intervals, rhythm.normal
    is_single = shifted(rhythm.premature * 1.0, -1) == 0
    both = np.where(is_single, coupling_intervals(rhythm) + shifted(intervals, -1), np.nan)
    cycle = running_median(np.where(is_normal, intervals, np.nan), SINUS_CYCLES)
    return np.where(widened(is_normal, NEIGHBOURS // 2), both / (2 * cycle), np.nan)
