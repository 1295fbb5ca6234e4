"""The tracker, as it is set for a fetal heart beside the mother's."""

import numpy as np

from nsca_core.arrays import MAD_OF_NORMAL, WORKING_HZ, Floats, samples
from nsca_core.signals.windows import moving_mean, overlap_add, stack
from nsca_core.tracking.evidence import noise_variance
from nsca_core.tracking.lattice import Prior

STEP = 2  # the band of the fetal QRS needs only every second sample
FS = WORKING_HZ / STEP
# From 46 to 315 bpm. A start needs the evidence of two clear beats. Presence has a price because
# a filter that is fitted to noise finds about half a unit a second in it.
FETUS = Prior(0.19, 1.3, peak_width_s=0.012, steadiness=0.02, start=-18.0, presence=-1.0)
# This one takes a heart for granted, and only asks where its beats are.
EAGER = FETUS._replace(presence=4.0)
# Log-likelihood a second that marks a heart. Rhythmic movement of an electrode reaches 3.
HEARD = 3.5
NOISE_WINDOW = samples(0.6, FS)
MATERNAL_QRS = samples(0.08, FS)


def noise_level(source: Floats, maternal_peaks: Floats) -> Floats:
    """The deviation of the noise at each sample. What is left of the mother counts as noise."""
    noise = np.sqrt(noise_variance(source, NOISE_WINDOW)) + 1e-30
    if maternal_peaks.size < 3:
        return noise
    at = maternal_peaks / STEP
    beats = stack(np.abs(source / noise)[None], at, MATERNAL_QRS, MATERNAL_QRS)
    excess = np.maximum(moving_mean(np.median(beats[0], axis=0), 3) / MAD_OF_NORMAL - 1, 0)
    spread = overlap_add(np.broadcast_to(excess, beats.shape), at, MATERNAL_QRS, source.size)
    return noise * (1 + spread[0])
