"""What every live source gives, and the gaps that its time stamps show."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nsca.readers.contents import Contents
from nsca.readers.recording import LeadReader, with_roles
from nsca.readers.roles import ABDOMINAL
from nsca.readers.settings import IngestSettings
from nsca_core.arrays import Floats, samples
from nsca_core.pipeline.notes import Note, Notes

Tell = Callable[[Note], None]

HISTORY_S = 3.0  # of stamps, from which their jitter is known
JITTERS = 4.0  # times the worst recent delay: a longer one is lost samples
LONGEST_GAP_S = 600.0


@dataclass(frozen=True)
class LiveInput:
    """``blocks`` gives the leads in µV as ``(lead, time)``, and waits while there are none.

    A source that ``can_wait`` loses nothing by being read late.
    """

    fs: float
    leads: tuple[str, ...]
    blocks: Iterator[Floats]
    notes: Notes = ()
    can_wait: bool = False


def endless(contents: Contents, settings: IngestSettings) -> LeadReader:
    """The rate and the leads of a recording whose length is not known yet."""
    an_hour = 3600 * (settings.fs_hz or contents.fs or 1)
    return with_roles(replace(contents, length=round(an_hour)), settings)


def leads_of(recording: LeadReader, blocks: Iterable[Floats]) -> Iterator[Floats]:
    """The abdominal leads in µV, from blocks of all channels."""
    rows = recording.having(ABDOMINAL)
    microvolts = np.array([[recording.contents.channels[row].microvolts or 1.0] for row in rows])
    return (block[rows] * microvolts for block in blocks)


def with_gaps(stamped: Iterable[tuple[Floats, Floats]], fs: float, tell: Tell) -> Iterator[Floats]:
    """Blocks with NaN for lost samples. Each comes with its samples' stamps, counted in samples.

    A late stamp is made up for by the next ones, while a loss delays all that follow.
    """
    history: Floats = np.empty(0)
    position = 0
    for block, stamps in stamped:
        known = np.flatnonzero(np.isfinite(stamps))
        delays = np.append(history, stamps[known] - position - known)
        lasting = np.minimum.accumulate(delays[::-1])[::-1]
        jumps = np.diff(lasting, prepend=lasting[:1])[history.size :]
        jitter = np.max(delays - lasting, initial=0)
        lost = np.where(jumps > 0.5 + JITTERS * jitter, np.rint(jumps), 0)
        delays[history.size :] -= np.cumsum(lost)
        history, position = (
            delays[-samples(HISTORY_S, fs) :],
            position + stamps.size + int(lost.sum()),
        )
        yield from _spaced(block, known[lost > 0].tolist(), lost[lost > 0].tolist(), fs, tell)


def _spaced(
    block: Floats, cuts: Sequence[int], lost: Sequence[float], fs: float, tell: Tell
) -> Iterator[Floats]:
    first, *others = np.split(block, cuts, axis=1)
    yield first
    for count, piece in zip(lost, others, strict=True):
        tell(Note("lost_samples"))
        if count > LONGEST_GAP_S * fs:
            tell(Note("long_gap"))
        for start in range(0, length := round(min(count, LONGEST_GAP_S * fs)), samples(1, fs)):
            yield np.full((len(block), min(samples(1, fs), length - start)), np.nan)
        yield piece
