"""Variability of the beat intervals, in milliseconds: over time, in frequency, and nonlinear.

``normal`` has the interval up to each beat in seconds, or NaN if that isn't normal-to-normal. No
pair or pattern of intervals reaches across a NaN.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from nsca_core.arrays import RATE_HZ, Floats, Mask, finite_statistic, samples
from nsca_core.compiled import compiled
from nsca_core.measures.episodes import LONGEST_BRIDGED_S, ONSET_BPM, Episode
from nsca_core.measures.heart_rate import bridged
from nsca_core.signals.windows import covering, long_runs, runs

# The Dawes-Redman analysis, as implemented in STVcalc (Wolf and others, 2019).
EPOCH_S, EPOCHS_PER_MINUTE = 3.75, 16
DECELERATIONS = ((10.0, 60.0), (20.0, 30.0))  # minimum depth (bpm) and duration (s) of each kind
# High variation: a minute's epochs range over more than HIGH_MS, in all but one of SPELL_MINUTES.
HIGH_MS, SPELL_MINUTES = 31.0, 6
LEAST_NORMAL_S = 30.0  # of normal intervals, for any beat-to-beat measure

SEGMENT_S, PADDED = 128.0, 1024  # padding the transform only sharpens the edges of the bands
SEGMENT_CYCLES = 4  # a segment is lengthened to span this many periods at the band's lower edge
# A cubic spline would lose a sixth of the power at 0.9 Hz, which is near half the heart rate.
SPLINE_DEGREE = 5
# A gap is interpolated if it is at most half a period at the band's upper edge, or is just one
# excluded premature beat. A longer gap ends a stretch. A stretch is used if it spans CYCLES periods
# at the lower edge.
ECTOPIC_GAP_S, CYCLES, SHORTEST_STRETCH_S = 1.5, 1.5, 10.0

# Sample entropy (Richman and Moorman, 2000): patterns of two intervals match within this share of
# the standard deviation. They are compared within blocks, to avoid quadratic time.
PATTERN, TOLERANCE, BLOCK = 2, 0.2, 5000
LARGEST_STEP = 0.05  # Bauer and others (2006) take no larger change of the interval as an anchor


class Variation(NamedTuple):
    """STV and LTV, and the time in high and in low variation."""

    short_term_ms: float = np.nan
    long_term_ms: float = np.nan
    high_minutes: float = np.nan
    low_minutes: float = np.nan


def sdnn(normal: Floats) -> float:
    if np.nansum(normal) < LEAST_NORMAL_S:
        return np.nan
    return 1000 * float(np.nanstd(normal, ddof=1))


def rmssd(normal: Floats) -> float:
    steps = np.diff(normal)
    if np.sum(normal[1:][np.isfinite(steps)]) < LEAST_NORMAL_S:
        return np.nan
    return 1000 * float(np.sqrt(np.nanmean(steps**2)))


def epochs_of_beats(beats: Floats, intervals: Floats, duration_s: float) -> Floats:
    """The mean interval of each epoch, as ``(minute, epoch)``; NaN where over half is lost."""
    return _epochs(beats, intervals, intervals, duration_s)


def epochs_of_trace(rate: Floats) -> Floats:
    """As `epochs_of_beats`, from a rate at 4 Hz."""
    time, lengths = np.arange(rate.size) / RATE_HZ, np.full(rate.size, 1 / RATE_HZ)
    return _epochs(time, 60 / rate, lengths, rate.size / RATE_HZ)


def _epochs(times: Floats, intervals: Floats, covered_s: Floats, duration_s: float) -> Floats:
    count = int(duration_s // 60) * EPOCHS_PER_MINUTE
    epoch = (times // EPOCH_S).astype(int)
    used = np.isfinite(intervals) & (epoch < count)
    total = np.bincount(epoch[used], intervals[used], count)
    covered = np.bincount(epoch[used], covered_s[used], count)
    number = np.bincount(epoch[used], minlength=count)
    means = np.where(covered > EPOCH_S / 2, total, np.nan) / np.maximum(number, 1)
    return means.reshape(-1, EPOCHS_PER_MINUTE)


def outside_decelerations(epochs: Floats, depth: Floats, episodes: Sequence[Episode]) -> Floats:
    """NaN in each minute that touches a deceleration, by FIGO's or Dawes and Redman's definition.

    ``depth`` is the baseline less the rate, at 4 Hz.
    """
    falls = [(each.start_s, each.end_s) for each in episodes if each.kind == "deceleration"]
    kept = epochs.copy()
    for start_s, end_s in (*falls, *_decelerations(depth)):
        kept[int(start_s // 60) : int(np.ceil(end_s / 60))] = np.nan
    return kept


def dawes_redman(epochs: Floats) -> Variation:
    """The variation of ``(minute, epoch)`` intervals, in the minutes that have half of them."""
    steps = 1000 * np.abs(np.diff(epochs.ravel(), prepend=np.nan)).reshape(epochs.shape)
    is_valid = np.isfinite(steps).sum(axis=1) >= EPOCHS_PER_MINUTE / 2
    if not is_valid.any():
        return Variation()
    longest, shortest = np.fmax.reduce(epochs, axis=1), np.fmin.reduce(epochs, axis=1)
    range_ms = np.where(is_valid, 1000 * (longest - shortest), np.nan)

    def minutes(holds: Mask) -> float:
        return float(np.sum(spells(holds) & is_valid)) if spells(is_valid).any() else np.nan

    return Variation(
        short_term_ms=float(np.nanmean(steps[is_valid], axis=1).mean()),
        long_term_ms=float(np.nanmean(range_ms)),
        high_minutes=minutes(range_ms > HIGH_MS),
        low_minutes=minutes(range_ms <= HIGH_MS),
    )


def _decelerations(depth: Floats) -> Floats:
    """The ``(start, end)`` of Dawes and Redman's decelerations, each with its flanks."""
    depth = bridged(depth, LONGEST_BRIDGED_S)
    is_deep = np.zeros(depth.size, dtype=bool)
    for limit_bpm, shortest_s in DECELERATIONS:
        is_deep |= long_runs(depth > limit_bpm, samples(shortest_s, RATE_HZ) + 1)
    spans = runs(depth > ONSET_BPM)
    deep_before = np.append(0, np.cumsum(is_deep))
    has_deep_part = deep_before[spans[:, 1]] > deep_before[spans[:, 0]]
    return spans[has_deep_part] / RATE_HZ


