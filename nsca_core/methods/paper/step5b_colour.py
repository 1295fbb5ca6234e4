"""Step 5: the local colour of a signal that should be white: equations (15) and (16)."""

import numpy as np

from nsca_core.arrays import Floats
from nsca_core.signals.windows import moving_mean

# Correlation times ε, in samples: from white noise to the longest that a window can resolve.
DECAYS = np.geomspace(0.3, 20, 24)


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
    pole = np.divide(autocorrelation[1], power, out=np.zeros_like(power), where=power > 0)
    return power, -1 / np.log(np.clip(pole, *np.exp(-1 / DECAYS[[0, -1]])))
