"""Traces with a row for each beat. They are known by steps in time that follow their own rate."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain, product

import numpy as np

from nsca.readers.contents import Channel
from nsca.readers.formats.axes import Axis, axis_of
from nsca.readers.roles import named_unit
from nsca_core.arrays import RATE_HZ, Floats
from nsca_core.errors import BadRecord
from nsca_core.signals.limits import check_duration

SHORTEST_BEAT_S, LONGEST_BEAT_S = 0.18, 2.0  # 333 and 30 bpm
UNITS_S = (1.0, 1e-3, 60.0, 86_400.0)  # only one of them can make a step as long as a beat
MOST_COLUMNS, FEWEST_STRETCHES = 16, 3
STRETCH_S, COARSE_STRETCH_S = 2.0, 10.0  # over which beats are added up, to compare with the stamps
BETTER = 0.7  # the beats' misfit, at most, as a share of that of a fixed sampling rate


def held_between_beats(
    start: Floats, rest: Iterable[Floats], heads: Sequence[Channel]
) -> tuple[Iterable[Floats], Sequence[Channel]]:
    """A table's chunks and columns: at 4 Hz if its rows are beats, and else as they are."""
    columns = range(len(heads) if len(heads) <= MOST_COLUMNS else 0)
    axes = [axis for n in columns if (axis := axis_of(n, start[:, n], heads[n], len(start)))]
    kept = [n for n in columns if all(axis.column != n for axis in axes)]
    for axis, column in product(axes, kept):
        unit_s, scale = _fit(_stamps(start, axis), start[:, column])
        # Stamps in the hundreds may count samples. Only a title, or rates in bpm, show them as ms.
        if scale and (unit_s != 1e-3 or named_unit(axis.head) or abs(scale / 60 - 1) < 0.1):
            rows = np.vstack([start, *rest])
            cycles_s = scale / rows[:, column]
            is_rate = (cycles_s > 0) & (cycles_s <= LONGEST_BEAT_S)
            cycles_s[~is_rate] = np.median(cycles_s[is_rate])
            held = _held(rows[:, kept], unit_s * _stamps(rows, axis), cycles_s)
            return [held], [Channel("time", "s"), *(heads[n] for n in kept)]
    return chain([start], rest), heads


def _stamps(rows: Floats, axis: Axis) -> Floats:
    """Counted from the first. A row with none shares that of the row above."""
    column = rows[:, [axis.column]]
    replace(axis, column=0).unwrap(column)
    stamped = np.maximum.accumulate(np.arange(len(rows)) * np.isfinite(column[:, 0]))
    return np.nan_to_num(column[stamped, 0] - np.fmin.reduce(column[:, 0], initial=np.inf))


def _fit(stamps: Floats, rates: Floats) -> tuple[float, float]:
    """The stamps' unit in seconds, and a beat's length times its rate, or 0 if that varies."""
    _, firsts = np.unique(stamps, return_index=True)
    step = np.median(np.diff(stamps[firsts]) / np.diff(firsts)) if firsts.size > 1 else 0
    unit_s = next((u for u in UNITS_S if SHORTEST_BEAT_S < u * step < LONGEST_BEAT_S), 0)
    stretch_s = STRETCH_S if firsts.size > 0.9 * stamps.size else COARSE_STRETCH_S
    edges = np.unique(unit_s * stamps // stretch_s, return_index=True)[1]
    spans_s = unit_s * np.diff(stamps[edges])
    scales = spans_s / np.diff(np.cumsum(np.where(rates > 0, 1 / rates, 0))[edges])
    scale = np.median(scales) if scales.size >= FEWEST_STRETCHES else np.nan
    is_whole = np.abs(scales / scale - 1) < 0.1  # no rows are lost in it
    if is_whole.sum() <= scales.size / 2:
        return unit_s, 0.0
    misfit, fixed_misfit = np.log([scales, spans_s / np.diff(edges)])[:, is_whole].std(axis=1)
    return unit_s, float(scale) if misfit + 1e-9 < BETTER * fixed_misfit else 0.0


def _held(rows: Floats, stamps_s: Floats, cycles_s: Floats) -> Floats:
    """The rows at 4 Hz, after their times. Beats that share a stamp follow at their own rates."""
    if np.any(np.diff(stamps_s) < 0):
        raise BadRecord("The times of its beats don't rise with the rows. Sort the rows.")
    is_coarse = np.any(np.diff(stamps_s) == 0)
    added_s, firsts = np.cumsum(cycles_s), np.searchsorted(stamps_s, stamps_s)
    times_s = stamps_s + added_s - added_s[firsts]
    # The first stamp's beats may start late in its minute, so they are counted back from the next.
    second, tick_s = np.argmax(firsts > 0), np.diff(np.unique(stamps_s)).min()
    times_s[:second] += max(tick_s - (added_s[second] - added_s[0]), 0)
    times_s = np.maximum.accumulate(times_s - times_s[0])
    check_duration(times_s[-1], at_least=False)
    grid_s = np.arange(0, times_s[-1] + cycles_s[-1], 1 / RATE_HZ)
    latest = np.searchsorted(times_s, grid_s, "right") - 1
    # A step that neither of its two rates explains holds lost beats. Coarse stamps add one.
    lasts_s = np.maximum(cycles_s, np.append(cycles_s[1:], 0)) * (1.5 + is_coarse)
    held = np.where((grid_s < (times_s + lasts_s)[latest])[:, None], rows[latest], np.nan)
    return np.column_stack([grid_s, held])
