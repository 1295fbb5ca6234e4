"""Detection of the mother's beats in any number of leads.

The maternal QRS is twice as wide as the fetal one. So the train of beats that explains most of a
low band is the mother's, even where the fetal QRS is taller.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from nsca_core.arrays import WORKING_HZ, Floats, Integers, Mask, as_float32
from nsca_core.maternal.parameters import FS, MOTHER, STEP, Detection
from nsca_core.separation.matched import matched_weights
from nsca_core.separation.shared_noise import without_shared_noise
from nsca_core.signals.filtering import band_pass
from nsca_core.signals.peaks import local_peaks
from nsca_core.signals.windows import around, moving_mean, overlap_add, stack
from nsca_core.tracking.evidence import noise_variance
from nsca_core.tracking.locking import independence
from nsca_core.tracking.parameters import FEWEST_FOR_TEMPLATE, Shapes
from nsca_core.tracking.shapes import average_beat, ectopic_beats, mean_frequency
from nsca_core.tracking.tracker import NO_TRACK, Peaks, Track, track, weigh_peaks


def detect_maternal_peaks(signal: Floats) -> Floats:
    """R peaks, in fractional samples of the working rate. Empty where no heart is found.

    Missing samples have to be zero.
    """
    found: Floats = np.empty(0)
    best = Detection.LEAST_EVIDENCE
    for leads in map(_levelled, _views(signal)):
        train = _strongest_train(leads)
        if _mean_evidence(train) > best:
            train = _maternal_of_two(signal, leads, train)
            beats = _with_ectopic_beats(leads, _on_the_qrs(signal, train.beats))
            found, best = STEP * beats, _mean_evidence(train)
        if best > Detection.CLEAR_EVIDENCE:
            break
    if found.size:
        power = np.sum(average_beat(signal, found, Detection.QRS_REACH) ** 2, axis=0)
        found += np.argmax(power) - Detection.QRS_REACH  # from the filter's peak to the R wave
    return found[(found >= 0) & (found <= signal.shape[1] - 1)]


def shows_maternal_qrs(signal: Floats, peaks: Floats) -> Mask:
    """Whether each lead has a maternal QRS, if only beneath noise that the leads share."""
    shown = _stands_out(signal, peaks)
    return shown if shown.all() else shown | _stands_out(without_shared_noise(signal), peaks)


def _stands_out(signal: Floats, peaks: Floats) -> Mask:
    """Whether each lead's average beat is larger than averaged noise."""
    beats = stack(signal, peaks, Detection.QRS_REACH, Detection.QRS_REACH).astype(float)
    chance = np.mean(beats**2, axis=(1, 2)) / peaks.size
    above_noise = min(Detection.QRS_ABOVE_NOISE, peaks.size / 2)
    return np.mean(beats.mean(axis=1) ** 2, axis=1) > above_noise * chance


def maternal_candidates(matched: Floats, guide: Floats | float) -> Peaks:
    """The peaks of the maternal matched filter's output, with their evidence. See `weigh_peaks`."""
    noise = np.sqrt(noise_variance(matched, Detection.BLOCK)) + 1e-30
    return weigh_peaks(matched, noise, FS, Detection.SPACING_S, guide)


