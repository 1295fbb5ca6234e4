"""WFDB records: a header with its signal files, or with segments that each have theirs.

wfdb's own parser drops what isn't ASCII, so that µV becomes V, and it takes a field that it can't
read for the start of the label. So headers are read here, and wfdb is given a plain one.
"""

import math
import re
import tempfile
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from nsca.errors import FileName
from nsca.readers.contents import Channel, Contents, cut_short, weeks_in
from nsca.readers.decoding import decoded
from nsca_core.arrays import COUNTS, Floats
from nsca_core.errors import BadRecord
from nsca_core.notes import Note

LARGEST_HEADER, LONGEST_NAME = 2**22, 255  # bytes
LONGEST_LINE, LARGEST_NUMBER = 2000, 1e18
DEFAULT_GAIN = 200.0
LEVELS = 5  # the numbers after the gain: bits, zero, first sample, checksum and block size
NO_FILE = "~"  # the file name in a layout segment, and the name of a segment that is a gap
# The bytes that six samples take, by format.
BYTES_OF_SIX = {"8": 6, "16": 12, "24": 18, "32": 24, "61": 12, "80": 6, "160": 12}
BYTES_OF_SIX |= {"212": 9, "310": 8, "311": 8}
COMPRESSED = ("508", "516", "524")

_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_REMARK = r"(?:\s+#.*)?"
_STRAY_FIELD = re.compile(r"(?i)[/(]|nan\b|\S+(\s+-?\d+){3}")
_RECORD = re.compile(
    rf"[^\s/]+(?:/(?P<segments>\d+))?\s+(?P<signals>\d+)"
    rf"(?:\s+(?P<fs>{_NUMBER})(?:[/(]\S*)?(?:\s+(?P<length>\d+)(?P<rest>\s.*)?)?)?{_REMARK}"
)
_SEGMENT = re.compile(rf"(?P<name>[^\s/]+)\s+(?P<length>\d+){_REMARK}")
_SIGNAL = re.compile(
    r"(?P<file>\S+)\s+"
    r"(?P<format>\d+)(?:x(?P<rate>[1-9]\d{0,5}))?(?::(?P<skew>\d{1,9}))?(?:\+(?P<offset>\d{1,12}))?"
    rf"(?:\s+(?=[-+.,\d(/]|[mµμun]?V\s)(?P<gain>{_NUMBER})?(?:\((?P<baseline>{_NUMBER})\))?"
    r"(?:(?:/|(?=[mµμun]?V\b))(?P<unit>\S*))?"
    rf"(?P<levels>(?:\s+{_NUMBER}){{0,{LEVELS}}})(?:\s+(?P<label>.*))?)?"
)


@dataclass(frozen=True)
class Signal:
    channel: Channel
    file: str
    format: str
    offset: int  # bytes before the file's first sample
    coding: str  # the line's fields between the file and the label, in plain form
    skew: int  # frames by which its samples are stored late
    gain: float  # 0 if there is none


@dataclass(frozen=True)
class WfdbHeader:
    """A record has either ``signals`` or ``segments``, which are names with lengths."""

    fs: float | None
    length: int  # in frames; 0 if it isn't given
    signals: Sequence[Signal]
    segments: Sequence[tuple[str, int]]
    recorded_at: str


@dataclass(frozen=True)
class _Segment:
    start: int  # in frames
    length: int
    signals: Sequence[Signal]
    places: dict[int, int]  # a channel's number in the record -> its index in ``signals``


def open_wfdb(path: Path) -> Contents:
    header, folder = read_header(path), path.parent
    channels, segments = _channels_and_segments(header, folder)

    def read(chosen: Sequence[int], start: int, stop: int) -> Floats:
        rate = int(channels[chosen[0]].rate)
        first, last = start // rate, math.ceil(stop / rate)
        result = np.full((len(chosen), (last - first) * rate), np.nan)
        for segment in segments:
            frames = range(max(first, segment.start), min(last, segment.start + segment.length))
            rows = [row for row, number in enumerate(chosen) if number in segment.places]
            if frames and rows:
                span = slice((frames.start - first) * rate, (frames.stop - first) * rate)
                wanted = {chosen[row]: channels[chosen[row]] for row in rows}
                result[rows, span] = _read_frames(segment, folder, wanted, frames)
        return result[:, start - first * rate : stop - first * rate]

    uncalibrated = any(not signal.gain for each in segments for signal in each.signals)
    notes = (Note("no_gain"),) if uncalibrated else ()
    length = sum(segment.length for segment in segments)
    found = Contents("WFDB", channels, header.fs, length, read, notes, header.recorded_at)
    return replace(found, stated_age=lambda: weeks_in(path.read_bytes().partition(b"#")[2]))


