"""Features of a spike train, for its classification: evidence, rhythm, shape and anatomy."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from nsca_core.arrays import WORKING_HZ, Floats, Mask, samples
from nsca_core.methods.auto.parameters import FETUS, FORCED, FS, LONGEST_INTERVAL, REACH, STEP
from nsca_core.methods.auto.search import Candidate, Heart, Residual
from nsca_core.separation.spatial import without_shared_noise
from nsca_core.signals.peaks import distance_to_nearest, local_peaks, thinned
from nsca_core.signals.windows import stack, typical_size
from nsca_core.tracking.anatomy import adult_anatomy, measure_anatomy, mostly_present
from nsca_core.tracking.locking import independence
from nsca_core.tracking.shapes import average_beat
from nsca_core.tracking.tracker import jittered, track

HALF_WINDOW_S = 0.06  # holds a QRS complex of either heart
# Even the QRS of a small fetus has only a few percent of its power above this.
QRS_TOP_HZ = 100.0
MOST_AVERAGED = 160  # beats: averaging more is slower and no more accurate
TRIMMED_ONE_IN = 5  # the average for a spectrum omits the top and bottom fifth at each lag
LARGEST_LATE_WAVE = 10  # caps `late_wave` where the spike itself has almost no power
# From a spike's centre: the reach of a fetal QRS, that of a whole spike, and an adult's T wave.
CENTRE, SPIKE = samples(0.03), samples(0.1)
T_START, T_END = samples(0.15), samples(0.3)
# A minute's beats. Residues of hum and of other hearts have a faint rhythm too, which would
# become significant in a long enough record.
MOST_COUNTED = 150
SLOW_BEATS = 8  # about three seconds, for `slow_variation`
OUTLIER = 3.0  # log intervals are clipped at this many median absolute deviations
JUMP = 0.1  # the change of the log interval that counts towards `jumps`
JITTER_S = 0.06  # several times the variability of a heart, yet under an interval
# Over this span, a heart's variability far exceeds the error in timing its beats.
CLOCK_SPAN_S, CLOCK_TOLERANCE_S, FEWEST_SPANS = 5.0, 0.003, 10
CLOCK_CHANCE = 1.5  # over the root of the count: the share of spans that agree by chance
ALIKE_HEIGHT, ALIKE_DEVIATIONS = 0.75, 2.5  # a peak this tall could be one of the train's


@dataclass(frozen=True)
class Features:
    """The classifier's features of a train. None of them depends on the leads' unit."""

    count: int
    coverage: float  # the share of the time with signal that is covered by its intervals
    rate_bpm: float
    resting_bpm: float  # the 20th percentile of the beat-to-beat rate
    evidence: float  # the log-likelihood ratio of a heart against noise, per beat
    rhythm: float  # the part of `evidence` that is lost when the peaks are jittered
    significance: float  # `rhythm` times the root of the count; noise reaches about 3
    snr_db: float
    surplus: float  # spikes of the same shape that lie between the beats, per beat
    size_spread: float  # the relative spread of the spikes' heights, beyond what noise explains
    # The lower quartile of the relative change between intervals one, two or three beats apart. A
    # heart with premature beats still repeats many intervals closely, unlike a motor unit.
    irregularity: float
    alternation: float  # the same for adjacent intervals only: far higher in bigeminy and trigeminy
    jumps: float  # the share of intervals that differ from the previous one by more than `JUMP`
    slow_variation: float  # the relative spread of the rate, averaged over a few seconds
    persistence: float  # that spread over what independent intervals would give: high for a heart
    autocorrelation: float  # of the intervals, at lag one
    periodicity: float  # the share of beats with another at one fixed lag of about 5 s, less chance
    frequency_hz: float  # RMS, of the average spike: about 16 for an adult, 20 to 50 for a fetus
    sharpness: float  # the share of its power that lies above the band of any QRS
    # The largest step between recorded samples at a spike, over the spike's filtered height. It is
    # far above 1 for what is left of a click after the leads' jumps have been removed.
    abruptness: float
    compactness: float  # the share of its power within 30 ms of its centre
    ringing: float  # the share that comes after those 30 ms, less the share that comes before
    decay: float  # the skewness of its power in time: high for a knock, which starts at once
    cycles: float  # its power's RMS duration, in periods of `frequency_hz`: high for a resonance
    late_wave: float  # the power where an adult's T wave would be, over that of the spike
    # The field's turn, the P wave and the T wave: by how many standard deviations each exceeds what
    # noise would give, and the least and the most power that it can have, as shares of the spike's.
    # The most is high where noise could hide the trait, so only a low one shows absence.
    turn_deviations: float
    turn_least: float
    turn_most: float
    p_wave_deviations: float
    p_wave_least: float
    p_wave_most: float
    t_wave_deviations: float
    t_wave_least: float
    t_wave_most: float
    p_wave_along: float  # deviations in the spike's own direction, where a machine can have a wave
    t_wave_along: float
    p_wave_delay_s: float  # from the spike's centre; an adult's waves lie further out
    t_wave_delay_s: float
    across_deviations: float  # of all three traits together, in the other directions
    rotation_deviations: float  # of the simplest turn
    anatomy_deviations: float  # the highest of the three traits'
    anatomy_most: float  # the most power that they can have together
    echo: float  # the steepness of the waves beside the spike over its own: high for a second click
    leads: int
    independence: float  # from the mother's beats: 0 if phase-locked to them, 1 if not
    independence_of_others: float  # the lowest from any train that was subtracted earlier
    relative_rate: float  # the ratio to the maternal rate; 0 if the mother wasn't found
    relative_size: float  # the same for the size of the QRS complex
    her_anatomy_least: float  # of the train taken as maternal, which may be a loud machine
    her_anatomy_most: float


def measure_train(
    candidate: Candidate, residual: Residual, subtracted: Sequence[Floats]
) -> Features:
    """Measure a train of the ``residual``. ``subtracted`` are the trains that were taken out."""
    beats, mother = candidate.track.beats, residual.mother
    unbroken = np.diff(beats) <= LONGEST_INTERVAL
    intervals_s, present = np.diff(beats)[unbroken] / FS, ~residual.missing[:, ::STEP]
    rate_bpm = float(60 / intervals_s.mean())
    in_use = mostly_present(residual.missing)
    signal = without_shared_noise(_zero_other_leads(in_use, residual.signal))
    by_chance = track(jittered(candidate.peaks, JITTER_S), FORCED).score
    rhythm = float(track(candidate.peaks, FORCED).score - by_chance) / beats.size
    frequency_hz = _qrs_frequency(signal, STEP * beats)
    unlocked = [independence(STEP * beats, STEP * other) for other in subtracted]
    return Features(
        count=beats.size,
        coverage=min(float(FS * intervals_s.sum() / present.any(axis=0).sum()), 1),
        rate_bpm=rate_bpm,
        resting_bpm=_resting_rate(intervals_s),
        evidence=float(candidate.track.gains[1:][unbroken].mean()),
        rhythm=rhythm,
        significance=rhythm * min(beats.size, MOST_COUNTED) ** 0.5,
        surplus=_surplus(candidate),
        **_height_features(candidate),
        **_interval_features(intervals_s),
        periodicity=_periodicity(beats / FS),
        frequency_hz=frequency_hz,
        sharpness=_sharpness(residual.recorded, residual.recorded_hz, beats / FS),
        abruptness=_abruptness(residual, signal, STEP * beats),
        **_shape_features(signal, STEP * beats, frequency_hz),
        **measure_anatomy(signal, STEP * beats, frequency_hz),
        leads=int(in_use.sum()),
        independence=unlocked[0],
        independence_of_others=min(unlocked[1:], default=1.0),
        relative_rate=rate_bpm / mother.rate_bpm if mother else 0.0,
        relative_size=_size(signal, STEP * beats) / mother.size if mother else 0.0,
        her_anatomy_least=mother.anatomy.least if mother else 0.0,
        her_anatomy_most=mother.anatomy.most if mother else 0.0,
    )


def _zero_other_leads(leads: Mask, signal: Floats) -> Floats:
    return signal if leads.all() else signal * leads[:, None]


def _height_features(candidate: Candidate) -> dict[str, float]:
    at = np.rint(candidate.track.beats).astype(int)
    low, usual, high = np.quantile(candidate.amplitude[at], (0.16, 0.5, 0.84))  # median ± 1 SD
    usual, noise = max(usual, 1e-6), float(np.median(candidate.noise[at]))
    excess_variance = max(((high - low) / 2) ** 2 - noise**2, 0)
    return {
        "snr_db": float(20 * np.log10(usual / noise)),
        "size_spread": float(np.sqrt(excess_variance) / usual),
    }


def _interval_features(intervals_s: Floats) -> dict[str, float]:
    logs = np.log(intervals_s)
    changes = [np.abs(logs[lag:] - logs[:-lag]) for lag in (1, 2, 3)]
    quartiles = [float(np.sort(each)[each.size // 4]) for each in changes]
    # Missed and premature beats are clipped, or they would hide how the other intervals vary.
    deviations = logs - np.median(logs)
    limit = OUTLIER * np.median(np.abs(deviations)) + 1e-6
    deviations = np.clip(deviations, -limit, limit)
    deviations -= deviations.mean()
    span, spread = min(SLOW_BEATS, logs.size // 2), deviations.std() + 1e-9
    slow = float(np.convolve(deviations, np.full(span, 1 / span), "valid").std())
    return {
        "irregularity": min(quartiles),
        "alternation": quartiles[0],
        "jumps": float(np.mean(changes[0] > JUMP)),
        "slow_variation": slow,
        "persistence": float(slow * np.sqrt(span) / spread),
        "autocorrelation": float(np.mean(deviations[1:] * deviations[:-1]) / spread**2),
    }


def _shape_features(signal: Floats, beats: Floats, frequency_hz: float) -> dict[str, float]:
    """Powers are products of the even and the odd beats' averages, so that noise cancels."""
    stacked = stack(signal, thinned(beats, MOST_AVERAGED), SPIKE, T_END)
    power = np.mean(stacked**2, axis=2)
    usual = typical_size(power)[:, None] + 1e-30
    weights = (1 / np.maximum(power / usual, 1) / np.sqrt(usual))[:, None]  # bursts weigh less
    even = (weights[..., 0::2] @ stacked[:, 0::2])[:, 0].astype(float)
    odd = (weights[..., 1::2] @ stacked[:, 1::2])[:, 0].astype(float)
    power_by_lag = np.sum(even * odd, axis=0)
    edges = SPIKE + np.array([-SPIKE, -CENTRE, CENTRE + 1, SPIKE + 1, T_START])
    before, centre, after, _, late = np.maximum(np.add.reduceat(power_by_lag, edges), 0)
    shares = np.maximum(power_by_lag[: 2 * SPIKE + 1], 0) + 1e-30
    lags = np.arange(shares.size) - np.average(np.arange(shares.size), weights=shares)
    variance = np.average(lags**2, weights=shares)
    third_moment = np.average(lags**3, weights=shares)
    total = before + centre + after + 1e-30
    return {
        "compactness": float(centre / total),
        "ringing": float((after - before) / total),
        "decay": float(third_moment / (variance**1.5 + 1e-30)),
        "cycles": float(np.sqrt(variance) / WORKING_HZ * frequency_hz),
        "late_wave": float(min(late / total, LARGEST_LATE_WAVE)),
    }


