"""What the parts of ``auto`` share: the rate of the search, and the prior of a fetal heart."""

from nsca_core.arrays import WORKING_HZ, samples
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
