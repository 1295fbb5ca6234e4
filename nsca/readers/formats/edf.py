"""EDF, EDF+ and BDF files.

edfio decodes the samples, but it loads a BDF file whole, repairs a truncated one and ignores the
gaps of EDF+D. So it is handed one run of data records at a time, under a header without the
patient's details, and the layout of the records is checked here.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from nsca.readers.contents import Channel, Contents, cut_short, weeks_in, with_gaps
from nsca.readers.decoding import BDF_START, EDF_START, encoding_of, first_bytes, suffix_of
from nsca_core.arrays import Floats, Integers
from nsca_core.errors import BadRecord
from nsca_core.notes import Note

BLOCK = 256  # bytes of the file's header, and of each signal's
SHORTEST_RECORD_S = 1e-7  # the smallest decimal fraction that fits the field's eight characters
START = slice(168, 184)  # the date and the time, which follow the patient's details
HEADER_SIZE, VARIANT = slice(184, 192), slice(193, 197)  # the variant is "DF+D" if there are gaps
RECORD_COUNT, RECORD_DURATION, SIGNAL_COUNT = slice(236, 244), slice(244, 252), slice(252, 256)
ANONYMOUS = b" " * 160 + b"01.01.8500.00.00"  # patient, recording, date and time
# An annotation list: onset, an optional duration, and texts.
ANNOTATION = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15[\d.]*)?\x14([^\x00]*)")
BEAT_TEXT = re.compile(rb"(?i)\s*(f(o?etal)?[ _-]?)?(qrs|n|r|r[ _-]?(peak|wave)|beat)\s*")
MALFORMED = "The EDF header is malformed, or this is not an EDF file. Copy or export it again."


def anonymised(start: bytes) -> bytes:
    """A file's first bytes, with any EDF patient details reduced to the gestational age."""
    if suffix_of("", start) != ".edf":
        return start
    weeks = weeks_in(start[: START.start])
    return start[:8] + (b"Gestation %r" % weeks).ljust(160) + start[START.start :]


def open_edf(path: Path) -> Contents:
    file = EdfFile(path)
    signals = file.decode(0, 1).signals if file.record_s >= SHORTEST_RECORD_S else ()
    if not signals:
        raise BadRecord("The file holds no sampled signals. Give the recording itself.")
    counts = [signal.samples_per_data_record for signal in signals]
    most = max(counts) or 1
    channels, notes = [], list(file.notes)
    for signal, count in zip(signals, counts, strict=True):
        why = _why_unusable(signal)
        channels.append(Channel(signal.label, signal.physical_dimension, count / most, why))
        if why:
            notes.append(Note("unused_channel", {"label": signal.label, "why": why}))
    firsts, onsets = file.pieces()
    if firsts.size > 1:
        notes.append(Note("discontinuous", {"count": firsts.size}))
    fs = most / file.record_s

    def read_stored(chosen: Sequence[int], start: int, stop: int) -> Floats:
        per_record = counts[chosen[0]]
        first_record, skipped = divmod(start, per_record)
        part = file.decode(first_record, math.ceil(stop / per_record)).signals
        return np.array([part[n].data[skipped : skipped + stop - start] for n in chosen])

    def read(chosen: Sequence[int], start: int, stop: int) -> Floats:
        per_record = counts[chosen[0]]
        true_at = np.rint(onsets * per_record / file.record_s).astype(int)
        read_true = with_gaps(read_stored, firsts * per_record, true_at, file.count * per_record)
        return read_true(chosen, start, stop)

    length = round(onsets[-1] * fs) + (file.count - int(firsts[-1])) * most
    return replace(
        Contents(file.format, channels, fs, length, read, tuple(notes), _start(path)),
        beat_marks=lambda: file.beats() * fs,
        stated_age=lambda: weeks_in(first_bytes(path, START.start)),
    )


