"""The paper's way to beats: pick the source that looks most fetal, and take its local peaks."""

import numpy as np

from nsca_core.arrays import Floats, Integers, samples
from nsca_core.fetal.locking import independence
from nsca_core.fetal.verdict import Verdict, no_beats
from nsca_core.signals.peaks import between_samples, local_peaks
from nsca_core.signals.windows import stack

FETAL_QRS_REACH = samples(0.04)  # to either side of a fetal R peak
STEADY_CHANGE = 0.1  # successive intervals of a heart mostly differ by less than this share
LOW_QUALITY = 0.65  # noise alone gives about 0.25, and a clean fetal ECG 0.9
DOUBT = "The quality is low: these peaks may not be fetal beats."


def choose_source(sources: Floats, maternal_peaks: Floats, reach: int) -> tuple[Floats, Verdict]:
    """The most fetal source, turned so that its R waves point up, and its peaks uncorrected."""
    best, best_quality = (sources[0], no_beats()), -1.0
    for signed in (sign * source for source in sources for sign in (1, -1)):
        peaks = local_peaks(signed, reach)
        if peaks.size < 3:
            continue
        quality = regularity(peaks) * likeness(signed, peaks) * independence(peaks, maternal_peaks)
        if quality.mean() > best_quality:
            best_quality = quality.mean()
            notes = (DOUBT,) if best_quality < LOW_QUALITY else ()
            best = signed, Verdict(between_samples(signed, peaks), quality, notes=notes)
    return best


def regularity(peaks: Integers) -> Floats:
    """For each beat, 1 where the intervals on its two sides are equal, falling towards 0."""
    change = np.diff(np.log(np.diff(peaks))) / STEADY_CHANGE
    return np.pad(1 / (1 + change**2), 1, mode="edge")


def likeness(source: Floats, peaks: Integers) -> Floats:
    """Each beat's correlation with the average beat, and no less than 0."""
    beats = stack(source[None], peaks, FETAL_QRS_REACH, FETAL_QRS_REACH)[0].astype(float)
    average = beats.mean(axis=0)
    return np.maximum(beats @ average / np.linalg.norm(beats, axis=1) / np.linalg.norm(average), 0)
