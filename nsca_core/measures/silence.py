"""Telling a pause of the heart from lost signal, by whether a beat could have been seen in it."""

from typing import NamedTuple

import numpy as np

from nsca_core.arrays import Floats, Mask, samples
from nsca_core.measures.pauses import IN_PHASE, LONG, NEIGHBOURS, cycles_in, usual_cycle
from nsca_core.signals.windows import running_median

# The signal must stay this many SDs of its noise below a beat's height. It takes more where a
# sinus beat was due, since a missed beat is the likelier cause there.
SURE, SURE_IF_DUE = 2.3, 3.5
REFRACTORY_S = 0.175  # no beat can lie nearer to another
LEAST_HEIGHT = 0.5  # of the usual one: if a beat on either side is lower, the signal is fading
NEAR_S = 1.5  # a change of the leads or of their mixture is placed no better than this


class Detection(NamedTuple):
    """The signal in which beats were found as peaks, and the standard deviation of its noise."""

    signal: Floats
    noise: Floats
    fs: float


def long_intervals(
    beats_s: Floats, detection: Detection, disturbed_s: Floats
) -> tuple[Floats, Mask]:
    """The middle of each interval that has room for a beat, and whether it surely holds none.

    That takes clear beats on both sides, and a signal that stays well below their height in
    between. None is sure near ``disturbed_s``, the rising times at which a beat might not show.
    """
    signal, noise, fs = detection
    intervals = np.diff(beats_s, prepend=np.nan)
    at = np.clip(np.rint(beats_s * fs).astype(int), 0, signal.size - 1)
    height, cycle = (
        running_median(signal[at].astype(float), NEIGHBOURS),
        fs * usual_cycle(intervals),
    )
    refractory = samples(REFRACTORY_S, fs)

    def is_silent(beat: int) -> bool:
        ends = slice(beat - 1, beat + 1)
        near = np.searchsorted(disturbed_s, beats_s[ends] + [-NEAR_S, NEAR_S])
        if near[0] < near[1] or np.any(signal[at[ends]] < LEAST_HEIGHT * height[ends]):
            return False
        inside = np.arange(at[beat - 1] + refractory, at[beat] - refractory)
        cycles = np.abs(inside - at[ends, None]) / cycle[beat]
        is_due = np.all(np.abs(cycles - np.rint(cycles)) < IN_PHASE * cycles, axis=0)
        margin = np.where(is_due, SURE_IF_DUE, SURE) * noise[inside]
        return bool(np.all(signal[inside] + margin < height[ends].min()))

    long = np.flatnonzero(cycles_in(intervals) > LONG)
    return (beats_s - intervals / 2)[long], np.fromiter(map(is_silent, long.tolist()), bool)
