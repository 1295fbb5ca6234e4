"""The stages ``uterus`` and ``contractions``: from a uterine channel, or else from the leads."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from nsca_core.arrays import RATE_HZ, Floats, Variable
from nsca_core.signals.segments import Segment
from nsca_core.stages.inputs import Leads, Traces, UterineActivity, own_share
from nsca_core.uterus.contractions import (
    LEADS,
    SHORTEST_RECORD_S,
    TOCO,
    TOO_SHORT,
    Contractions,
    Uterus,
    unknown_uterus,
)
from nsca_core.uterus.detection import from_emg, from_toco, uterine_band


@dataclass(frozen=True)
class UterineSignals:
    """One segment's input for detecting contractions. ``power`` is None if it is too short."""

    power: Annotated[Floats | None, Variable("lead second", "uV2", "Power from 0.2 to 1 Hz")]
    fall: Annotated[Floats | None, Variable("lead", "1", "Spectral density at 0.25 Hz over 1 Hz")]
    uterine_activity: UterineActivity


def uterine_signals(leads: Leads) -> UterineSignals:
    if leads.signal.shape[1] < SHORTEST_RECORD_S * leads.fs_hz:
        return UterineSignals(None, None, leads.uterine_activity)
    return UterineSignals(*uterine_band(leads.signal, leads.fs_hz), leads.uterine_activity)


def contractions(segments: Sequence[Segment], parts: Iterable[UterineSignals]) -> Uterus:
    """Contractions from the uterine channel, or from the leads' EMG if that is absent or flat."""
    channel, powers, falls = [], [], []
    for segment, part in zip(segments, parts, strict=True):
        if part.uterine_activity is not None:
            channel.append(own_share(segment, part.uterine_activity, RATE_HZ))
        if part.power is not None and part.fall is not None:
            powers.append(own_share(segment, part.power, 1))
            falls.append(part.fall)
    recorded = of_channel(np.concatenate(channel) if channel else None)
    if recorded.source:
        return recorded
    if not powers:
        return unknown_uterus(TOO_SHORT, recorded.uterine_activity)
    found = from_emg(np.hstack(powers), np.column_stack(falls), segments[-1].stop_s)
    if found.reason:
        return unknown_uterus(f"{recorded.reason}, and {found.reason}", recorded.uterine_activity)
    return _with_source(found, LEADS)


def contractions_of_traces(traces: Traces) -> Uterus:
    return of_channel(traces.uterine_activity)


def of_channel(activity: Floats | None) -> Uterus:
    if activity is None:
        return unknown_uterus()
    found = from_toco(activity)
    return unknown_uterus(found.reason, activity) if found.reason else _with_source(found, TOCO)


def _with_source(found: Contractions, source: str) -> Uterus:
    return Uterus(found.activity, found.start, found.peak, found.end, source)
