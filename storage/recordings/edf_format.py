"""EDF, EDF+ and BDF files.

edfio decodes the samples, but it loads a BDF file whole, mends a truncated one and ignores the
gaps of EDF+D. So it is handed one run of data records at a time, under a header without the
patient's details, and the layout of the records is checked here.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nsca.storage.recordings.contents import Channel, Contents, cut_short, with_gaps
from nsca_core.arrays import Floats, Integers
from nsca_core.errors import BadRecord

BLOCK = 256  # bytes of the file's header, and of each signal's
ANONYMOUS = b" " * 160 + b"01.01.8500.00.00"  # patient, recording, date and time
# An annotation list: onset, an optional duration, and texts.
ANNOTATION = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15[\d.]*)?\x14([^\x00]*)")
BEAT_TEXT = re.compile(rb"(?i)\s*(f(o?etal)?[ _-]?)?(qrs|n|r|r[ _-]?(peak|wave)|beat)\s*")
MALFORMED = "The EDF header is malformed, or this is no EDF file. Copy or export it again."


def open_edf(path: Path) -> Contents:
    file = _File(path)
    signals = file.decode(0, 1).signals
    if not signals or file.record_s <= 0:
        raise BadRecord("The file holds annotations but no signals. Give the recording itself.")
    most = max(signal.samples_per_data_record for signal in signals) or 1
    channels = [
        Channel(s.label, s.physical_dimension, s.samples_per_data_record / most, _dummy(s))
        for s in signals
    ]
    notes = file.notes + [
        f"Channel {c.label}: {c.unusable}, left out." for c in channels if c.unusable
    ]
    firsts, onsets = file.pieces()
    if firsts.size > 1:
        notes.append(f"The file is discontinuous, in {firsts.size} pieces.")
    fs = most / file.record_s

    def read_stored(chosen: Sequence[int], start: int, stop: int) -> Floats:
        each = signals[chosen[0]].samples_per_data_record
        part = file.decode(start // each, -(-stop // each)).signals
        return np.array([part[n].data[start % each :][: stop - start] for n in chosen])

    def read(chosen: Sequence[int], start: int, stop: int) -> Floats:
        each = signals[chosen[0]].samples_per_data_record
        true_at = np.rint(onsets * each / file.record_s).astype(int)
        return with_gaps(read_stored, firsts * each, true_at, file.count * each)(
            chosen, start, stop
        )

    length = round(onsets[-1] * fs) + (file.count - int(firsts[-1])) * most
    return Contents(
        file.format, channels, fs, length, read, tuple(notes), beat_marks=lambda: file.beats() * fs
    )


def annotated_beats(path: Path) -> Floats:
    """The seconds of an EDF+ file's beat annotations. It need hold no signal."""
    return _File(path).beats()


class _File:
    """The layout of the data records."""

    def __init__(self, path: Path) -> None:
        self.path, self.notes = path, list[str]()
        try:
            with open(path, "rb") as file:
                head = file.read(BLOCK)
                head = head[:8] + head[8:].replace(b"\0", b" ")
                signals = int(head[252:256])
                self.header = head[:8] + ANONYMOUS + head[184:] + file.read(BLOCK * max(signals, 0))
            # Some writers pad with zero bytes, or put decimal commas in the ranges.
            header, ranges = (
                self.header.replace(b"\0", b" "),
                slice(BLOCK + 104 * signals, BLOCK + 136 * signals),
            )
            self.header = (
                header[: ranges.start] + header[ranges].replace(b",", b".") + header[ranges.stop :]
            )
            promised, self.record_s = int(head[236:244]), float(head[244:252].replace(b",", b"."))
            at = BLOCK + 216 * signals
            counts = [int(self.header[at + 8 * n : at + 8 * n + 8]) for n in range(signals)]
        except ValueError:
            raise BadRecord(MALFORMED) from None
        if min(counts, default=-1) < 0 or sum(counts) == 0 or not np.isfinite(self.record_s):
            raise BadRecord(MALFORMED)
        self.format = "BDF" if head[0] == 0xFF else "EDF"
        edges = np.cumsum([0, *counts]) * (3 if self.format == "BDF" else 2)
        self.record_bytes = int(edges[-1])
        labels = (self.header[BLOCK + 16 * n :][:16] for n in range(signals))
        self.annotations = [
            edges[n : n + 2] for n, x in enumerate(labels) if x[1:15] == b"DF Annotations"
        ]
        held = max(path.stat().st_size - BLOCK * (signals + 1), 0) // self.record_bytes
        if held < max(promised, 1):
            raise cut_short(path.name, held, promised, "data records", promised * self.record_s)
        if held != promised:
            self.notes.append(f"The header's record count is {promised}; the file holds {held}.")
        self.count = promised if promised > 0 else held

    def decode(self, first: int, last: int) -> Any:
        """Data records ``first`` to ``last``, as an edfio object."""
        import edfio

        with open(self.path, "rb") as file:
            file.seek(len(self.header) + first * self.record_bytes)
            data = file.read((last - first) * self.record_bytes)
        sizes = b"%-8d%-44s%-8d%-8s" % (
            len(self.header),
            b"",
            last - first,
            self.header[244:252].replace(b",", b"."),
        )
        piece = self.header[:184] + sizes + self.header[252:] + data
        try:
            if self.format == "BDF":
                return edfio.read_bdf(b"\xffBIOSEMI" + piece[8:], header_encoding="latin-1")
            return edfio.read_edf(b"0       " + piece[8:], header_encoding="latin-1")
        except (ValueError, IndexError, ZeroDivisionError):
            raise BadRecord(MALFORMED) from None

    def pieces(self) -> tuple[Integers, Floats]:
        """The first data record of each unbroken piece, and its time."""
        if self.header[193:197] != b"DF+D" or not self.annotations:
            return np.zeros(1, int), np.zeros(1)
        stamps = [ANNOTATION.match(text) for text in self._annotation_bytes()]
        onsets = np.array([float(stamp[1]) if stamp else np.nan for stamp in stamps])
        late = np.diff(onsets) - self.record_s
        if not np.all(late > -1e-3):
            raise BadRecord(
                "The times of the EDF+D records are missing or overlap. Export it again."
            )
        firsts = np.append(0, np.flatnonzero(late > 1e-4) + 1)
        return firsts, onsets[firsts] - onsets[0]

    def beats(self) -> Floats:
        """Seconds of the annotations that mark beats. No other text leaves this function."""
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
                    file.seek(len(self.header) + record * self.record_bytes + start)
                    parts.append(file.read(stop - start))
                yield b"\x00".join(parts)


def _dummy(signal: Any) -> str:
    try:
        empty = (
            signal.digital_min == signal.digital_max or signal.physical_min == signal.physical_max
        )
    except ValueError:
        return "its range is no number"
    return "a dummy whose minimum equals its maximum" if empty else ""
