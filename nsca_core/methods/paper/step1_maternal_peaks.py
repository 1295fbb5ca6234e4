"""Step 1: filter the leads, and find the maternal R peaks."""

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, Integers, as_float32, rounded, samples
from nsca_core.errors import BadRecord
from nsca_core.maternal.detection import shows_maternal_qrs
from nsca_core.maternal.mixture import follow_mother
from nsca_core.notes import Note
from nsca_core.settings import PeakSettings
from nsca_core.signals.filtering import nearest_samples
from nsca_core.signals.leads import Conditioned, conditioned
from nsca_core.signals.windows import long_runs, stretches, within
from nsca_core.stages.inputs import Filtered, Leads

ADULT_BPM = (35.0, 170.0)
WHOLE_QRS = samples(0.1)


def find_peaks(leads: Leads, settings: PeakSettings) -> Filtered:
    """Screen and filter the leads, and find the maternal beats in them."""
    low_hz, high_hz = settings.low_hz, settings.high_hz
    abdominal = conditioned(leads.signal, leads.fs_hz, low_hz, high_hz)
    signal, faults = rounded(abdominal.signal), abdominal.faults
    guides, recorded = [], []  # the leads in which the beats are detected
    if settings.leads != "chest":
        guides.append(abdominal._replace(signal=signal))
        recorded.append(leads.signal)
    if settings.leads != "abdominal" and len(leads.chest):
        guides.append(conditioned(leads.chest, leads.fs_hz, low_hz, high_hz))
        recorded.append(leads.chest)
    if not guides:
        raise BadRecord("peaks.leads is 'chest', but there is no chest lead. Set ingest.chest.")
    peaks: Floats = np.empty(0)
    changes: Integers = np.empty(0, dtype=int)
    if settings.has_mother:
        peaks, changes = _detect(guides, np.vstack(recorded), leads.fs_hz)
    if peaks.size:
        faults = _mark_noise_only(faults, signal, peaks, changes)
    hum = [Note("hum", {"hz": round(x.hz)}) for x in abdominal.lines if not x.is_steady_mains]
    notes = tuple(hum[:1])
    if peaks.size > 1:
        bpm = 60 * WORKING_HZ / np.median(np.diff(peaks))
        if not ADULT_BPM[0] <= bpm <= ADULT_BPM[1]:
            notes += (Note("maternal_rate", {"bpm": round(bpm)}),)
    return Filtered(signal, abdominal.missing, peaks, changes, faults, notes, abdominal.is_intact)


def _detect(guides: list[Conditioned], recorded: Floats, fs: float) -> tuple[Floats, Integers]:
    """Run `follow_mother` on filtered leads, and on the same leads as ``recorded`` at ``fs``."""
    missing = np.vstack([guide.missing for guide in guides])
    signal = as_float32(np.vstack([guide.signal for guide in guides]))
    # Only long dropouts are zeroed, since a clipped QRS is still detectable.
    signal = np.where([long_runs(lead, WHOLE_QRS) for lead in missing], 0, signal)
    nearest = nearest_samples(recorded.shape[1], fs, signal.shape[1])
    unfiltered = np.where((signal == 0) & missing, 0, np.nan_to_num(recorded[:, nearest]))
    return follow_mother(signal, unfiltered)


def _mark_noise_only(
    faults: tuple[str, ...], signal: Floats, peaks: Floats, changes: Integers
) -> tuple[str, ...]:
    """Give a fault to each sound lead that shows no maternal QRS in any stretch."""
    has_qrs = np.zeros(len(signal), dtype=bool)
    for part in stretches(changes, signal.shape[1]):
        beats = within(peaks, part)
        if beats.size:
            has_qrs |= shows_maternal_qrs(signal[:, part], beats)
    by_lead = zip(faults, has_qrs, strict=True)
    return tuple(fault if fault or is_shown else "noise_only" for fault, is_shown in by_lead)
