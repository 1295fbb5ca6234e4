"""WFDB records: a header with its signal files, or with segments that each have theirs."""

import tempfile
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nsca.errors import FileName
from nsca.readers.contents import Channel, Contents, cut_short, weeks_in
from nsca.readers.formats.wfdb_header import (
    DEFAULT_GAIN,
    NO_FILE,
    Signal,
    WfdbHeader,
    places_of,
    read_header,
)
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord
from nsca_core.pipeline.notes import Note

# The bytes that six samples take, by format.
BYTES_OF_SIX = {"8": 6, "16": 12, "24": 18, "32": 24, "61": 12, "80": 6, "160": 12}
BYTES_OF_SIX |= {"212": 9, "310": 8, "311": 8}
COMPRESSED = ("508", "516", "524")


@dataclass(frozen=True)
class _Segment:
    start: int  # in frames
    length: int
    signals: Sequence[Signal]
    places: dict[int, int]  # a channel's number in the record -> its index in ``signals``


def open_wfdb(path: Path) -> Contents:
    header, folder = read_header(path), path.parent
    if header.segments:
        channels, segments, length = _joined(header, folder)
    else:
        channels, length = [s.channel for s in header.signals], _checked_length(header, folder)
        segments = [_Segment(0, length, header.signals, {n: n for n in range(len(channels))})]

    def read(chosen: Sequence[int], start: int, stop: int) -> Floats:
        rate = int(channels[chosen[0]].rate)
        first, last = start // rate, -(-stop // rate)
        result = np.full((len(chosen), (last - first) * rate), np.nan)
        for segment in segments:
            frames = range(max(first, segment.start), min(last, segment.start + segment.length))
            rows = [row for row, number in enumerate(chosen) if number in segment.places]
            if frames and rows:
                span = slice((frames.start - first) * rate, (frames.stop - first) * rate)
                wanted = {chosen[row]: channels[chosen[row]] for row in rows}
                result[rows, span] = _decoded(segment, folder, wanted, frames)
        return result[:, start - first * rate : stop - first * rate]

    uncalibrated = any(not signal.gain for each in segments for signal in each.signals)
    notes, started = (Note("no_gain"),) * uncalibrated, header.recorded_at
    contents = Contents("WFDB", channels, header.fs, length, read, notes, recorded_at=started)
    return replace(contents, stated_age=lambda: weeks_in(path.read_bytes().partition(b"#")[2]))


def _joined(header: WfdbHeader, folder: Path) -> tuple[list[Channel], list[_Segment], int]:
    """The channels, the segments and the length of a record that has segments."""
    first, first_length = header.segments[0]
    variable = first_length == 0  # variable layout: channels are matched by label, not position
    channels = _keyed(_signals_of(first, folder), variable) if variable else {}
    described, segments, start = set[Hashable](), [], 0
    for name, length in header.segments:
        if name != NO_FILE and length:
            signals = _signals_of(name, folder)
            _checked_length(WfdbHeader(header.fs, length, signals), folder)
            own = _keyed(signals, variable)
            channels |= {key: own[key] for key in own if key not in described}
            described.update(own)
            if any(channels[key].rate != own[key].rate for key in own):
                raise BadRecord(
                    "A channel changes its rate in ", FileName(name), ". Split it there."
                )
            places = {list(channels).index(key): place for place, key in enumerate(own)}
            segments.append(_Segment(start, length, signals, places))
        start += length
    return list(channels.values()), segments, start


def _signals_of(segment: str, folder: Path) -> tuple[Signal, ...]:
    if signals := read_header(_beside(folder, f"{segment}.hea")).signals:
        return signals
    raise BadRecord(FileName(segment), " has segments itself. List them all in one header.")


def _keyed(signals: Sequence[Signal], by_label: bool) -> dict[Hashable, Channel]:
    """The channels, keyed for matching across segments: by position, or by label and occurrence."""
    seen, channels = Counter[str](), dict[Hashable, Channel]()
    for signal in signals:
        label = signal.channel.label if by_label else ""
        seen[label] += 1
        channels[label, seen[label]] = signal.channel
    return channels


