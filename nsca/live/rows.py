"""Rows of text as they arrive, on standard input or in a file that grows."""

import math
import os
import queue
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from threading import Event, Thread

from nsca.live.source import REWRITTEN, LiveInput, Warn, from_table, no_random_access
from nsca.readers.contents import Contents
from nsca.readers.formats.dialects import layout_of
from nsca.readers.formats.text.table import lines_in, read_table
from nsca.readers.formats.timeline import timeline
from nsca.readers.settings import IngestSettings
from nsca_core.errors import BadRecord

POLL_S, READ_BYTES = 0.02, 2**16
LAST_READS = 8  # after a stop: enough for what is queued here, and for a full pipe
COMPARED_BYTES = 256  # reread at each poll, to detect that the file was rewritten


def open_rows(
    pieces: Iterator[bytes], stop: Event, settings: IngestSettings, warn: Warn
) -> LiveInput:
    """Wait for enough rows to infer the layout and the rate, as for a finished file."""
    if not (first := next(pieces, b"")):
        raise BadRecord("No rows arrived. Send one row of numbers for each sample.")
    batches = lines_in(chain([first], pieces), settings.encoding, lambda: not stop.is_set())
    layout, chunks = read_table(
        batches, warn, partial(layout_of, decimal=settings.decimal), lenient=True
    )
    header = Contents(layout.format, (), layout.fs, 0, no_random_access, layout.notes)
    header = replace(header, mentions_scalp=layout.mentions_scalp)
    return from_table(timeline(chunks, layout.channels), header, settings, stop, warn)


def piped(descriptor: int, stop: Event) -> Iterator[bytes]:
    """The bytes of a pipe. A thread waits for them, since a read can't be cancelled."""
    arrived: queue.Queue[bytes | OSError] = queue.Queue(4)

    def wait() -> None:
        try:
            while piece := os.read(descriptor, READ_BYTES):
                arrived.put(piece)
            arrived.put(b"")
        except OSError as error:
            arrived.put(error)

    Thread(target=wait, daemon=True).start()
    late_reads = 0
    while (late_reads := late_reads + stop.is_set()) <= LAST_READS:
        try:
            piece = arrived.get(timeout=5 * POLL_S)
        except queue.Empty:
            continue
        if isinstance(piece, OSError):
            raise piece
        if not piece:
            return
        yield piece


def appended(path: Path, stop: Event) -> Generator[bytes, None, None]:
    """The bytes of a growing file. Raises `BadRecord` if it is rewritten or replaced."""
    with open(path, "rb", buffering=0) as file:
        at, tail, end = 0, b"", math.inf
        while at < end:
            status = os.fstat(file.fileno())
            end = min(end, status.st_size) if stop.is_set() else end
            file.seek(at - len(tail))
            if not (data := file.read(len(tail) + READ_BYTES)).startswith(tail):
                raise BadRecord(REWRITTEN)
            if piece := data[len(tail) :]:
                at, tail = at + len(piece), data[-COMPARED_BYTES:]
                yield piece
                continue
            with suppress(FileNotFoundError):  # it may only have been renamed
                if not os.path.samestat(path.stat(), status):
                    raise BadRecord(REWRITTEN)
            stop.wait(POLL_S)
