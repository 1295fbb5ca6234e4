"""Detection of the mother's beats in any number of leads, also beneath a louder machine.

The maternal QRS is twice as wide as the fetal one. So the train of beats that explains most of a
low band is the mother's, even where the fetal QRS is taller.

An adult's beat has a T wave, and its field turns. One electrical source has neither. The T wave is
measured in the unfiltered leads, since the band of the QRS complex keeps little of it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from nsca_core.arrays import WORKING_HZ, Floats, Integers, Mask, as_float32, samples
from nsca_core.maternal.subspace import maternal_ecg
from nsca_core.separation.matched import matched_weights
from nsca_core.separation.spatial import without_shared_noise
from nsca_core.signals.filtering import band_pass
from nsca_core.signals.peaks import enclosing_interval, local_peaks, thinned
from nsca_core.signals.windows import around, moving_mean, repeated_at, stack
from nsca_core.tracking import shapes, tracker
from nsca_core.tracking.anatomy import adult_anatomy, mostly_present
from nsca_core.tracking.locking import independence
from nsca_core.tracking.tracker import NO_TRACK, Peaks, Prior, Track, track

STEP = 4  # the detector's bands need only every fourth sample
FS = WORKING_HZ / STEP
# From 30 to 215 bpm.
MOTHER = Prior(shortest_s=0.28, longest_s=2.0, peak_width_s=0.03, steadiness=0.04, start=-12.0)

# The first band passes an adult QRS and little of a fetal one. The second avoids motion artefacts.
BANDS_HZ = ((4.0, 22.0), (12.0, 35.0))
# Mean log-likelihood ratios of a beat. Electrode motion gives up to 4, and a clear ECG over 7.
LEAST_EVIDENCE, CLEAR_EVIDENCE = 5.0, 6.5
QRS_ABOVE_NOISE = 4.0  # in power: a lead with a weaker average beat is noted as noise only

# The gain control. Lengths without a unit are in samples.
BLOCK = samples(1.6, FS)  # long enough to hold a beat
LEVEL_PROBES = 41  # running median, four points a block: it ignores bursts of up to 8 s
BURST = 2.0  # a lead is damped where its power exceeds this multiple of the running median

# The initial peaks, and the matched filter.
COMPONENTS = 3  # principal components that are tried: the cardiac dipole has three dimensions
MOST_CANDIDATES = 6  # leads that are tried singly, the spikiest first
REFRACTORY = samples(0.25, FS)  # the shortest maternal interval
HEIGHT = 0.5  # of a typical beat: the threshold of the initial peak detection
HEIGHT_BLOCKS = 7  # the typical beat is the median of this many blocks' maxima: about 11 s
LENIENT = MOTHER._replace(presence=2.0)  # for the first pass, which only builds a template
SPACING_S = 2 * MOTHER.peak_width_s  # the minimum distance between candidate peaks
TEMPLATE_REACH = samples(0.07, FS)  # to either side of the R peak
QRS_REACH = STEP * TEMPLATE_REACH  # the same at the working rate
LOADING = 0.1  # diagonal loading: avoids weak spatial directions, which shift with breathing

# A slower, wider heart beneath a fast one.
FAST = samples(0.6, FS)  # 100 bpm
HIDDEN_EVIDENCE = 3.0  # replaces LEAST_EVIDENCE for such a train
LEAST_MATERNAL_SIZE = 0.2  # of the fetal QRS; anything smaller is a residue of subtracting that
LEAST_INDEPENDENCE = 0.3  # from the fast heart; below this, it is a subtraction residue

# T waves and ectopic beats.
LATEST_T = samples(0.4, FS)  # from the R wave to the peak of the T wave
LATEST_T_SHARE = 0.7  # the same limit as a share of the interval, for fast rates
STEEPER = 2.0  # an earlier wave with this many times the squared slope is the true QRS
MOST_AVERAGED = 64  # beats: enough for that comparison
ABOVE_T_WAVE = 3.0  # an ectopic wave is this many times the median beat's wave at that delay
SAME_COUPLING = samples(0.04, FS)  # coupling intervals of one ectopic focus vary by less

# Telling the mother from a machine. Lengths are at the working rate here.
BEFORE_R, AFTER_R = samples(0.34), samples(0.54)  # a whole beat, with room for the running median
SPIKE = -samples(0.1), samples(0.16)  # holds the QRS complex, or a pulse and its decay
BIN = samples(0.02)  # a mean over this long cancels hum
SLOW_BINS = 9  # a running median over these keeps a T wave, and removes any further pulse
FEWEST_SPIKES = 6  # three even and three odd ones, whose difference shows the noise
# Shares of the spike's height. In two leads or more an adult's anatomy exceeds the first, and
# in a single lead it nearly always exceeds the second.
LITTLE_ANATOMY, NO_ANATOMY = 0.035, 0.01
# Shares of its power. In two, three and more leads, an adult's traits hardly ever fall short.
ONE_SOURCE = {2: 0.003, 3: 0.004, 4: 0.006}
CLEARER = 2.0  # a train beneath needs this many times the anatomy of the loudest one
ADULT_HZ = 22.0  # RMS frequency: most adults' QRS complexes are below, and fetuses' above
FETAL_INTERVAL = samples(0.55)  # 109 bpm: a shorter interval suggests a fetus
STEADY = 0.004  # the median change of the interval, as a share: an adult's is larger
PULSE_RANK = 2  # components of the pulses' variation that are subtracted with them


def detect_maternal_peaks(signal: Floats) -> Floats:
    """R peaks, in fractional samples of the working rate. Empty where no heart is found.

    Missing samples have to be zero.
    """
    found: Floats = np.empty(0)
    best = LEAST_EVIDENCE
    for leads in map(_levelled, _filtered_versions(signal)):
        train = _strongest_train(leads)
        if _mean_evidence(train) > best:
            train = _maternal_of_two(signal, leads, train)
            beats = _add_ectopic_beats(leads, _moved_to_qrs(signal, train.beats))
            found, best = STEP * beats, _mean_evidence(train)
        if best > CLEAR_EVIDENCE:
            break
    if found.size:
        power = np.sum(shapes.average_beat(signal, found, QRS_REACH) ** 2, axis=0)
        found += np.argmax(power) - QRS_REACH  # from the filter's peak to the R wave
    return found[(found >= 0) & (found <= signal.shape[1] - 1)]


def shows_maternal_qrs(signal: Floats, peaks: Floats) -> Mask:
    """Whether each lead has a maternal QRS, if only beneath noise that the leads share."""
    shown = _stands_out(signal, peaks)
    return shown if shown.all() else shown | _stands_out(without_shared_noise(signal), peaks)


def _stands_out(signal: Floats, peaks: Floats) -> Mask:
    """Whether each lead's average beat is larger than averaged noise."""
    beats = stack(signal, peaks, QRS_REACH).astype(float)
    chance = np.mean(beats**2, axis=(1, 2)) / peaks.size
    above_noise = min(QRS_ABOVE_NOISE, peaks.size / 2)
    return np.mean(beats.mean(axis=1) ** 2, axis=1) > above_noise * chance