def _checked_length(header: WfdbHeader, folder: Path) -> int:
    """A segment's length in frames, after checking that its files hold that much."""
    held = []
    for file in dict.fromkeys(signal.file for signal in header.signals):
        size = _beside(folder, file).stat().st_size
        first, *_ = inside = [signal for signal in header.signals if signal.file == file]
        if first.format in COMPRESSED and header.length:
            continue  # the length can't be checked against a compressed size
        if first.format not in BYTES_OF_SIX:
            cause = f" is in format {first.format}, whose length can't be found from its size."
            raise BadRecord(FileName(file), f"{cause} Convert it to format 16.")
        samples = 6 * max(size - first.offset, 0) // BYTES_OF_SIX[first.format]
        held.append(samples // sum(int(signal.channel.rate) for signal in inside))
        if header.length and held[-1] < header.length:
            stated_s = header.length / header.fs if header.fs else 0.0
            raise cut_short(FileName(file), held[-1], header.length, "sample", stated_s)
    return header.length or min(held, default=0)


def _beside(folder: Path, file: str) -> Path:
    if file == NO_FILE:
        raise BadRecord("The header lists a signal that has no file. Take that signal out of it.")
    for place in places_of(file):
        if (folder / place).is_file():
            return folder / place
    remedy = "Put it beside the header. If you have renamed it, correct its name in the header."
    raise BadRecord("The header names ", FileName(file), f", which is missing. {remedy}")


def _decoded(segment: _Segment, folder: Path, wanted: dict[int, Channel], frames: range) -> Floats:
    """Some frames of the record's ``wanted`` channels, in their units, from one segment."""
    import wfdb

    places = [segment.places[number] for number in wanted]
    signals = [segment.signals[place] for place in places]
    with tempfile.TemporaryDirectory(prefix="nsca-") as scratch:
        name = _plain_record(segment, folder, Path(scratch))
        # wfdb can't undo a skew in a compressed file, so that is done here for every format.
        skew = max(signal.skew for signal in signals)
        first = frames.start - segment.start
        last = min(frames.stop - segment.start + skew, segment.length)
        try:
            record = wfdb.rdrecord(name, first, last, channels=places, smooth_frames=False)
        except (ValueError, LookupError, TypeError, ArithmeticError, RuntimeError):
            message = "The samples don't fit the header, or are cut short. Copy the record again."
            raise BadRecord(message) from None
    rate = int(signals[0].channel.rate)
    result = np.full((len(places), len(frames) * rate), np.nan)
    for n, channel in enumerate(wanted.values()):
        values = record.e_p_signal[n][signals[n].skew * rate :][: result.shape[1]]
        if signals[n].format == "8":
            values = values + _rise_before(segment, folder, places[n], first)
        own_uv, wanted_uv = signals[n].channel.microvolts, channel.microvolts
        result[n, : values.size] = values * (own_uv / wanted_uv if own_uv and wanted_uv else 1.0)
    return result


def _rise_before(segment: _Segment, folder: Path, place: int, frame: int) -> float:
    """The sum of format 8's differences before ``frame``, which wfdb omits from a partial read."""
    signal = segment.signals[place]
    rates = [int(each.channel.rate) * (each.file == signal.file) for each in segment.signals]
    steps = np.memmap(_beside(folder, signal.file), np.int8, "r", signal.offset)
    own = steps[: frame * sum(rates)].reshape(-1, sum(rates))[:, sum(rates[:place]) :]
    return float(own[:, : rates[place]].sum(dtype=np.int64)) / (signal.gain or DEFAULT_GAIN)


def _plain_record(segment: _Segment, folder: Path, scratch: Path) -> str:
    """The segment as a record that wfdb reads correctly: a plain header, and links to its files."""
    files = dict.fromkeys(signal.file for signal in segment.signals)
    links = {file: f"{number}.dat" for number, file in enumerate(files)}
    for file, link in links.items():
        (scratch / link).symlink_to(_beside(folder, file).absolute())
    lines = [f"record {len(segment.signals)} 1 {segment.length}"]
    lines += (f"{links[signal.file]} {signal.coding}" for signal in segment.signals)
    (scratch / "record.hea").write_text("\n".join(lines))
    return str(scratch / "record")
