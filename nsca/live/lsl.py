"""A Lab Streaming Layer stream as a source. This needs pylsl, which is an extra."""

from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np

from nsca.live.source import HISTORY_S, LiveInput, Warn, leads_of, open_ended, with_gaps
from nsca.readers.contents import Channel, Contents
from nsca.readers.settings import IngestSettings
from nsca_core.arrays import Floats, samples
from nsca_core.errors import BadRecord

TIMEOUT_S, POLL_S = 10.0, 0.02


def open_stream(name: str, settings: IngestSettings, warn: Warn) -> LiveInput:
    try:
        pylsl = import_module("pylsl")
    except (ImportError, RuntimeError):
        raise BadRecord("LSL streams need pylsl. Install it with `pip install pylsl`.") from None
    if not name or "'" in name:  # the name goes into a query
        raise BadRecord("Give the stream's name, as in lsl:NAME. It can't hold an apostrophe.")
    found = pylsl.resolve_byprop("name", name, timeout=TIMEOUT_S)
    if not found:
        raise BadRecord("No stream of that name answers. Start it first, and check the name.")
    if len(found) > 1:
        raise BadRecord("Several streams have that name. Rename or stop all but one.")
    if found[0].channel_format() == pylsl.cf_string:
        raise BadRecord("This stream carries text. Give the stream of the abdominal leads.")
    inlet, failures = pylsl.StreamInlet(found[0]), (pylsl.util.LostError, pylsl.util.TimeoutError)
    try:
        info = inlet.info(TIMEOUT_S)
        inlet.open_stream(TIMEOUT_S)
    except failures:
        message = "The stream is announced but can't be opened. Check any firewall."
        raise BadRecord(message) from None
    contents = Contents("LSL", _channels(info), info.nominal_srate() or None, 0, _unreadable)
    recording = open_ended(contents, settings)

    def stamped() -> Iterator[tuple[Floats, Floats]]:
        # The first chunk is long, so that the jitter of the time stamps can be estimated.
        wait_s, most = HISTORY_S, samples(HISTORY_S, recording.fs)
        while True:
            try:
                rows, stamps = inlet.pull_chunk(wait_s, most)
            except failures:
                message = "The stream has gone away. Start it, and then this command."
                raise BadRecord(message) from None
            if len(stamps):
                wait_s = POLL_S
                yield np.array(rows, dtype=float).T, np.array(stamps) * recording.fs

    blocks = leads_of(recording, with_gaps(stamped(), recording.fs, warn))
    return LiveInput(recording.fs, recording.leads, blocks, recording.notes)


def _channels(info: Any) -> list[Channel]:
    channels, entry = [], info.desc().child("channels").child("channel")
    for _ in range(info.channel_count()):
        channels.append(Channel(entry.child_value("label"), entry.child_value("unit")))
        entry = entry.next_sibling()
    return channels


def _unreadable(*_: object) -> Floats:
    raise TypeError("a stream has no past to read")
