"""Beat morphology: average beats, QRS width, ectopic beats, and clustering by shape."""

import numpy as np
import scipy

from nsca_core.arrays import Floats, Integers, Mask
from nsca_core.signals.peaks import distance_to_nearest, local_peaks
from nsca_core.signals.windows import moving_mean, stack

FEWEST_FOR_TEMPLATE = 3  # beats: with fewer, an average or a median is little more than one beat
WIDER_QRS = 0.85  # a QRS with less than this share of another's mean frequency is clearly wider
ECTOPIC_POWER = 0.4  # the minimum power of a ventricular beat, relative to a usual one
ABOVE_BACKGROUND = 4.0  # an ectopic beat also has this many times the signal's median power
ALIKE = 0.8  # the least correlation between beats from one ectopic focus
DISTINCT = 0.75  # the maximum correlation between the mean whitened beats of two sources
# The minimum power of a cluster's mean, relative to that expected from noise alone.
ABOVE_CHANCE = 3.0
LEAST_SEPARATION = 3.5  # of two clusters, in SDs; the halves of one Gaussian lie 2.7 apart
SHORTEST_SHAPE_RUN = 8  # beats of a second shape in a row: fewer can't identify a source
MOST_ENDS = 64  # places that are tried for the ends of such a run
# Its mean differs from the other beats' by this share of the larger, which is more than
# breathing does, and by this many times the power that noise would give.
CHANGE, CHANGE_ABOVE_NOISE = 0.55, 10.0
FEWEST_ALIKE = 3  # artefacts don't repeat their shape over all leads
PAUSE_RATIO = 1.4  # an interval this many times the lower quartile is a pause
MOST_IN_A_PAUSE = 0.7  # the fraction of ectopic beats that must fall in pauses


def average_beat(leads: Floats, beats: Floats | Integers, reach: int) -> Floats:
    """The ``(lead, lag)`` mean over beats; zeros if there are none."""
    return stack(leads, beats, reach).sum(axis=1, dtype=float) / max(beats.size, 1)


def scale_to_largest_lead(wave: Floats, beat: Floats) -> float:
    """The factor that gives ``wave`` the size and sign of a ``(lead, lag)`` beat's largest lead."""
    largest = beat[np.argmax(np.ptp(beat, axis=1))]
    sign = -1 if (wave - wave.mean()) @ largest < 0 else 1
    return float(sign * np.ptp(largest) / np.ptp(wave)) if np.ptp(wave) else 0.0


def mean_frequency(beat: Floats, fs: float) -> float:
    """The RMS frequency of a ``(lead, lag)`` beat, in Hz. The narrower its QRS, the higher."""
    ratio = np.sum(np.diff(beat) ** 2) / (np.sum(beat**2) or 1.0)
    return float(fs / np.pi * np.arcsin(min(np.sqrt(ratio) / 2, 1)))


