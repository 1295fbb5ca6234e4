"""Detection of the mother's beats in any number of leads.

Her QRS is twice as wide as the fetus's, so hers is the train of beats that explains most of a low
band, even where the fetal QRS is the taller one. No rhythm is assumed.
"""

import numpy as np
from scipy.ndimage import median_filter

from nsca_core.arrays import WORKING_HZ, Floats, Integers, Mask, samples
from nsca_core.signals.filtering import band_pass
from nsca_core.signals.peaks import between_samples, distance_to_nearest, local_peaks
from nsca_core.signals.windows import around, moving_mean, stack

BAND_HZ = (4.0, 22.0)  # an adult QRS, without most of the T wave and of the fetal QRS
STEP = 4  # that band needs only every fourth sample
FS = WORKING_HZ / STEP
QRS = samples(0.07, FS)  # to either side of the R peak
REFRACTORY = samples(0.25, FS)
LONGEST_INTERVAL = samples(1.6, FS)  # so each block of this length holds a beat
MOST_CANDIDATES = 6
HEIGHT = 0.5  # of a typical beat: the boundary between a beat and none
# Noise deviations that a typical beat must stand out. The peaks of noise itself reach about 3.
CLEAR = 4.5
ECTOPIC_POWER = 0.6  # of a typical QRS


def detect_maternal_peaks(signal: Floats) -> Floats:
    """R peaks, in fractional samples of the working rate. Empty where no heart is heard."""
    leads = _levelled(band_pass(signal, WORKING_HZ, *BAND_HZ)[:, ::STEP])
    if not len(leads):
        return np.empty(0)
    trains = [_tall_peaks(sign * source) for source in _candidates(leads) for sign in (1, -1)]
    peaks = max(trains, key=lambda train: _explained(leads, train))
    for _ in range(2):
        if peaks.size < 3:
            return np.empty(0)
        matched = _matched(leads, peaks)
        peaks = _tall_peaks(matched)
    if peaks.size < 3 or not _stands_out(matched, peaks):
        return np.empty(0)
    positions = STEP * between_samples(matched, peaks)
    positions += _offset_of_r_wave(signal, positions)
    return positions[(positions >= 0) & (positions <= signal.shape[1] - 1)]


def hears(signal: Floats, peaks: Floats) -> Mask:
    """Whether each lead shows the mother: her average beat is above what noise would leave."""
    beats = stack(signal, peaks, STEP * QRS, STEP * QRS).astype(float)
    chance = np.mean(beats**2, axis=(1, 2)) / peaks.size
    return np.mean(beats.mean(axis=1) ** 2, axis=1) > min(4.0, peaks.size / 2) * chance


def _block_maxima(values: Floats) -> Floats:
    starts = np.arange(0, max(values.shape[-1] - LONGEST_INTERVAL, 0) + 1, LONGEST_INTERVAL)
    return np.maximum.reduceat(values, starts, axis=-1)


def _levelled(leads: Floats) -> Floats:
    """Live leads in units of their own usual power, with bursts brought down to that level."""
    power = moving_mean(leads**2, LONGEST_INTERVAL)
    levelled = []
    for lead, local in zip(leads, power, strict=True):
        probe = local[:: LONGEST_INTERVAL // 4]
        if probe.max() > 0:
            usual = np.median(probe[probe > 1e-9 * probe.max()])
            levelled.append(lead / np.sqrt(usual) / np.maximum(1, local / (2 * usual)))
    return np.array(levelled)


def _candidates(leads: Floats) -> Floats:
    _, axes = np.linalg.eigh(leads @ leads.T)
    spikiest = np.argsort(-np.mean((leads * leads) ** 2, axis=1))[:MOST_CANDIDATES]
    return np.vstack([axes[:, :-4:-1].T @ leads, leads[spikiest]])


def _tall_peaks(source: Floats) -> Integers:
    peaks = local_peaks(source, REFRACTORY)
    maxima = _block_maxima(source)
    # Her amplitude drifts with posture, so the standard is local; but it can't sink to the noise.
    typical = np.maximum(median_filter(maxima, 7, mode="mirror"), HEIGHT * np.median(maxima))
    block = np.minimum(peaks // LONGEST_INTERVAL, typical.size - 1)
    return peaks[source[peaks] > HEIGHT * typical[block]]


def _explained(leads: Floats, peaks: Integers) -> float:
    """The energy that one repeated beat accounts for."""
    total = stack(leads, peaks, QRS, QRS).sum(axis=1)
    return float(np.sum(total**2) / max(peaks.size, 1))


def _matched(leads: Floats, peaks: Integers) -> Floats:
    """The matched filter for the average beat, against whatever lies between the beats."""
    template = stack(leads, peaks, QRS, QRS).mean(axis=1)
    between = leads[:, ~around(peaks, QRS, leads.shape[1])]
    noise = between @ between.T / max(between.shape[1], 1)
    # The loading keeps the filter from resting on a faint direction that breathing would move.
    loading = 0.1 * np.trace(noise) / len(leads) + 1e-6
    weights = np.linalg.solve(noise + loading * np.eye(len(leads)), template)
    return np.sum([np.correlate(*pair, "same") for pair in zip(leads, weights, strict=True)], 0)


def _stands_out(matched: Floats, peaks: Integers) -> bool:
    between = matched[~around(peaks, 2 * QRS, matched.size)]
    return between.size == 0 or np.median(matched[peaks]) > CLEAR * np.median(np.abs(between)) / 0.6745


def _offset_of_r_wave(signal: Floats, positions: Floats) -> int:
    """From the matched filter's peak to where the average beat is largest."""
    reach = STEP * QRS
    power = np.sum(stack(signal, positions, reach, reach).mean(axis=1, dtype=float) ** 2, axis=0)
    return int(np.argmax(power)) - reach