def maternal_candidates(matched: Floats, guide: Floats | float) -> Peaks:
    """The peaks of the maternal matched filter's output, with their evidence. See `weigh_peaks`."""
    noise = np.sqrt(tracker.noise_variance(matched, BLOCK)) + 1e-30
    return tracker.weigh_peaks(matched, noise, FS, SPACING_S, guide)


def _filtered_versions(signal: Floats) -> Iterator[Floats]:
    """The leads in each band, at the detector's rate, and again without any shared noise."""
    for band in BANDS_HZ:
        leads = band_pass(signal[:, ::2], WORKING_HZ / 2, *band)[:, :: STEP // 2]
        leads *= signal[:, ::STEP] != 0
        yield leads
        quieter = without_shared_noise(leads)
        if quieter is not leads:
            yield quieter


def _levelled(leads: Floats) -> Floats:
    """Automatic gain control: divide each lead by its local RMS, damp bursts, drop dead leads.

    The local level is a running median, so it follows a step in the gain without delay.
    """
    levelled, time = [], np.arange(leads.shape[1])
    shares = moving_mean((leads != 0).astype(float), BLOCK)
    for lead, power, share in zip(leads, moving_mean(leads**2, BLOCK), shares, strict=True):
        probes = time[:: BLOCK // 4][share[:: BLOCK // 4] > 0.5]
        if probes.size:
            local = np.maximum(power, 0) / np.maximum(share, 0.5)
            usual = scipy.ndimage.median_filter(local[probes], LEVEL_PROBES, mode="mirror")
            usual = np.interp(time, probes, usual) + 1e-12 * local.max() + 1e-300
            damping = np.maximum(1, local / (BURST * usual))
            levelled.append(lead / np.sqrt(usual) / damping)
    return as_float32(np.array(levelled))


def _strongest_train(leads: Floats) -> Track:
    """Try principal components and leads in both signs, and refine the best by matched filter."""
    if len(leads) == 0:
        return NO_TRACK
    _, axes = np.linalg.eigh(leads @ leads.T)
    spikiest = np.argsort(-np.mean(np.square(leads**2), axis=1))[:MOST_CANDIDATES]
    components = axes[:, : -COMPONENTS - 1 : -1].T @ leads
    sources = np.vstack([components, leads[spikiest]])
    trains = (_tall_peaks(sign * source) for source in sources for sign in (1, -1))
    peaks: Floats | Integers = max(trains, key=lambda train: _explained_energy(leads, train))
    for prior in (LENIENT, MOTHER):
        if peaks.size < shapes.FEWEST_FOR_TEMPLATE:
            return NO_TRACK
        found = track(maternal_candidates(_matched(leads, peaks), peaks.astype(float)), prior)
        peaks = found.beats
    return found


def _mean_evidence(train: Track) -> float:
    """The mean log-likelihood ratio of a beat, without the penalties for restarting after gaps."""
    if train.beats.size < shapes.FEWEST_FOR_TEMPLATE:
        return 0.0
    return float(np.mean(np.maximum(train.gains[1:], 0)))


def _maternal_of_two(signal: Floats, leads: Floats, train: Track) -> Track:
    """A fast train may be fetal. If subtracting it reveals a slower, wider one, return that."""
    interval = np.median(np.diff(train.beats))
    if interval > FAST:
        return train
    template = shapes.average_beat(leads, train.beats, 2 * TEMPLATE_REACH)
    residual = leads - repeated_at(template, train.beats, leads.shape[1])
    other = _strongest_train(as_float32(residual))
    if _mean_evidence(other) < HIDDEN_EVIDENCE or np.median(np.diff(other.beats)) < interval:
        return train
    if independence(STEP * other.beats, STEP * train.beats) < LEAST_INDEPENDENCE:
        return train
    fast = shapes.average_beat(signal, STEP * train.beats, QRS_REACH)
    slow = shapes.average_beat(signal, STEP * other.beats, QRS_REACH)
    fast_hz, slow_hz = (shapes.mean_frequency(beat, WORKING_HZ) for beat in (fast, slow))
    is_wider = slow_hz < shapes.WIDER_QRS * fast_hz
    is_large = np.ptp(slow) > LEAST_MATERNAL_SIZE * np.ptp(fast)
    return other if is_wider and is_large else train


def _tall_peaks(source: Floats) -> Integers:
    """Initial R peaks: local maxima above an adaptive threshold."""
    peaks = local_peaks(source, REFRACTORY)
    block_starts = np.arange(0, max(source.size - BLOCK, 0) + 1, BLOCK)
    maxima = np.maximum.reduceat(source, block_starts)
    # The amplitude drifts with posture, so the threshold adapts. A floor keeps it above the noise.
    local = scipy.ndimage.median_filter(maxima, HEIGHT_BLOCKS, mode="mirror")
    typical = np.maximum(local, HEIGHT * np.median(maxima))
    block = np.minimum(peaks // BLOCK, typical.size - 1)
    return peaks[source[peaks] > HEIGHT * typical[block]]


def _explained_energy(leads: Floats, peaks: Integers) -> float:
    total = stack(leads, peaks, TEMPLATE_REACH).sum(axis=1)
    return float(np.sum(total**2) / max(peaks.size, 1))


def _matched(leads: Floats, peaks: Floats | Integers) -> Floats:
    """The output of the matched filter for the average beat.

    The noise covariance is estimated between the beats. The live monitor has to update it as it
    goes, so it uses a `RecursiveFilter` instead.
    """
    between = leads[:, ~around(peaks, TEMPLATE_REACH, leads.shape[1])]
    noise = between @ between.T / max(between.shape[1], 1)
    template = shapes.average_beat(leads, peaks, TEMPLATE_REACH)
    weights = matched_weights(noise, template, LOADING, 1e-6)
    outputs = [np.correlate(*pair, "same") for pair in zip(leads, as_float32(weights), strict=True)]
    return np.sum(outputs, axis=0)


def _moved_to_qrs(signal: Floats, peaks: Floats) -> Floats:
    """If the peaks are T waves, shift them back to the QRS, which is steeper even if smaller."""
    interval = np.median(np.diff(peaks))
    before = STEP * min(LATEST_T, round(LATEST_T_SHARE * interval))
    beat = stack(signal, STEP * thinned(peaks, MOST_AVERAGED), before, QRS_REACH).mean(axis=1)
    steepness = moving_mean(np.sum(np.diff(beat) ** 2, axis=0), QRS_REACH)
    early = int(np.argmax(steepness[: before - 2 * QRS_REACH]))
    if steepness[early] < STEEPER * steepness[before - QRS_REACH :].max():
        return peaks
    moved = peaks + (early - before) / STEP
    return moved[moved >= 0]


def _premature_beats(leads: Floats, peaks: Floats) -> Integers:
    """Maternal premature beats: waves of a second shape, other than T waves and other sources."""
    odd = shapes.ectopic_beats(leads, peaks, TEMPLATE_REACH, REFRACTORY)
    if odd.size == 0:
        return odd
    previous_beat = np.append(-np.inf, peaks)[np.searchsorted(peaks, odd)]
    delays = odd - previous_beat
    coupling = float(np.median(delays))
    is_coupled = np.abs(delays - min(coupling, FS * MOTHER.longest_s)) < SAME_COUPLING
    if coupling <= LATEST_T:  # they are T waves if the median maternal beat has one too
        odd_wave = shapes.average_beat(leads, odd[is_coupled], TEMPLATE_REACH)
        usual_wave = np.median(stack(leads, peaks + coupling, TEMPLATE_REACH), axis=1)
        if np.sum(usual_wave * odd_wave) > np.sum(odd_wave**2) / ABOVE_T_WAVE:
            return odd[:0]
    # A premature beat follows a normal one at a fixed coupling interval, or replaces the next.
    pause = shapes.PAUSE_RATIO * np.quantile(np.diff(peaks), 0.25)
    in_a_pause = enclosing_interval(odd, peaks) > pause
    return odd if np.mean(is_coupled | in_a_pause) > shapes.MOST_IN_A_PAUSE else odd[:0]


def _add_ectopic_beats(leads: Floats, peaks: Floats) -> Floats:
    """Add beats of another shape, unless they are narrower than the usual ones, and so fetal."""
    odd = _premature_beats(leads, peaks)
    if odd.size == 0:
        return peaks
    odd_hz = shapes.mean_frequency(shapes.average_beat(leads, odd, TEMPLATE_REACH), FS)
    usual_hz = shapes.mean_frequency(shapes.average_beat(leads, peaks, TEMPLATE_REACH), FS)
    return np.union1d(peaks, odd) if odd_hz < usual_hz and odd.size <= peaks.size + 1 else peaks


class Spikes(NamedTuple):
    """How far a train is like an adult's beats."""

    anatomy: float  # the larger of its slow waves and its turn, as a share of its height
    noise: float  # the size of the slow waves that noise alone would give
    is_narrow: bool
    is_fast: bool
    is_steady: bool


def maternal_peaks(signal: Floats, unfiltered: Floats) -> Floats | None:
    """The R peaks of the loudest train or, if that is no heart, of an adult beneath it.

    Both signals are at the working rate. The result is None if neither train can be taken as
    maternal. A missing T wave alone rejects no train, since a device's filter may have removed it.
    """
    peaks = detect_maternal_peaks(signal)
    if peaks.size < FEWEST_SPIKES:
        return peaks
    loudest = _measure_spikes(signal, unfiltered, peaks)
    leads = signal[mostly_present(signal == 0)]
    if len(leads) >= 2:
        least = ONE_SOURCE[min(len(leads), max(ONE_SOURCE))]
        is_one_source, enough = adult_anatomy(leads, peaks).most < least, LITTLE_ANATOMY
    else:  # a single lead can hide an adult's anatomy
        is_suspect = loudest.is_narrow or loudest.is_steady
        is_one_source, enough = False, LITTLE_ANATOMY if is_suspect else NO_ANATOMY
    if loudest.anatomy > enough and not is_one_source:
        return peaks
    residual = (signal - as_float32(maternal_ecg(signal, peaks, PULSE_RANK))) * (signal != 0)
    others = detect_maternal_peaks(residual)
    lacks_anatomy = loudest.anatomy < NO_ANATOMY
    if others.size >= FEWEST_SPIKES and independence(others, peaks) > LEAST_INDEPENDENCE:
        beneath = _measure_spikes(residual, unfiltered, others)
        is_clearer = beneath.anatomy - beneath.noise > CLEARER * loudest.anatomy
        if is_clearer and not beneath.is_narrow:
            return others
        if (is_clearer or lacks_anatomy) and not beneath.is_fast:
            return None  # either the mother beneath a machine, or a slow fetus beneath the mother
    is_machine = is_one_source or (lacks_anatomy and (loudest.is_steady or loudest.is_fast))
    return None if is_machine else peaks


def _measure_spikes(signal: Floats, unfiltered: Floats, peaks: Floats) -> Spikes:
    interval, change = np.median(np.diff(peaks)), np.median(np.abs(np.diff(peaks, 2)))
    peaks = thinned(peaks, MOST_AVERAGED)
    qrs = np.median(stack(signal, peaks, QRS_REACH), axis=1).astype(float)
    directions = np.linalg.svd(qrs, compute_uv=False)
    turn = np.linalg.norm(directions[1:]) / (directions[0] + 1e-30)
    beats = stack(unfiltered, peaks, BEFORE_R, AFTER_R - 1).astype(float)
    beats -= beats.mean(axis=2, keepdims=True)
    unfiltered_qrs = np.median(beats[..., BEFORE_R - QRS_REACH : BEFORE_R + QRS_REACH], axis=1)
    height = _height(unfiltered_qrs) + 1e-30
    even, odd = (_slow_waves(beats[:, half::2]) / height for half in (0, 1))
    return Spikes(
        anatomy=max(float(turn), _height(even + odd) / 2),
        noise=_height(even - odd) / 2,
        is_narrow=shapes.mean_frequency(qrs, WORKING_HZ) > ADULT_HZ,
        is_fast=bool(interval < FETAL_INTERVAL),
        is_steady=bool(change < STEADY * interval),
    )


def _height(wave: Floats) -> float:
    return float(np.linalg.norm(np.ptp(wave, axis=1)))


def _slow_waves(beats: Floats) -> Floats:
    """The median of ``(lead, beat, lag)`` away from its spike, without other spikes or a trend."""
    levels = np.median(beats.reshape(*beats.shape[:2], -1, BIN).mean(axis=3), axis=1)
    smooth = scipy.ndimage.median_filter(levels, (1, SLOW_BINS), mode="nearest")
    lags = BIN * (np.arange(levels.shape[1]) + 0.5) - BEFORE_R
    is_kept = (lags < SPIKE[0]) | (lags > SPIKE[1])
    edge = SLOW_BINS // 2
    is_kept[:edge] = is_kept[-edge:] = False
    waves, line = smooth[:, is_kept], np.vander(lags[is_kept], 2)
    return waves - waves @ (line @ np.linalg.pinv(line))
