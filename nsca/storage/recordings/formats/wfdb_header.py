"""WFDB headers.

wfdb's own parser drops what isn't ASCII, so that µV becomes V, and it takes a field that it can't
read for the start of the label. So headers are read here, and wfdb is given a plain one.
"""

import re
from dataclasses import dataclass
from pathlib import Path

from nsca.storage.recordings.contents import Channel
from nsca_core.errors import BadRecord

LARGEST_HEADER = 2**22
LONGEST_NAME = 255  # bytes
LEVELS = 5  # the numbers after the gain: bits, zero, first sample, checksum and block size
NO_FILE = "~"  # a signal of a layout, or a segment that is a gap
MALFORMED = "The WFDB header is empty or malformed. Copy it again, or mend it."

_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_REMARK = r"(?:\s+#.*)?"
_STRAY_FIELD = re.compile(r"(?i)[/(]|nan\b|\S+(\s+-?\d+){3}")
_RECORD = re.compile(
    rf"[^\s/]+(?:/(?P<segments>\d+))?\s+(?P<signals>\d+)"
    rf"(?:\s+(?P<fs>{_NUMBER})(?:[/(]\S*)?(?:\s+(?P<length>\d+)(?:\s.*)?)?)?{_REMARK}"
)
_SEGMENT = re.compile(rf"(?P<name>[^\s/]+)\s+(?P<length>\d+){_REMARK}")
_SIGNAL = re.compile(
    r"(?P<file>[^\s/]+)\s+"
    r"(?P<storage>(?P<format>\d+)(?:x(?P<rate>[1-9]\d*))?(?::\d+)?(?:\+(?P<offset>\d+))?)"
    rf"(?:\s+(?P<gain>{_NUMBER})(?:\((?P<baseline>{_NUMBER})\))?(?:/(?P<unit>\S*))?"
    rf"(?P<levels>(?:\s+{_NUMBER}){{0,{LEVELS}}})(?:\s+(?P<label>.*))?)?"
)


@dataclass(frozen=True)
class Signal:
    channel: Channel
    file: str
    format: str
    offset: int  # bytes before the file's first sample
    coding: str  # the line's fields between the file and the label, in plain form


@dataclass(frozen=True)
class WfdbHeader:
    """A record has either ``signals`` or ``segments``, which are names with lengths."""

    fs: float | None
    length: int | None
    signals: tuple[Signal, ...] = ()
    segments: tuple[tuple[str, int], ...] = ()


def read_header(path: Path) -> WfdbHeader:
    if path.stat().st_size > LARGEST_HEADER:
        raise BadRecord("This is too large to be a WFDB header. Check that it is the right file.")
    first, *others = _lines(path.read_bytes()) or [""]
    record = _fields(_RECORD, first)
    count = int(record["segments"] or record["signals"])
    if len(others) < count or count == 0:
        raise BadRecord(MALFORMED)
    fs, length = _number(record["fs"]) or None, int(record["length"] or 0) or None
    if record["segments"]:
        return WfdbHeader(fs, length, segments=tuple(map(_segment, others[:count])))
    return WfdbHeader(fs, length, signals=tuple(map(_signal, others[:count])))


def named_files(header: bytes) -> list[str]:
    """The signal files, or the segments' headers, that a header names. It may be malformed."""
    first, *others = (line.split()[0] for line in _lines(header) or [NO_FILE])
    suffix = ".hea" if "/" in first else ""
    names = (name + suffix for name in others if name != NO_FILE)
    return list(dict.fromkeys(n for n in names if is_file_name(n)))


def is_file_name(name: str) -> bool:
    """Whether a file beside the header can have this name."""
    return bool(re.fullmatch(r"[^/.\0][^/\0]*", name)) and len(name.encode()) <= LONGEST_NAME


def _lines(header: bytes) -> list[str]:
    """Without the comments, which are where the patient's details are."""
    try:
        text = header.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = header.decode("latin-1")
    lines = (line.strip(" \t\x1a") for line in re.split(r"[\r\n]", text))
    return [line for line in lines if line.strip() and not line.startswith("#")]


def _fields(pattern: re.Pattern[str], line: str) -> re.Match[str]:
    if found := pattern.fullmatch(line):
        return found
    raise BadRecord(MALFORMED)


def _segment(line: str) -> tuple[str, int]:
    found = _fields(_SEGMENT, line)
    return found["name"], int(found["length"])


def _signal(line: str) -> Signal:
    found = _fields(_SIGNAL, line)
    levels, label = (found["levels"] or "").split(), (found["label"] or "").partition("\t")[0]
    if len(levels) < LEVELS and _STRAY_FIELD.match(label):
        raise BadRecord(MALFORMED)
    bits, zero, first, *_ = (*map(_whole, levels), 0, 0, 0)
    baseline = _whole(found["baseline"]) if found["baseline"] else zero
    coding = f"{found['storage']} {_number(found['gain'])!r}({baseline}) {bits} {zero} {first}"
    channel = Channel(label, found["unit"] or "mV", int(found["rate"] or 1))
    return Signal(channel, found["file"], found["format"], int(found["offset"] or 0), coding)


def _number(text: str | None) -> float:
    value = float((text or "0").replace(",", "."))
    if abs(value) == float("inf"):
        raise BadRecord(MALFORMED)
    return value


def _whole(text: str) -> int:
    return round(_number(text))
