"""Which of a table's columns hold times or row numbers, and in what unit."""

from dataclasses import dataclass

import numpy as np

from nsca.readers import roles
from nsca.readers.contents import Channel
from nsca.readers.formats.clock import Clock
from nsca.readers.formats.text.notation import DAY_S
from nsca.readers.roles import CLOCK, COUNTER_LABEL, SHORT_CLOCK, TIME_LABEL
from nsca_core.arrays import Floats
from nsca_core.signals.limits import MAX_HZ, MIN_DURATION_S, MIN_HZ, SLOWEST_TRACE_HZ

UNIX_S = (1e9, 4e9)  # the years 2001 to 2096
SERIAL_DAYS = (2e4, 8e5)  # the dates of Excel and of MATLAB
FASTEST_TRACE_HZ = 10.1  # at which monitors store their rates


@dataclass
class Axis:
    """A column that counts rows or time. If it has a ``period``, it wraps around at that value."""

    column: int
    head: Channel
    stride: float = 0.0  # of a counter; 0 for any other axis
    period: float = 0.0
    first: float = np.nan
    last: float = np.nan
    wrapped: float = 0.0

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
        offsets = self.wrapped + np.cumsum(wraps * periods)
        self.period, self.last, self.wrapped = periods[-1], values[-1], offsets[-1]
        rows[known, self.column] += offsets

    def unit_s(self, clock: Clock, is_trace: bool, is_whole: bool) -> float | None:
        """The column's unit in seconds; None if it may be a row counter.

        ``is_whole`` means that the clock was fitted to the whole table.
        """
        is_too_fast = min(1 / clock.step, clock.packet) > FASTEST_TRACE_HZ
        if self.head.unit == SHORT_CLOCK and is_trace and is_too_fast:
            return 60.0
        if seconds := roles.named_unit(self.head):
            return seconds
        if COUNTER_LABEL.match(self.head.label) or roles.has_word(self.head, "samples?"):
            return None
        if abs(clock.step - 1) < 0.01 and not clock.is_coarse:
            # Row numbers, unless they are a Unix time.
            return next((u for u in (1.0, 1e-3) if UNIX_S[0] < u * self.first < UNIX_S[1]), None)
        is_serial_date = SERIAL_DAYS[0] < self.first < SERIAL_DAYS[1]
        if is_serial_date and DAY_S * clock.step < 1.01 / SLOWEST_TRACE_HZ:
            return DAY_S
        if is_trace:  # a step that fits neither may be in minutes
            rates = {unit: 1 / (unit * clock.step) for unit in (1.0, 1e-3)}
            return next((u for u in rates if SLOWEST_TRACE_HZ <= rates[u] < FASTEST_TRACE_HZ), None)
        # The step decides the unit: none gives a supported sampling rate in both s and ms.
        in_s, in_ms = (0.99 * MIN_HZ <= units / clock.step <= MAX_HZ for units in (1, 1000))
        if in_s or (in_ms and is_whole and clock.fit.span < 500 * MIN_DURATION_S):
            return 1.0  # if too short to be in ms, it is a slow trace in s, such as a heart rate
        return 1e-3 if in_ms else None


def axis_of(column: int, values: Floats, head: Channel, start: int) -> Axis | None:
    """The column as an axis, if it is labelled as a time or a counter, or rises steadily.

    A counter's period is taken from the first ``start`` rows, which is all that a stream has.
    """
    first, values = (each[np.isfinite(each)] for each in (values[:start], values))
    steps = np.diff(values)
    if head.unit in (CLOCK, SHORT_CLOCK):
        return Axis(column, head, period=DAY_S if np.all(values[:1] < 2 * DAY_S) else 0.0)
    is_time, is_counter = TIME_LABEL.search(head.label), COUNTER_LABEL.match(head.label)
    is_channel = roles.role_of(head.label) and not (is_time or is_counter)
    if steps.size == 0 or is_channel or head.is_lead is not None:
        return None
    stride = float(np.median(steps)) if is_counter else 1.0
    counts = stride > 0 and np.mean(steps == stride) > 0.7 and not np.any(values % 1)
    if counts and (_period(values, stride) or not (is_time or roles.named_unit(head))):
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
    steps, span = np.diff(counts), float(np.ptp(counts)) if counts.size else 0.0
    return (span + stride) * bool(np.sum(steps < -stride) > max(1, int(np.sum(steps > span / 2))))