def _views(signal: Floats) -> Iterator[Floats]:
    """The leads in each band, at the detector's rate, and again without any shared noise."""
    for band in Detection.BANDS_HZ:
        leads = band_pass(signal[:, ::2], WORKING_HZ / 2, *band)[:, :: STEP // 2]
        leads *= signal[:, ::STEP] != 0
        yield leads
        if (quieter := without_shared_noise(leads)) is not leads:
            yield quieter


def _levelled(leads: Floats) -> Floats:
    """Automatic gain control: divide each lead by its local RMS, damp bursts, drop dead leads.

    The local level is a running median, so it follows a step in the gain without delay.
    """
    levelled, time = [], np.arange(leads.shape[1])
    shares = moving_mean((leads != 0).astype(float), Detection.BLOCK)
    for lead, power, share in zip(
        leads, moving_mean(leads**2, Detection.BLOCK), shares, strict=True
    ):
        probes = time[:: Detection.BLOCK // 4][share[:: Detection.BLOCK // 4] > 0.5]
        if probes.size:
            local = np.maximum(power, 0) / np.maximum(share, 0.5)
            usual = scipy.ndimage.median_filter(
                local[probes], Detection.LEVEL_PROBES, mode="mirror"
            )
            usual = np.interp(time, probes, usual) + 1e-12 * local.max() + 1e-300
            damping = np.maximum(1, local / (Detection.BURST * usual))
            levelled.append(lead / np.sqrt(usual) / damping)
    return as_float32(np.array(levelled))


def _strongest_train(leads: Floats) -> Track:
    """Try principal components and leads in both signs, and refine the best by matched filter."""
    if len(leads) == 0:
        return NO_TRACK
    _, axes = np.linalg.eigh(leads @ leads.T)
    spikiest = np.argsort(-np.mean(np.square(leads**2), axis=1))[: Detection.MOST_CANDIDATES]
    components = axes[:, : -Detection.COMPONENTS - 1 : -1].T @ leads
    sources = np.vstack([components, leads[spikiest]])
    trains = (_tall_peaks(sign * source) for source in sources for sign in (1, -1))
    peaks: Floats | Integers = max(trains, key=lambda train: _explained_energy(leads, train))
    for prior in (Detection.LENIENT, MOTHER):
        if peaks.size < FEWEST_FOR_TEMPLATE:
            return NO_TRACK
        found = track(maternal_candidates(_matched(leads, peaks), peaks.astype(float)), prior)
        peaks = found.beats
    return found


def _mean_evidence(train: Track) -> float:
    """The mean log-likelihood ratio of a beat, without the penalties for restarting after gaps."""
    if train.beats.size < FEWEST_FOR_TEMPLATE:
        return 0.0
    return float(np.mean(np.maximum(train.gains[1:], 0)))


def _maternal_of_two(signal: Floats, leads: Floats, train: Track) -> Track:
    """A fast train may be fetal. If subtracting it reveals a slower, wider one, return that."""
    interval = np.median(np.diff(train.beats))
    if interval > Detection.FAST:
        return train
    reach = 2 * Detection.TEMPLATE_REACH
    copies = average_beat(leads, train.beats, reach)[:, None].repeat(train.beats.size, axis=1)
    residual = leads - overlap_add(copies, train.beats, reach, leads.shape[1])
    other = _strongest_train(as_float32(residual))
    if (
        _mean_evidence(other) < Detection.HIDDEN_EVIDENCE
        or np.median(np.diff(other.beats)) < interval
        or independence(STEP * other.beats, STEP * train.beats) < Detection.LEAST_INDEPENDENCE
    ):
        return train
    fast, slow = (average_beat(signal, STEP * t.beats, Detection.QRS_REACH) for t in (train, other))
    wider = mean_frequency(slow, WORKING_HZ) < Shapes.WIDER * mean_frequency(fast, WORKING_HZ)
    return other if wider and np.ptp(slow) > Detection.LEAST_MATERNAL_SIZE * np.ptp(fast) else train


def _tall_peaks(source: Floats) -> Integers:
    """Initial R peaks: local maxima above an adaptive threshold."""
    peaks = local_peaks(source, Detection.REFRACTORY)
    maxima = np.maximum.reduceat(
        source, np.arange(0, max(source.size - Detection.BLOCK, 0) + 1, Detection.BLOCK)
    )
    # The amplitude drifts with posture, so the threshold adapts. A floor keeps it above the noise.
    local = scipy.ndimage.median_filter(maxima, Detection.HEIGHT_BLOCKS, mode="mirror")
    typical = np.maximum(local, Detection.HEIGHT * np.median(maxima))
    block = np.minimum(peaks // Detection.BLOCK, typical.size - 1)
    return peaks[source[peaks] > Detection.HEIGHT * typical[block]]


def _explained_energy(leads: Floats, peaks: Integers) -> float:
    total = stack(leads, peaks, Detection.TEMPLATE_REACH, Detection.TEMPLATE_REACH).sum(axis=1)
    return float(np.sum(total**2) / max(peaks.size, 1))


def _matched(leads: Floats, peaks: Floats | Integers) -> Floats:
    """The output of the matched filter for the average beat.

    The noise covariance is estimated between the beats. The live monitor has to update it as it
    goes, so it uses a `RecursiveFilter` instead.
    """
    between = leads[:, ~around(peaks, Detection.TEMPLATE_REACH, leads.shape[1])]
    noise = between @ between.T / max(between.shape[1], 1)
    weights = matched_weights(
        noise, average_beat(leads, peaks, Detection.TEMPLATE_REACH), Detection.LOADING, 1e-6
    )
    outputs = [np.correlate(*pair, "same") for pair in zip(leads, as_float32(weights), strict=True)]
    return np.sum(outputs, axis=0)


def _on_the_qrs(signal: Floats, peaks: Floats) -> Floats:
    """If the peaks are T waves, shift them back to the QRS, which is steeper even if smaller."""
    interval = np.median(np.diff(peaks))
    before = STEP * min(Detection.LATEST_T, round(Detection.LATEST_T_SHARE * interval))
    some = STEP * peaks[:: 1 + peaks.size // Detection.MOST_AVERAGED]
    beat = stack(signal, some, before, Detection.QRS_REACH).mean(axis=1)
    steepness = moving_mean(np.sum(np.diff(beat) ** 2, axis=0), Detection.QRS_REACH)
    early = int(np.argmax(steepness[: before - 2 * Detection.QRS_REACH]))
    if steepness[early] < Detection.STEEPER * steepness[before - Detection.QRS_REACH :].max():
        return peaks
    moved = peaks + (early - before) / STEP
    return moved[moved >= 0]


def _premature_beats(leads: Floats, peaks: Floats) -> Integers:
    """Maternal premature beats: waves of a second shape, other than T waves and other sources."""
    odd = ectopic_beats(leads, peaks, Detection.TEMPLATE_REACH, Detection.REFRACTORY)
    if odd.size == 0:
        return odd
    number = np.searchsorted(peaks, odd)
    delays = odd - np.append(-np.inf, peaks)[number]
    coupling = float(np.median(delays))
    is_coupled = np.abs(delays - min(coupling, FS * MOTHER.longest_s)) < Detection.SAME_COUPLING
    if coupling <= Detection.LATEST_T:  # they are T waves if the median maternal beat has one too
        theirs = average_beat(leads, odd[is_coupled], Detection.TEMPLATE_REACH)
        after_all = np.median(
            stack(leads, peaks + coupling, Detection.TEMPLATE_REACH, Detection.TEMPLATE_REACH),
            axis=1,
        )
        if np.sum(after_all * theirs) > np.sum(theirs**2) / Detection.ABOVE_T_WAVE:
            return odd[:0]
    # A premature beat follows a normal one at a fixed coupling interval, or replaces the next.
    intervals = np.diff(peaks, prepend=-np.inf, append=np.inf)[number]
    in_a_pause = intervals > Shapes.PAUSE * np.quantile(np.diff(peaks), 0.25)
    return odd if np.mean(is_coupled | in_a_pause) > Shapes.MOST_IN_A_PAUSE else odd[:0]


def _with_ectopic_beats(leads: Floats, peaks: Floats) -> Floats:
    """Add beats of another shape, unless they are narrower than the usual ones, and so fetal."""
    odd = _premature_beats(leads, peaks)
    if odd.size == 0:
        return peaks
    odd_hz = mean_frequency(average_beat(leads, odd, Detection.TEMPLATE_REACH), FS)
    usual_hz = mean_frequency(average_beat(leads, peaks, Detection.TEMPLATE_REACH), FS)
    return np.union1d(peaks, odd) if odd_hz < usual_hz and odd.size <= peaks.size + 1 else peaks
