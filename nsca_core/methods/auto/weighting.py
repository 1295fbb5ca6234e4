"""Prepare the leads for the fetal search: band-pass filter them, and weight them against noise."""

from collections.abc import Sequence

import numpy as np

from nsca_core.arrays import MAD_OF_NORMAL, Floats, Integers, Mask, as_float32, samples
from nsca_core.methods.auto.parameters import FS, NOISE_WINDOW, STEP
from nsca_core.separation.spatial import covariance, without_shared_noise
from nsca_core.signals import windows
from nsca_core.signals.filtering import band_pass
from nsca_core.tracking.shapes import FEWEST_FOR_TEMPLATE
from nsca_core.tracking.tracker import noise_variance

BAND_HZ = (8.0, 75.0)  # the fetal QRS, which is briefer the younger the fetus
# More leads are reduced to this many principal components, as the filter's cost is cubic.
MOST_LEADS = 32
# A lead's local variance varies by this factor by chance. Within it the weights stay at 1,
# since cancelling noise that the leads share depends on their relative gains.
STEADY_NOISE = 1.6
VARIANCE_FLOOR = 0.1  # of the usual variance: a lead that quiet is failing, so cap its weight
WEIGHT_EXPONENT = 0.75  # of the inverse variance; 1 is optimal only for independent noise
RESIDUE = samples(0.08, FS)  # to either side of a beat that was subtracted
MATERNAL_QRS = samples(0.05, FS)  # a beat this near to a maternal R peak overlaps its QRS
TALL_RESIDUE = 2 / 3  # of a fetal beat: a lower maternal residue doesn't pass for one


def weigh_leads(signal: Floats, missing: Mask, changes: Integers) -> tuple[Floats, Floats]:
    """The live leads at the tracker's rate, in units of their usual noise, and their weights.

    Each stretch between ``changes`` is normalised on its own.
    """
    present = ~missing[:, ::STEP]
    leads = in_fetal_band(signal, missing)
    live = leads.any(axis=1)
    leads, present = leads[live], present[live]
    parts = windows.stretches(changes // STEP, leads.shape[1])
    for part in parts:
        leads[:, part] = without_shared_noise(leads[:, part])
        leads[:, part] /= _usual(leads[:, part])
    leads = as_float32(leads)
    if len(leads) > MOST_LEADS:
        _, axes = np.linalg.eigh(covariance(leads))
        leads = as_float32(axes[:, -MOST_LEADS:].T) @ leads
        present = np.broadcast_to(present.any(axis=0), leads.shape)
    ratio = noise_variance(leads, NOISE_WINDOW) * present
    for part in parts:
        usual = _usual(ratio[:, part])
        leads[:, part] /= np.sqrt(usual)
        ratio[:, part] /= usual
    return leads, noise_weights(ratio, present)


def in_fetal_band(signal: Floats, missing: Mask) -> Floats:
    """The leads at the tracker's rate, with zeros where they are missing."""
    return band_pass(signal[:, ::STEP], FS, *BAND_HZ) * ~missing[:, ::STEP]


def noise_weights(ratio: Floats, present: Mask) -> Floats:
    """A weight for each sample, from the ``ratio`` of the local noise variance to the usual one."""
    beyond_chance = ratio / np.clip(ratio, 1 / STEADY_NOISE, STEADY_NOISE)
    return present / np.maximum(beyond_chance, VARIANCE_FLOOR) ** WEIGHT_EXPONENT


def noise_level(source: Floats, subtracted: Sequence[Floats]) -> Floats:
    """The standard deviation of the noise at each sample.

    ``subtracted`` has the positions of each train that was taken out, the mother's first. What is
    left of those counts as noise.
    """
    noise = np.sqrt(noise_variance(source, NOISE_WINDOW)) + 1e-30
    size, spread = np.abs(source / noise)[None], np.zeros_like(noise)
    for events in subtracted:
        if events.size >= FEWEST_FOR_TEMPLATE:
            residue = windows.stack(size, events, RESIDUE)
            excess = windows.moving_mean(np.median(residue[0], axis=0), 3) / MAD_OF_NORMAL - 1
            at_events = windows.repeated_at(np.maximum(excess, 0)[None], events, source.size)
            spread = np.maximum(spread, at_events[0])
    return noise * (1 + spread)


def noise_with_maternal_residue(
    noise: Floats, source: Floats, maternal_peaks: Floats, fetal_beats: Floats
) -> Floats:
    """The ``noise`` of a filter's output, raised at each maternal QRS that left a tall residue.

    Residues differ from beat to beat. They swing both ways, unlike a fetal beat, so their troughs
    show how tall a peak they can make.
    """
    if fetal_beats.size == 0:
        return noise
    maternal = maternal_peaks / STEP
    troughs = windows.stack(source[None], maternal, MATERNAL_QRS).min(axis=2)
    usual_trough = np.median(windows.stack(source[None], fetal_beats, MATERNAL_QRS).min(axis=2))
    sizes = usual_trough - troughs
    sizes[sizes <= TALL_RESIDUE] = 0
    plateaus = sizes[..., None].repeat(2 * MATERNAL_QRS + 1, axis=2)
    return np.maximum(noise, windows.overlap_add(plateaus, maternal, MATERNAL_QRS, source.size)[0])


def _usual(values: Floats) -> Floats:
    """A column with the typical size of each row, or 1 where the row is missing."""
    size = windows.typical_size(values)
    return np.where(size > 0, size, 1)[:, None]