class EdfFile:
    """An EDF or BDF file, with the layout of its data records checked."""

    def __init__(self, path: Path) -> None:
        self.path, self.notes = path, list[Note]()
        try:
            self.header = _plain_header(path)
            signals = len(self.header) // BLOCK - 1
            stated = int(self.header[RECORD_COUNT])
            self.record_s = float(self.header[RECORD_DURATION])
            at = BLOCK + 216 * signals  # each signal's samples in a data record
            counts = [int(self.header[at + 8 * n : at + 8 * n + 8]) for n in range(signals)]
        except ValueError:
            raise BadRecord(MALFORMED) from None
        if min(counts, default=-1) < 0 or sum(counts) == 0 or not np.isfinite(self.record_s):
            raise BadRecord(MALFORMED)
        self.format = "BDF" if self.header[0] == BDF_START[0] else "EDF"
        edges = np.cumsum([0, *counts]) * (3 if self.format == "BDF" else 2)
        self.record_bytes = int(edges[-1])
        labels = (self.header[BLOCK + 16 * n :][:16] for n in range(signals))
        self.encoding = encoding_of(self.header[BLOCK:][: 104 * signals])  # labels and units
        annotating = (n for n, label in enumerate(labels) if label[1:15] == b"DF Annotations")
        self.annotations = [edges[n : n + 2] for n in annotating]  # byte ranges in a data record
        size = path.stat().st_size
        self.start = self._first_record_at(size, stated)
        self.count = held = max(size - self.start, 0) // self.record_bytes
        if held < max(stated, 1):
            raise cut_short("The file", held, stated, "data record", stated * self.record_s)
        if held != stated:
            self.notes.append(Note("record_count", {"promised": stated, "held": held}))

    def _first_record_at(self, size: int, stated: int) -> int:
        """The data's offset: the header's end, or a larger declared one that fits the file size."""
        declared, usual = self.header[HEADER_SIZE].strip(), len(self.header)
        start = int(declared) if declared.isdigit() else usual
        if start > usual and size == start + stated * self.record_bytes:
            return start
        if start <= usual or (size - usual) % self.record_bytes == 0:
            return usual
        if (size - start) % self.record_bytes:
            raise BadRecord(MALFORMED)
        return start

    def decode(self, first: int, last: int) -> Any:
        """Data records ``first`` to ``last``, as an edfio object."""
        import edfio

        offset = self.start + first * self.record_bytes
        data = np.fromfile(self.path, np.uint8, (last - first) * self.record_bytes, offset=offset)
        sizes = b"%-8d%-44s%-8d" % (len(self.header), b"", last - first)
        header = self.header[: HEADER_SIZE.start] + sizes + self.header[RECORD_COUNT.stop :]
        piece = header + data.tobytes()
        try:
            if self.format == "BDF":
                return edfio.read_bdf(BDF_START + piece[8:], header_encoding=self.encoding)
            return edfio.read_edf(EDF_START + piece[8:], header_encoding=self.encoding)
        except (ValueError, IndexError, ZeroDivisionError):
            raise BadRecord(MALFORMED) from None

    def pieces(self) -> tuple[Integers, Floats]:
        """The index of the first data record of each continuous piece, and its onset in seconds."""
        if self.header[VARIANT] != b"DF+D" or not self.annotations:
            return np.zeros(1, int), np.zeros(1)
        stamps = [ANNOTATION.match(text) for text in self._annotation_bytes()]
        onsets = np.array([float(stamp[1]) if stamp else np.nan for stamp in stamps])
        late = np.diff(onsets) - self.record_s
        if not np.all(late > -1e-3):
            raise BadRecord("Its EDF+D records have no times, or overlap. Export it again.")
        firsts = np.append(0, np.flatnonzero(late > 1e-4) + 1)
        return firsts, onsets[firsts] - onsets[0]

    def beats(self) -> Floats:
        """The times in seconds of the beat annotations. No annotation's text is returned."""
        times, origin = [], None
        for text in self._annotation_bytes():
            for onset, words in ANNOTATION.findall(text):
                origin = float(onset) if origin is None else origin
                if any(BEAT_TEXT.fullmatch(word) for word in words.split(b"\x14")):
                    times.append(float(onset) - origin)
        return np.array(times)

    def _annotation_bytes(self) -> Iterator[bytes]:
        with open(self.path, "rb", buffering=0) as file:
            for record in range(self.count if self.annotations else 0):
                parts = []
                for start, stop in self.annotations:
                    file.seek(self.start + record * self.record_bytes + start)
                    parts.append(file.read(stop - start))
                yield b"\x00".join(parts)


def _plain_header(path: Path) -> bytes:
    """The header, anonymised, and without the NUL bytes and decimal commas of some writers."""
    with open(path, "rb") as file:
        head = file.read(BLOCK)
        signals = int(head[SIGNAL_COUNT].replace(b"\0", b" "))
        rest = file.read(BLOCK * max(signals, 0))
    if len(rest) != BLOCK * signals:
        raise ValueError("the header is cut short")
    header = bytearray((head[:8] + ANONYMOUS + head[START.stop :] + rest).replace(b"\0", b" "))
    ranges = slice(BLOCK + 104 * signals, BLOCK + 136 * signals)  # physical and digital
    for numbers in (RECORD_DURATION, ranges):
        header[numbers] = header[numbers].replace(b",", b".")
    return bytes(header)


def _start(path: Path) -> str:
    """When the recording began; empty if the date is invalid, or EDF's mark for an unknown one."""
    fields = re.findall(rb"\d\d", first_bytes(path)[START])
    try:
        day, month, year, hour, minute, second = map(int, fields)
        start = datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute, second)
    except ValueError:
        return ""
    return "" if start.date() == date(1985, 1, 1) else start.isoformat()


def _why_unusable(signal: Any) -> str:
    try:
        empty = signal.digital_min == signal.digital_max
        empty |= signal.physical_min == signal.physical_max
    except ValueError:
        return "its range is not a number"
    return "a dummy whose minimum equals its maximum" if empty else ""
