"""Step 5: the epochs. Threshold each index of each lead, and fuse the results."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from nsca_core.arrays import MAD_OF_NORMAL, WORKING_HZ, Floats, Mask, Variable, as_float32, samples
from nsca_core.errors import BadRecord
from nsca_core.methods.paper.step5a_indexes import Indexes, power_envelope, track_indexes
from nsca_core.methods.paper.step9_source_choice import choose_source
from nsca_core.separation.spatial import covariance, leading_weights
from nsca_core.settings import BeatSettings, FusionSettings, IndexSettings
from nsca_core.signals.windows import around, widened
from nsca_core.stages.inputs import Filtered, Innovation

# The paper's windows for the maternal QRS in a lead's power envelope, and its margin.
MATERNAL_WINDOW_S, MATERNAL_BACKGROUND_S, MATERNAL_MARGIN_S = 0.020, 0.400, 0.015

# The noise whose index gives the thresholds for a false-alarm rate.
NULL_SAMPLES = 2**17  # enough for a rate of 0.1 % to be met within about a fifth
NULL_LAGS = 64
ONE_SIDED = ("mean", "colour", "power")  # the paper puts only an upper bound on their magnitude

# The vote whose weights are learnt from the record itself, with no reference beats.
R_WAVE, VOTED_QRS_REACH = samples(0.008), samples(0.03)  # to either side of a fetal R peak
R_WAVE_SHARE = 0.015  # of the time: the top of each R wave
SMOOTHING = 1e-3  # added to both rates, so that an index that never fires gets a weight of 0
JUDGED_SOURCES = 6  # the first few may be bursts of noise


@dataclass(frozen=True)
class Epochs:
    epochs: Annotated[Mask, Variable("set time", "1", "Nonstationary samples, for each covariance")]


def fuse(
    filtered: Filtered,
    left: Innovation,
    indexes: Indexes,
    tracking: IndexSettings,
    settings: FusionSettings,
    beats: BeatSettings | None = None,
) -> Epochs:
    """Threshold the indexes, prune the maternal QRS, and join the leads and the indexes."""
    leads, length = filtered.signal.shape
    if max(settings.lead or 1, settings.prune_lead or 1) > leads:
        raise BadRecord(f"There are {leads} leads: lower fusion.lead or fusion.prune_lead.")
    innovation, variance = left.innovation, left.innovation_variance
    flags = flag_epochs(innovation, WORKING_HZ, vars(indexes), tracking, settings, variance)
    if settings.prune_lead:
        maternal = envelope_epochs(filtered.signal[settings.prune_lead - 1], settings.threshold_sd)
    else:
        peaks = filtered.maternal_peaks if settings.maternal_qrs_s else np.empty(0)
        maternal = around(peaks, samples(settings.maternal_qrs_s), length)
    flags = prune(flags, filtered.missing | maternal)
    if settings.lead:
        flags = flags[:, [settings.lead - 1]]
    if settings.rule == "vote":
        assert beats, "the vote needs the settings of the peak detector"
        reach = samples(beats.peak_window_s)
        return Epochs(learnt_vote(flags, innovation, filtered.maternal_peaks, reach)[None])
    return Epochs(combine(union(flags.swapaxes(0, 1)), settings))


def envelope_epochs(lead: Floats, threshold_sd: float) -> Mask:
    """The maternal QRS complexes, from the power envelope of a mainly maternal lead."""
    envelope = power_envelope(lead, samples(MATERNAL_WINDOW_S), samples(MATERNAL_BACKGROUND_S))
    return widened(envelope > threshold_sd * envelope.std(), samples(MATERNAL_MARGIN_S))


def union(epochs: Mask) -> Mask:
    """The samples in any set along the first axis. This is also the paper's insertion."""
    return np.asarray(epochs.any(axis=0))


def intersection(epochs: Mask) -> Mask:
    """The samples in every set along the first axis."""
    return np.asarray(epochs.all(axis=0))


def vote(epochs: Mask, weights: Floats, quorum: float) -> Mask:
    """The samples whose sets together have more than the fraction ``quorum`` of the weight."""
    return np.asarray(weights @ epochs > quorum * weights.sum())


def prune(epochs: Mask, unwanted: Mask) -> Mask:
    """``epochs`` without the samples that another source explains."""
    return epochs & ~unwanted


def combine(by_index: Mask, settings: FusionSettings) -> Mask:
    """Apply the rule to ``(index, time)`` epochs, which gives ``(set, time)``."""
    match settings.rule:
        case "union":
            return union(by_index)[None]
        case "intersection":
            return intersection(by_index)[None]
        case "weighted":
            weights = np.array([(settings.weights or {}).get(n, 1.0) for n in settings.indexes])
            return vote(by_index, weights, settings.quorum)[None]
        case _:
            return by_index