def read_header(path: Path) -> WfdbHeader:
    if path.stat().st_size > LARGEST_HEADER:
        raise BadRecord("This is too large to be a WFDB header. Check that it is the right file.")
    lines = _lines(path.read_bytes()) or [(1, "")]
    number, line = lines.pop(0)
    signals, segments = list[Signal](), list[tuple[str, int]]()
    try:
        record = _fields(_RECORD, line)
        count = int(record["segments"] or record["signals"])
        fs = _number(record["fs"]) or None
        for number, line in lines[:count]:  # noqa: B007 - the error below gives the number
            if record["segments"]:
                segment = _fields(_SEGMENT, line)
                segments.append((segment["name"], int(segment["length"])))
            else:
                signals.append(_signal(_fields(_SIGNAL, line)))
    except ValueError:
        cause = f"The WFDB header is malformed in line {number}."
        raise BadRecord(f"{cause} Copy it again, or correct that line.") from None
    if len(lines) < count or count == 0:
        cause = f"The WFDB header is malformed: it announces {count} lines"
        raise BadRecord(f"{cause}, and {len(lines)} follow. Copy it again.")
    return WfdbHeader(fs, int(record["length"] or 0), signals, segments, _start(record["rest"]))


def named_files(header: bytes) -> list[str]:
    """The signal files, or the segments' headers, that a header names. It may be malformed."""
    names = [line.split()[0] for _, line in _lines(header)]
    suffix = ".hea" if names and "/" in names[0] else ""  # as in "record/3", for three segments
    places = (place for name in names[1:] if name != NO_FILE for place in _places(name + suffix))
    return list(dict.fromkeys(places))


def _places(name: str) -> list[str]:
    """Where a named file is looked for: in any subfolder that it names, and beside the header."""
    parts = re.split(r"[/\\]", name.removeprefix("./"))
    return [
        "/".join(path)
        for path in (parts, parts[-1:])
        if all(re.fullmatch(r"[^.\0][^\0]*", p) and len(p.encode()) <= LONGEST_NAME for p in path)
    ]


def _lines(header: bytes) -> list[tuple[int, str]]:
    """The numbered lines, without the comments, which may hold the patient's details."""
    text = decoded(header.rstrip(b"\0"))
    lines = enumerate((line.strip(" \t\x1a") for line in re.split(r"\r\n?|\n", text)), 1)
    return [(number, line) for number, line in lines if line.strip() and not line.startswith("#")]


def _fields(pattern: re.Pattern[str], line: str) -> re.Match[str]:
    found = pattern.fullmatch(line) if len(line) <= LONGEST_LINE else None
    if found is None:
        raise ValueError("the line has other fields")
    return found


def _signal(found: re.Match[str]) -> Signal:
    levels = [round(_number(level)) for level in (found["levels"] or "").split()]
    label = (found["label"] or "").partition("\t")[0]
    if len(levels) < LEVELS and _STRAY_FIELD.match(label):
        raise ValueError("a field is taken for the label")
    bits, zero, first = [*levels, 0, 0, 0][:3]  # 0 where they are left out
    baseline = round(_number(found["baseline"])) if found["baseline"] else zero
    gain, unit = _number(found["gain"]), found["unit"]
    if not (gain or unit):  # WFDB's defaults of 200 and mV would both be made up
        gain, unit = 1.0, COUNTS
    rate, offset, skew = (int(found[name] or 0) for name in ("rate", "offset", "skew"))
    coding = f"{found['format']}x{rate or 1}+{offset} {gain!r}({baseline}) {bits} {zero} {first}"
    channel = Channel(label, unit or "mV", rate or 1)
    return Signal(channel, found["file"], found["format"], offset, coding, skew, gain)


def _start(fields: str | None) -> str:
    """The base time and date, as ISO 8601; empty unless there are both."""
    try:
        time, date = (fields or "").split()[:2]
        return datetime.strptime(f"{date} {time.split('.')[0]}", "%d/%m/%Y %H:%M:%S").isoformat()
    except ValueError:
        return ""


