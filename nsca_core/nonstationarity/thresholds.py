"""The tests of equations (7), (12), (14) and (17): where does an index leave its usual range?"""

import numpy as np

from nsca_core.arrays import Floats, Mask
from nsca_core.nonstationarity.indexes import Indexes, track_indexes
from nsca_core.settings import FusionSettings, Index, IndexSettings
from nsca_core.tracking.evidence import MAD_OF_NORMAL

NULL_SAMPLES = 2**17  # enough for a rate of 0.1 % to be met within about a fifth
NULL_LAGS = 64
ONE_SIDED: tuple[Index, ...] = ("mean", "colour", "power")  # the paper bounds only their size


def flag_epochs(
    signal: Floats,
    fs: float,
    indexes: Indexes,
    tracking: IndexSettings,
    settings: FusionSettings,
    predicted_variance: Floats | None = None,
) -> Mask:
    """The samples that fail each test, as ``(index, channel, time)``.

    The bounds are multiples of the index's standard deviation, or, given a false-alarm rate,
    quantiles of the index of stationary noise like the signal's background.
    """
    rate, null = settings.false_alarm_rate, None
    if rate is not None:
        usual = (
            signal.var(axis=1) if predicted_variance is None else np.median(predicted_variance, 1)
        )
        wanted = tracking.model_copy(update={"names": settings.indexes})
        null = track_indexes(background_noise(signal), fs, wanted, usual[:, None])
    flags = []
    for name in settings.indexes:
        size = np.abs(indexes[name])
        if null is None or rate is None:
            spread = indexes[name].std(axis=1, keepdims=True)
            lower, upper = settings.lower_threshold_sd * spread, settings.threshold_sd * spread
        else:
            below = rate / 2 if settings.tails == "both" and name not in ONE_SIDED else 0.0
            levels = [below, 1 - rate + below]
            lower, upper = np.quantile(np.abs(null[name]), levels, axis=1, keepdims=True)
            lower = lower * (below > 0)
        flags.append((size > upper) | (size < lower) if name not in ONE_SIDED else size > upper)
    return np.array(flags)


def background_noise(signal: Floats) -> Floats:
    """Seeded Gaussian noise with the level and spectrum of each channel between its events.

    The level comes from the median and the spectrum from signs alone (the arcsine law), so that a
    sample of an event counts no more than any other, however large it is.
    """
    white = np.fft.rfft(np.random.default_rng(0).standard_normal(NULL_SAMPLES))
    noise = np.zeros((len(signal), NULL_SAMPLES), dtype=signal.dtype)
    for channel, result in zip(signal, noise, strict=True):
        heard = channel[channel != 0]
        if heard.size <= NULL_LAGS:
            continue
        signs = np.sign(heard)
        agreement = [np.mean(signs[lag:] * signs[: signs.size - lag]) for lag in range(NULL_LAGS)]
        correlation = (
            np.sin(np.pi / 2 * np.array(agreement)) * np.hanning(2 * NULL_LAGS + 1)[NULL_LAGS:-1]
        )
        spectrum = np.maximum(2 * np.fft.rfft(correlation, NULL_SAMPLES).real - 1, 0)
        shaped = np.fft.irfft(white * np.sqrt(spectrum))
        result[:] = shaped / shaped.std() * np.median(np.abs(heard)) / MAD_OF_NORMAL
    return noise
