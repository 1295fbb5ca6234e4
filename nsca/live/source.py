"""The common form of all live sources."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from threading import Event

import numpy as np

from nsca.readers.contents import Contents
from nsca.readers.formats.timeline import Timeline
from nsca.readers.recording import with_roles
from nsca.readers.roles import ABDOMINAL
from nsca.readers.settings import IngestSettings
from nsca_core.arrays import MICROVOLTS, Floats, samples
from nsca_core.errors import BadRecord
from nsca_core.notes import Note, Notes

Warn = Callable[[Note], None]

LONGEST_FILLED_S = 60.0  # of a gap: by then the monitor has lost both hearts, and starts afresh
REWRITTEN = "The file has been emptied, rewritten or replaced. Start again to follow the new one."


@dataclass(frozen=True)
class Skipped:
    """The rest of a long gap, which is counted and not filled with missing samples."""

    samples: int


@dataclass(frozen=True)
class LiveInput:
    """A live source. ``blocks`` yields the leads as ``(lead, time)``, waiting for new data.

    Once ``stop`` is set, it yields what has already arrived, and ends.
    """

    fs: float
    leads: tuple[str, ...]
    blocks: Iterator[Floats | Skipped]
    stop: Event
    notes: Notes = ()
    unit: str = MICROVOLTS
    is_paced: bool = False  # a replay, whose clock starts at the first read


def from_table(
    table: Timeline, header: Contents, settings: IngestSettings, stop: Event, warn: Warn
) -> LiveInput:
    """A table whose rows are still arriving. ``header`` has its stated rate and its notes."""
    fs, notes = table.rate(header.fs)
    an_hour = round(3600 * (settings.fs_hz or fs or 1))
    contents = replace(
        header, channels=table.channels, fs=fs, length=an_hour, notes=header.notes + notes
    )
    recording = with_roles(contents, settings).require_ecg()
    rows = recording.having(ABDOMINAL)
    factors = recording.factors(rows)
    blocks = (
        block if isinstance(block, Skipped) else block[rows] * factors
        for block in _with_gaps(table, recording.fs, warn)
    )
    return LiveInput(recording.fs, recording.leads, blocks, stop, recording.notes, recording.unit)


def no_random_access(*_: object) -> Floats:
    """Stands in for `Contents.read`, which is never called on a stream."""
    raise BadRecord("A stream's earlier samples can't be read again.")


def _with_gaps(table: Timeline, fs: float, warn: Warn) -> Iterator[Floats | Skipped]:
    """The channels as ``(channel, time)``, with NaN for the lost samples."""
    last, second = -1.0, samples(1, fs)
    for rows, places in table.pieces:
        lost, last = np.diff(places, prepend=last) - 1, places[-1]
        first, *others = np.split(table.converter.physical(rows).T, np.flatnonzero(lost), axis=1)
        yield first
        for count, piece in zip(lost[lost > 0], others, strict=True):
            warn(Note("lost_samples"))
            filled = round(min(count, LONGEST_FILLED_S * fs))
            for left in range(filled, 0, -second):
                yield np.full((len(piece), min(left, second)), np.nan)
            if round(count) > filled:
                yield Skipped(round(count) - filled)
            yield piece
        for note in table.notes:
            warn(note)
