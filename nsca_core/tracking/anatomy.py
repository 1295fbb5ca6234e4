"""A heart's anatomy in a train's average spike: a field that turns, and P and T waves.

One electrical source has one direction over the leads, and nothing before or long after its spike.
Each trait is measured against the scatter of the single spikes, which says what noise would give.
Whether it is seen is judged where the noise is white, which is the most sensitive test. How large
it can be is judged in the leads' own units, so that noise which could hide it counts in full.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from nsca_core.arrays import WORKING_HZ, Floats, Mask, samples
from nsca_core.separation.spatial import covariance, whitener
from nsca_core.signals.leads import GRIDS_HZ
from nsca_core.signals.windows import stack, typical_size

# Distances from the spike's centre, in samples at the working rate.
QRS = samples(0.04)  # holds a QRS complex of up to 80 ms
P_END, P_START = samples(0.05), samples(0.17)  # before it
T_START, T_END = samples(0.07), samples(0.29)  # after it
NEIGHBOUR = samples(0.06)  # the reach of the next spike
LEAST_ROOM = samples(0.12)  # what that leaves at the highest rate
# Those distances are for a QRS of this frequency or more, and grow down to that of an adult's.
FETAL_HZ, ADULT_HZ = 30.0, 15.0
# Polynomials that hold a QRS complex up to some 70 Hz, and a P or a T wave.
QRS_ORDERS, WAVE_ORDERS = 16, 9
# A high-pass filter gives every spike smooth tails in its own direction, which these hold.
TAIL_ORDERS = 3
# Removing the mains leaves ripples around each spike, which add up at a period of whole cycles.
RIPPLE_HZ = GRIDS_HZ
SLOPE_STEP = 2  # between the samples from which a wave's steepness is taken
MARGIN = 2.0  # standard deviations of the noise, to either side of a trait's estimate
ANATOMY_SEEN = 4.0  # standard deviations: noise hardly ever gets so far
# The traits of a fetal beat hardly ever add up to less than this share of its power.
ANATOMY_ABSENT = 0.005
TRAITS = "turn", "p_wave", "t_wave"


class Wave(NamedTuple):
    """The same window of every spike: that of the QRS complex, the P wave or the T wave."""

    samples: Floats  # (lead, spike, lag)
    start: int  # its first lag, from the spike's centre
    polynomials: Floats  # (lag, order): a few of them hold any smooth wave
    explained: int  # how many of those one source can fill, in its own direction

    @property
    def coefficients(self) -> Floats:
        return self.samples @ self.polynomials

    def unexplained(self, turned: Floats) -> Floats:
        """As ``(spike, coefficient)``, from coefficients whose first direction is the spike's."""
        return np.hstack([turned[0, :, self.explained :], *turned[1:]])


class Share(NamedTuple):
    """The power of one or more traits as a share of the spike's, and its standard deviation."""

    estimate: float
    spread: float

    @property
    def least(self) -> float:
        return min(max(self.estimate - MARGIN * self.spread, 0), 1)

    @property
    def most(self) -> float:
        return min(max(self.estimate + MARGIN * self.spread, self.spread), 1)


def mostly_present(missing: Mask) -> Mask:
    """The leads that a train is measured in. The gaps of any other would count as its noise."""
    present = np.count_nonzero(~missing, axis=1)
    return present > present.max() / 2


