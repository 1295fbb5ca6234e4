"""The sampling rate and the fetal prior that all steps of ``auto`` share.

Lengths without a unit are in samples. A parameter of one step stands at the top of its module.
"""

from nsca_core.arrays import WORKING_HZ, samples
from nsca_core.tracking.tracker import Prior

STEP = 2  # the band of the fetal QRS needs only every second sample
FS = WORKING_HZ / STEP
REACH = samples(0.032, FS)  # half of a fetal QRS
# 35 to 320 bpm, with room for variability. The penalty for starting a train equals the evidence of
# two clear beats. `presence` offsets the log-likelihood of about 0.5 per second that a filter
# fitted to pure noise achieves. Steady rates outside 100 to 200 bpm are penalised, so that a faint
# heart isn't tracked at half its rate.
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
SPACING_S = FETUS.peak_width_s  # if wider, a noise peak could suppress a faint beat next to it
LONGEST_INTERVAL = FETUS.longest_s * FS  # a longer gap between two beats breaks a train
# Rewards presence, so that the tracker returns its best beats even where the evidence is weak.
FORCED = FETUS._replace(presence=4.0)
# For the initial track. Allowing long intervals would let it pick only the tallest spikes.
GUESSED = FORCED._replace(longest_s=FETUS.slow_s)
NOISE_WINDOW = samples(0.6, FS)  # over which the noise is estimated: longer than a usual interval
DOUBT = 0.5  # the fraction by which a lone or unfamiliar heart's confidence is reduced
