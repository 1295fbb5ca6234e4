"""Which of a table's columns hold times or row numbers, in what unit, and if its rows are beats."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, product

import numpy as np

from nsca.readers.contents import Channel
from nsca.readers.formats.clock import Clock
from nsca.readers.formats.text.notation import DAY_S
from nsca.readers.roles import role_of
from nsca_core.arrays import RATE_HZ, Floats
from nsca_core.errors import BadRecord
from nsca_core.signals import limits

TIME_LABEL = re.compile(
    r"(?i)time|zeit|temps|tiempo|tempo|tijd|elapsed|date|^(t|s|sec\w*|ms)\b|^t_"
)
COUNTER_LABEL = re.compile(r"(?i)^(#|beat|n|no\.?|nr\.?|id|row|idx|index|(sample|frame|count).*)$")
SECONDS_IN = {
    r"ms|msec|milli\w*": 1e-3,
    r"[uµμ]s|micro\w*": 1e-6,
    r"ns|nano\w*": 1e-9,
    r"min\w*": 60.0,
    r"s|sec\w*|clock": 1.0,
}
CLOCK, SHORT_CLOCK = "clock", "short clock"  # units; the second is m:ss, or else h:mm
UNIX_S = (1e9, 4e9)  # the years 2001 to 2096
SERIAL_DAYS = (2e4, 8e5)  # the dates of Excel and of MATLAB
FASTEST_TRACE_HZ = 10.1  # at which monitors store their rates

SHORTEST_BEAT_S, LONGEST_BEAT_S = 0.18, 2.0  # 333 and 30 bpm
UNITS_S = (1.0, 1e-3, 60.0, 86_400.0)  # only one of them can make a step as long as a beat
MOST_COLUMNS, FEWEST_STRETCHES = 16, 3
STRETCH_S, COARSE_STRETCH_S = 2.0, 10.0  # over which beats are added up, to compare with the stamps
BETTER = 0.7  # the beats' misfit, at most, as a share of that of a fixed sampling rate


@dataclass
class Axis:
    """A column that counts rows or time. If it has a ``period``, it wraps around at that value."""

    column: int
    head: Channel
    stride: float = 0.0  # of a counter; 0 for any other axis
    period: float = 0.0
    first: float = np.nan  # its first value
    last: float = np.nan  # the last value that was unwrapped
    wrapped: float = 0.0  # what was added to that

    def unwrap(self, rows: Floats) -> None:
        """Unwrap the column in place. Successive calls must pass successive rows."""
        known = np.flatnonzero(np.isfinite(rows[:, self.column]))
        if not (self.stride or self.period) or not known.size:
            return
        values = rows[known, self.column]
        falls = -np.diff(values, prepend=self.last)
        # A counter's period is detected when it restarts after a multiple of 100 or a power of 2.
        sizes = falls + self.stride
        is_round = (sizes % 100 == 0) | (np.frexp(sizes)[0] == 0.5)
        restarts = is_round & (values <= 1) & (sizes > 4) & bool(self.stride)
        periods = np.maximum.accumulate(np.where(restarts, sizes, 0).clip(self.period))
        # A clock can be set back a little. A counter that falls has always wrapped.
        wraps = (falls > (0 if self.stride else DAY_S / 2)) & (falls <= periods)
        if self.head.unit == SHORT_CLOCK:  # hours start again after 23:59, and minutes after 59:59
            periods = 60.0 * np.where(values + falls < 24 * 60, 24, 60)
            wraps = (falls > 0.75 * periods) & (falls <= periods)
        offsets = self.wrapped + np.cumsum(np.where(wraps, periods, 0))
        self.period, self.last, self.wrapped = periods[-1], values[-1], offsets[-1]
        rows[known, self.column] += offsets

    def unit_s(self, clock: Clock, is_trace: bool, is_whole: bool) -> float | None:
        """The column's unit in seconds; None if it may be a row counter.

        ``is_whole`` means that the clock was fitted to the whole table.
        """
        is_too_fast = min(1 / clock.step, clock.packet) > FASTEST_TRACE_HZ
        if self.head.unit == SHORT_CLOCK and is_trace and is_too_fast:
            return 60.0
        seconds = named_unit(self.head)
        if seconds:
            return seconds
        if COUNTER_LABEL.match(self.head.label) or _has_word(self.head, "samples?"):
            return None
        if abs(clock.step - 1) < 0.01 and not clock.is_coarse:
            # Row numbers, unless they are a Unix time.
            return next((u for u in (1.0, 1e-3) if UNIX_S[0] < u * self.first < UNIX_S[1]), None)
        slowest_hz = limits.SLOWEST_TRACE_HZ
        is_serial_date = SERIAL_DAYS[0] < self.first < SERIAL_DAYS[1]
        if is_serial_date and DAY_S * clock.step < 1.01 / slowest_hz:
            return DAY_S
        if is_trace:  # a step that fits neither may be in minutes
            rates = {unit: 1 / (unit * clock.step) for unit in (1.0, 1e-3)}
            return next((u for u in rates if slowest_hz <= rates[u] < FASTEST_TRACE_HZ), None)
        # The step decides the unit: none gives a supported sampling rate in both s and ms.
        rates_hz = 1 / clock.step, 1000 / clock.step
        in_s, in_ms = (0.99 * limits.MIN_HZ <= hz <= limits.MAX_HZ for hz in rates_hz)
        if in_s or (in_ms and is_whole and clock.fit.span < 500 * limits.MIN_DURATION_S):
            return 1.0  # if too short to be in ms, it is a slow trace in s, such as a heart rate
        return 1e-3 if in_ms else None


def named_unit(head: Channel) -> float | None:
    """The length in seconds of the time unit named in a column's unit or label, if any."""
    return next((seconds for unit, seconds in SECONDS_IN.items() if _has_word(head, unit)), None)


