"""Detection of the mother's beats in any number of leads.

The maternal QRS is twice as wide as the fetal one. So the train of beats that explains most of a
low band is the mother's, even where the fetal QRS is taller.
"""

import numpy as np
import scipy

from nsca_core.arrays import WORKING_HZ, Floats, Integers, Mask, samples, single
from nsca_core.separation.matched import matched_weights
from nsca_core.signals.filtering import band_pass
from nsca_core.signals.peaks import local_peaks
from nsca_core.signals.windows import around, moving_mean, overlap_add, stack
from nsca_core.tracking.evidence import noise_variance
from nsca_core.tracking.lattice import Prior
from nsca_core.tracking.shapes import WIDER, average_beat, ectopic_beats, mean_frequency
from nsca_core.tracking.tracker import NO_TRACK, Peaks, Track, track, weigh_peaks

# An adult QRS without most of the fetal one. Where movement drowns that band, a higher one.
BANDS_HZ = ((4.0, 22.0), (12.0, 35.0))
STEP = 4  # those bands need only every fourth sample
FS = WORKING_HZ / STEP
# From 30 to 215 bpm.
MOTHER = Prior(shortest_s=0.28, longest_s=2.0, peak_width_s=0.03, steadiness=0.04, start=-12.0)
SPACING_S = 2 * MOTHER.peak_width_s
TEMPLATE_REACH = samples(0.07, FS)  # to either side of the R peak
LOADING = 0.1  # keeps the filter from relying on a faint direction that breathing would move
REFRACTORY = samples(0.25, FS)
BLOCK = samples(1.6, FS)  # long enough to hold a beat
LEVEL_PROBES = 41  # four to a block: a burst of up to 8 s doesn't set the usual level
FAST = samples(0.6, FS)  # 100 bpm
SMALLEST_MOTHER = 0.2  # of the fetal QRS; anything smaller is what subtracting it left behind
MOST_CANDIDATES = 6
HEIGHT = 0.5  # of a typical beat: the boundary between a beat and none
# The mean log-likelihood ratio of a beat. Electrode motion nears 4; a clear heart passes 7.
LEAST_EVIDENCE, CLEAR_EVIDENCE = 5.0, 6.5
HIDDEN_EVIDENCE = 3.0  # suffices for a slower, wider heart under a fast one