def spells(holds: Mask) -> Mask:
    """The runs of minutes in which ``holds`` is true for at least five of every six."""
    counts = np.cumsum(np.append(0, holds))
    first = np.flatnonzero(counts[SPELL_MINUTES:] - counts[:-SPELL_MINUTES] >= SPELL_MINUTES - 1)
    last = first + SPELL_MINUTES - 1
    # The one minute that doesn't hold is left out if it lies at either end.
    start = np.where(holds[first], first, first + 1)
    stop = np.where(holds[last], last + 1, last)
    return covering(np.column_stack([start, stop]), holds.size)


def band_powers(beats: Floats, normal: Floats, edges_hz: Sequence[float]) -> list[float]:
    """The power of the intervals in ms², between each pair of edges."""
    known = np.isfinite(normal)
    times, lengths = beats[known], 1000 * normal[known]
    if times.size <= SPLINE_DEGREE:
        return [np.nan] * (len(edges_hz) - 1)
    grid = np.arange(times[0], times[-1], 1 / RATE_HZ)
    series = _resampled(times, lengths, grid)
    next_beat = np.minimum(np.searchsorted(times, grid, "right"), times.size - 1)
    gap_s = np.diff(times)[next_beat - 1]
    powers = []
    for low, high in pairwise(edges_hz):
        stretches = runs(gap_s <= max(0.5 / high, ECTOPIC_GAP_S))
        shortest = max(CYCLES / low, SHORTEST_STRETCH_S) * RATE_HZ
        parts = [series[a:b] for a, b in stretches.tolist() if b - a >= shortest]
        sizes = [part.size for part in parts]
        is_enough = sum(sizes) >= LEAST_NORMAL_S * RATE_HZ
        each = [_power(part, low, high) for part in parts]
        powers.append(float(np.average(each, weights=sizes)) if is_enough else np.nan)
    return powers


