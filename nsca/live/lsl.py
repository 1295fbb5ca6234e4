"""A Lab Streaming Layer stream as a source. This needs pylsl, which is an extra."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from itertools import count
from threading import Event
from typing import Any

import numpy as np

from nsca.live.source import LiveInput, Warn, from_table, no_random_access
from nsca.readers.contents import Channel, Contents
from nsca.readers.formats.timeline import timeline
from nsca.readers.settings import IngestSettings
from nsca_core.arrays import Floats
from nsca_core.errors import BadRecord

TIMEOUT_S, POLL_S, SEARCH_S = 10.0, 0.02, 1.0
MOST_ROWS = 4096  # in one pull


def open_stream(name: str, settings: IngestSettings, warn: Warn) -> LiveInput:
    try:
        pylsl = import_module("pylsl")
    except (ImportError, RuntimeError):
        raise BadRecord("LSL streams need pylsl. Install it with `pip install pylsl`.") from None
    if not name or "'" in name:  # the name goes into a query
        raise BadRecord("Give the stream's name, as in lsl:NAME. It can't hold an apostrophe.")
    try:
        opened = _opened(pylsl, name, TIMEOUT_S)
    except (pylsl.util.LostError, pylsl.util.TimeoutError):
        raise BadRecord(
            "The stream is announced but can't be opened. Check any firewall."
        ) from None
    if opened is None:
        raise BadRecord("No stream of that name answers. Start it first, and check the name.")
    stop, (fs, channels) = Event(), _described(opened[1])
    heads = [Channel("time", "s"), *(replace(each, is_lead=True) for each in channels)]
    table = timeline(_rows(pylsl, name, *opened, stop), heads, step=1 / fs if fs else None)
    return from_table(table, Contents("LSL", (), fs, 0, no_random_access), settings, stop, warn)


def _opened(pylsl: Any, name: str, timeout_s: float) -> tuple[Any, Any] | None:
    """An inlet of the stream, and its description; None if no stream has that name."""
    if not (found := pylsl.resolve_byprop("name", name, timeout=timeout_s)):
        return None
    if len(found) > 1:
        raise BadRecord("Several streams have that name. Rename or stop all but one.")
    if found[0].channel_format() == pylsl.cf_string:
        raise BadRecord("This stream carries text. Give the stream of the abdominal leads.")
    # LSL's own recovery waits for the old source id, and pylsl makes up a new one at each start.
    inlet = pylsl.StreamInlet(found[0], recover=False)
    info = inlet.info(TIMEOUT_S)
    inlet.open_stream(TIMEOUT_S)
    return inlet, info


def _rows(pylsl: Any, name: str, inlet: Any, info: Any, stop: Event) -> Iterator[Floats]:
    """Each sample's time stamp and values. A sender that restarts is found again by its name."""
    while inlet:
        is_last = stop.is_set()
        try:
            values, stamps = inlet.pull_chunk(POLL_S, MOST_ROWS)
        except pylsl.util.LostError:
            inlet, info = _found_again(pylsl, name, info, stop)
            continue
        if len(stamps):
            yield np.column_stack([stamps, values])
        if is_last and len(stamps) < MOST_ROWS:
            return


def _found_again(pylsl: Any, name: str, info: Any, stop: Event) -> tuple[Any, Any]:
    """Reconnect, as `_opened` does; the inlet is None after a stop.

    The search has no time limit if the sender has a source id.
    """
    for tries in count():
        if stop.is_set():
            return None, info
        if tries * SEARCH_S >= TIMEOUT_S and not info.source_id():
            break
        with suppress(pylsl.util.LostError, pylsl.util.TimeoutError):
            if opened := _opened(pylsl, name, SEARCH_S):
                if _described(opened[1]) != _described(info):
                    raise BadRecord(
                        "The stream is back with another rate or channels. Start again."
                    )
                return opened
    raise BadRecord("The stream has gone away. Restart it, and run this command again.")


def _described(info: Any) -> tuple[float | None, list[Channel]]:
    channels, entry = [], info.desc().child("channels").child("channel")
    for _ in range(info.channel_count()):
        channels.append(Channel(entry.child_value("label"), entry.child_value("unit")))
        entry = entry.next_sibling()
    return info.nominal_srate() or None, channels
