"""Live sources: a replayed or growing recording, rows of text as they arrive, and LSL streams."""

import math
import os
import queue
import sys
import time
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from itertools import chain, count, pairwise
from pathlib import Path
from threading import Event, Thread
from typing import Any

import numpy as np

from nsca.errors import about
from nsca.readers.contents import Channel, Contents, Report
from nsca.readers.formats import READERS, open_contents
from nsca.readers.formats.dialects import layout_of
from nsca.readers.formats.text.table import lines_in, read_table
from nsca.readers.formats.timeline import Timeline, timeline
from nsca.readers.inputs import LeadReader, opened_file, with_roles
from nsca.readers.roles import ABDOMINAL
from nsca.readers.settings import IngestSettings
from nsca_core.arrays import MICROVOLTS, Floats, samples
from nsca_core.errors import Argument, BadRecord, BadSettings
from nsca_core.notes import Note, Notes
from nsca_core.signals.segments import Segment

LSL = "lsl:"
LONGEST_FILLED_S = 60.0  # of a gap: by then the monitor has lost both hearts, and starts afresh
REWRITTEN = "The file has been emptied, rewritten or replaced. Start again to follow the new one."

BLOCK_S, READ_S = 0.1, 30.0
REOPEN_S = 0.2  # how often a growing EDF or WFDB file is opened again
STARTUP_S = 6.0  # how long to wait for a new file to hold its first few seconds
START = Segment(0.0, 3.0, 0.0, 3.0)  # if these samples change, it is another recording

POLL_S, READ_BYTES = 0.02, 2**16  # for text and for LSL
LAST_READS = 8  # after a stop: enough for what is queued here, and for a full pipe
COMPARED_BYTES = 256  # reread at each poll, to detect that the file was rewritten

TIMEOUT_S, SEARCH_S = 10.0, 1.0  # for an LSL stream to answer, and of each later search for it
MOST_ROWS = 4096  # in one pull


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


@contextmanager
def opened_source(
    name: str, replay: bool, settings: IngestSettings, warn: Report
) -> Iterator[LiveInput]:
    """Open a source. Its errors, on opening or on later reads, are prefixed with its name.

    ``name`` is ``-`` for standard input, ``lsl:NAME``, or a path. With ``replay`` that is a
    finished recording, and else a pipe or a file that grows. ``warn`` is given any later notes.
    """
    if replay and (name == "-" or name.startswith(LSL)):
        remedy = "Give a file, or leave it out."
        raise BadSettings(Argument("replay"), f" plays a finished recording. {remedy}")
    if replay:
        with opened_file(name, lambda _: settings) as file:
            yield replayed(file.recording.require_ecg())
        return
    stop = Event()
    with about("Standard input" if name == "-" else name):
        path = Path(name if Path(name).exists() else f"{name}.hea")
        if name == "-":
            yield open_rows(piped(sys.stdin.fileno(), stop), stop, settings, warn)
        elif name.startswith(LSL):
            yield open_lsl(name.removeprefix(LSL), settings, warn)
        elif not path.exists():
            raise BadRecord("There is no such file. Start the recorder first, and check the path.")
        elif path.with_suffix(".hea").exists():
            yield growing(path.with_suffix(".hea"), settings)
        elif path.suffix.lower() in READERS:
            yield growing(path, settings)
        elif path.is_file():
            with closing(appended(path, stop)) as pieces:
                yield open_rows(pieces, stop, settings, warn)
        else:
            with open(path, "rb") as pipe:
                yield open_rows(piped(pipe.fileno(), stop), stop, settings, warn)


def _from_table(
    table: Timeline, header: Contents, settings: IngestSettings, stop: Event, warn: Report
) -> LiveInput:
    """A table whose rows are still arriving. ``header`` has its stated rate and its notes."""
    fs, notes = table.rate(header.fs)
    an_hour = round(3600 * (settings.fs_hz or fs or 1))
    notes = header.notes + notes
    contents = replace(header, channels=table.channels, fs=fs, length=an_hour, notes=notes)
    recording = with_roles(contents, settings).require_ecg()
    rows = recording.channels_with(ABDOMINAL)
    factors = recording.factors(rows)
    blocks = (
        block if isinstance(block, Skipped) else block[rows] * factors
        for block in _with_gaps(table, recording.fs, warn)
    )
    return LiveInput(recording.fs, recording.leads, blocks, stop, recording.notes, recording.unit)


