"""Noise that the leads share, as from a loose common electrode, and the spatial filter for it."""

import numpy as np

from nsca_core.arrays import Floats
from nsca_core.signals.windows import typical_size, widened

PROBES, FEWEST_A_LEAD = 1500, 10  # samples, for the covariance of the leads
ROUNDS = 4  # its estimate has settled by then
# Shared noise has this many times the power of any other direction. Below that, the matched filters
# cancel it themselves, and unmixed leads keep a burst in one of them out of the others.
LOUD = 10.0
SMEAR = 12  # samples: around a dropout of some leads, filters have made their noise differ


def without_shared_noise(leads: Floats) -> Floats:
    """The leads with the loudest direction of their noise damped to the level of the next.

    The hearts are damped in that direction too, so the result serves to find beats, and not to
    measure them. Zeros count as missing. With no such noise, ``leads`` itself is returned.
    """
    live = np.flatnonzero(leads.any(axis=1))
    probes = leads[live, :: max(1, leads.shape[1] // PROBES)]
    probes = probes[:, probes.all(axis=0)].astype(float)
    if live.size < 2 or probes.shape[1] < FEWEST_A_LEAD * live.size:
        return leads
    size = typical_size(probes)[:, None]
    powers, directions = np.linalg.eigh(_scatter(probes / size))
    if powers[-1] < LOUD * powers[-2]:
        return leads
    direction, missing = directions[:, -1:], leads[live] == 0
    present = ~(missing | widened(missing & ~missing.all(axis=0), SMEAR))
    noise = (direction / size).T @ (leads[live] * present) / (direction.T**2 @ present + 1e-30)
    removed = (1 - np.sqrt(powers[-2] / powers[-1])) * size * direction * noise
    result = np.zeros_like(leads)
    result[live] = (leads[live] - removed) * present
    return result


def _scatter(probes: Floats) -> Floats:
    """Tyler's estimate of a covariance's shape, in which a QRS counts no more than any sample."""
    scatter = np.eye(len(probes))
    for _ in range(ROUNDS):
        distances = np.sum(probes * (np.linalg.inv(scatter) @ probes), axis=0)
        scatter = probes / distances @ probes.T
        scatter = scatter / np.trace(scatter) + 1e-9 * np.eye(len(probes))
    return scatter
