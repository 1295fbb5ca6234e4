"""A recording's file as a source: replayed in real time, or polled as it grows."""

import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from threading import Event

import numpy as np

from nsca.live.source import REWRITTEN, LiveInput
from nsca.readers.formats import open_contents
from nsca.readers.recording import LeadReader, with_roles
from nsca.readers.settings import IngestSettings
from nsca_core.arrays import Floats, samples
from nsca_core.errors import BadRecord
from nsca_core.signals.segments import Segment

BLOCK_S, READ_S = 0.1, 30.0
POLL_S = 0.2
STARTUP_S = 6.0  # how long to wait for a new file to hold its first few seconds
START = Segment(0.0, 3.0, 0.0, 3.0)  # if these samples change, it is another recording


def replayed(recording: LeadReader) -> LiveInput:
    def paced() -> Iterator[Floats]:
        step, due_at = samples(BLOCK_S, recording.fs), time.monotonic()
        for signal in _read(recording, 0.0):
            for block in np.split(signal, range(step, signal.shape[1], step), axis=1):
                due_at += block.shape[1] / recording.fs
                if stop.is_set():
                    return
                time.sleep(max(due_at - time.monotonic(), 0))
                yield block

    stop = Event()
    return LiveInput(
        recording.fs, recording.leads, paced(), stop, recording.notes, recording.unit, is_paced=True
    )


def growing(path: Path, settings: IngestSettings) -> LiveInput:
    """Follow an EDF or WFDB file whose header omits the length, or keeps it up to date."""
    first, stop = _open_when_ready(path, settings).require_ecg(), Event()
    start = first.read(START)[0]

    def blocks() -> Iterator[Floats]:
        done_s, is_last = 0.0, False
        while not is_last:
            is_last, is_same = stop.is_set(), True
            # The header may be updated before the samples are written, or be replaced.
            with suppress(BadRecord, FileNotFoundError):
                recording = _open(path, settings)
                is_same = recording.duration_s > done_s - 0.5 / first.fs
                is_same &= np.array_equal(recording.read(START)[0], start, equal_nan=True)
                for block in _read(recording, done_s) if is_same else ():
                    done_s += block.shape[1] / recording.fs
                    yield block
            if not is_same:
                raise BadRecord(REWRITTEN)
            stop.wait(POLL_S)

    return LiveInput(first.fs, first.leads, blocks(), stop, first.notes, first.unit)


def _open(path: Path, settings: IngestSettings) -> LeadReader:
    return with_roles(open_contents(path, settings), settings)


def _open_when_ready(path: Path, settings: IngestSettings) -> LeadReader:
    is_new = time.time() - path.stat().st_mtime < STARTUP_S
    for _ in range(round(is_new * STARTUP_S / POLL_S)):
        with suppress(BadRecord):
            return _open(path, settings)
        time.sleep(POLL_S)
    return _open(path, settings)


def _read(recording: LeadReader, start_s: float) -> Iterator[Floats]:
    edges = [*np.arange(start_s, recording.duration_s - 0.5 / recording.fs, READ_S)]
    for begin_s, end_s in pairwise([*edges, recording.duration_s]):
        yield recording.read(Segment(begin_s, end_s, begin_s, end_s))[0]