def detect_maternal_peaks(signal: Floats) -> Floats:
    """R peaks, in fractional samples of the working rate. Empty where no heart is found.

    Missing samples have to be zero.
    """
    found: Floats = np.empty(0)
    best, present = LEAST_EVIDENCE, signal[:, ::STEP] != 0
    for band in BANDS_HZ:
        leads = band_pass(signal[:, ::2], WORKING_HZ / 2, *band)[:, :: STEP // 2]
        leads = _levelled(leads * present)
        train = _strongest_train(leads)
        if _mean_evidence(train) > best:
            train = _maternal_of_two(signal, leads, train)
            found, best = STEP * _with_ectopic_beats(leads, train.beats), _mean_evidence(train)
        if best > CLEAR_EVIDENCE:
            break
    if found.size:
        power = np.sum(average_beat(signal, found, STEP * TEMPLATE_REACH) ** 2, axis=0)
        found += np.argmax(power) - STEP * TEMPLATE_REACH  # from the filter's peak to the R wave
    return found[(found >= 0) & (found <= signal.shape[1] - 1)]


def shows_maternal_qrs(signal: Floats, peaks: Floats) -> Mask:
    """Whether each lead shows the mother: her average beat is above what noise would leave."""
    beats = stack(signal, peaks, STEP * TEMPLATE_REACH, STEP * TEMPLATE_REACH).astype(float)
    chance = np.mean(beats**2, axis=(1, 2)) / peaks.size
    return np.mean(beats.mean(axis=1) ** 2, axis=1) > min(4.0, peaks.size / 2) * chance


def maternal_candidates(matched: Floats, guide: Floats | float) -> Peaks:
    """The peaks of her matched filter's output, each with its evidence. See `weigh_peaks`."""
    return weigh_peaks(
        matched, np.sqrt(noise_variance(matched, BLOCK)) + 1e-30, FS, SPACING_S, guide
    )


def _levelled(leads: Floats) -> Floats:
    """Live leads in units of their usual power nearby, with bursts brought down to that level.

    The usual power is a running median, which follows a step of the gain at once.
    """
    levelled, time = [], np.arange(leads.shape[1])
    shares = moving_mean((leads != 0).astype(float), BLOCK)
    for lead, power, share in zip(leads, moving_mean(leads**2, BLOCK), shares, strict=True):
        probes = time[:: BLOCK // 4][share[:: BLOCK // 4] > 0.5]
        if probes.size:
            local = np.maximum(power, 0) / np.maximum(share, 0.5)
            usual = scipy.ndimage.median_filter(local[probes], LEVEL_PROBES, mode="mirror")
            usual = np.interp(time, probes, usual) + 1e-12 * local.max() + 1e-300
            levelled.append(lead / np.sqrt(usual) / np.maximum(1, local / (2 * usual)))
    return single(np.array(levelled))


def _strongest_train(leads: Floats) -> Track:
    """Try principal components and leads in both signs, then sharpen the best train of peaks."""
    if len(leads) == 0:
        return NO_TRACK
    _, axes = np.linalg.eigh(leads @ leads.T)
    spikiest = np.argsort(-np.mean(np.square(leads**2), axis=1))[:MOST_CANDIDATES]
    sources = np.vstack([axes[:, :-4:-1].T @ leads, leads[spikiest]])
    trains = (_tall_peaks(sign * source) for source in sources for sign in (1, -1))
    peaks: Floats | Integers = max(trains, key=lambda train: _explained(leads, train))
    for prior in (MOTHER._replace(presence=2.0), MOTHER):  # eager at first, to gather a template
        if peaks.size < 3:
            return NO_TRACK
        found = track(maternal_candidates(_matched(leads, peaks), peaks.astype(float)), prior)
        peaks = found.beats
    return found


def _mean_evidence(train: Track) -> float:
    """The mean evidence of a beat. What it costs to start again after a gap is left out."""
    return float(np.mean(np.maximum(train.gains[1:], 0))) if train.beats.size >= 3 else 0.0


def _maternal_of_two(signal: Floats, leads: Floats, train: Track) -> Track:
    """A fast train may be a large fetus's. A slower, wider one beneath it is the mother's."""
    interval = np.median(np.diff(train.beats))
    if interval > FAST:
        return train
    beat = average_beat(leads, train.beats, 2 * TEMPLATE_REACH)[:, None].repeat(
        train.beats.size, axis=1
    )
    other = _strongest_train(
        single(leads - overlap_add(beat, train.beats, 2 * TEMPLATE_REACH, leads.shape[1]))
    )
    if _mean_evidence(other) < HIDDEN_EVIDENCE or np.median(np.diff(other.beats)) < interval:
        return train
    first, second = (
        average_beat(signal, STEP * t.beats, STEP * TEMPLATE_REACH) for t in (train, other)
    )
    wider = mean_frequency(second, WORKING_HZ) < WIDER * mean_frequency(first, WORKING_HZ)
    return other if wider and np.ptp(second) > SMALLEST_MOTHER * np.ptp(first) else train


def _tall_peaks(source: Floats) -> Integers:
    peaks = local_peaks(source, REFRACTORY)
    maxima = np.maximum.reduceat(source, np.arange(0, max(source.size - BLOCK, 0) + 1, BLOCK))
    # Her amplitude drifts with posture, so the standard is local; but it can't sink to the noise.
    typical = np.maximum(
        scipy.ndimage.median_filter(maxima, 7, mode="mirror"), HEIGHT * np.median(maxima)
    )
    return peaks[source[peaks] > HEIGHT * typical[np.minimum(peaks // BLOCK, typical.size - 1)]]


def _explained(leads: Floats, peaks: Integers) -> float:
    """The energy that one repeated beat accounts for."""
    total = stack(leads, peaks, TEMPLATE_REACH, TEMPLATE_REACH).sum(axis=1)
    return float(np.sum(total**2) / max(peaks.size, 1))


def _matched(leads: Floats, peaks: Floats | Integers) -> Floats:
    """The output of the matched filter for the average beat.

    Its noise is what lies between the beats. The monitor has to update that estimate as it goes,
    so it uses a `RecursiveFilter` instead.
    """
    between = leads[:, ~around(peaks, TEMPLATE_REACH, leads.shape[1])]
    noise = between @ between.T / max(between.shape[1], 1)
    weights = matched_weights(noise, average_beat(leads, peaks, TEMPLATE_REACH), LOADING, 1e-6)
    outputs = [np.correlate(*pair, "same") for pair in zip(leads, single(weights), strict=True)]
    return np.sum(outputs, axis=0)


def _with_ectopic_beats(leads: Floats, peaks: Floats) -> Floats:
    """Add beats of another shape, unless they are narrower than the usual ones, and so fetal."""
    odd = ectopic_beats(leads, peaks, TEMPLATE_REACH, REFRACTORY)
    if odd.size == 0:
        return peaks
    odd_hz, usual_hz = (
        mean_frequency(average_beat(leads, at, TEMPLATE_REACH), FS) for at in (odd, peaks)
    )
    return np.union1d(peaks, odd) if odd_hz < usual_hz and odd.size <= peaks.size + 1 else peaks
