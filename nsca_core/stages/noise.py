"""The ``noise`` stage: seeded noise at a wanted signal-to-noise ratio."""

import hashlib
from dataclasses import replace

import numpy as np
import scipy

from nsca_core.arrays import Floats, as_float32, samples
from nsca_core.errors import BadSettings
from nsca_core.settings import NoiseSettings
from nsca_core.signals.filtering import band_pass, bridged
from nsca_core.stages.inputs import Leads

WANDER_HZ = 0.5  # lower frequencies are baseline wander, and don't count as signal power
ENVELOPE_STEP_S = 1.0


def add_noise(leads: Leads, recorded: Leads | None = None, *, settings: NoiseSettings) -> Leads:
    """Add noise to each abdominal lead, at the record's own rate.

    The seed is a hash of the samples and the settings, so every method gets the same noise.
    """
    signal, fs = leads.signal, leads.fs_hz
    recipe = f"{settings.kind} {settings.snr_db + 0.0} {settings.trial}".encode()
    seed = int.from_bytes(hashlib.sha256(signal.tobytes() + recipe).digest())
    random = np.random.default_rng(seed)
    if settings.kind == "recorded":
        if recorded is None:
            raise BadSettings("Recorded noise needs a recording: name its file in noise.file.")
        noise = excerpts(recorded, signal.shape, fs, random)
    else:
        noise = random.standard_normal(signal.shape)
    if settings.kind == "ngn":
        noise *= _envelope(signal.shape, fs, random)
    power = np.mean(band_pass(bridged(signal, np.isnan(signal)), fs, WANDER_HZ) ** 2, axis=1)
    gain = np.sqrt(power / 10 ** (settings.snr_db / 10) / np.mean(noise**2, axis=1))
    return replace(leads, signal=as_float32(signal + gain[:, None] * noise))


def excerpts(
    recorded: Leads, shape: tuple[int, ...], fs: float, random: np.random.Generator
) -> Floats:
    """For each lead a stretch of a noise recording, from a random start, at the rate ``fs``."""
    leads, length = shape
    needed = round(length * recorded.fs_hz / fs)
    source = bridged(recorded.signal, np.isnan(recorded.signal))
    # Appending the time-reversed recording lets it loop without a discontinuity.
    loop = np.hstack([source, source[:, ::-1]])
    noise = np.empty(shape)
    for lead in range(leads):
        start = random.integers(loop.shape[1])
        stretch = loop[lead % len(loop)].take(start + np.arange(needed), mode="wrap")
        noise[lead] = scipy.signal.resample(np.append(stretch, stretch[::-1]), 2 * length)[:length]
    noise -= noise.mean(axis=1, keepdims=True)
    if not noise.any(axis=1).all():
        raise BadSettings("The noise recording is flat. Name another file.")
    return noise


def _envelope(shape: tuple[int, ...], fs: float, random: np.random.Generator) -> Floats:
    leads, length = shape
    knots = np.arange(0, length + samples(ENVELOPE_STEP_S, fs), samples(ENVELOPE_STEP_S, fs))
    levels = np.abs(random.standard_normal((leads, knots.size)))
    return np.array([np.interp(np.arange(length), knots, level) for level in levels])