def measure_heart(signal: Floats, missing: Mask, peaks: Floats) -> Heart:
    """Measure a heart whose R ``peaks`` in ``signal`` are known."""
    signal = _zero_other_leads(mostly_present(missing), signal)
    intervals_s = np.diff(peaks) / WORKING_HZ
    rate_bpm = 60 / float(np.median(intervals_s))
    size, anatomy = _size(signal, peaks), adult_anatomy(signal, peaks)
    return Heart(rate_bpm, _resting_rate(intervals_s), size, anatomy)


def _size(signal: Floats, beats: Floats) -> float:
    return float(np.linalg.norm(average_beat(signal, beats, CENTRE))) + 1e-30


def _resting_rate(intervals_s: Floats) -> float:
    return float(60 / np.quantile(intervals_s, 0.8))


def _qrs_frequency(signal: Floats, beats: Floats) -> float:
    """The RMS frequency of the average beat. Leads are weighted by signal-to-noise ratio."""
    stacked = _some_beats(signal, beats, samples(HALF_WINDOW_S))
    frequency, power = _spectrum(stacked, WORKING_HZ)
    noise = typical_size(np.var(stacked, axis=2)) + 1e-300
    in_band = frequency <= QRS_TOP_HZ
    power = np.maximum((power / noise[:, None]).sum(axis=0), 0) * in_band
    return float(np.sqrt(power @ frequency**2 / (power.sum() + 1e-300)))