def _no_samples(*_: object) -> Floats:
    """Stands in for `Contents.read`: a stream is opened before it has any to look back at."""
    return np.empty((1, 0))


def _with_gaps(table: Timeline, fs: float, warn: Report) -> Iterator[Floats | Skipped]:
    """The channels as ``(channel, time)``, with NaN for the lost samples."""
    last, second = -1.0, samples(1, fs)
    for rows, places in table.pieces:
        lost = np.diff(places, prepend=last) - 1  # before each row
        last = places[-1]
        first, *others = np.split(table.converter.physical(rows).T, np.flatnonzero(lost), axis=1)
        yield first
        for missing, piece in zip(lost[lost > 0], others, strict=True):
            warn(Note("lost_samples"))
            filled = round(min(missing, LONGEST_FILLED_S * fs))
            for left in range(filled, 0, -second):
                yield np.full((len(piece), min(left, second)), np.nan)
            if round(missing) > filled:
                yield Skipped(round(missing) - filled)
            yield piece
        for note in table.notes:
            warn(note)


def replayed(recording: LeadReader) -> LiveInput:
    """A finished recording, in real time."""
    fs, stop = recording.fs, Event()

    def paced() -> Iterator[Floats]:
        step, due_at = samples(BLOCK_S, fs), time.monotonic()
        for signal in _blocks_from(recording, 0.0):
            for block in np.split(signal, range(step, signal.shape[1], step), axis=1):
                due_at += block.shape[1] / fs
                if stop.is_set():
                    return
                time.sleep(max(due_at - time.monotonic(), 0))
                yield block

    notes, unit = recording.notes, recording.unit
    return LiveInput(fs, recording.leads, paced(), stop, notes, unit, is_paced=True)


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
                recording = _open_file(path, settings)
                is_same = recording.duration_s > done_s - 0.5 / first.fs
                is_same &= np.array_equal(recording.read(START)[0], start, equal_nan=True)
                for block in _blocks_from(recording, done_s) if is_same else ():
                    done_s += block.shape[1] / recording.fs
                    yield block
            if not is_same:
                raise BadRecord(REWRITTEN)
            stop.wait(REOPEN_S)

    return LiveInput(first.fs, first.leads, blocks(), stop, first.notes, first.unit)


def _open_file(path: Path, settings: IngestSettings) -> LeadReader:
    return with_roles(open_contents(path, settings), settings)


def _open_when_ready(path: Path, settings: IngestSettings) -> LeadReader:
    is_new = time.time() - path.stat().st_mtime < STARTUP_S
    tries = round(STARTUP_S / REOPEN_S) if is_new else 0
    for _ in range(tries):
        with suppress(BadRecord):
            return _open_file(path, settings)
        time.sleep(REOPEN_S)
    return _open_file(path, settings)


def _blocks_from(recording: LeadReader, start_s: float) -> Iterator[Floats]:
    edges = [*np.arange(start_s, recording.duration_s - 0.5 / recording.fs, READ_S)]
    for begin_s, end_s in pairwise([*edges, recording.duration_s]):
        yield recording.read(Segment(begin_s, end_s, begin_s, end_s))[0]


def open_rows(
    pieces: Iterator[bytes], stop: Event, settings: IngestSettings, warn: Report
) -> LiveInput:
    """Wait for enough rows to infer the layout and the rate, as for a finished file."""
    first = next(pieces, b"")
    if not first:
        raise BadRecord("No rows arrived. Send one row of numbers for each sample.")
    batches = lines_in(chain([first], pieces), settings.encoding, lambda: not stop.is_set())
    choose_layout = partial(layout_of, decimal=settings.decimal)
    layout, chunks = read_table(batches, warn, choose_layout, lenient=True)
    header = Contents(layout.format, (), layout.fs, 0, _no_samples, layout.notes)
    header = replace(header, mentions_scalp=layout.mentions_scalp)
    return _from_table(timeline(chunks, layout.channels), header, settings, stop, warn)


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
    while late_reads < LAST_READS:
        if stop.is_set():
            late_reads += 1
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
            if stop.is_set():
                end = min(end, status.st_size)
            file.seek(at - len(tail))
            data = file.read(len(tail) + READ_BYTES)
            if not data.startswith(tail):
                raise BadRecord(REWRITTEN)
            piece = data[len(tail) :]
            if piece:
                at, tail = at + len(piece), data[-COMPARED_BYTES:]
                yield piece
                continue
            with suppress(FileNotFoundError):  # it may only have been renamed
                if not os.path.samestat(path.stat(), status):
                    raise BadRecord(REWRITTEN)
            stop.wait(POLL_S)


