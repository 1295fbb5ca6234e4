"""The final tracking pass of ``auto``, which accepts or rejects beats a few seconds at a time.

A train that is fetal overall can still follow something else for a while: maternal residue after a
movement, a burst of muscle spikes, or noise.
"""

from dataclasses import replace

import numpy as np
import scipy
from scipy.special import expit

from nsca_core.arrays import Floats, Integers, Mask
from nsca_core.measures.pauses import LONG
from nsca_core.methods.auto.classifier import LEAST_PROBABILITY
from nsca_core.methods.auto.parameters import FETUS, FORCED, FS, LONGEST_INTERVAL, REACH, STEP
from nsca_core.methods.auto.weighting import MATERNAL_QRS
from nsca_core.signals.peaks import distance_to_nearest
from nsca_core.signals.windows import long_runs, moving_mean, running_median
from nsca_core.tracking.locking import locked
from nsca_core.tracking.tracker import Peaks, Track, track

# The train is already classified, so drop the penalty on its presence.
IDENTIFIED = FETUS._replace(presence=0.0)
STEADINESS = (FETUS.steadiness, 0.025)  # for normal and for high heart-rate variability
FEWEST_BEATS = 5  # in a row
NEIGHBOURS = 7  # beats that are judged together: about three seconds
RHYTHM_BEATS, USUAL_BEATS = 11, 141  # beats in about five seconds, and in a minute
# Logistic steps, each with its middle and width. A rate is off if its log ratio to the usual
# one passes the first, and beats are clear if their evidence passes the second.
OFF_RATE, OFF_RATE_WIDTH = 0.18, 0.02
CLEAR_BEAT, CLEAR_BEAT_WIDTH = 2.0, 0.3
# Among beats with this much evidence (400 to 1), one with under this share of theirs is weak.
STRONG_BEAT, WEAK_SHARE = 6.0, 0.5
UNSEEN_BEAT = -3.4  # thirty times likelier as noise: rhythm alone no longer makes it a beat
LEAST_CONFIDENCE = 0.75  # averaged over NEIGHBOURS beats


def judge(
    peaks: Peaks, noise: Floats, fetal_probability: Floats, maternal_peaks: Floats, abstain: bool
) -> tuple[Track, Mask]:
    """The likeliest beats, and a mask of those to report: all of them, unless ``abstain``.

    ``noise`` (in units of a usual beat) and ``fetal_probability`` have a value for each sample at
    the tracker's rate, and ``maternal_peaks`` are at the working rate. A beat's confidence is its
    posterior probability in the train, times that of being fetal.
    """
    # Hearts differ in their variability, so use the steadiness that gives the higher score.
    base = IDENTIFIED if abstain else FORCED
    priors = [base._replace(steadiness=each) for each in STEADINESS]
    prior = max(priors, key=lambda each: track(peaks, each).score)
    found = track(peaks, prior, confidence=True)
    maternal = _locked_to_mother(found.beats, maternal_peaks)
    if maternal.any():  # maternal peaks may have pulled the tracker off the fetal beats
        near = np.abs(distance_to_nearest(peaks.positions, found.beats[maternal])) < 2 * REACH
        evidence = np.where(near, np.minimum(peaks.evidence, 0), peaks.evidence)
        found = track(replace(peaks, evidence=evidence), prior, confidence=True)
        maternal = _locked_to_mother(found.beats, maternal_peaks)
    # Removing a beat lets its interval be tested for a pause. Rejecting it makes that lost signal.
    removed = rejected = np.zeros(found.beats.size, dtype=bool)
    if abstain and found.beats.size >= FEWEST_BEATS:
        removed, rejected = _weak_beats(found.beats, peaks, maternal_peaks)
    found, maternal, rejected = found.only(~removed), maternal[~removed], rejected[~removed]
    at = np.rint(found.beats).astype(int)
    # Where the noise exceeds the beat height, the peak was chosen by rhythm alone: reject it.
    fetal = np.where(~maternal & (noise[at] < 1), fetal_probability[at], 0)
    kept = np.full(found.beats.size, not abstain)
    usual_bpm: Floats = np.empty(0)
    if found.beats.size > 1:
        usual_bpm = 60 * FS / running_median(_intervals(found.beats), USUAL_BEATS)
    for run in _unbroken_runs(found.beats):
        plausible = _plausible(found.beats[run], found.gains[run], usual_bpm[run])
        sure = moving_mean(found.confidence[run], NEIGHBOURS) > LEAST_CONFIDENCE
        is_fetal = fetal[run] > LEAST_PROBABILITY
        kept[run] |= long_runs(sure & is_fetal & (plausible > 0.5), FEWEST_BEATS)
        fetal[run] *= plausible
    return replace(found, confidence=found.confidence * fetal), kept & ~rejected


