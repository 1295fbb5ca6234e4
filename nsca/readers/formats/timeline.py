"""Putting a table's rows at their true times, whether they come from a file or from a stream."""

import tempfile
import weakref
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from nsca.readers.contents import Channel, Contents, with_gaps
from nsca.readers.formats.axes import TIME_LABEL, Axis, find_axes, held_between_beats
from nsca.readers.formats.clock import Clock, fit_clock
from nsca.readers.roles import holds_only_traces
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord
from nsca_core.notes import Note, Notes

# The clock is first fitted to this much data. A live stream's first beat takes longer anyway.
START_S, START_PACKETS = 3.0, 8
SHORTEST_START, START_WITHOUT_RATE, LONGEST_START = 400, 2000, 2**17  # rows
START_WITH_COUNTER = 1024  # rows: a byte wraps several times, even if a loss hides one
JUDGED_ROWS = 20_000  # of a file, to tell its axes from its channels
CONVERTER_SPANS = 2.0 ** np.array([16, 24, 32])
UNEVEN = (
    "Its times don't rise with the rows, so they give neither the rate nor any gaps. "
    "Sort the rows, or export it again if a spreadsheet has rounded the times. "
    "If no row is missing, that column can be deleted."
)


class Converter:
    """Brings a table's cells to their channels' units, and restores the sign that counts lack.

    A channel without its sign lies at both ends of a converter's span, and hardly ever between.
    """

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._zeros, self._gains = np.reshape([(c.zero, c.gain) for c in channels], (-1, 2)).T
        # For each span and channel, the counts so far: low, in the middle, high, and out of range.
        self._tally = np.zeros((4, len(CONVERTER_SPANS), len(channels)))

    def tallied(self, counts: Floats) -> Floats:
        if not self._tally[3].all():
            cells, spans = counts[:, None], CONVERTER_SPANS[:, None]
            is_low, is_middle = cells < spans / 4, np.abs(cells - spans / 2) < spans / 4
            is_high = (cells > spans * 3 / 4) & (cells < spans - 1)  # the top itself marks clipping
            is_no_count = (cells < 0) | (cells >= spans) | (cells % 1 > 0)
            self._tally += np.sum([is_low, is_middle, is_high, is_no_count], axis=1)
        return counts

    @property
    def spans(self) -> Floats:
        """Each channel's span if it lacks its sign, or else inf. Some may not have crossed zero."""
        low, middle, high, outside = self._tally
        is_split = (outside == 0) & (middle <= 0.01 * (low + high))
        shows = np.any(is_split & (low > 0) & (high > 0), axis=1, keepdims=True)
        return np.where(is_split & shows, CONVERTER_SPANS[:, None], np.inf).min(axis=0)

    def physical(self, counts: Floats) -> Floats:
        spans = self.spans
        signed = np.where(counts >= spans / 2, counts - spans, counts)
        return (signed - self._zeros) * self._gains


@dataclass(frozen=True)
class Timeline:
    """A table's channels on a time axis. ``pieces`` yields ``(row, channel)`` cells and places.

    A row's place is its sample number, lost rows included. The rate and the notes are those of the
    rows that have been read so far.
    """

    channels: list[Channel]
    pieces: Iterator[tuple[Floats, Floats]]
    clocks: list[Clock]
    converter: Converter

    def rate(self, stated: float | None) -> tuple[float | None, Notes]:
        """The ``stated`` rate, checked against the time stamps; without one, the stamps' rate."""
        clock = next((each for each in self.clocks if each.unit_s), None)
        own = clock.rate if clock else None
        if clock is None or own is None:
            return stated, ()
        if stated and abs(own / stated - 1) > 0.01 + clock.fit.error / clock.fit.span:
            cause = f"The file says {stated:g} Hz, but its times say {own:g} Hz."
            raise BadRecord(f"{cause} Correct one of them.")
        if clock.is_coarse and not stated:
            return own, (Note("coarse_times", {"hz": own}),)
        return stated or own, ()

    @property
    def notes(self) -> Notes:
        notes = [Note("unsigned")] if np.isfinite(self.converter.spans).any() else []
        if any(clock.fit.set_back for clock in self.clocks):
            notes.append(Note("clock_set_back"))
        return tuple(notes)


