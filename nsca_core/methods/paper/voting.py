"""Fusion with weights that are learnt from the record itself, with no reference beats."""

from typing import NamedTuple

import numpy as np

from nsca_core.arrays import Floats, Mask, as_float32, samples
from nsca_core.methods.paper.step9_source_choice import choose_source
from nsca_core.separation.covariance import covariance
from nsca_core.separation.gevd import gevd
from nsca_core.signals.windows import around

R_WAVE, VOTED_QRS_REACH = samples(0.008), samples(0.03)  # to either side of a fetal R peak
R_WAVE_SHARE = 0.015  # of the time: the top of each R wave
SMOOTHING = 1e-3  # added to both rates, so that an index that never fires gets a weight of 0
JUDGED_SOURCES = 6  # the first few may be bursts of noise


class _Trial(NamedTuple):
    quality: float
    epochs: Mask
    surest_beats: Floats


def learnt_vote(flags: Mask, signal: Floats, maternal_peaks: Floats, reach: int) -> Mask:
    """The epochs from the weighting of ``(index, lead, time)`` flags that gives the best beats.

    Each index is first tried alone. The better half of the winner's beats then serve as labels:
    each index of each lead is weighted by the log ratio of its firing rates on and between those
    beats. ``reach`` is that of the peak detector.
    """

    def tried(epochs: Mask) -> _Trial:
        weights = gevd(covariance(signal, epochs), covariance(signal))[0][:, :JUDGED_SOURCES]
        if weights.size == 0 or not epochs.any():
            return _Trial(-1.0, epochs, np.empty(0))
        found = choose_source(as_float32(weights.T) @ signal, maternal_peaks, reach)
        if found.peaks.size == 0:
            return _Trial(-1.0, epochs, found.peaks)
        sure = found.quality >= np.median(found.quality)
        return _Trial(float(found.quality.mean()), epochs, found.peaks[sure])

    best = max((tried(index.any(axis=0)) for index in flags), key=lambda trial: trial.quality)
    if best.surest_beats.size == 0:
        return best.epochs
    voters, length = flags.reshape(-1, flags.shape[-1]), flags.shape[-1]
    on = around(best.surest_beats, R_WAVE, length)
    off = ~around(best.surest_beats, VOTED_QRS_REACH, length)
    odds = (voters[:, on].mean(axis=1) + SMOOTHING) / (voters[:, off].mean(axis=1) + SMOOTHING)
    votes = as_float32(np.maximum(np.log(odds), 0)) @ voters
    weighted = tried(votes > np.quantile(votes, 1 - R_WAVE_SHARE))
    return max(best, weighted, key=lambda trial: trial.quality).epochs
