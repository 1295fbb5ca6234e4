"""A heart's anatomy in a train's average spike: a field that turns, and P and T waves.

One electrical source has one direction over the leads, and nothing before or long after its spike.
Each trait is measured against the scatter of the single spikes, which says what noise would give.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from nsca_core.arrays import Floats
from nsca_core.methods.auto.parameters import STEP, Anatomy
from nsca_core.separation.covariance import covariance, whitener
from nsca_core.signals.windows import stack, typical_size


class Trait(NamedTuple):
    """How far a trait stands above the noise, and bounds on its power, as shares of the spike's."""

    deviations: float
    least: float
    most: float


INVISIBLE = Trait(0.0, 0.0, 1.0)  # a turn, in one lead


def measure_anatomy(signal: Floats, beats: Floats) -> dict[str, float]:
    """The anatomical `Features` of the spikes at ``beats``, which are samples of ``signal``."""
    # The waves end where the neighbouring spikes begin.
    room = max(float(np.quantile(np.diff(beats), 0.25)) - Anatomy.NEIGHBOUR, Anatomy.LEAST_ROOM)
    before, after = (round(min(wave[1], room)) for wave in (Anatomy.P_WAVE, Anatomy.T_WAVE))
    spikes = _whitened(stack(signal, beats, before, after))
    windows = (
        spikes[..., before - Anatomy.QRS : before + Anatomy.QRS + 1],
        spikes[..., : before - Anatomy.P_WAVE[0]],
        spikes[..., before + Anatomy.T_WAVE[0] :],
    )
    traits = _traits(*map(_coefficients, windows, Anatomy.ORDERS))
    visible = [trait for trait in traits.values() if trait is not INVISIBLE]
    steepness = [_steepness(window) for window in windows]
    return {
        **{
            f"{name}_{part}": value
            for name, trait in traits.items()
            for part, value in trait._asdict().items()
        },
        "anatomy_deviations": max(trait.deviations for trait in visible),
        "anatomy_most": sum(trait.most for trait in visible),
        "echo": max(steepness[1:]) / (max(steepness) + 1e-30),
    }


def _whitened(spikes: Floats) -> Floats:
    """``(lead, spike, lag)`` with bursts damped, and in directions in which the noise is white."""
    power = np.mean(spikes[..., ::STEP] ** 2, axis=2)
    loudness = np.mean(power / (typical_size(power)[:, None] + 1e-30), axis=0)
    spikes = spikes / np.maximum(loudness, 1)[:, None]
    noise = spikes[..., ::STEP] - spikes[..., ::STEP].mean(axis=1, keepdims=True)
    whiten = whitener(covariance(np.diff(noise).reshape(len(spikes), -1)))
    return np.tensordot(whiten.T.astype(spikes.dtype), spikes, 1) if whiten.size else spikes


def _coefficients(waves: Floats, orders: int) -> Floats:
    """Each wave as a sum of orthonormal polynomials. A few of them hold any smooth wave."""
    return waves @ _polynomials(waves.shape[2], orders)


@cache
def _polynomials(length: int, orders: int) -> Floats:
    return np.linalg.qr(legvander(np.linspace(-1, 1, length), orders - 1))[0]


def _traits(qrs: Floats, p_wave: Floats, t_wave: Floats) -> dict[str, Trait]:
    """From ``(lead, spike, coefficient)``, all that one filtered pulse would not explain."""
    noise = np.sqrt(qrs.var(axis=1).mean(axis=0)) + 1e-30
    directions = np.linalg.svd(qrs.mean(axis=1) / noise)[0].T  # the spike's own comes first
    qrs, p_wave, t_wave = (np.tensordot(directions, each, 1) for each in (qrs, p_wave, t_wave))
    spike_power = float(np.sum(qrs[0].mean(axis=0) ** 2)) + 1e-30

    def beside_the_tails(wave: Floats) -> Floats:
        return np.hstack([wave[0, :, Anatomy.TAIL_ORDERS :], *wave[1:]])

    return {
        "turn": _trait(np.hstack([*qrs[1:]]), spike_power) if len(qrs) > 1 else INVISIBLE,
        "p_wave": _trait(beside_the_tails(p_wave), spike_power),
        "t_wave": _trait(beside_the_tails(t_wave), spike_power),
    }


def _trait(values: Floats, spike_power: float) -> Trait:
    """What the rows of ``(spike, coefficient)`` have in common.

    Under noise alone, each coefficient's squared mean is 1 in units of its squared standard error.
    How far their sum scatters follows from the coefficients' correlations.
    """
    count, size = values.shape
    mean, weights = values.mean(axis=0), 1 / (values.var(axis=0, ddof=1) / count + 1e-30)
    scatter = (values - mean) * np.sqrt(weights / (count * (count - 1)))
    products = scatter @ scatter.T if count < size else scatter.T @ scatter  # either gives the norm
    spread = np.sqrt(2) * np.linalg.norm(products)
    deviations = float((weights @ mean**2 - size) / (spread + 1e-30))
    share = float(spread / weights.mean() / spike_power)  # that one standard deviation stands for
    least, most = max(deviations - Anatomy.MARGIN, 0), max(deviations + Anatomy.MARGIN, 1)
    return Trait(deviations, min(least * share, 1), min(most * share, 1))


def _steepness(waves: Floats) -> float:
    """The power of the average wave's slope. Noise cancels between the even and the odd spikes."""
    even, odd = (np.diff(waves[:, half::2, ::STEP].mean(axis=1)) for half in (0, 1))
    return max(float(np.sum(even * odd)), 0)