def measure_anatomy(signal: Floats, beats: Floats, frequency_hz: float) -> dict[str, float]:
    """The anatomical features of the spikes at ``beats``, which are samples of ``signal``."""
    waves = _waves(signal, beats, frequency_hz)
    coefficients, whiteners = zip(*(_damped(wave.coefficients) for wave in waves), strict=True)
    pattern = _pattern(coefficients[0], whiteners[0])
    turned = [
        np.tensordot(_axes(pattern @ whiten) @ whiten.T, values, 1)
        for values, whiten in zip(coefficients, whiteners, strict=True)
    ]
    shares = _shares(waves, coefficients)
    features = {}
    for trait, wave, values, share in zip(TRAITS, waves, turned, shares, strict=True):
        features[f"{trait}_deviations"] = _deviations(wave.unexplained(values))
        features[f"{trait}_least"], features[f"{trait}_most"] = share.least, share.most
    for trait, wave, values in zip(TRAITS[1:], waves[1:], turned[1:], strict=True):
        features[f"{trait}_along"] = _deviations(values[0, :, wave.explained :])
        features[f"{trait}_delay_s"] = _delay_s(wave, values)
    across = [values[1:].transpose(1, 0, 2).reshape(beats.size, -1) for values in turned]
    steepness = [_steepness(wave, whiteners[0]) for wave in waves]
    return features | {
        "across_deviations": _deviations(np.hstack(across)),
        "rotation_deviations": _rotation(waves[0], turned[0]),
        "anatomy_deviations": max(features[f"{trait}_deviations"] for trait in TRAITS),
        "anatomy_most": _together(shares).most,
        "echo": max(steepness[1:]) / (max(steepness) + 1e-30),
    }


def adult_anatomy(signal: Floats, beats: Floats) -> Share:
    """The power of all three traits, in spikes that should be an adult's beats."""
    waves = _waves(signal, beats, ADULT_HZ)
    return _together(_shares(waves, [wave.coefficients for wave in waves]))


def _waves(signal: Floats, beats: Floats, frequency_hz: float) -> list[Wave]:
    """The three windows, with bursts damped. They grow with the QRS, up to the next spike."""
    room = max(float(np.quantile(np.diff(beats), 0.25)) - NEIGHBOUR, LEAST_ROOM)
    lowest_hz = max(ADULT_HZ, FETAL_HZ * LEAST_ROOM / room)
    width = FETAL_HZ / np.clip(frequency_hz, lowest_hz, FETAL_HZ)
    qrs, p_end, before, t_start, after = (
        round(min(width * lag, room)) for lag in (QRS, P_END, P_START, T_START, T_END)
    )
    spikes = stack(signal, beats, before, after)
    power = np.einsum("lst,lst->ls", spikes, spikes)
    relative_power = np.mean(power / (typical_size(power)[:, None] + 1e-30), axis=0)
    spikes /= np.maximum(relative_power, 1)[:, None]

    def wave(start: int, stop: int, orders: int, explained: int, blind: tuple[float, ...]) -> Wave:
        samples = spikes[..., before + start : before + stop + 1]
        return Wave(samples, start, _polynomials(samples.shape[2], orders, blind), explained)

    return [
        wave(-qrs, qrs, QRS_ORDERS, QRS_ORDERS, ()),
        wave(-before, -p_end, WAVE_ORDERS, TAIL_ORDERS, RIPPLE_HZ),
        wave(t_start, after, WAVE_ORDERS, TAIL_ORDERS, RIPPLE_HZ),
    ]


@cache
def _polynomials(length: int, orders: int, blind_hz: tuple[float, ...]) -> Floats:
    """Orthonormal ones, which hold nothing of a sine at any of the frequencies."""
    phases = 2 * np.pi * np.outer(np.arange(length) / WORKING_HZ, blind_hz)
    columns = [np.cos(phases), np.sin(phases), legvander(np.linspace(-1, 1, length), orders - 1)]
    return np.linalg.qr(np.hstack(columns))[0][:, -orders:]


def _damped(values: Floats) -> tuple[Floats, Floats]:
    """``(lead, spike, coefficient)`` with noisy spikes damped, and a whitener for their noise."""
    noise = values - values.mean(axis=1, keepdims=True)
    variance = np.mean(noise**2, axis=1)
    shares = variance / (variance.sum(axis=1, keepdims=True) + 1e-30)  # of each coefficient
    noise /= np.sqrt(shares.mean(axis=0) + 1e-30)
    distances = np.sum(np.tensordot(_whitener(noise).T, noise, 1) ** 2, axis=(0, 2))
    weights = 1 / np.maximum(distances / (np.median(distances) + 1e-30), 1)[:, None]
    return values * weights / weights.mean(), _whitener(noise * weights)


