"""Step 1: filter the leads, and find the maternal R peaks."""

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, Integers, Mask, as_float32, rounded, samples
from nsca_core.errors import BadRecord
from nsca_core.maternal.detection import shows_maternal_qrs
from nsca_core.maternal.mixture import follow_mother
from nsca_core.notes import Note, Notes
from nsca_core.settings import PeakSettings
from nsca_core.signals.filtering import nearest_samples
from nsca_core.signals.leads import conditioned
from nsca_core.signals.windows import long_runs, stretches, within
from nsca_core.stages.leads import Filtered, Leads

ADULT_BPM = (35.0, 170.0)
WHOLE_QRS = samples(0.1)


def find_peaks(leads: Leads, settings: PeakSettings) -> Filtered:
    """Screen and filter the leads, and find the mother's beats in them."""
    band = settings.low_hz, settings.high_hz
    signal, missing, faults, lines, is_intact = conditioned(leads.signal, leads.fs_hz, *band)
    signal = rounded(signal)
    guides = [] if settings.leads == "chest" else [(signal, missing, leads.signal)]
    if settings.leads != "abdominal" and len(leads.chest):
        guides.append((*conditioned(leads.chest, leads.fs_hz, *band)[:2], leads.chest))
    if not guides:
        raise BadRecord("peaks.leads is 'chest', but there is no chest lead. Set ingest.chest.")
    peaks: Floats = np.empty(0)
    changes: Integers = np.empty(0, dtype=int)
    if settings.has_mother:
        filtered, absent, recorded = (np.vstack(each) for each in zip(*guides, strict=True))
        guide = _guide(filtered, absent)
        nearest = nearest_samples(recorded.shape[1], leads.fs_hz, guide.shape[1])
        unfiltered = np.where((guide == 0) & absent, 0, np.nan_to_num(recorded[:, nearest]))
        peaks, changes = follow_mother(guide, unfiltered)
    if peaks.size:
        parts = ((part, within(peaks, part)) for part in stretches(changes, signal.shape[1]))
        shown = [shows_maternal_qrs(signal[:, part], at) for part, at in parts if at.size]
        by_lead = zip(faults, np.any(shown, axis=0), strict=True)
        faults = tuple(fault or ("" if has_qrs else "noise_only") for fault, has_qrs in by_lead)
    hum = [Note("hum", {"hz": round(line.hz)}) for line in lines if not line.is_steady_mains]
    notes = (*hum[:1], *_rate_warning(peaks))
    return Filtered(signal, missing, peaks, changes, faults, notes, is_intact)


def _guide(signal: Floats, missing: Mask) -> Floats:
    """Zero a lead's long dropouts. Short ones stay, since a clipped QRS is still detectable."""
    return np.where([long_runs(lead, WHOLE_QRS) for lead in missing], 0, as_float32(signal))


def _rate_warning(peaks: Floats) -> Notes:
    if peaks.size < 2:
        return ()
    bpm = 60 * WORKING_HZ / np.median(np.diff(peaks))
    is_usual = ADULT_BPM[0] <= bpm <= ADULT_BPM[1]
    return () if is_usual else (Note("maternal_rate", {"bpm": round(bpm)}),)
