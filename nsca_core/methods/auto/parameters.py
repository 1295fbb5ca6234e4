"""Constants shared across ``auto``: the tracker's sampling rate and the fetal heart's prior."""

from nsca_core.arrays import WORKING_HZ, samples
from nsca_core.tracking.lattice import Prior

STEP = 2  # the band of the fetal QRS needs only every second sample
FS = WORKING_HZ / STEP
REACH = samples(0.032, FS)  # half of a fetal QRS
# 35 to 320 bpm, with room for their variability. Starting a train costs the evidence of two clear
# beats. `presence` offsets the log-likelihood of about 0.5 a second that a filter fitted to pure
# noise achieves.
# Steady rates outside 100 to 200 bpm are penalised, or a faint heart is tracked at half its rate.
FETUS = Prior(
    shortest_s=0.175,
    longest_s=1.85,
    peak_width_s=0.012,
    steadiness=0.012,
    start=-18.0,
    presence=-1.0,
    usual_s=(0.3, 0.6),
    unusual=-1.0,
    slow_s=1.3,
)
SPACING_S = FETUS.peak_width_s  # any wider, and a peak of noise hides the faint beat beside it
# Rewards presence, so that the tracker returns its best beats even where the evidence is weak.
FORCED = FETUS._replace(presence=4.0)
NOISE_WINDOW = samples(0.6, FS)
DOUBT = 0.5  # the share of its confidence that a lone or an unfamiliar heart loses
