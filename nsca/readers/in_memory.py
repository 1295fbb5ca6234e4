"""Recordings that are in memory already: an array, or an MNE ``Raw``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nsca.readers.contents import Channel, Contents, with_gaps
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord
from nsca_core.pipeline.notes import Note
from nsca_core.signals.limits import as_leads

# MNE's types for voltages that can be an ECG. Many readers give every channel the type "eeg".
ELECTRICAL = ("ecg", "eeg", "bio", "misc")
BOUNDARIES = (
    "New Segment",
    "EDGE boundary",
    "boundary",
)  # as BrainVision, MNE and EEGLAB mark them
BOUNDARY_S = 0.1  # set to NaN on each side of a boundary whose pause is unknown, to make a gap


def array_contents(values: ArrayLike) -> Contents:
    """An array of ``(channel, time)`` in µV."""
    signal = as_leads(values, "The recording")

    def read(channels: Sequence[int], start: int, stop: int) -> Floats:
        return signal[channels, start:stop]

    return Contents("array", [Channel("", "uV")] * len(signal), None, signal.shape[1], read)


def is_mne_raw(thing: object) -> bool:
    return any(kind.__name__ == "BaseRaw" for kind in type(thing).__mro__)


def mne_contents(raw: Any, pauses: Mapping[int, int] | None = None) -> Contents:
    """An MNE ``Raw``. ``pauses`` maps a sample to the number of samples missing before it."""
    fs, date, bads = float(raw.info["sfreq"]), raw.info["meas_date"], raw.info["bads"]
    length, marks = int(raw.n_times), raw.annotations
    units = getattr(raw, "_orig_units", None) or {}  # the file's: MNE's own are mostly volts
    known = {at: n for at, n in sorted((pauses or {}).items()) if 0 < at < length and n >= 0}
    onsets = (mark["onset"] for mark in marks if mark["description"].startswith(BOUNDARIES))
    boundaries = {round((onset - raw.first_time) * fs) for onset in onsets} - {0, length, *known}

    def read(channels: Sequence[int], start: int, stop: int) -> Floats:
        try:
            signal = raw.get_data(list(channels), start, stop, "NaN", verbose="error")
        except (ValueError, RuntimeError, AssertionError):
            raise BadRecord("Its samples are cut short or malformed. Copy it again.") from None
        for at in boundaries:
            edges = (max(at - start + round(side * BOUNDARY_S * fs), 0) for side in (-1, 1))
            signal[:, slice(*edges)] = np.nan
        return np.asarray(signal)

    def channel(name: str, kind: str) -> Channel:
        own = Channel(name, units.get(name, "V").replace("n/a", "V"))
        is_lead = None if kind in ELECTRICAL and (kind != "misc" or own.microvolts) else False
        return Channel(name, "V", unusable="it is marked bad" * (name in bads), is_lead=is_lead)

    channels = list(map(channel, raw.ch_names, raw.get_channel_types()))
    notes = tuple(Note("unused_channel", {"label": name, "why": "marked bad"}) for name in bads)
    notes += (Note("joined", {"count": len(boundaries)}),) * bool(boundaries)
    known = {at: n for at, n in known.items() if n}
    notes += (Note("discontinuous", {"count": len(known) + 1}),) * bool(known)
    stored_at, lost = np.array([0, *known]), np.cumsum([0, *known.values()])
    read_true = with_gaps(read, stored_at, stored_at + lost, length)
    started = date.isoformat(timespec="seconds") if date else ""
    return Contents(
        "MNE", channels, fs, length + int(lost[-1]), read_true, notes, recorded_at=started
    )
