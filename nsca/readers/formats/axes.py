"""A table's columns of times and of row numbers: their cells, and their units."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from dateutil import parser

from nsca.readers.contents import Channel
from nsca.readers.formats.clock import Clock
from nsca.readers.roles import role_of
from nsca_core.arrays import Floats
from nsca_core.signals.limits import MAX_HZ, MIN_DURATION_S, MIN_HZ, SLOWEST_TRACE_HZ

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
DAY_S = 86_400.0
FIRST_DAY = 2  # of dated stamps, so that they can be told from times of day, which wrap round
_MONTH, _WEEKDAY = r"[^\W\d_]{3,9}\.?", r"(?:[^\W\d_]{2,10}[.,]{0,2} )?"
DATE = re.compile(
    rf"{_WEEKDAY}(?:\d{{1,4}}[-./] ?\d\d?[-./] ?\d{{1,4}}\.?|\d{{4}}-{_MONTH}-\d\d|\d{{8}}|"
    rf"\d+ days?|\d\d?\.?[\s/-]?{_MONTH}[\s/-]?\d{{2,4}}|{_MONTH}[\s-]+\d\d?,?[\s-]\d{{4}})"
)
STAMP = re.compile(
    rf"\[?(?:(?P<date>{DATE.pattern}|{_WEEKDAY}{_MONTH} +\d\d?)(?:,?\s+|[T_:]))?"
    r"(?P<fields>\d{1,9}(?::\d\d?){1,2})"
    r"(?P<fraction>[.,][0-9]+|:[0-9]{3})?\s?(?P<half>[AaPp]\.?\s?[Mm]\.?)?"
    r" ?(?:Z|[A-Z]{3,4}|(?P<sign>[+-])(?P<zone_h>[0-9]{2}):?(?P<zone_m>[0-9]{2}))?"
    r"(?: \d{4}| (?P<date_after>[\d/]{10}))?\]?"
)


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
        offsets = self.wrapped + np.cumsum(wraps * periods)
        self.period, self.last, self.wrapped = periods[-1], values[-1], offsets[-1]
        rows[known, self.column] += offsets

    def unit_s(self, clock: Clock, is_trace: bool, is_whole: bool) -> float | None:
        """The column's unit in seconds; None if it may be a row counter.

        ``is_whole`` means that the clock was fitted to the whole table.
        """
        if self.head.unit == SHORT_CLOCK and is_trace and 1 / clock.step > FASTEST_TRACE_HZ:
            return 60.0
        if seconds := named_unit(self.head):
            return seconds
        if COUNTER_LABEL.match(self.head.label) or {"sample", "samples"} & set(_words(self.head)):
            return None
        if abs(clock.step - 1) < 0.01 and not clock.is_coarse:
            # Row numbers, unless they are a Unix time.
            return next((u for u in (1.0, 1e-3) if UNIX_S[0] < u * self.first < UNIX_S[1]), None)
        if (
            SERIAL_DAYS[0] < self.first < SERIAL_DAYS[1]
            and DAY_S * clock.step < 1.01 / SLOWEST_TRACE_HZ
        ):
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
    is_channel = head.is_lead is not None or (role_of(head.label) and not (is_time or is_counter))
    if steps.size == 0 or is_channel:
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
    steps, span = np.diff(counts), float(np.ptp(counts)) if counts.size else 0.0
    return (span + stride) * bool(np.sum(steps < -stride) > max(1, int(np.sum(steps > span / 2))))


def named_unit(head: Channel) -> float | None:
    """The length in seconds of the time unit named in a column's unit or label, if any."""
    named = (
        s for unit, s in SECONDS_IN.items() if any(re.fullmatch(unit, w) for w in _words(head))
    )
    return next(named, None)


def _words(head: Channel) -> list[str]:
    return re.findall(r"[^\W\d_]+", f"{head.unit} {head.label}".lower())


class Stamps:
    """Converts one column's stamps to seconds, in the order of its rows."""

    def __init__(self) -> None:
        self._date, self._day = "", 0

    def seconds(self, cell: str, date: str = "") -> float | None:
        # Some programs write midnight as the date alone.
        if not (found := STAMP.fullmatch(cell) or STAMP.fullmatch(f"{cell} 0:00")):
            return None
        date = found["date"] or found["date_after"] or date
        if date and date != self._date:
            self._day += _days_between(self._date, date) if self._date else FIRST_DAY
            self._date = date
        fields = list(map(int, found["fields"].split(":")))
        if len(fields) == 2:  # a spreadsheet shows a date with only the hour and the minute
            is_of_day = (date or found["half"]) and not found["fraction"]
            fields = [*fields, 0] if is_of_day else [0, *fields]
        hours, minutes, seconds = fields
        if found["half"]:
            hours = hours % 12 + 12 * (found["half"][0] in "Pp")
        if found["sign"]:
            minutes -= int(f"{found['sign']}1") * (60 * int(found["zone_h"]) + int(found["zone_m"]))
        fraction = float(f"0.{(found['fraction'] or '.0')[1:]}")
        return DAY_S * self._day + 3600 * hours + 60 * minutes + seconds + fraction


def _days_between(earlier: str, later: str) -> int:
    """Day and month are in the order that gives the shortest step: no record lasts a month."""
    starts_with_year = re.match(r"\d{4}", earlier)
    orders = [(False, True)] if starts_with_year else [(False, False), (True, False), (False, True)]
    with suppress(ValueError, OverflowError):
        readers = (parser.parserinfo(*order) for order in orders)  # day first, and year first
        return min(
            ((parser.parse(later, r) - parser.parse(earlier, r)).days for r in readers), key=abs
        )
    first, second = (int([*re.findall(r"\d{1,9}", date), 0][0]) for date in (earlier, later))
    return max(second - first, 1)  # a count of days, or a month's name in another language
