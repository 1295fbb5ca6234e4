"""WFDB headers.

wfdb's own parser drops what isn't ASCII, so that µV becomes V, and it takes a field that it can't
read for the start of the label. So headers are read here, and wfdb is given a plain one.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from nsca.readers.contents import Channel
from nsca.readers.decoding import decoded
from nsca_core.arrays import COUNTS
from nsca_core.errors import BadRecord

LARGEST_HEADER = 2**22
LONGEST_NAME = 255  # bytes
LONGEST_LINE, LARGEST_NUMBER = 2000, 1e18
DEFAULT_GAIN = 200.0
LEVELS = 5  # the numbers after the gain: bits, zero, first sample, checksum and block size
NO_FILE = "~"  # the file name in a layout segment, and the name of a segment that is a gap
MALFORMED = "The WFDB header is malformed in line {}. Copy it again, or correct that line."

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
    length: int | None
    signals: tuple[Signal, ...] = ()
    segments: tuple[tuple[str, int], ...] = ()
    recorded_at: str = ""


def read_header(path: Path) -> WfdbHeader:
    if path.stat().st_size > LARGEST_HEADER:
        raise BadRecord("This is too large to be a WFDB header. Check that it is the right file.")
    first, *others = _lines(path.read_bytes()) or [(1, "")]
    with _in_line(first[0]):
        record = _fields(_RECORD, first[1])
        count = int(record["segments"] or record["signals"])
        fs, length = _number(record["fs"]) or None, int(record["length"] or 0) or None
    if len(others) < count or count == 0:
        raise BadRecord(
            f"The WFDB header is malformed: line {first[0]} announces {count} lines, and "
            f"{len(others)} follow. Copy it again."
        )
    header = WfdbHeader(fs, length, recorded_at=_start(record["rest"] or ""))
    if record["segments"]:
        return replace(header, segments=tuple(_segment(*line) for line in others[:count]))
    return replace(header, signals=tuple(_signal(*line) for line in others[:count]))


def named_files(header: bytes) -> list[str]:
    """The signal files, or the segments' headers, that a header names. It may be malformed."""
    first, *others = (line.split()[0] for _, line in _lines(header) or [(1, NO_FILE)])
    suffix = ".hea" if "/" in first else ""
    names = (place for name in others if name != NO_FILE for place in places_of(name + suffix))
    return list(dict.fromkeys(names))


def places_of(name: str) -> list[str]:
    """Where a file that a header names is looked for. That is never outside the header's folder.

    If the name includes a folder, the file is also looked for right beside the header.
    """
    parts = re.split(r"[/\\]", name.removeprefix("./"))
    is_plain = [
        bool(re.fullmatch(r"[^.\0][^\0]*", part)) and len(part.encode()) <= LONGEST_NAME
        for part in parts
    ]
    return list(dict.fromkeys(["/".join(parts)] * all(is_plain) + parts[-1:] * is_plain[-1]))


def _lines(header: bytes) -> list[tuple[int, str]]:
    """The numbered lines, without the comments, which may hold the patient's details."""
    text = decoded(header.rstrip(b"\0"))
    lines = enumerate((line.strip(" \t\x1a") for line in re.split(r"\r\n?|\n", text)), 1)
    return [(number, line) for number, line in lines if line.strip() and not line.startswith("#")]


@contextmanager
def _in_line(number: int) -> Iterator[None]:
    try:
        yield
    except ValueError:
        raise BadRecord(MALFORMED.format(number)) from None


def _fields(pattern: re.Pattern[str], line: str) -> re.Match[str]:
    if len(line) <= LONGEST_LINE and (found := pattern.fullmatch(line)):
        return found
    raise ValueError("the line has other fields")


def _segment(number: int, line: str) -> tuple[str, int]:
    with _in_line(number):
        found = _fields(_SEGMENT, line)
        return found["name"], int(found["length"])


def _signal(number: int, line: str) -> Signal:
    with _in_line(number):
        found = _fields(_SIGNAL, line)
        levels, label = (found["levels"] or "").split(), (found["label"] or "").partition("\t")[0]
        if len(levels) < LEVELS and _STRAY_FIELD.match(label):
            raise ValueError("a field is taken for the label")
        bits, zero, first, *_ = (*map(_whole, levels), 0, 0, 0)
        baseline = _whole(found["baseline"]) if found["baseline"] else zero
        gain, unit = _number(found["gain"]), found["unit"]
    if not (gain or unit):  # WFDB's defaults of 200 and mV would both be made up
        gain, unit = 1.0, COUNTS
    rate, offset, skew = (int(found[name] or 0) for name in ("rate", "offset", "skew"))
    coding = f"{found['format']}x{rate or 1}+{offset} {gain!r}({baseline}) {bits} {zero} {first}"
    channel = Channel(label, unit or "mV", rate or 1)
    return Signal(channel, found["file"], found["format"], offset, coding, skew, gain)


def _start(fields: str) -> str:
    """The base time and date, as ISO 8601; empty unless there are both."""
    try:
        time, date = fields.split()[:2]
        return datetime.strptime(f"{date} {time.split('.')[0]}", "%d/%m/%Y %H:%M:%S").isoformat()
    except ValueError:
        return ""


def _number(text: str | None) -> float:
    value = float((text or "0").replace(",", "."))
    if abs(value) > LARGEST_NUMBER:
        raise ValueError("the number is out of range")
    return value


def _whole(text: str) -> int:
    return round(_number(text))
