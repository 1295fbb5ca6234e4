"""Tables of samples, from text or MAT files: their time column, their rate and their gaps."""

import re
import tempfile
import weakref
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from nsca.storage.recordings.contents import Channel, Contents, with_gaps
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord
from nsca_core.signals.limits import MAX_HZ, MIN_HZ

TIME_LABEL = re.compile(
    r"(?i)time|zeit|temps|tiempo|tempo|tijd|elapsed|date|^(t|s|sec\w*|ms)\b|^t_"
)
COUNTER_LABEL = re.compile(r"(?i)^(#|n|no\.?|nr\.?|id|row|idx|index|(sample|frame|count).*)$")
SECONDS_IN = {
    r"ms|msec|milli\w*": 1e-3,
    r"[uµμ]s|micro\w*": 1e-6,
    r"ns|nano\w*": 1e-9,
    r"min\w*": 60.0,
    r"s|sec\w*|clock": 1.0,
}
DAY_S = 86_400.0
MOST_GAPS = 0.005  # a row; with more, the times are those at which packets arrived


def table_contents(
    format: str, chunks: Iterable[Floats], heads: Sequence[Channel], fs: float | None = None
) -> Contents:
    """A table from its ``(row, column)`` chunks. Columns of times and row numbers are no channels.

    The samples go to a temporary file, so that a long table is never in memory.
    """
    chunks = iter(chunks)
    first = next(chunks)
    axes = [n for n, head in enumerate(heads) if _is_axis(first[:, n], head, leading=n < 2)]
    kept = [n for n in range(len(heads)) if n not in axes]
    clocks = [_Clock(n, _seconds_in(first[:, n], heads[n]), heads[n].unit == "clock") for n in axes]
    clock = max(clocks, key=lambda clock: clock.unit_s is not None, default=None)
    spool, length = tempfile.TemporaryFile(), 0  # noqa: SIM115 - it lives as long as `read`

    def read(chosen: Sequence[int], start: int, stop: int) -> Floats:
        spool.seek(8 * len(kept) * start)
        rows = np.frombuffer(spool.read(8 * len(kept) * (stop - start))).reshape(-1, len(kept))
        return rows.T[list(chosen)]

    weakref.finalize(read, spool.close)
    for chunk in chain([first], chunks):
        spool.write(np.ascontiguousarray(chunk[:, kept], dtype=float).tobytes())
        if clock:
            clock.see(chunk[:, clock.column], length)
        length += len(chunk)
    channels = [heads[n] for n in kept]
    if clock is None:
        return Contents(format, channels, fs, length, read)
    if not clock.is_even(length):
        note = "The times or row numbers don't rise evenly, and are ignored."
        return Contents(format, channels, fs, length, read, (note,))
    step = clock.step(length)
    if clock.unit_s is not None:
        own = clock.rate(length, clock.unit_s)
        if fs and abs(own / fs - 1) > 0.01:
            raise BadRecord(
                f"The file says {fs:g} Hz, but its times say {own:g} Hz. Correct one of them."
            )
        fs, step = fs or own, 1 / (own * clock.unit_s)
    stored_at = np.array([0, *(row for row, _ in clock.gaps)])
    true_at = stored_at + np.cumsum([0, *(round(gap / step) - 1 for _, gap in clock.gaps)])
    notes = (f"The rows skip time in {len(clock.gaps)} places.",) if clock.gaps else ()
    true_length = length + int(true_at[-1] - stored_at[-1])
    return Contents(
        format, channels, fs, true_length, with_gaps(read, stored_at, true_at, length), notes
    )


def _is_axis(values: Floats, head: Channel, leading: bool) -> bool:
    """Whether a column counts rows or time, as its label says or as its steady rise does."""
    steps = np.diff(values[np.isfinite(values)])
    if steps.size == 0:
        return head.unit == "clock"
    named = TIME_LABEL.search(head.label) or COUNTER_LABEL.match(head.label)
    rising = np.mean(steps >= 0) > 0.99 and np.mean(steps > 0) > 0.04
    even = np.mean(np.abs(steps - np.median(steps)) <= 1e-6 * np.abs(steps).max()) > 0.9
    # A lead goes down about as often as up, whatever it is called.
    onwards = np.mean(steps < 0) < 0.2 or abs(steps.sum()) > 0.2 * np.abs(steps).sum()
    return bool(head.unit == "clock" or (named and onwards) or (rising and (leading or even)))


def _seconds_in(values: Floats, head: Channel) -> float | None:
    """The unit of an axis in seconds; None if it may be counting rows."""
    words = re.findall(r"[^\W\d_]+", f"{head.unit} {head.label}".lower())
    steps = np.diff(values[np.isfinite(values)])
    if steps.size == 0:
        return None
    step = float(np.mean(steps[np.abs(steps) <= 2 * np.quantile(np.abs(steps), 0.96)]))
    for pattern, seconds in SECONDS_IN.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return seconds
    if COUNTER_LABEL.match(head.label) or {"sample", "samples"} & set(words) or step <= 0:
        return None
    if np.median(steps) == 1 and abs(step - 1) < 0.01:
        return None  # row numbers, or milliseconds at 1 kHz
    # The rates within the limits make these two ranges of steps disjoint.
    return next(
        (unit for unit in (1.0, 1e-3) if 0.99 * MIN_HZ <= 1 / (step * unit) <= MAX_HZ), None
    )


class _Clock:
    """Follows a column of times or row numbers chunk by chunk, and notes where it skips."""

    def __init__(self, column: int, unit_s: float | None, time_of_day: bool) -> None:
        self.column, self.unit_s, self._time_of_day = column, unit_s, time_of_day
        self.gaps: list[tuple[int, float]] = []  # the row after each, and the step to it
        self._last: Floats = np.empty(0)
        self._span = self._tick = 0.0
        self._onwards = True

    def see(self, times: Floats, first_row: int) -> None:
        steps = np.diff(np.append(self._last, times))
        if self._time_of_day:
            steps[steps < -DAY_S / 2] += DAY_S  # midnight
        self._onwards &= bool(np.all(steps >= 0) and (self._tick or steps.any()))
        if not self._onwards:
            return
        # Rounded times repeat, so the longest usual step is the standard.
        self._tick = self._tick or float(np.quantile(steps[steps > 0], 0.9))
        skips = steps > 1.5 * self._tick
        rows = first_row + 1 - self._last.size + np.flatnonzero(skips)
        self.gaps += zip(rows.tolist(), steps[skips].tolist(), strict=True)
        self._span += float(steps[~skips].sum())
        self._last = times[-1:]

    def is_even(self, rows: int) -> bool:
        return self._onwards and len(self.gaps) <= MOST_GAPS * rows

    def step(self, rows: int) -> float:
        return self._span / (rows - 1 - len(self.gaps))

    def rate(self, rows: int, unit_s: float) -> float:
        """The rate; a whole number if that is within the rounding of the times."""
        rate = 1 / (self.step(rows) * unit_s)
        slack = rate * self._tick * (len(self.gaps) + 1) / self._span
        return float(round(rate)) if rate >= 1 and abs(rate - round(rate)) <= slack else rate