def _has_word(head: Channel, pattern: str) -> bool:
    words = re.findall(r"[^\W\d_]+", f"{head.unit} {head.label}".lower())
    return any(re.fullmatch(pattern, word) for word in words)


def find_axes(rows: Floats, heads: Sequence[Channel], start: int) -> tuple[list[Axis], list[int]]:
    """The axes among the columns of ``rows``, and the indices of the other columns.

    A counter's period is taken from the first ``start`` rows, which is all that a stream has.
    """
    found = [_as_axis(column, rows[:, column], head, start) for column, head in enumerate(heads)]
    return [axis for axis in found if axis], [n for n, axis in enumerate(found) if not axis]


def _as_axis(column: int, values: Floats, head: Channel, start: int) -> Axis | None:
    """The column as an axis, if it is labelled as a time or a counter, or rises steadily."""
    first = values[:start][np.isfinite(values[:start])]
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if head.unit in (CLOCK, SHORT_CLOCK):
        return Axis(column, head, period=DAY_S if np.all(values[:1] < 2 * DAY_S) else 0.0)
    is_time, is_counter = TIME_LABEL.search(head.label), COUNTER_LABEL.match(head.label)
    is_channel = role_of(head.label) and not (is_time or is_counter)
    if steps.size == 0 or is_channel or head.is_lead is not None:
        return None
    stride = float(np.median(steps)) if is_counter else 1.0
    counts = stride > 0 and np.mean(steps == stride) > 0.7 and not np.any(values % 1)
    if counts and (_period(values, stride) or not (is_time or named_unit(head))):
        return Axis(column, Channel("count"), stride, _period(first, stride))
    rising = np.mean(steps >= 0) > 0.99 and np.mean(steps > 0) > 0.04
    is_uniform = np.mean(np.abs(steps - np.median(steps)) <= 1e-6 * np.abs(steps).max()) > 0.9
    # A lead falls about as often as it rises, so this rejects one that is labelled like an axis.
    has_trend = np.mean(steps < 0) < 0.2 or abs(steps.sum()) > 0.2 * np.abs(steps).sum()
    is_axis = ((is_time or is_counter) and has_trend) or (rising and (column < 2 or is_uniform))
    return Axis(column, head, first=values[0]) if is_axis else None


