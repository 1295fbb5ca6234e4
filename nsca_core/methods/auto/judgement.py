"""The beats of ``auto``: tracked once more, and judged a few seconds at a time.

A train that is a fetus's on the whole can still leave the fetus for a while: for what a movement
has left of the mother, for a burst of muscle spikes, or for noise.
"""

from dataclasses import replace

import numpy as np
import scipy

from nsca_core.arrays import Floats, Integers, Mask
from nsca_core.methods.auto.identity import Threshold
from nsca_core.methods.auto.parameters import EAGER, FETUS, FS, REACH, STEP
from nsca_core.signals.peaks import distance_to_nearest
from nsca_core.signals.windows import long_runs, moving_mean
from nsca_core.tracking.locking import locked
from nsca_core.tracking.tracker import Peaks, Track, track

# The train has been identified, so its presence needs no further proof.
IDENTIFIED = FETUS._replace(presence=0.0)
STEADINESS = (FETUS.steadiness, 0.025)
FEWEST_BEATS = 5  # in a row
NEIGHBOURS = 7  # beats that are judged together: some three seconds
RHYTHM_BEATS, USUAL_BEATS = 11, 141
# As for a whole train, but with room for the chance in a few beats.
FAST_BPM, IRREGULAR = Threshold(180.0, 4.0), Threshold(0.035, 0.004)
ASTRAY = Threshold(0.18, 0.02)  # of the usual rate
CLEAR_IF_IRREGULAR, CLEAR_IF_ASTRAY = Threshold(2.3, 0.25), Threshold(2.0, 0.3)
PAUSE = 1.6  # times the usual interval: room for one more beat
VISIBLE = 5.0  # a beat this many standard deviations tall can't be overlooked
LEAST_CONFIDENCE = 0.75  # their mean


def judge(
    peaks: Peaks, noise: Floats, fetal_probability: Floats, maternal_peaks: Floats, abstain: bool
) -> tuple[Track, Mask]:
    """The likeliest beats, and which of them to report. Without ``abstain``, that is all of them.

    For each sample, ``noise`` is in units of a usual beat, and ``fetal_probability`` says how
    surely the train is a fetus's. A beat's confidence is the probability that it belongs to the
    train, times that it is then a fetus's.
    """
    # Hearts differ in their variability, so the prior takes the one that fits this heart better.
    priors = ((IDENTIFIED if abstain else EAGER)._replace(steadiness=each) for each in STEADINESS)
    prior = max(priors, key=lambda each: track(peaks, each).score)
    found = track(peaks, prior, confidence=True)
    maternal = _maternal(found.beats, maternal_peaks)
    if maternal.any():  # her peaks may have drawn the tracker away from the fetus
        near = np.abs(distance_to_nearest(peaks.positions, found.beats[maternal])) < 2 * REACH
        peaks = replace(
            peaks, evidence=np.where(near, np.minimum(peaks.evidence, 0), peaks.evidence)
        )
        found = track(peaks, prior, confidence=True)
        maternal = _maternal(found.beats, maternal_peaks)
    at = np.rint(found.beats).astype(int)
    # Under noise that is larger than a beat, rhythm alone would choose the peak.
    fetal = fetal_probability[at] * ~maternal * (noise[at] < 1)
    kept = np.full(found.beats.size, not abstain)
    usual_bpm = _usual_rate(found.beats) if found.beats.size > 1 else np.empty(0)
    for run in _unbroken_runs(found.beats):
        fetal[run] *= _plausible(found.beats[run], found.gains[run], usual_bpm[run])
        sure = moving_mean(found.confidence[run], NEIGHBOURS) > LEAST_CONFIDENCE
        kept[run] |= long_runs(sure & (fetal[run] > 0.5), FEWEST_BEATS)
    return replace(found, confidence=found.confidence * fetal), kept


def doubtful_pauses(beats: Floats, amplitude: Floats, noise: Floats) -> Floats:
    """The middles of long intervals in which noise could have hidden a beat."""
    intervals = np.diff(beats)
    if intervals.size == 0:
        return intervals
    usual = scipy.ndimage.median_filter(intervals, RHYTHM_BEATS, mode="mirror")
    at = np.rint(beats).astype(int)
    loudest = np.maximum.reduceat(noise, at)[:-1]
    hidden = np.minimum(amplitude[at[:-1]], amplitude[at[1:]]) < VISIBLE * loudest
    return (beats[:-1] + intervals / 2)[(intervals > PAUSE * usual) & hidden]


def _unbroken_runs(beats: Floats) -> list[Integers]:
    breaks = np.flatnonzero(np.diff(beats) > FETUS.longest_s * FS) + 1
    return [run for run in np.split(np.arange(beats.size), breaks) if run.size >= FEWEST_BEATS]


def _maternal(beats: Floats, maternal_peaks: Floats) -> Mask:
    result = np.zeros(beats.size, dtype=bool)
    for run in _unbroken_runs(beats):
        result[run] = locked(STEP * beats[run], maternal_peaks)
    return result


def _plausible(beats: Floats, gains: Floats, usual_bpm: Floats) -> Floats:
    """For each beat of a run, the probability that the beats around it are a heart's.

    Fast and irregular at once is muscle. Faint beats count only where they continue the heart: in
    a steady rhythm, near its usual rate. Clear ones may do anything else.
    """
    intervals = np.diff(beats) / FS
    logs = np.log(np.pad(intervals, 2, mode="reflect"))
    changes = [np.abs(logs[lag:] - logs[:-lag])[: beats.size] for lag in (1, 2, 3)]
    quartiles = scipy.ndimage.percentile_filter(changes, 25, (1, RHYTHM_BEATS), mode="mirror")
    irregular = IRREGULAR.above(quartiles.min(axis=0))
    rate = 60 / moving_mean(np.append(intervals[0], intervals), NEIGHBOURS)
    evidence = moving_mean(np.append(gains[1], gains[1:]), RHYTHM_BEATS)
    astray = ASTRAY.above(np.abs(np.log(rate / usual_bpm)))
    doubts = (
        irregular * FAST_BPM.above(60 / moving_mean(60 / rate, RHYTHM_BEATS)),
        irregular * CLEAR_IF_IRREGULAR.below(evidence),
        astray * CLEAR_IF_ASTRAY.below(evidence),
    )
    return 1 - np.max(doubts, axis=0)


def _usual_rate(beats: Floats) -> Floats:
    """For each beat, the median rate of about a minute around it."""
    intervals = np.diff(beats, prepend=2 * beats[0] - beats[1]) / FS
    return 60 / scipy.ndimage.median_filter(intervals, min(USUAL_BEATS, beats.size), mode="mirror")