def _weak_beats(beats: Floats, peaks: Peaks, maternal_peaks: Floats) -> tuple[Mask, Mask]:
    """Weak peaks among strong beats, which the tracker may have taken only to bridge a pause.

    The first mask has those that are noise: likelier so, and with a long interval on both sides.
    The second has those in doubt: any other such isolated peak, and one in rhythm that is far
    likelier noise. On the mother's QRS the cancellation can remove most of a beat, so that stays.
    """
    evidence = peaks.evidence[np.searchsorted(peaks.positions, beats)]
    usual = scipy.ndimage.median_filter(evidence, RHYTHM_BEATS, mode="mirror")
    is_weak = (usual > STRONG_BEAT) & (evidence < WEAK_SHARE * usual)
    before = _intervals(beats)
    after = np.append(before[1:], before[-1])
    is_isolated = np.minimum(before, after) > LONG * running_median(before, RHYTHM_BEATS)
    is_exposed = np.abs(distance_to_nearest(beats, maternal_peaks / STEP)) > MATERNAL_QRS
    is_unseen = is_exposed & (evidence < UNSEEN_BEAT)
    return is_weak & is_isolated & (evidence < 0), is_weak & (is_isolated | is_unseen)


def _unbroken_runs(beats: Floats) -> list[Integers]:
    breaks = np.flatnonzero(np.diff(beats) > LONGEST_INTERVAL) + 1
    return [run for run in np.split(np.arange(beats.size), breaks) if run.size >= FEWEST_BEATS]


def _locked_to_mother(beats: Floats, maternal_peaks: Floats) -> Mask:
    result = np.zeros(beats.size, dtype=bool)
    for run in _unbroken_runs(beats):
        result[run] = locked(STEP * beats[run], maternal_peaks)
    return result


def _plausible(beats: Floats, gains: Floats, usual_bpm: Floats) -> Floats:
    """For each beat of a run, the probability that the beats around it are still the fetus's.

    Only faint beats are required to be near the usual rate.
    """
    evidence = moving_mean(np.append(gains[1], gains[1:]), RHYTHM_BEATS)
    deviation = np.abs(np.log(_local_rate(beats) / usual_bpm))
    off_rate = expit((deviation - OFF_RATE) / OFF_RATE_WIDTH)
    return 1 - off_rate * expit((CLEAR_BEAT - evidence) / CLEAR_BEAT_WIDTH)


def _local_rate(beats: Floats) -> Floats:
    """For each beat, the mean rate of a few seconds around it, counting the beats that were missed.

    A long interval counts as missed beats only if it is a whole number of cycles.
    """
    intervals = _intervals(beats)
    usual = running_median(intervals, NEIGHBOURS)
    cycles = np.rint(intervals / usual)
    in_phase = np.abs(intervals - cycles * usual) < REACH
    return 60 * FS / moving_mean(intervals / np.where(in_phase, cycles, 1), NEIGHBOURS)


def _intervals(beats: Floats) -> Floats:
    """The interval before each beat. The first beat is given the one after it."""
    return np.diff(beats, prepend=2 * beats[0] - beats[1])