def _period(counts: Floats, stride: float) -> float:
    """The value at which a counter wraps around; 0 if it doesn't.

    A corrupt value gives one fall and one rise, so wrapping needs more falls than large rises.
    """
    steps = np.diff(counts)
    span = float(np.ptp(counts)) if counts.size else 0.0
    falls, large_rises = np.sum(steps < -stride), np.sum(steps > span / 2)
    return span + stride if falls > 1 and falls > large_rises else 0.0


def held_between_beats(
    start: Floats, rest: Iterable[Floats], heads: Sequence[Channel]
) -> tuple[Iterable[Floats], Sequence[Channel]]:
    """A table's chunks and columns: at 4 Hz if its rows are beats, and else as they are.

    A trace with a row for each beat is known by steps in time that follow its own rate. That is
    judged on the ``start`` of the table, and the ``rest`` is read only if so.
    """
    if len(heads) > MOST_COLUMNS:
        return chain([start], rest), heads
    axes, kept = find_axes(start, heads, len(start))
    for axis, column in product(axes, kept):
        unit_s, scale = _fit_beats(_stamps_from_zero(start, axis), start[:, column])
        # Stamps in the hundreds may count samples. Only a title, or rates in bpm, show them as ms.
        if scale and (unit_s != 1e-3 or named_unit(axis.head) or abs(scale / 60 - 1) < 0.1):
            rows = np.vstack([start, *rest])
            cycles_s = scale / rows[:, column]
            is_rate = (cycles_s > 0) & (cycles_s <= LONGEST_BEAT_S)
            cycles_s[~is_rate] = np.median(cycles_s[is_rate])
            held = _held_at_4_hz(rows[:, kept], unit_s * _stamps_from_zero(rows, axis), cycles_s)
            return [held], [Channel("time", "s"), *(heads[n] for n in kept)]
    return chain([start], rest), heads


def _stamps_from_zero(rows: Floats, axis: Axis) -> Floats:
    """Counted from the first. A row with none shares that of the row above."""
    column = rows[:, [axis.column]]
    replace(axis, column=0).unwrap(column)
    stamps = column[:, 0]
    last_stamped = np.maximum.accumulate(np.where(np.isfinite(stamps), np.arange(len(rows)), 0))
    return np.nan_to_num(stamps[last_stamped] - np.fmin.reduce(stamps, initial=np.inf))


def _fit_beats(stamps: Floats, rates: Floats) -> tuple[float, float]:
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


def _held_at_4_hz(rows: Floats, stamps_s: Floats, cycles_s: Floats) -> Floats:
    """The rows at 4 Hz, after their times. Beats that share a stamp follow at their own rates."""
    if np.any(np.diff(stamps_s) < 0):
        raise BadRecord("The times of its beats don't rise with the rows. Sort the rows.")
    is_coarse = np.any(np.diff(stamps_s) == 0)
    added_s = np.cumsum(cycles_s)
    firsts = np.searchsorted(stamps_s, stamps_s)  # for each beat, the first that has its stamp
    times_s = stamps_s + added_s - added_s[firsts]
    # The first stamp's beats may start late in its minute, so they are counted back from the next.
    second, tick_s = np.argmax(firsts > 0), np.diff(np.unique(stamps_s)).min()
    times_s[:second] += max(tick_s - (added_s[second] - added_s[0]), 0)
    times_s = np.maximum.accumulate(times_s - times_s[0])
    limits.check_duration(times_s[-1], at_least=False)
    grid_s = np.arange(0, times_s[-1] + cycles_s[-1], 1 / RATE_HZ)
    latest = np.searchsorted(times_s, grid_s, "right") - 1
    # A step that neither of its two rates explains holds lost beats. Coarse stamps add one.
    lasts_s = np.maximum(cycles_s, np.append(cycles_s[1:], 0)) * (2.5 if is_coarse else 1.5)
    is_covered = grid_s < (times_s + lasts_s)[latest]
    return np.column_stack([grid_s, np.where(is_covered[:, None], rows[latest], np.nan)])
