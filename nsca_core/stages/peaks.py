"""The ``peaks`` stage: the filtered leads and the maternal R peaks (step 1)."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, Mask, Variable, single
from nsca_core.errors import BadRecord
from nsca_core.maternal.detection import detect_maternal_peaks, hears
from nsca_core.settings import PeakSettings
from nsca_core.signals.leads import conditioned
from nsca_core.stages.ingest import Leads

ADULT_BPM = (35.0, 170.0)


@dataclass(frozen=True)
class Filtered:
    signal: Annotated[Floats, Variable("lead time", "uV", "Band-passed abdominal leads")]
    missing: Annotated[Mask, Variable("lead time", "1", "Missing, flat or clipped, and bridged")]
    maternal_peaks: Annotated[
        Floats, Variable("maternal_beat", "1", "Maternal R peaks, as positions on the time axis")
    ]
    lead_faults: tuple[str, ...]
    notes: tuple[str, ...]


def find_peaks(leads: Leads, settings: PeakSettings) -> Filtered:
    """Screen and filter the leads, and find the mother's beats in them."""
    band = settings.low_hz, settings.high_hz
    signal, missing, faults = conditioned(leads.signal, leads.fs_hz, *band)
    signal = single(signal)
    guides = [] if settings.leads == "chest" else [signal]
    if settings.leads != "abdominal" and len(leads.chest):
        guides.append(single(conditioned(leads.chest, leads.fs_hz, *band)[0]))
    if not guides:
        raise BadRecord("peaks.leads is 'chest', but there is no chest lead. Set ingest.chest.")
    peaks = detect_maternal_peaks(np.vstack(guides))
    if peaks.size:
        faults = tuple(
            fault or ("" if heard else "noise only, weighed down")
            for fault, heard in zip(faults, hears(signal, peaks), strict=True)
        )
    return Filtered(signal, missing, peaks, faults, _rate_warning(peaks))


def _rate_warning(peaks: Floats) -> tuple[str, ...]:
    if peaks.size < 2:
        return ()
    bpm = 60 * WORKING_HZ / np.median(np.diff(peaks))
    if ADULT_BPM[0] <= bpm <= ADULT_BPM[1]:
        return ()
    return (f"The mother's heart rate comes out as {bpm:.0f} bpm: check the sampling rate (--fs).",)
