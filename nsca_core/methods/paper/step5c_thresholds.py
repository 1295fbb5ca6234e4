"""Step 5: where an index leaves its usual range, by equations (7), (12), (14) and (17)."""

from collections.abc import Mapping

import numpy as np

from nsca_core.arrays import MAD_OF_NORMAL, Floats, Mask
from nsca_core.methods.paper.step5a_indexes import track_indexes
from nsca_core.settings import FusionSettings, IndexSettings

NULL_SAMPLES = 2**17  # enough for a rate of 0.1 % to be met within about a fifth
NULL_LAGS = 64
ONE_SIDED = ("mean", "colour", "power")  # the paper puts only an upper bound on their magnitude


def flag_epochs(
    signal: Floats,
    fs: float,
    indexes: Mapping[str, Floats],
    tracking: IndexSettings,
    settings: FusionSettings,
    predicted_variance: Floats | None = None,
) -> Mask:
    """The samples that fail each test, as ``(index, channel, time)``.

    The bounds are multiples of the index's standard deviation, or, given a false-alarm rate,
    quantiles of the index of stationary noise like the signal's background.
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
    return lower * two_tails, upper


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
