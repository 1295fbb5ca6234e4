"""Sliding windows, runs of samples, and stretches cut around events."""

from itertools import pairwise
from typing import TypeVar

import numpy as np
import scipy
from numpy.typing import ArrayLike

from nsca_core.arrays import Floats, Integers, Mask
from nsca_core.compiled import compiled

Events = TypeVar("Events", Floats, Integers)


def moving_mean(values: Floats, width: int) -> Floats:
    """The mean over ``width`` samples from ``t - width // 2``, along the last axis.

    The window shrinks at the edges. Running sums make the cost independent of its width.
    """
    rows = np.ascontiguousarray(values).reshape(-1, values.shape[-1])
    return _moving_mean(rows, width).reshape(values.shape)


@compiled
def _moving_mean(rows: Floats, width: int) -> Floats:
    length = rows.shape[1]
    means = np.empty_like(rows)
    sums = np.zeros(length + 1)
    for row in range(rows.shape[0]):
        total = 0.0
        for t in range(length):
            total += rows[row, t]
            sums[t + 1] = total
        inner = max(length - width + 1, 0)  # windows that lie wholly inside
        into, upper = means[row, width // 2 :], sums[width:]
        for t in range(inner):
            into[t] = (upper[t] - sums[t]) * (1 / width)
        for first, last in ((0, min(width // 2, length)), (width // 2 + inner, length)):
            for t in range(first, last):
                start, stop = max(t - width // 2, 0), min(t - width // 2 + width, length)
                means[row, t] = (sums[stop] - sums[start]) / (stop - start)
    return means


def shifted(values: Floats, steps: int) -> Floats:
    """``values`` delayed by ``steps`` (1 or -1), padded with NaN."""
    return np.pad(values, 1, constant_values=np.nan)[1 - steps :][: values.size]


def follows(marked: Mask) -> Mask:
    """Whether the item before each is marked."""
    return shifted(marked.astype(float), 1) == 1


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


def typical_size(values: Floats) -> Floats:
    """The median absolute value of each row. Zeros count as missing, and a row of them gives 0.

    It has a floor relative to the row's largest value, so that dividing by it can't overflow.
    """
    probes = np.sort(np.abs(values[:, :: max(1, values.shape[1] // 1000)]), axis=1)
    middle = (probes.shape[1] - 1 + np.sum(probes == 0, axis=1)) // 2
    least = 1e-6 * np.maximum(values.max(axis=1), -values.min(axis=1))
    return np.maximum(probes[np.arange(len(values)), middle], least)


def runs(mask: Mask) -> Integers:
    """The ``(start, stop)`` of each run of true samples, one run a row."""
    closed = np.concatenate(([False], mask, [False]))
    return np.flatnonzero(closed[1:] != closed[:-1]).reshape(-1, 2)


def stretches(cuts: Integers, length: int) -> list[slice]:
    """The slices into which ``cuts`` divide ``length`` samples."""
    return [slice(*ends) for ends in pairwise([0, *cuts.tolist(), length])]


def within(events: Events, part: slice) -> Events:
    """The events that lie in a slice, counted from its start."""
    return events[(events >= part.start) & (events < part.stop)] - part.start


def covering(spans: Integers, length: int) -> Mask:
    """The mask that is true inside each ``(start, stop)``; the inverse of `runs`."""
    mask = np.zeros(length, dtype=bool)
    for start, stop in np.maximum(spans, 0).tolist():
        mask[start:stop] = True
    return mask


def around(events: Floats | Integers, reach: int, length: int) -> Mask:
    """The mask of samples within ``reach`` of an event."""
    centres = np.rint(events).astype(int)
    return covering(np.column_stack([centres - reach, centres + reach + 1]), length)


def widened(mask: Mask, reach: int) -> Mask:
    """``mask`` with each run grown by ``reach`` samples at both ends."""
    return scipy.ndimage.maximum_filter1d(mask, 2 * reach + 1, mode="constant")


def long_runs(mask: Mask, shortest: int) -> Mask:
    """``mask`` without its runs of fewer than ``shortest`` samples."""
    spans = runs(mask)
    return covering(spans[spans[:, 1] - spans[:, 0] >= shortest], mask.size)


def stack(
    signal: Floats, events: Floats | Integers, before: int, after: int | None = None
) -> Floats:
    """The stretches around events as ``(channel, event, lag)``, with zeros beyond the edges.

    Each has ``before`` samples before its event, and by default as many after it.
    """
    centres = np.rint(events).astype(np.int64)
    return _stack(np.ascontiguousarray(signal), centres, before, before if after is None else after)


@compiled
def _stack(signal: Floats, events: Integers, before: int, after: int) -> Floats:
    channels, length = signal.shape
    stretches = np.zeros((channels, events.size, before + after + 1), dtype=signal.dtype)
    for channel in range(channels):
        for event in range(events.size):
            start = events[event] - before
            first, last = max(start, 0), min(events[event] + after + 1, length)
            into, out_of = stretches[channel, event, first - start :], signal[channel, first:]
            for t in range(last - first):  # counted from zero, so that the loop is vectorised
                into[t] = out_of[t]
    return stretches


def overlap_add(stretches: Floats, events: Floats | Integers, before: int, length: int) -> Floats:
    """The signal that is the sum of ``(channel, event, lag)`` stretches; the reverse of `stack`."""
    centres = np.rint(events).astype(np.int64)
    return _overlap_add(np.ascontiguousarray(stretches), centres, before, length)


@compiled
def _overlap_add(stretches: Floats, events: Integers, before: int, length: int) -> Floats:
    signal = np.zeros((stretches.shape[0], length), dtype=stretches.dtype)
    for channel in range(stretches.shape[0]):
        for event in range(events.size):
            start = events[event] - before
            first, last = max(start, 0), min(start + stretches.shape[2], length)
            into, out_of = signal[channel, first:], stretches[channel, event, first - start :]
            for t in range(last - first):
                into[t] += out_of[t]
    return signal


def repeated_at(wave: Floats, events: Floats, length: int) -> Floats:
    """A signal of ``length`` samples with a ``(channel, lag)`` wave centred on each event."""
    copies = wave[:, None].repeat(events.size, axis=1)
    return overlap_add(copies, events, wave.shape[1] // 2, length)


def holds_any(events: Floats, times: ArrayLike) -> Mask:
    """For each event, whether any of the times lies between it and the one before."""
    return np.diff(np.searchsorted(np.sort(times), events), prepend=0) > 0


def in_spans(times: Floats, spans: Floats) -> Mask:
    """Which of the times lie in any row of ``(start, end)``. Spans may overlap."""
    begun = np.searchsorted(np.sort(spans[:, 0]), times, "right")
    return begun > np.searchsorted(np.sort(spans[:, 1]), times)