def _number(text: str | None) -> float:
    value = float((text or "0").replace(",", "."))
    if abs(value) > LARGEST_NUMBER:
        raise ValueError("the number is out of range")
    return value


def _channels_and_segments(
    header: WfdbHeader, folder: Path
) -> tuple[list[Channel], list[_Segment]]:
    """The record's channels and its segments. One that lists none is a single segment.

    A first segment of no length lays the channels out, and they are then matched by label.
    """
    has_layout = bool(header.segments) and header.segments[0][1] == 0
    channels, described = dict[Hashable, Channel](), set[Hashable]()
    segments, start = list[_Segment](), 0
    for name, length in header.segments or [("", header.length)]:
        signals = header.signals
        if name and name != NO_FILE and (length or not channels):
            signals = read_header(_beside(folder, f"{name}.hea")).signals
            if not signals:
                raise BadRecord(FileName(name), " has segments itself. List them in one header.")
        seen, own = Counter[str](), dict[Hashable, Channel]()
        for signal in signals:
            label = signal.channel.label if has_layout else ""
            seen[label] += 1
            own[label, seen[label]] = signal.channel
        channels |= {key: own[key] for key in own if key not in described}
        if name and not length:
            continue
        described.update(own)
        if any(channels[key].rate != own[key].rate for key in own):
            raise BadRecord("A channel changes its rate in ", FileName(name), ". Split it there.")
        places = {list(channels).index(key): place for place, key in enumerate(own)}
        held = _checked_length(signals, length, header.fs, folder)
        segments.append(_Segment(start, held, signals, places))
        start += held
    return list(channels.values()), segments


def _checked_length(signals: Sequence[Signal], stated: int, fs: float | None, folder: Path) -> int:
    """A segment's length in frames, after checking that its files hold that much."""
    held = []
    for file in dict.fromkeys(signal.file for signal in signals):
        size = _beside(folder, file).stat().st_size
        inside = [signal for signal in signals if signal.file == file]
        first = inside[0]
        if first.format in COMPRESSED and stated:
            continue  # the length can't be checked against a compressed size
        if first.format not in BYTES_OF_SIX:
            cause = f" is in format {first.format}, whose length can't be found from its size."
            raise BadRecord(FileName(file), f"{cause} Convert it to format 16.")
        samples = 6 * max(size - first.offset, 0) // BYTES_OF_SIX[first.format]
        held.append(samples // sum(int(signal.channel.rate) for signal in inside))
        if held[-1] < stated:
            raise cut_short(FileName(file), held[-1], stated, "sample", stated / fs if fs else 0.0)
    return stated or min(held, default=0)


def _beside(folder: Path, file: str) -> Path:
    if file == NO_FILE:
        raise BadRecord("The header lists a signal that has no file. Take that signal out of it.")
    for place in _places(file):
        if (folder / place).is_file():
            return folder / place
    remedy = "Put it beside the header. If you have renamed it, correct its name in the header."
    raise BadRecord("The header names ", FileName(file), f", which is missing. {remedy}")


def _read_frames(
    segment: _Segment, folder: Path, wanted: dict[int, Channel], frames: range
) -> Floats:
    """Some frames of the record's ``wanted`` channels, in their units, from one segment."""
    import wfdb

    places = [segment.places[number] for number in wanted]
    signals = [segment.signals[place] for place in places]
    # wfdb can't undo a skew in a compressed file, so that is done here for every format.
    skew = max(signal.skew for signal in signals)
    first = frames.start - segment.start
    last = min(frames.stop - segment.start + skew, segment.length)
    with tempfile.TemporaryDirectory(prefix="nsca-") as scratch:
        name = _plain_record(segment, folder, Path(scratch))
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
    rates = [int(s.channel.rate) if s.file == signal.file else 0 for s in segment.signals]
    steps = np.memmap(_beside(folder, signal.file), np.int8, "r", signal.offset)
    frames = steps[: frame * sum(rates)].reshape(-1, sum(rates))
    own = frames[:, sum(rates[:place]) : sum(rates[: place + 1])]
    return float(own.sum(dtype=np.int64)) / (signal.gain or DEFAULT_GAIN)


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
