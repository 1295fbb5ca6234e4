"""Distinguish a cardiac pause from signal loss, by whether a beat would have been visible."""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, Mask, samples
from nsca_core.measures.pauses import IN_PHASE, LONG, NEIGHBOURS, cycles_in, usual_cycle
from nsca_core.signals.filtering import band_pass
from nsca_core.signals.peaks import distance_to_nearest
from nsca_core.signals.windows import around, moving_mean, running_median, runs, typical_size

# The signal must stay this many noise SDs below the beat height. The margin is larger where a sinus
# beat was due, since a missed beat is more likely there.
SURE, SURE_IF_DUE = 2.3, 3.5
TRACE = 3.0  # noise SDs: a peak this tall is not there by chance
REFRACTORY_S = 0.175  # the shortest fetal interval
LEAST_HEIGHT = 0.5  # of the usual height: a lower beat on either side means the signal is fading
SILENCE_S = 5.0  # about a dozen beats: a shorter gap may be a brief fading of the signal
SLOWEST_S = 1.7  # 35 bpm: a slower heart is not tracked
NEAR_S = 1.5  # the timing uncertainty of a change in the leads or their mixture
MOST_HIDDEN = 4  # cycles: in a longer interval, a lone spike is likelier to be noise
QRS_BAND_HZ, QRS = (6.0, 45.0), samples(0.06)  # also covers a wide complex
# A spike must exceed LEAST_POWER of a beat's power, and ABOVE_NOISE times the RARELY quantile of
# the noise power.
LEAST_POWER, ABOVE_NOISE, RARELY = 0.4, 2.0, 0.95
# The factor during maternal QRS complexes, whose residue varies more than noise.
ABOVE_RESIDUE = 3.0


class Detection(NamedTuple):
    """The signal in which beats were found as peaks, and the standard deviation of its noise.

    ``leads`` are its source: the leads after maternal cancellation, at the working rate.
    """

    signal: Floats
    noise: Floats
    fs: float
    leads: Floats


def long_intervals(
    beats_s: Floats, detection: Detection, maternal_s: Floats, disturbed_s: Floats
) -> tuple[Floats, Mask]:
    """The midpoint of each interval long enough for another beat, and whether it is a true pause.

    A true pause has clear beats on both sides, and a signal well below their height in between. It
    must not be near any of ``disturbed_s``, the sorted times at which a beat could be missed.
    """
    signal, noise, fs, leads = detection
    intervals = np.diff(beats_s, prepend=np.nan)
    at = np.clip(np.rint(beats_s * fs).astype(int), 0, signal.size - 1)
    height = running_median(signal[at].astype(float), NEIGHBOURS)
    cycle, refractory = fs * usual_cycle(intervals), samples(REFRACTORY_S, fs)

    @cache
    def spikes() -> Mask:
        return _spikes(leads, beats_s * WORKING_HZ, maternal_s * WORKING_HZ)

    def is_silent(beat: int) -> bool:
        ends = slice(beat - 1, beat + 1)
        is_fading = np.any(signal[at[ends]] < LEAST_HEIGHT * height[ends])
        if is_fading or _is_disturbed(beats_s[beat - 1], beats_s[beat], disturbed_s):
            return False
        inside = np.arange(at[beat - 1] + refractory, at[beat] - refractory)
        cycles = np.abs(inside - at[ends, None]) / cycle[beat]
        is_due = np.all(np.abs(cycles - np.rint(cycles)) < IN_PHASE * cycles, axis=0)
        margin = np.where(is_due, SURE_IF_DUE, SURE) * noise[inside]
        if np.any(signal[inside] + margin >= height[ends].min()):
            return False
        # Subtracting a maternal QRS can take most of a beat that falls on it.
        due = inside[is_due]
        traces = due[signal[due] > TRACE * noise[due]]
        if np.any(np.abs(distance_to_nearest(traces / fs, maternal_s)) < QRS / WORKING_HZ):
            return False
        # A ventricular beat also keeps the sinus phase, and the matched filter may miss its shape.
        between = np.rint(inside * WORKING_HZ / fs).astype(int)
        may_be_hidden = is_due.any() and cycles.max() < MOST_HIDDEN
        return not (may_be_hidden and spikes()[between].any())

    long = np.flatnonzero(cycles_in(intervals) > LONG)
    return (beats_s - intervals / 2)[long], np.fromiter(map(is_silent, long.tolist()), bool)


def silences(beats_s: Floats, detection: Detection, disturbed_s: Floats) -> Floats:
    """Long stretches of clean signal with almost no beats.

    They are ``(start, end)`` in seconds, and may reach the start or the end of the signal.
    """
    signal, noise, fs, _ = detection
    if beats_s.size < NEIGHBOURS:
        return np.empty((0, 2))
    height = np.median(signal.take(np.rint(beats_s * fs).astype(int), mode="clip"))

    def is_silent(start_s: float, end_s: float) -> bool:
        inside = slice(samples(start_s + REFRACTORY_S, fs), samples(end_s - REFRACTORY_S, fs))
        if _is_disturbed(start_s, end_s, disturbed_s):
            return False
        peaks = len(runs(signal[inside] > LEAST_HEIGHT * height))
        is_clean = np.quantile(noise[inside], RARELY) * SURE_IF_DUE < height
        return bool(is_clean and peaks < (end_s - start_s) / SLOWEST_S)

    spans = pairwise([0.0, *beats_s.tolist(), signal.size / fs])
    long = (span for span in spans if span[1] - span[0] > SILENCE_S)
    return np.reshape([span for span in long if is_silent(*span)], (-1, 2))


def _is_disturbed(start_s: float, end_s: float, disturbed_s: Floats) -> bool:
    first, last = np.searchsorted(disturbed_s, [start_s - NEAR_S, end_s + NEAR_S])
    return bool(first < last)


def _spikes(leads: Floats, beats: Floats, maternal: Floats) -> Mask:
    """The samples at which the leads' power reaches that of a beat, whatever the shape."""
    filtered = band_pass(leads, WORKING_HZ, *QRS_BAND_HZ)
    scale = typical_size(filtered)
    power = moving_mean(np.sum((filtered[scale > 0] / scale[scale > 0, None]) ** 2, axis=0), QRS)
    is_between = ~around(beats, QRS, power.size)
    is_maternal = around(maternal, QRS, power.size)
    limit = np.zeros(power.size)
    for part, factor in ((is_maternal, ABOVE_RESIDUE), (~is_maternal, ABOVE_NOISE)):
        if (part & is_between).any():
            limit[part] = factor * np.quantile(power[part & is_between], RARELY)
    of_beats = np.median(power.take(np.rint(beats).astype(int), mode="clip"))
    return power > np.maximum(LEAST_POWER * of_beats, limit)
