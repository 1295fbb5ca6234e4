"""After step 9: choose the source that looks most fetal, and take its local peaks as beats."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from nsca_core.arrays import WORKING_HZ, Floats, Integers, Variable, samples
from nsca_core.measures.silence import Detection
from nsca_core.notes import Note, Notes
from nsca_core.settings import BeatSettings
from nsca_core.signals.peaks import between_samples, local_peaks
from nsca_core.signals.windows import stack
from nsca_core.stages import beats
from nsca_core.stages.beats import Beats, fetal_beats, segment_beats
from nsca_core.stages.inputs import Filtered
from nsca_core.tracking.locking import independence
from nsca_core.tracking.shapes import scale_to_largest_lead
from nsca_core.tracking.tracker import noise_variance
from nsca_core.tracking.twins import qrs_pattern

FETAL_QRS_REACH = samples(0.04)  # to either side of a fetal R peak
STEADY_CHANGE = 0.1  # successive intervals of a heart mostly differ by less than this share
NOISE_WINDOW_S = 0.6  # longer than a usual interval
LOW_QUALITY = 0.65  # noise alone gives about 0.25, and a clean fetal ECG 0.9


@dataclass(frozen=True)
class Separated:
    weights: Annotated[Floats, Variable("lead source", "1/uV", "Separating weights, W")]
    eigenvalues: Annotated[Floats, Variable("source", "1", "What the sources are sorted by")]
    sources: Annotated[Floats, Variable("source time", "1", "Separated sources, y")]
    notes: Notes = ()


class Choice(NamedTuple):
    """A source with its R waves pointing up, its peaks, and the quality of each from 0 to 1."""

    source: Floats
    peaks: Floats
    quality: Floats


def pick_beats(filtered: Filtered, separated: Separated, settings: BeatSettings) -> Beats:
    """The most fetal of the separated sources, and its local peaks."""
    maternal, nothing = filtered.maternal_peaks, np.empty(0)
    if len(separated.sources) and not filtered.missing.all():
        reach = samples(settings.peak_window_s)
        source, peaks, quality = choose_source(separated.sources, maternal, reach)
        reason = beats.NOTHING_STANDS_OUT
    else:
        source, peaks, quality = np.zeros_like(filtered.signal[0]), nothing, nothing
        reason = beats.NO_SIGNAL
    pattern = qrs_pattern(filtered.signal, peaks)
    ecg = source * scale_to_largest_lead(qrs_pattern(source[None], peaks)[0], pattern)
    noise = np.sqrt(noise_variance(source, samples(NOISE_WINDOW_S)))
    detection = Detection(source, noise, WORKING_HZ, separated.sources)
    fetus = fetal_beats(filtered, ecg, pattern, peaks, quality, detection, rejected=nothing)
    notes = (Note("low_quality"),) if peaks.size and quality.mean() < LOW_QUALITY else ()
    return segment_beats(filtered, [fetus], maternal, reason, separated.notes + notes)


def choose_source(sources: Floats, maternal_peaks: Floats, reach: int) -> Choice:
    """The source and sign whose peaks have the highest mean quality. Peaks are not corrected."""
    best, best_quality = Choice(sources[0], np.empty(0), np.empty(0)), -1.0
    for signed in (sign * source for source in sources for sign in (1, -1)):
        peaks = local_peaks(signed, reach)
        if peaks.size < 3:
            continue
        quality = regularity(peaks) * likeness(signed, peaks) * independence(peaks, maternal_peaks)
        if quality.mean() > best_quality:
            best = Choice(signed, between_samples(signed, peaks), quality)
            best_quality = quality.mean()
    return best


def regularity(peaks: Integers) -> Floats:
    """For each beat, 1 where the intervals on its two sides are equal, falling towards 0."""
    change = np.diff(np.log(np.diff(peaks))) / STEADY_CHANGE
    return np.pad(1 / (1 + change**2), 1, mode="edge")


def likeness(source: Floats, peaks: Integers) -> Floats:
    """Each beat's correlation with the average beat, clipped at 0."""
    qrs = stack(source[None], peaks, FETAL_QRS_REACH)[0].astype(float)
    average = qrs.mean(axis=0)
    return np.maximum(qrs @ average / np.linalg.norm(qrs, axis=1) / np.linalg.norm(average), 0)
