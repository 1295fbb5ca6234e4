"""Step 5: five indexes of nonstationarity, by equations (6), (11), (13), (15) and (16)."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from nsca_core.arrays import INDEX_BITS, WORKING_HZ, Floats, Variable, as_float32, rounded, samples
from nsca_core.settings import IndexSettings
from nsca_core.signals.windows import moving_mean
from nsca_core.stages.inputs import Innovation

# Correlation times ε, in samples: from white noise to the longest that a window can resolve.
DECAYS = np.geomspace(0.3, 20, 24)


@dataclass(frozen=True)
class Indexes:
    mean: Annotated[Floats | None, Variable("lead time", "uV", "Local mean, a")] = None
    variance: Annotated[Floats | None, Variable("lead time", "1", "Variance ratio, gamma")] = None
    colour: Annotated[
        Floats | None, Variable("lead time", "1", "Correlation time in samples, epsilon")
    ] = None
    power: Annotated[Floats | None, Variable("lead time", "uV2", "Correlated power, q")] = None
    lpe: Annotated[Floats | None, Variable("lead time", "1", "Local power envelope, rho")] = None


def track_innovation(left: Innovation, settings: IndexSettings) -> Indexes:
    """The indexes that the settings name. The others are None."""
    found = track_indexes(left.innovation, WORKING_HZ, settings, left.innovation_variance)
    return Indexes(**{name: rounded(index, INDEX_BITS) for name, index in found.items()})


def track_indexes(
    signal: Floats, fs: float, settings: IndexSettings, predicted_variance: Floats | None = None
) -> dict[str, Floats]:
    """The indexes that the settings name, each shaped like ``signal``.

    ``predicted_variance`` is the EKF's Γ. Without it, each channel's own variance is used.
    """
    wanted, window = set(settings.names), samples(settings.window_s, fs)
    found: dict[str, Floats] = {}
    if "lpe" in wanted:
        background = samples(settings.background_s, fs) if settings.envelope == "local" else None
        found["lpe"] = power_envelope(signal, window, background)
    if "mean" in wanted:
        found["mean"] = moving_mean(signal, window)  # equation (11)
    if wanted & {"variance", "colour", "power"}:
        detrended = signal - moving_mean(signal, samples(settings.trend_s, fs))
    if "variance" in wanted:
        if predicted_variance is None:
            predicted_variance = signal.var(axis=1, keepdims=True)
        found["variance"] = moving_mean(_ratio(detrended**2, predicted_variance), window)  # (13)
    if wanted & {"colour", "power"}:
        found["power"], found["colour"] = _colour(detrended, fs, settings)
    return {name: as_float32(found[name]) for name in settings.names}


def power_envelope(signal: Floats, window: int, background: int | None) -> Floats:
    """ρ of equation (6): the power in a short window over that in a long one or overall."""
    power = signal**2
    usual = moving_mean(power, background) if background else power.mean(axis=-1, keepdims=True)
    return _ratio(moving_mean(power, window), usual)


def _colour(detrended: Floats, fs: float, settings: IndexSettings) -> Floats:
    """q and ε, as ``(2, channel, time)``: the local colour of a signal that should be white."""
    width = samples(settings.colour_s, fs)
    if settings.colour_model == "exponential":
        fits = [fit_exponential(local_autocorrelation(lead, width, width)) for lead in detrended]
    else:
        fits = [fit_autoregression(local_autocorrelation(lead, width, 1)) for lead in detrended]
    return np.stack(fits, axis=1)


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator > 0)


def local_autocorrelation(signal: Floats, width: int, lags: int) -> Floats:
    """r(t, τ) of equation (15) for one channel, as ``(lags + 1, time)``."""
    products = np.zeros((lags + 1, signal.size), dtype=signal.dtype)
    for lag in range(min(lags + 1, signal.size)):
        kept = signal.size - lag
        products[lag, lag // 2 : lag // 2 + kept] = signal[:kept] * signal[lag:]
    return moving_mean(products, width)


def fit_exponential(autocorrelation: Floats) -> tuple[Floats, Floats]:
    """The q and ε for which q·exp(-|τ|/ε) fits each column best, over lags of both signs.

    For a given ε the best q is a projection, so a grid of ε replaces a search at each sample.
    """
    lags = np.arange(len(autocorrelation))
    shapes = np.exp(-lags / DECAYS[:, None])
    weighted = shapes * np.where(lags == 0, 1, 2)
    norms = np.sqrt(np.sum(weighted * shapes, axis=1))
    projections = autocorrelation.T @ (weighted.T / norms).astype(autocorrelation.dtype)
    best = np.argmax(np.abs(projections), axis=1)
    return projections[np.arange(best.size), best] / norms[best], DECAYS[best]


def fit_autoregression(autocorrelation: Floats) -> tuple[Floats, Floats]:
    """q and ε from the pole of a time-varying first-order autoregressive model.

    Such a process has the autocorrelation q·pole^|τ|, so ε = -1 / log(pole).
    """
    power = autocorrelation[0]
    pole = _ratio(autocorrelation[1], power)
    lowest, highest = np.exp(-1 / DECAYS[[0, -1]])
    return power, -1 / np.log(np.clip(pole, lowest, highest))
