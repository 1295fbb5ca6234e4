"""The tracker, as it is set for a fetal heart beside the mother's."""

from collections.abc import Sequence

import numpy as np

from nsca_core.arrays import MAD_OF_NORMAL, WORKING_HZ, Floats, samples
from nsca_core.signals.windows import moving_mean, overlap_add, stack
from nsca_core.tracking.evidence import noise_variance
from nsca_core.tracking.lattice import Prior

STEP = 2  # the band of the fetal QRS needs only every second sample
FS = WORKING_HZ / STEP
REACH = samples(0.032, FS)  # half of a fetal QRS
# From 46 to 315 bpm. A start needs the evidence of two clear beats. Presence has a price because
# a filter that is fitted to noise finds about half a unit a second in it.
# A steady rate outside 100 to 200 bpm has a price too, or a faint heart is tracked at half rate.
FETUS = Prior(
    shortest_s=0.19,
    longest_s=1.3,
    peak_width_s=0.012,
    steadiness=0.012,
    start=-18.0,
    presence=-1.0,
    usual_s=(0.3, 0.6),
    unusual=-1.0,
)
SPACING_S = FETUS.peak_width_s  # any wider, and a peak of noise hides the faint beat beside it
# This one takes a heart for granted, and only asks where its beats are.
EAGER = FETUS._replace(presence=4.0)
# Log-likelihood a second of a train that stands out clearly. Electrode motion reaches 3.
CLEAR_TRAIN = 3.5
NOISE_WINDOW = samples(0.6, FS)
RESIDUE = samples(0.08, FS)  # to either side of a beat that was subtracted


def noise_level(source: Floats, subtracted: Sequence[Floats]) -> Floats:
    """The standard deviation of the noise at each sample.

    ``subtracted`` has the positions of each train that was taken out, the mother's first. What is
    left of those counts as noise.
    """
    noise = np.sqrt(noise_variance(source, NOISE_WINDOW)) + 1e-30
    size, spread = np.abs(source / noise)[None], np.zeros_like(noise)
    for events in subtracted:
        if events.size >= 3:
            residue = stack(size, events, RESIDUE, RESIDUE)
            excess = moving_mean(np.median(residue[0], axis=0), 3) / MAD_OF_NORMAL - 1
            excess = np.broadcast_to(np.maximum(excess, 0), residue.shape)
            spread = np.maximum(spread, overlap_add(excess, events, RESIDUE, source.size)[0])
    return noise * (1 + spread)
