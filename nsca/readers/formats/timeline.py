"""Putting a table's rows at their true times, whether they come from a file or from a stream."""

import tempfile
import weakref
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from nsca.readers.contents import Channel, Contents, with_gaps
from nsca.readers.formats.axes import TIME_LABEL, Axis, axis_of
from nsca.readers.formats.clock import Clock, fit_clock
from nsca.readers.roles import holds_only_traces
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord
from nsca_core.pipeline.notes import Note, Notes

# The clock is first fitted to this much data. A live stream's first beat takes longer anyway.
START_S, START_PACKETS = 3.0, 8
SHORTEST_START, START_WITHOUT_RATE, LONGEST_START = 400, 2000, 2**17  # rows
START_WITH_COUNTER = 1024  # rows: a byte wraps several times, even if a loss hides one
JUDGED_ROWS = 20_000  # of a file, to tell its axes from its channels
UNEVEN = (
    "Its times don't rise with the rows, so they give neither the rate nor any gaps. "
    "Sort the rows, or export it again if a spreadsheet has rounded the times. "
    "If no row is missing, that column can be deleted."
)


@dataclass(frozen=True)
class Timeline:
    """A table's channels on a time axis. ``pieces`` yields ``(row, channel)`` and the places.

    A row's place is its sample number, lost rows included. The rate and the notes are those of the
    rows that have been read so far.
    """

    channels: list[Channel]
    pieces: Iterator[tuple[Floats, Floats]]
    clocks: list[Clock]

    def rate(self, stated: float | None) -> tuple[float | None, Notes]:
        """The ``stated`` rate, checked against the time stamps; without one, the stamps' rate."""
        clock = next((each for each in self.clocks if each.unit_s), None)
        if clock is None or (own := clock.rate) is None:
            return stated, ()
        if stated and abs(own / stated - 1) > 0.01 + clock.fit.error / clock.fit.span:
            cause = f"The file says {stated:g} Hz, but its times say {own:g} Hz."
            raise BadRecord(f"{cause} Correct one of them.")
        is_estimate = clock.is_coarse and not stated
        return stated or own, (Note("coarse_times", {"hz": own}),) * is_estimate

    @property
    def notes(self) -> Notes:
        return (Note("clock_set_back"),) * any(clock.fit.set_back for clock in self.clocks)


