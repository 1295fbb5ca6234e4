"""Constants shared across ``auto``: the tracker's sampling rate and the fetal heart's prior."""

from nsca_core.arrays import WORKING_HZ, samples
from nsca_core.tracking.lattice import Prior

STEP = 2  # the band of the fetal QRS needs only every second sample
FS = WORKING_HZ / STEP
REACH = samples(0.032, FS)  # half of a fetal QRS
# 46 to 315 bpm. Starting a train costs the evidence of two clear beats. `presence` is negative to
# offset the log-likelihood of about 0.5 per second that a filter fitted to pure noise achieves.
# Steady rates outside 100 to 200 bpm are penalised, or a faint heart is tracked at half its rate.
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
# Rewards presence, so that the tracker returns its best beats even where the evidence is weak.
FORCED = FETUS._replace(presence=4.0)
NOISE_WINDOW = samples(0.6, FS)
