"""Variability of the beat intervals, in milliseconds. An interval that isn't normal is NaN."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nsca_core.arrays import RATE_HZ, Floats, Mask, samples
from nsca_core.measures.episodes import LONGEST_BRIDGED_S, ONSET_BPM, Episode
from nsca_core.measures.heart_rate import bridged
from nsca_core.signals.windows import covering, long_runs, runs

# The Dawes-Redman analysis, as implemented in STVcalc (Wolf and others, 2019).
EPOCH_S, EPOCHS_PER_MINUTE = 3.75, 16
DECELERATIONS = ((10.0, 60.0), (20.0, 30.0))  # minimum depth (bpm) and duration (s) of each kind
# High variation: a minute's epochs range over more than HIGH_MS, in all but one of SPELL_MINUTES.
HIGH_MS, SPELL_MINUTES = 31.0, 6
LEAST_NORMAL_S = 30.0  # of normal intervals, for SDNN and RMSSD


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