def _sharpness(recorded: Floats, fs: float, beats_s: Floats) -> float:
    stacked = _some_beats(recorded, fs * beats_s, samples(HALF_WINDOW_S / 2, fs))
    # Differencing keeps wander from leaking into the high band. Its gain is divided out again.
    frequency, power = _spectrum(np.nan_to_num(np.diff(stacked)), fs)
    frequency, power = frequency[1:], power[:, 1:].sum(axis=0)  # the gain is 0 at 0 Hz
    gain = np.sin(np.pi * frequency / fs) ** 2
    power = np.where(frequency <= 2 * QRS_TOP_HZ, power / gain, 0)
    return float(power[frequency >= QRS_TOP_HZ].sum() / (np.abs(power).sum() + 1e-300))


def _abruptness(residual: Residual, signal: Floats, beats: Floats) -> float:
    def largest_steps(events: Floats) -> Floats:
        fs = residual.recorded_hz
        reach = samples(CENTRE / WORKING_HZ, fs)
        steps = np.diff(_some_beats(residual.recorded, events * fs / WORKING_HZ, reach))
        return np.median(np.abs(np.nan_to_num(steps)).max(axis=2), axis=1)

    above_noise = largest_steps(beats) - largest_steps((beats[1:] + beats[:-1]) / 2)
    heights = np.ptp(average_beat(signal, thinned(beats, MOST_AVERAGED), CENTRE), axis=1)
    return float(np.linalg.norm(np.maximum(above_noise, 0)) / (np.linalg.norm(heights) + 1e-30))