def centre(beat: Floats) -> float:
    """Where a beat's power is concentrated, in samples from its middle. Signs don't matter."""
    weight = np.sum(beat**2, axis=0) ** 2
    return float((np.arange(weight.size) - weight.size // 2) @ weight / (weight.sum() or 1.0))


def ectopic_beats(leads: Floats, known: Floats, reach: int, refractory: int) -> Integers:
    """Peaks of power between the known beats that are as large as those, and share one shape."""
    if known.size == 0:
        return np.empty(0, dtype=int)
    power = moving_mean(np.sum(leads**2, axis=0), reach + 1)
    usual = np.median(power[np.clip(np.rint(known).astype(int), 0, power.size - 1)])
    peaks = local_peaks(power, 2 * reach)
    tall = power[peaks] > max(ECTOPIC_POWER * usual, ABOVE_BACKGROUND * np.median(power[::reach]))
    peaks = peaks[tall & (np.abs(distance_to_nearest(peaks, known)) > refractory)]
    if peaks.size < FEWEST_ALIKE:
        return peaks[:0]
    shifts = np.arange(-(reach // 2), reach // 2 + 1)
    shapes = np.array([np.hstack(list(stack(leads, peaks + shift, reach))) for shift in shifts])
    shapes /= np.linalg.norm(shapes, axis=2, keepdims=True) + 1e-30
    likeness = shapes @ shapes[shifts.size // 2].T  # (shift, peak, model)
    alike = likeness.max(axis=0) > ALIKE
    model = np.argmax(alike.sum(axis=0))
    if alike[:, model].sum() < FEWEST_ALIKE:
        return peaks[:0]
    aligned = (peaks + shifts[likeness[:, :, model].argmax(axis=0)])[alike[:, model]]
    return np.clip(aligned, 0, power.size - 1)


def main_shape(beats: Floats) -> Mask:
    """Which of the whitened ``(beat, feature)`` vectors have the main shape, if there are two.

    Two clusters are found by spherical k-means, started from a split on the first principal axis.
    All beats are kept if the clusters aren't distinct, and otherwise the one with more power.
    """
    everything = np.ones(len(beats), dtype=bool)
    if len(beats) < 4 * FEWEST_ALIKE:
        return everything
    units = beats / (np.linalg.norm(beats, axis=1, keepdims=True) + 1e-30)
    spread = units - units.mean(axis=0)
    side = spread @ spread[np.argmax(np.sum(spread**2, axis=1))]
    for _ in range(6):  # power iteration
        side = spread @ (side @ spread) / (np.linalg.norm(side) + 1e-30)
    first = side > 0
    for _ in range(3):  # k-means
        if first.all() or not first.any():
            return everything
        means = np.array([units[first].mean(axis=0), units[~first].mean(axis=0)])
        sizes = np.linalg.norm(means, axis=1) + 1e-30
        likeness = (means / sizes[:, None]) @ units.T
        first = likeness[0] > likeness[1]
    counts = np.array([first.sum(), (~first).sum()])
    powers = np.maximum(sizes**2 - 1 / np.maximum(counts, 1), 0)  # less what noise leaves in a mean
    axis, energies = means[0] - means[1], powers * counts
    centres = means @ axis
    scatter = np.std(units @ axis - np.where(first, centres[0], centres[1]))
    separated = np.sum(axis**2) > LEAST_SEPARATION * scatter
    distinct = means[0] @ means[1] < DISTINCT * np.sqrt(powers.prod())
    if energies.max() > ABOVE_CHANCE and separated and distinct:
        return first if np.argmax(energies) == 0 else ~first
    return everything


def changed_run(beats: Floats) -> Mask:
    """The run of whitened ``(beat, feature)`` vectors whose mean differs clearly from the rest's.

    Their order reveals a change of shape or size that is too small to form two clusters.
    """
    count, changed = len(beats), np.zeros(len(beats), dtype=bool)
    if count < 3 * SHORTEST_SHAPE_RUN:
        return changed
    ends = np.linspace(0, count, min(count, MOST_ENDS) + 1).astype(int)
    sums = np.cumsum(np.pad(beats - beats.mean(axis=0), ((1, 0), (0, 0))), axis=0)[ends]
    lengths = ends - ends[:, None]  # (start, stop)
    is_possible = np.minimum(lengths, count - lengths) >= SHORTEST_SHAPE_RUN
    distances = scipy.spatial.distance.cdist(sums, sums, "sqeuclidean")
    explained = is_possible * distances * count / np.maximum(lengths * (count - lengths), 1)
    start, stop = np.unravel_index(np.argmax(explained), explained.shape)
    noise = np.median(np.sum(np.diff(beats, axis=0) ** 2, axis=1)) / 2
    if explained.max() <= CHANGE_ABOVE_NOISE * noise:
        return changed
    changed[ends[start] : ends[stop]] = True
    inside, outside = beats[changed].mean(axis=0), beats[~changed].mean(axis=0)
    size = max(np.linalg.norm(inside), np.linalg.norm(outside))
    return changed & (np.linalg.norm(inside - outside) > CHANGE * size)
