"""Step 5: five indexes of nonstationarity."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from nsca_core.arrays import INDEX_BITS, WORKING_HZ, Floats, Variable, as_float32, rounded, samples
from nsca_core.methods.paper import step5b_colour as colour
from nsca_core.settings import IndexSettings
from nsca_core.signals.windows import moving_mean
from nsca_core.stages.leads import Innovation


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
    width = samples(settings.colour_s, fs)
    exponential = settings.colour_model == "exponential"
    fit, lags = (colour.fit_exponential, width) if exponential else (colour.fit_autoregression, 1)
    fits = [fit(colour.local_autocorrelation(lead, width, lags)) for lead in detrended]
    return np.stack(fits, axis=1)


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator > 0)