def _some_beats(signal: Floats, beats: Floats, reach: int) -> Floats:
    return stack(signal, thinned(beats, MOST_AVERAGED), reach).astype(float)


def _spectrum(beats: Floats, fs: float) -> tuple[Floats, Floats]:
    """The frequencies, and each lead's power spectrum of the wave common to ``(lead, beat, lag)``.

    This is the cross-spectrum of the even and the odd beats' averages, in which noise cancels.
    """
    beats = beats - beats.mean(axis=2, keepdims=True)
    taper = scipy.signal.windows.tukey(beats.shape[2], 0.5)
    even = np.fft.rfft(_trimmed_mean(beats[:, 0::2]) * taper)
    odd = np.fft.rfft(_trimmed_mean(beats[:, 1::2]) * taper)
    return np.fft.rfftfreq(beats.shape[2], 1 / fs), (even * odd.conj()).real


def _trimmed_mean(beats: Floats) -> Floats:
    """`scipy.stats.trim_mean` does the same, but adds a twentieth to the method's whole time."""
    count = beats.shape[1]
    trimmed = count // TRIMMED_ONE_IN
    return np.sort(beats, axis=1)[:, trimmed : count - trimmed].mean(axis=1)


def _periodicity(beats_s: Floats) -> float:
    """The `Features.periodicity` of a train, which is high for a machine's fixed clock."""
    starts = beats_s[beats_s < beats_s[-1] - CLOCK_SPAN_S - FETUS.longest_s / 2]
    if starts.size < FEWEST_SPANS:
        return 0.0
    # The next few beats are all tried, since a train can skip a beat or hold a wrong one.
    ends = np.searchsorted(beats_s, starts + CLOCK_SPAN_S)[:, None] + np.arange(3)
    spans = np.append(beats_s, np.full(3, np.nan))[ends] - starts[:, None]
    spans = np.sort(spans[np.isfinite(spans)])
    # A heart can be nearly periodic over a few beats, so short trains get a tighter tolerance.
    tolerance_s = CLOCK_TOLERANCE_S * min(starts.size / (3 * FEWEST_SPANS), 1)
    alike = np.searchsorted(spans, spans + tolerance_s) - np.arange(spans.size)
    return float(alike.max() / starts.size - CLOCK_CHANCE / np.sqrt(starts.size))


def _surplus(candidate: Candidate) -> float:
    """Tall peaks between the beats, per beat. Troughs are subtracted, to cancel noise."""
    amplitude, beats = candidate.amplitude, candidate.track.beats
    height = ALIKE_HEIGHT * np.median(amplitude[np.rint(beats).astype(int)])
    counts = []
    for signed in (amplitude, -amplitude):
        peaks = local_peaks(signed, REACH)
        tall = signed[peaks] > np.maximum(height, ALIKE_DEVIATIONS * candidate.noise[peaks])
        distance = np.abs(distance_to_nearest(peaks, beats))
        counts.append(np.sum(tall & (distance > 2 * REACH) & (distance < LONGEST_INTERVAL / 2)))
    return float(counts[0] - counts[1]) / beats.size
