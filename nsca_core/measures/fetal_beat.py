"""The average fetal beat at each lead, in a band that keeps its P and T waves."""

from collections.abc import Iterable, Sequence

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, samples, single
from nsca_core.maternal.subspace import maternal_ecg
from nsca_core.record.segments import Segment
from nsca_core.record.stitching import Stitched
from nsca_core.signals.filtering import bridged, resampled_mask, working_signal
from nsca_core.signals.leads import Leads, screen
from nsca_core.signals.windows import stack

BAND_HZ = (1.0, 150.0)  # from below the slowest fetal rate to above the sharpest QRS
BEFORE, AFTER = samples(0.16), samples(0.26)  # from before the P wave to the end of the T wave
BEAT_TIME_S = np.arange(-BEFORE, AFTER + 1) / WORKING_HZ
LEAST_CONFIDENCE = 0.5


def average_fetal_beat(
    whole: Stitched, segments: Sequence[Segment], parts: Iterable[Leads]
) -> tuple[Floats, Floats]:
    """The mean and the standard deviation over beats, each ``(lead, time)``; NaN with no beats."""
    moments = np.zeros((3, len(whole.lead_faults), BEAT_TIME_S.size))
    trusted = whole.fetal_beat_time[whole.fetal_beat_confidence >= LEAST_CONFIDENCE]
    for segment, leads in zip(segments, parts, strict=True):
        fetal = _between(trusted, segment.own_start_s, segment.own_stop_s)
        maternal = _between(whole.maternal_beat_time, segment.start_s, segment.stop_s)
        if fetal.size:
            moments += _moments(
                leads, *((t - segment.start_s) * WORKING_HZ for t in (fetal, maternal))
            )
    mean, square = moments[1:] / np.where(moments[0] > 0, moments[0], np.nan)
    return mean, np.sqrt(np.maximum(square - mean**2, 0))


def _between(times: Floats, start_s: float, stop_s: float) -> Floats:
    return times[np.searchsorted(times, start_s) : np.searchsorted(times, stop_s)]


def _moments(leads: Leads, fetal: Floats, maternal: Floats) -> Floats:
    """Sums of weights, beats and squared beats. A beat in a burst of noise weighs less."""
    unusable, _ = screen(leads.signal, leads.fs_hz)
    signal = working_signal(bridged(leads.signal, unusable), leads.fs_hz, *BAND_HZ)
    missing = resampled_mask(unusable, leads.fs_hz, signal.shape[1])
    beats = stack(signal - maternal_ecg(signal, maternal, rank=1), fetal, BEFORE, AFTER)
    whole = stack(single(~missing * 1.0), fetal, BEFORE, AFTER).all(axis=2)
    power = np.mean(beats**2, axis=2)
    usual = np.median(power, axis=1, keepdims=True)
    weights = whole * np.divide(2 * usual, power, out=np.ones_like(power), where=power > 2 * usual)
    return np.array([np.einsum("lb,lbt->lt", weights, beats**order) for order in range(3)])