def _whitener(noise: Floats) -> Floats:
    whiten = whitener(covariance(noise.reshape(len(noise), -1)))
    return whiten if whiten.size else np.eye(len(noise))


def _pattern(qrs: Floats, whiten: Floats) -> Floats:
    """The size in each lead of the one source that explains most of the average QRS complex."""
    whitened = np.tensordot(whiten.T, qrs, 1)
    noise = np.sqrt(whitened.var(axis=1).mean(axis=0)) + 1e-30
    return qrs.mean(axis=1) / noise @ np.linalg.svd(whitened.mean(axis=1) / noise)[2][0]


def _axes(columns: Floats) -> Floats:
    """Orthonormal rows, of which the first is the main direction of one or more columns."""
    return np.linalg.svd(columns.reshape(len(columns), -1))[0].T


def _shares(waves: Sequence[Wave], coefficients: Sequence[Floats]) -> list[Share]:
    """The power of each wave that one source doesn't explain, relative to the spike's."""
    average_qrs = coefficients[0].mean(axis=1)
    axes = _axes(average_qrs)
    spike_power = float(np.sum((axes[0] @ average_qrs) ** 2)) + 1e-30
    shares = []
    for wave, values in zip(waves, coefficients, strict=True):
        power, spread = _power(wave.unexplained(np.tensordot(axes, values, 1)))
        shares.append(Share(power / spike_power, spread / spike_power))
    return shares


def _together(shares: Sequence[Share]) -> Share:
    estimates, spreads = np.transpose(shares)
    return Share(float(estimates.sum()), float(np.linalg.norm(spreads)))


def _power(values: Floats) -> tuple[float, float]:
    """The power of the mean of ``(spike, coefficient)``, less what noise leaves in it.

    The second number is the standard deviation of that estimate, if there is only noise.
    """
    count, size = values.shape
    mean = values.mean(axis=0)
    scatter = (values - mean) / np.sqrt(count * (count - 1))
    products = scatter @ scatter.T if count < size else scatter.T @ scatter  # either gives the norm
    return float(mean @ mean - np.trace(products)), float(np.sqrt(2) * np.linalg.norm(products))


def _deviations(values: Floats) -> float:
    """By how many standard deviations the mean stands out, with noisy coefficients weighed down."""
    power, spread = _power(values / (values.std(axis=0) + 1e-30))
    return power / (spread + 1e-30)


def _rotation(qrs: Wave, turned: Floats) -> float:
    """A sensitive test of the simplest turn: the main wave's slope in the other directions."""
    slope = np.gradient(qrs.polynomials @ turned[0].mean(axis=0)) @ qrs.polynomials
    noise = turned[1:].var(axis=1).sum(axis=0) + 1e-30
    return _deviations((turned[1:] @ (slope / noise)).T)


def _delay_s(wave: Wave, turned: Floats) -> float:
    """From the spike's centre to the middle of the power that one source doesn't explain."""
    average = turned.mean(axis=1)
    average[0, : wave.explained] = 0
    weights = np.sum((average @ wave.polynomials.T) ** 2, axis=0) ** 2 + 1e-300
    return float(np.average(wave.start + np.arange(weights.size), weights=weights) / WORKING_HZ)


def _steepness(wave: Wave, whiten: Floats) -> float:
    """The power of the average wave's slope. Noise cancels between the even and the odd spikes."""
    spikes = wave.samples[..., ::SLOPE_STEP]
    even = np.diff(whiten.T @ spikes[:, 0::2].mean(axis=1))
    odd = np.diff(whiten.T @ spikes[:, 1::2].mean(axis=1))
    return max(float(np.sum(even * odd)), 0)
