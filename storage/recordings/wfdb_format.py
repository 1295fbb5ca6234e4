"""WFDB records: a header, and signal files or segments."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nsca.storage.recordings.contents import Channel, Contents, cut_short
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord

BYTES_A_SAMPLE = {"8": 1, "16": 2, "24": 3, "32": 4, "61": 2, "80": 1, "160": 2, "212": 1.5}
LARGEST_HEADER = 2**22


def named_files(header: bytes) -> list[str]:
    """The signal files, or the segments' headers, that a header names."""
    first, *others = _lines(header) or [[""]]
    suffix = ".hea" if "/" in first[0] else ""
    names = (line[0] + suffix for line in others if line[0] != "~")
    return list(dict.fromkeys(name for name in names if re.fullmatch(r"[-\w]+\.?\w*", name)))


def open_wfdb(path: Path) -> Contents:
    import wfdb

    if path.suffix != ".hea":
        raise BadRecord("A WFDB header's suffix is .hea, in lower case. Rename it.")
    if path.stat().st_size > LARGEST_HEADER:
        raise BadRecord("This is too large to be a WFDB header. Check that it is the right file.")
    name, lines = str(path.with_suffix("")), _lines(path.read_bytes())
    try:
        header = wfdb.rdheader(name, rd_segments=True)
        parts = [part for part in getattr(header, "segments", [header]) if part is not None]
        layout = parts[0]
        if len(layout.fmt) != layout.n_sig:
            raise ValueError("signal lines are missing")
    except FileNotFoundError as error:
        raise _missing(Path(error.filename or "a segment's header").name) from None
    except (ValueError, IndexError, TypeError, AttributeError):
        raise BadRecord(
            "The WFDB header is empty or malformed. Copy it again, or mend it."
        ) from None
    lengths = [_checked_length(part, path.parent) for part in parts if part.file_name[0] != "~"]
    length = header.sig_len or sum(lengths)
    # wfdb reads headers as ASCII, which turns µV into V.
    micro = any(re.search("/[µμ]V", "".join(line[2:3])) for line in lines)
    channels = [
        Channel(label or "", "uV" if micro and unit == "V" else unit, rate)
        for label, unit, rate in zip(
            layout.sig_name, layout.units, layout.samps_per_frame, strict=True
        )
    ]

    def read(chosen: Sequence[int], start: int, stop: int) -> Floats:
        rate = int(channels[chosen[0]].rate)
        first = start // rate if header.sig_len else 0
        last = -(-stop // rate) if header.sig_len else None  # wfdb slices only what has a length
        try:
            record = wfdb.rdrecord(name, first, last, channels=list(chosen), smooth_frames=False)
        except (ValueError, IndexError, KeyError, TypeError, AttributeError) as error:
            raise BadRecord(f"The samples don't fit the header ({error}). Mend either.") from None
        return np.array(record.e_p_signal)[:, start - first * rate : stop - first * rate]

    # Where a header has no rate, wfdb assumes 250 Hz.
    return Contents("WFDB", channels, float(header.fs) if len(lines[0]) > 2 else None, length, read)


def _lines(header: bytes) -> list[list[str]]:
    try:
        text = header.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = header.decode("latin-1")
    return [
        fields for line in text.splitlines() if (fields := line.split()) and fields[0][0] != "#"
    ]


def _checked_length(header: Any, folder: Path) -> int:
    """A segment's length, after checking that its files hold that much."""
    held = []
    for file in dict.fromkeys(header.file_name):
        if not (folder / file).is_file():
            raise _missing(file)
        inside = [n for n, name in enumerate(header.file_name) if name == file]
        if header.fmt[inside[0]] not in BYTES_A_SAMPLE:
            continue  # packed or compressed: its size says little
        frame = BYTES_A_SAMPLE[header.fmt[inside[0]]] * sum(
            header.samps_per_frame[n] for n in inside
        )
        size = (folder / file).stat().st_size - (header.byte_offset[inside[0]] or 0)
        held.append(max(math.floor(size / frame), 0))
        if header.sig_len and held[-1] < header.sig_len:
            raise cut_short(file, held[-1], header.sig_len, "samples", header.sig_len / header.fs)
    return int(header.sig_len or min(held, default=0))


def _missing(file: str) -> BadRecord:
    return BadRecord(f"The header names {file}, which is missing. Put it beside the header.")