@np.errstate(all="ignore")  # cells may hold huge values
def timeline(
    chunks: Iterable[Floats], heads: Sequence[Channel], judged: int = 0, step: float | None = None
) -> Timeline:
    """Read the start of a table, and fit its clocks. Times and row numbers are not channels.

    The axes are detected from at least ``judged`` rows. ``step`` is the stamps' step, if known.
    """
    chunks, size = iter(chunks), SHORTEST_START
    held: Floats = np.empty((0, len(heads)))
    while True:
        wanted = max(size, judged)
        held = _read_until(wanted, held, chunks)
        if not len(held):
            raise BadRecord("The table has no rows of samples. Check that it is the right file.")
        axes, kept = find_axes(held[:wanted], heads, size)
        channels = [heads[n] for n in kept]
        is_whole = len(held) < size
        start = next(_with_places([held[:size]], [replace(axis) for axis in axes]))
        clocks = _fit_clocks(start, axes, holds_only_traces(channels), is_whole, step)
        needed = min(_rows_needed(axes, clocks), LONGEST_START)
        if is_whole or size >= needed:
            break
        size = min(2 * size, max(round(needed), size + SHORTEST_START // 4))
    if axes and not clocks and len(held) > 1:
        raise BadRecord(UNEVEN)
    placed = _with_places(chain([held], chunks), axes)
    for clock in clocks:
        placed = clock.follow(placed)
    converter = Converter(channels)
    pieces = ((converter.tallied(rows[:, kept]), rows[:, -1]) for rows in placed if len(rows))
    return Timeline(channels, pieces, clocks, converter)


def _read_until(count: int, rows: Floats, chunks: Iterator[Floats]) -> Floats:
    while len(rows) < count and (chunk := next(chunks, None)) is not None:
        rows = np.vstack([rows, chunk])
    return rows


def _with_places(chunks: Iterable[Floats], axes: Sequence[Axis]) -> Iterator[Floats]:
    """The rows with their axes unwrapped, and with their numbers as a last column."""
    count = 0
    for chunk in chunks:
        rows = np.column_stack([chunk, np.arange(count, count + len(chunk))])
        count += len(rows)
        for axis in axes:
            axis.unwrap(rows)
        yield rows


def _fit_clocks(
    rows: Floats, axes: Sequence[Axis], is_trace: bool, is_whole: bool, step: float | None
) -> list[Clock]:
    """The clocks to apply in turn. A counter goes first if the times can't resolve one row."""

    def fitted(rows: Floats, axis: Axis) -> Clock | None:
        unit_of = partial(axis.unit_s, is_trace=is_trace, is_whole=is_whole)
        return fit_clock(rows, axis.column, unit_of, step)

    clocks = list(filter(None, (fitted(rows, axis) for axis in axes)))
    counter = next((clock for clock in clocks if not clock.unit_s), None)
    time = next((clock for clock in clocks if clock.unit_s), None)
    if time is None:
        return [counter] if counter else []
    if counter is None or time.smallest_gap < time.step:
        return [time]
    counted_rows = np.vstack(list(replace(counter).follow([rows])))
    time_axis = next(axis for axis in axes if axis.column == time.column)
    return [counter, fitted(counted_rows, time_axis) or time]


def _rows_needed(axes: Sequence[Axis], clocks: Sequence[Clock]) -> float:
    """How many rows are needed to fit the clocks. Coarse times may not have changed at all yet."""
    fewest = START_WITH_COUNTER if any(axis.stride for axis in axes) else 0
    for clock in clocks:
        if clock.rate:
            return max(START_S * clock.rate, START_PACKETS * clock.packet, fewest)
    times = {
        a.column for a in axes if not a.stride and (a.period or TIME_LABEL.search(a.head.label))
    }
    if (axes and not clocks) or (times and not times & {clock.column for clock in clocks}):
        return LONGEST_START
    return fewest if all(axis.stride for axis in axes) else START_WITHOUT_RATE


@np.errstate(all="ignore")
def table_contents(
    format: str, chunks: Iterable[Floats], heads: Sequence[Channel], fs: float | None = None
) -> Contents:
    """A whole table, from its ``(row, column)`` chunks, each column's head and any stated rate."""
    chunks = iter(chunks)
    start = _read_until(JUDGED_ROWS, np.empty((0, len(heads))), chunks)
    chunks, heads = held_between_beats(start, chunks, heads)
    table = timeline(chunks, heads, JUDGED_ROWS)
    spool = tempfile.TemporaryFile()  # noqa: SIM115 - so that a long table is never in memory
    width = len(table.channels)

    def read_stored(columns: Sequence[int], start: int, stop: int) -> Floats:
        spool.seek(8 * width * start)
        counts = np.diff([*range(start, stop, 2**20 // width + 1), stop], prepend=start)
        parts = (np.frombuffer(spool.read(8 * width * n)).reshape(n, width) for n in counts)
        return np.hstack([table.converter.physical(part).T[list(columns)] for part in parts])

    weakref.finalize(read_stored, spool.close)
    length, last = 0, -1.0  # the rows in the spool, and the place of the last of them
    starts = [np.zeros((2, 1))]  # the row and the place at which each continuous piece starts
    for rows, places in table.pieces:
        after_gaps = np.flatnonzero(np.diff(places, prepend=last) > 1)
        starts.append(np.array([length + after_gaps, places[after_gaps]]))
        spool.write(np.asarray(rows, dtype=float).tobytes())
        length, last = length + len(rows), places[-1]
    if any(clock.is_erratic for clock in table.clocks):
        raise BadRecord(UNEVEN)
    stored_at, true_at = np.hstack(starts).astype(int)
    fs, notes = table.rate(fs)
    notes += table.notes
    if true_at.size > 1:
        notes += (Note("skipped_time", {"count": true_at.size - 1}),)
    read = with_gaps(read_stored, stored_at, true_at, length)
    return Contents(format, table.channels, fs, int(last) + 1, read, notes)