def flag_epochs(
    signal: Floats,
    fs: float,
    indexes: Mapping[str, Floats],
    tracking: IndexSettings,
    settings: FusionSettings,
    predicted_variance: Floats | None = None,
) -> Mask:
    """Where each index leaves its usual range, as ``(index, channel, time)``.

    These are the tests (7), (12), (14) and (17). The bounds are multiples of the index's standard
    deviation, or, given a false-alarm rate, quantiles of the index of stationary noise like the
    signal's background. ``indexes`` is what `track_indexes` gave for the other arguments.
    """
    rate, flags = settings.false_alarm_rate, []
    if rate is not None:
        wanted = tracking.model_copy(update={"names": settings.indexes})
        if predicted_variance is None:
            usual = signal.var(axis=1)
        else:
            usual = np.median(predicted_variance, axis=1)
        null = track_indexes(_background_noise(signal), fs, wanted, usual[:, None])
    for name in settings.indexes:
        if rate is None:
            spread = indexes[name].std(axis=1, keepdims=True)
            lower, upper = settings.lower_threshold_sd * spread, settings.threshold_sd * spread
        else:
            two_tails = settings.tails == "both" and name not in ONE_SIDED
            lower, upper = _quantiles(null[name], rate, two_tails)
        size = np.abs(indexes[name])
        flags.append(size > upper if name in ONE_SIDED else (size > upper) | (size < lower))
    return np.array(flags)


def _quantiles(null: Floats, rate: float, two_tails: bool) -> tuple[Floats, Floats]:
    below = rate / 2 if two_tails else 0.0
    lower, upper = np.quantile(np.abs(null), [below, 1 - rate + below], axis=1, keepdims=True)
    return (lower, upper) if two_tails else (np.zeros_like(lower), upper)


def _background_noise(signal: Floats) -> Floats:
    """Seeded Gaussian noise with the level and spectrum of each channel between its events.

    The level comes from the median and the spectrum from signs alone (the arcsine law), so that
    the large samples of an event weigh no more than any others.
    """
    white = np.fft.rfft(np.random.default_rng(0).standard_normal(NULL_SAMPLES))
    noise = np.zeros((len(signal), NULL_SAMPLES), dtype=signal.dtype)
    for channel, result in zip(signal, noise, strict=True):
        present = channel[channel != 0]
        if present.size <= NULL_LAGS:
            continue
        signs = np.sign(present)
        agreement = [np.mean(signs[lag:] * signs[: signs.size - lag]) for lag in range(NULL_LAGS)]
        taper = np.hanning(2 * NULL_LAGS + 1)[NULL_LAGS:-1]
        correlation = np.sin(np.pi / 2 * np.array(agreement)) * taper
        spectrum = np.maximum(2 * np.fft.rfft(correlation, NULL_SAMPLES).real - 1, 0)
        shaped = np.fft.irfft(white * np.sqrt(spectrum))
        result[:] = shaped / shaped.std() * np.median(np.abs(present)) / MAD_OF_NORMAL
    return noise


class _Trial(NamedTuple):
    quality: float
    epochs: Mask
    surest_beats: Floats


def learnt_vote(flags: Mask, signal: Floats, maternal_peaks: Floats, reach: int) -> Mask:
    """The epochs from the weighting of ``(index, lead, time)`` flags that gives the best beats.

    Each index is first tried alone. The better half of the winner's beats then serve as labels:
    each index of each lead is weighted by the log ratio of its firing rates on and between those
    beats. ``reach`` is that of the peak detector.
    """

    def tried(epochs: Mask) -> _Trial:
        weights = leading_weights(covariance(signal, epochs), covariance(signal), JUDGED_SOURCES)
        if weights.size == 0 or not epochs.any():
            return _Trial(-1.0, epochs, np.empty(0))
        found = choose_source(as_float32(weights.T) @ signal, maternal_peaks, reach)
        if found.peaks.size == 0:
            return _Trial(-1.0, epochs, found.peaks)
        sure = found.quality >= np.median(found.quality)
        return _Trial(float(found.quality.mean()), epochs, found.peaks[sure])

    best = max((tried(index.any(axis=0)) for index in flags), key=lambda trial: trial.quality)
    if best.surest_beats.size == 0:
        return best.epochs
    voters, length = flags.reshape(-1, flags.shape[-1]), flags.shape[-1]
    on = around(best.surest_beats, R_WAVE, length)
    off = ~around(best.surest_beats, VOTED_QRS_REACH, length)
    odds = (voters[:, on].mean(axis=1) + SMOOTHING) / (voters[:, off].mean(axis=1) + SMOOTHING)
    votes = as_float32(np.maximum(np.log(odds), 0)) @ voters
    weighted = tried(votes > np.quantile(votes, 1 - R_WAVE_SHARE))
    return max(best, weighted, key=lambda trial: trial.quality).epochs
