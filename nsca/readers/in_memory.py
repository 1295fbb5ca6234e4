"""Recordings that are in memory already: an array, or an MNE ``Raw``."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from nsca.readers.contents import Channel, Contents
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord
from nsca_core.pipeline.notes import Note
from nsca_core.signals.limits import as_leads

# MNE's types for voltages that can be an ECG. Many readers give every channel the type "eeg".
ELECTRICAL = ("ecg", "eeg", "bio", "misc")


def array_contents(values: ArrayLike) -> Contents:
    """An array of ``(channel, time)`` in µV."""
    signal = as_leads(values, "The recording")

    def read(channels: Sequence[int], start: int, stop: int) -> Floats:
        return signal[channels, start:stop]

    return Contents("array", [Channel("", "uV")] * len(signal), None, signal.shape[1], read)


def is_mne_raw(thing: object) -> bool:
    return any(kind.__name__ == "BaseRaw" for kind in type(thing).__mro__)


def mne_contents(raw: Any) -> Contents:
    """A ``Raw``, without the channels that are marked bad or are of another type."""

    def unusable(name: str, kind: str) -> str:
        if name in raw.info["bads"]:
            return "it is marked bad"
        return "" if kind in ELECTRICAL else f"its type is {kind}"

    def read(channels: Sequence[int], start: int, stop: int) -> Floats:
        try:
            return raw.get_data(list(channels), start, stop, "NaN", verbose="error")
        except (ValueError, RuntimeError, AssertionError):
            raise BadRecord("Its samples are cut short or malformed. Copy it again.") from None

    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    channels = [Channel(name, "V", unusable=unusable(name, kind)) for name, kind in kinds]
    bads = raw.info["bads"]
    notes = tuple(Note("unused_channel", {"label": name, "why": "marked bad"}) for name in bads)
    fs, date = float(raw.info["sfreq"]), raw.info["meas_date"]
    started = date.isoformat(timespec="seconds") if date else ""
    return Contents("MNE", channels, fs, int(raw.n_times), read, notes, recorded_at=started)