def _resampled(times: Floats, lengths: Floats, grid: Floats) -> Floats:
    """Spline interpolation onto ``grid``. Gaps are filled linearly first, to prevent overshoot."""
    left_out = np.maximum(np.rint(np.diff(times) / (lengths[1:] / 1000)), 1)
    number = np.append(0, np.cumsum(left_out))
    knots = np.interp(np.arange(number[-1] + 1), number, times)
    spline = scipy.interpolate.make_interp_spline(
        knots, np.interp(knots, times, lengths), SPLINE_DEGREE
    )
    return spline(grid)


def _power(series: Floats, low_hz: float, high_hz: float) -> float:
    """Welch's estimate, from segments that overlap by half or more.

    They are spread evenly, since `scipy.signal.welch` leaves out what follows its last whole one.
    """
    wanted = max(samples(SEGMENT_S, RATE_HZ), samples(SEGMENT_CYCLES / low_hz, RATE_HZ))
    length = min(series.size, wanted)
    count = int(np.ceil(2 * (series.size - length) / length)) + 1
    starts = np.linspace(0, series.size - length, count).astype(int)
    segments = sliding_window_view(series, length)[starts]
    hz, density = scipy.signal.periodogram(
        segments, RATE_HZ, np.hanning(length), nfft=max(PADDED, length), detrend="linear"
    )
    return float(density[:, (hz >= low_hz) & (hz < high_hz)].sum(axis=1).mean() * hz[1])


def poincare(normal: Floats) -> tuple[float, float]:
    """SD1 and SD2 in ms: the spread of successive pairs across the diagonal, and along it."""
    pairs = _unbroken(normal, 2)
    if not pairs.size:
        return np.nan, np.nan
    across, along = np.std(pairs @ np.array([[1, 1], [-1, 1]]) / np.sqrt(2), axis=0, ddof=1)
    return 1000 * float(across), 1000 * float(along)


def sample_entropy(normal: Floats) -> float:
    """Sample entropy; NaN if no patterns of three intervals match."""
    patterns = _unbroken(normal, PATTERN + 1)
    if not patterns.size:
        return np.nan
    # Beat times are floats, so equal intervals can differ in their last digits.
    tolerance = max(TOLERANCE * float(np.nanstd(normal, ddof=1)), 1e-9)
    blocks = np.array_split(patterns, math.ceil(len(patterns) / BLOCK))
    matches = (_matches(each[np.argsort(each[:, 0])], tolerance) for each in blocks)
    shorter, longer = np.sum(list(matches), axis=0)
    return float(np.log(shorter / longer)) if longer else np.nan


@compiled
def _matches(patterns: Floats, tolerance: float) -> tuple[int, int]:
    """Count the pairs that match in two intervals, and in three. Rows are sorted by the first."""
    shorter = longer = stop = 0
    first, second, third = patterns[:, 0].copy(), patterns[:, 1].copy(), patterns[:, 2].copy()
    for one in range(first.size):
        while stop < first.size and first[stop] - first[one] <= tolerance:
            stop += 1
        for other in range(one + 1, stop):
            is_match = abs(second[other] - second[one]) <= tolerance
            shorter += is_match
            longer += is_match & (abs(third[other] - third[one]) <= tolerance)
    return shorter, longer


def capacities(normal: Floats) -> tuple[float, float]:
    """Acceleration capacity, which is negative, and deceleration capacity, in ms.

    Each is the mean of (x[0] + x[1] - x[-1] - x[-2]) / 4 around the intervals x[0] that are shorter
    than the one before, or longer.
    """
    around = _unbroken(normal, 4)
    step = around[:, 2] / around[:, 1] - 1
    values = 1000 * around @ np.array([-1, -1, 1, 1]) / 4
    size = np.abs(step).round(9)
    is_anchor = (size > 0) & (size <= LARGEST_STEP)
    faster, slower = values[is_anchor & (step < 0)], values[is_anchor & (step > 0)]
    return finite_statistic(np.mean, faster), finite_statistic(np.mean, slower)


def _unbroken(normal: Floats, count: int) -> Floats:
    """All runs of ``count`` normal intervals; none if they total under LEAST_NORMAL_S."""
    rows = sliding_window_view(np.append(normal, [np.nan] * count), count)
    rows = rows[np.isfinite(rows).all(axis=1)]
    return rows if rows[:, 0].sum() >= LEAST_NORMAL_S else rows[:0]
