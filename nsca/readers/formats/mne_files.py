"""MNE's ``Raw``, and the formats that MNE reads into one, if that is installed."""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from nsca.readers.contents import Channel, Contents, with_gaps
from nsca.readers.formats.kinds import companions_by_name, companions_in_header
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord
from nsca_core.notes import Note

NEW_SEGMENT = re.compile(rb"(?m)^Mk\d+=New Segment,[^,]*,(\d+),\d*,\d*,([12]\d{19})")
# MNE's types for voltages that can be an ECG. Many readers give every channel the type "eeg".
ELECTRICAL = ("ecg", "eeg", "bio", "misc")
BOUNDARIES = ("New Segment", "EDGE boundary", "boundary")  # of BrainVision, MNE and EEGLAB
BOUNDARY_S = 0.1  # set to NaN on each side of a boundary whose pause is unknown, to make a gap


def open_with_mne(path: Path) -> Contents:
    try:
        # Hidden from the code digest, so that installing MNE changes only the keys of MNE's files.
        mne = import_module("mne")
    except ImportError:
        message = f"Reading {path.suffix} files needs MNE. Install it with `pip install mne`."
        raise BadRecord(message) from None
    path.open("rb").close()  # report a permission error as such, not as a malformed file
    try:
        raw = mne.io.read_raw(path, verbose="error")
        return mne_contents(raw, _pauses(path, raw.info["sfreq"]))
    except Exception:  # MNE raises many types, and its messages may quote the patient's details
        remedy = "Check that it is whole, with its other files beside it."
        raise BadRecord(f"MNE can't read it as a continuous recording. {remedy}") from None


def _pauses(path: Path, fs: float) -> dict[int, int]:
    """The number of samples missing before each BrainVision segment, keyed by its first sample."""
    if path.suffix.lower() not in (".vhdr", ".ahdr"):
        return {}
    names = (*companions_in_header(path.name, path.read_bytes()), *companions_by_name(path.name))
    files = (path.with_name(name) for name in names if name.lower().endswith("mrk"))
    markers = next((file.read_bytes() for file in files if file.is_file()), b"")
    starts = [
        (int(position) - 1, datetime.strptime(date.decode(), "%Y%m%d%H%M%S%f"))
        for position, date in NEW_SEGMENT.findall(markers)
    ]
    return {
        at: round((date - earlier).total_seconds() * fs) - (at - before)
        for (before, earlier), (at, date) in pairwise(starts)
    }


def is_mne_raw(thing: object) -> bool:
    return any(kind.__name__ == "BaseRaw" for kind in type(thing).__mro__)


def mne_contents(raw: Any, pauses: Mapping[int, int] | None = None) -> Contents:
    """An MNE ``Raw``. ``pauses`` maps a sample to the number of samples missing before it."""
    fs, length, bads = float(raw.info["sfreq"]), int(raw.n_times), raw.info["bads"]
    units = getattr(raw, "_orig_units", None) or {}  # the file's: MNE's own are mostly volts
    known = {at: n for at, n in sorted((pauses or {}).items()) if 0 < at < length and n >= 0}
    onsets = [m["onset"] for m in raw.annotations if m["description"].startswith(BOUNDARIES)]
    boundaries = {round((onset - raw.first_time) * fs) for onset in onsets} - {0, length, *known}

    def read(channels: Sequence[int], start: int, stop: int) -> Floats:
        try:
            signal = raw.get_data(list(channels), start, stop, "NaN", verbose="error")
        except (ValueError, RuntimeError, AssertionError):
            raise BadRecord("Its samples are cut short or malformed. Copy it again.") from None
        margin = round(BOUNDARY_S * fs)
        for at in boundaries:
            signal[:, max(at - start - margin, 0) : max(at - start + margin, 0)] = np.nan
        return np.asarray(signal)

    def channel(name: str, kind: str) -> Channel:
        unit = units.get(name, "V")
        is_unknown = unit == "n/a"  # MNE calls those values volts, but leaves them as they are
        is_voltage = kind != "misc" or is_unknown or Channel(name, unit).microvolts
        is_lead = None if kind in ELECTRICAL and is_voltage else False
        unusable = "it is marked bad" if name in bads else ""
        return Channel(name, "" if is_unknown else "V", unusable=unusable, is_lead=is_lead)

    channels = list(map(channel, raw.ch_names, raw.get_channel_types()))
    notes = tuple(Note("unused_channel", {"label": name, "why": "marked bad"}) for name in bads)
    if boundaries:
        notes += (Note("joined", {"count": len(boundaries)}),)
    gaps = {at: missing for at, missing in known.items() if missing}
    if gaps:
        notes += (Note("discontinuous", {"count": len(gaps) + 1}),)
    stored_at, lost = np.array([0, *gaps]), np.cumsum([0, *gaps.values()])
    read_true = with_gaps(read, stored_at, stored_at + lost, length)
    date = raw.info["meas_date"]
    started = date.isoformat(timespec="seconds") if date else ""
    return Contents("MNE", channels, fs, length + int(lost[-1]), read_true, notes, started)