def open_lsl(name: str, settings: IngestSettings, warn: Report) -> LiveInput:
    """A Lab Streaming Layer stream. This needs pylsl, which is an extra."""
    try:
        pylsl = import_module("pylsl")
    except (ImportError, RuntimeError):
        raise BadRecord("LSL streams need pylsl. Install it with `pip install pylsl`.") from None
    if not name or "'" in name:  # the name goes into a query
        raise BadRecord("Give the stream's name, as in lsl:NAME. It can't hold an apostrophe.")
    try:
        opened = _connect(pylsl, name, TIMEOUT_S)
    except (pylsl.util.LostError, pylsl.util.TimeoutError):
        message = "The stream is announced but can't be opened. Check any firewall."
        raise BadRecord(message) from None
    if opened is None:
        raise BadRecord("No stream of that name answers. Start it first, and check the name.")
    inlet, info = opened
    fs, channels = _rate_and_channels(info)
    stop = Event()
    heads = [Channel("time", "s"), *(replace(each, is_lead=True) for each in channels)]
    table = timeline(_lsl_rows(pylsl, name, inlet, info, stop), heads, step=1 / fs if fs else None)
    return _from_table(table, Contents("LSL", (), fs, 0, _no_samples), settings, stop, warn)


def _connect(pylsl: Any, name: str, timeout_s: float) -> tuple[Any, Any] | None:
    """An inlet of the stream, and its description; None if no stream has that name."""
    found = pylsl.resolve_byprop("name", name, timeout=timeout_s)
    if not found:
        return None
    if len(found) > 1:
        raise BadRecord("Several streams have that name. Rename or stop all but one.")
    if found[0].channel_format() == pylsl.cf_string:
        raise BadRecord("This stream carries text. Give the stream of the abdominal leads.")
    # LSL's own recovery waits for the old source id, and pylsl makes up a new one at each start.
    inlet = pylsl.StreamInlet(found[0], recover=False)
    info = inlet.info(TIMEOUT_S)
    inlet.open_stream(TIMEOUT_S)
    return inlet, info


def _lsl_rows(pylsl: Any, name: str, inlet: Any, info: Any, stop: Event) -> Iterator[Floats]:
    """Each sample's time stamp and values. A sender that restarts is found again by its name."""
    while inlet:
        is_last = stop.is_set()
        try:
            values, stamps = inlet.pull_chunk(POLL_S, MOST_ROWS)
        except pylsl.util.LostError:
            inlet, info = _reconnect(pylsl, name, info, stop)
            continue
        if len(stamps):
            yield np.column_stack([stamps, values])
        if is_last and len(stamps) < MOST_ROWS:
            return


def _reconnect(pylsl: Any, name: str, info: Any, stop: Event) -> tuple[Any, Any]:
    """Reconnect, as `_connect` does; the inlet is None after a stop.

    The search has no time limit if the sender has a source id.
    """
    for tries in count():
        if stop.is_set():
            return None, info
        if tries * SEARCH_S >= TIMEOUT_S and not info.source_id():
            break
        with suppress(pylsl.util.LostError, pylsl.util.TimeoutError):
            opened = _connect(pylsl, name, SEARCH_S)
            if opened and _rate_and_channels(opened[1]) != _rate_and_channels(info):
                raise BadRecord("The stream is back with another rate or channels. Start again.")
            if opened:
                return opened
    raise BadRecord("The stream has gone away. Restart it, and run this command again.")


def _rate_and_channels(info: Any) -> tuple[float | None, list[Channel]]:
    channels, entry = [], info.desc().child("channels").child("channel")
    for _ in range(info.channel_count()):
        channels.append(Channel(entry.child_value("label"), entry.child_value("unit")))
        entry = entry.next_sibling()
    return info.nominal_srate() or None, channels