@np.errstate(all="ignore")  # cells may hold huge values
def timeline(
    chunks: Iterable[Floats], heads: Sequence[Channel], judged: int = 0, step: float | None = None
) -> Timeline:
    """Read the start of a table, and fit its clocks. Times and row numbers are not channels.

    The axes are detected from at least ``judged`` rows. ``step`` is the stamps' step, if known.
    """
    chunks, held, size = iter(chunks), np.empty((0, len(heads))), SHORTEST_START
    while True:
        wanted = max(size, judged)
        while len(held) < wanted and (chunk := next(chunks, None)) is not None:
            held = np.vstack([held, chunk])
        if not len(held):
            raise BadRecord("The table has no rows of samples. Check that it is the right file.")
        axes = [a for n, h in enumerate(heads) if (a := axis_of(n, held[:wanted, n], h, size))]
        kept = [n for n in range(len(heads)) if all(axis.column != n for axis in axes)]
        channels, is_whole = [heads[n] for n in kept], len(held) < size
        start = next(_placed([held[:size]], [replace(axis) for axis in axes]))
        clocks = _clocks(start, axes, holds_only_traces(channels), is_whole, step)
        needed = min(_start_rows(axes, clocks), LONGEST_START)
        if is_whole or size >= needed:
            break
        size = min(2 * size, max(round(needed), size + SHORTEST_START // 4))
    if axes and not clocks and len(held) > 1:
        raise BadRecord(UNEVEN)
    placed = _placed(chain([held], chunks), axes)
    for clock in clocks:
        placed = clock.follow(placed)
    zeros, gains = np.reshape([(each.zero, each.gain) for each in channels], (-1, 2)).T
    pieces = (((rows[:, kept] - zeros) * gains, rows[:, -1]) for rows in placed if len(rows))
    return Timeline(channels, pieces, clocks)


def _placed(chunks: Iterable[Floats], axes: Sequence[Axis]) -> Iterator[Floats]:
    """The rows with their axes unwrapped, and with their numbers as a last column."""
    count = 0
    for chunk in chunks:
        rows = np.column_stack([chunk, np.arange(count, count + len(chunk))])
        count += len(rows)
        for axis in axes:
            axis.unwrap(rows)
        yield rows


def _clocks(
    rows: Floats, axes: Sequence[Axis], is_trace: bool, is_whole: bool, step: float | None
) -> list[Clock]:
    """The clocks to apply in turn. A counter goes first if the times can't resolve one row."""

    def fitted(rows: Floats, axis: Axis) -> Clock | None:
        unit_of = partial(axis.unit_s, is_trace=is_trace, is_whole=is_whole)
        return fit_clock(rows, axis.column, unit_of, step)

    clocks = [(clock, axis) for axis in axes if (clock := fitted(rows, axis))]
    counters = [clock for clock, _ in clocks if not clock.unit_s][:1]
    time, axis = next((each for each in clocks if each[0].unit_s), (None, None))
    if time is None or axis is None:
        return counters
    if not counters or time.smallest_gap < time.step:
        return [time]
    return [*counters, fitted(np.vstack(list(replace(counters[0]).follow([rows]))), axis) or time]


def _start_rows(axes: Sequence[Axis], clocks: Sequence[Clock]) -> float:
    """How many rows are needed to fit the clocks. Coarse times may not have changed at all yet."""
    fewest = START_WITH_COUNTER if any(axis.stride for axis in axes) else 0
    if timed := [max(START_S * c.rate, START_PACKETS * c.packet) for c in clocks if c.rate]:
        return max(timed[0], fewest)
    times = {a.column for a in axes if a.period or TIME_LABEL.search(a.head.label) if not a.stride}
    if (axes and not clocks) or (times and not times & {clock.column for clock in clocks}):
        return LONGEST_START
    return fewest if all(axis.stride for axis in axes) else START_WITHOUT_RATE


class Spool:
    """A table in a temporary file, so that a long one is never in memory."""

    def __init__(self, width: int) -> None:
        self.width, self.length = width, 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as this object
        weakref.finalize(self, self._file.close)

    def append(self, rows: Floats) -> None:
        self._file.write(np.asarray(rows, dtype=float).tobytes())
        self.length += len(rows)

    def read(self, columns: Sequence[int], start: int, stop: int) -> Floats:
        """Rows ``start`` to ``stop`` of some columns, as ``(column, row)``."""
        result, step = np.empty((len(columns), stop - start)), 2**20 // self.width + 1
        self._file.seek(8 * self.width * start)
        for at in range(0, stop - start, step):
            size = 8 * self.width * min(step, stop - start - at)
            rows = np.frombuffer(self._file.read(size)).reshape(-1, self.width)
            result[:, at : at + step] = rows.T[list(columns)]
        return result


@np.errstate(all="ignore")
def table_contents(
    format: str, chunks: Iterable[Floats], heads: Sequence[Channel], fs: float | None = None
) -> Contents:
    """A whole table, from its ``(row, column)`` chunks."""
    table = timeline(chunks, heads, JUDGED_ROWS)
    spool, last, starts = Spool(len(table.channels)), -1.0, [np.zeros((2, 1))]
    for rows, places in table.pieces:
        after_gaps = np.flatnonzero(np.diff(places, prepend=last) > 1)
        starts.append(np.array([spool.length + after_gaps, places[after_gaps]]))
        spool.append(rows)
        last = places[-1]
    if any(clock.is_erratic for clock in table.clocks):
        raise BadRecord(UNEVEN)
    stored_at, true_at = np.hstack(starts).astype(int)
    fs, notes = table.rate(fs)
    notes += table.notes + (Note("skipped_time", {"count": true_at.size - 1}),) * (true_at.size > 1)
    read = with_gaps(spool.read, stored_at, true_at, spool.length)
    return Contents(format, table.channels, fs, int(last) + 1, read, notes)
