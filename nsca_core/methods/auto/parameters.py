"""The parameters of ``auto``, step by step. Lengths without a unit are in samples.

Those of the parts that other methods share are in ``signals``, ``maternal`` and ``tracking``.
"""

from nsca_core.arrays import WORKING_HZ, samples
from nsca_core.measures.heart_rate import NORMAL_BPM
from nsca_core.tracking.lattice import Prior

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


class Weighting:
    """Filtering the leads, and weighting them against noise (`weighting.py`)."""

    BAND_HZ = (8.0, 75.0)  # the fetal QRS, which is briefer the younger the fetus
    # More leads are reduced to this many principal components, as the filter's cost is cubic.
    MOST_LEADS = 32
    # A lead's local variance varies by this factor by chance. Within it the weights stay at 1,
    # since cancelling noise that the leads share depends on their relative gains.
    STEADY_NOISE = 1.6
    VARIANCE_FLOOR = 0.1  # of the usual variance: a lead that quiet is failing, so cap its weight
    WEIGHT_EXPONENT = 0.75  # of the inverse variance; 1 is optimal only for independent noise
    RESIDUE = samples(0.08, FS)  # to either side of a beat that was subtracted
    LOUDER_THAN_HER = 0.5  # of the leads' power is left after her subtraction
    MATERNAL_QRS = samples(0.05, FS)  # a beat this near to her R peak overlaps her QRS
    TALL_RESIDUE = 2 / 3  # of a fetal beat: lower remains of her QRS don't pass for one


class Searching:
    """Finding the strongest train (`search.py`)."""

    BLOCK = samples(2.0, FS)  # each block is filtered with a template of the other blocks' beats
    # Initial beats are sought in this many leads and GEVD sources, among peaks this far apart.
    FIRST_LEADS, FIRST_SOURCES, FIRST_SPACING_S = 4, 3, 0.04
    POLARITY_CLIP = 8  # noise SDs: keeps a single artefact from deciding a source's polarity
    # Log-likelihood ratio per second of a clear train; electrode motion reaches 3.
    CLEAR_TRAIN = 3.5
    EARLY_STOP = 3 * CLEAR_TRAIN  # once an initial track scores this, no more sources are tried
    # How many of the best initial tracks are refined, and the maximum iterations for each.
    STARTS, ROUNDS = 3, 8
    SAME_TRAIN = 0.7  # skip a start that shares this fraction of its beats with the best train
    CONVERGED = 0.02  # refinement ends when the score changes by less than this fraction


class Measuring:
    """A train's features (`features.py`). After a change, fit the classifier again."""

    HALF_WINDOW_S = 0.06  # holds a QRS complex of either heart
    # Even the QRS of a small fetus has only a few percent of its power above this.
    QRS_TOP_HZ = 100.0
    MOST_AVERAGED = 160  # beats: averaging more is slower and no more accurate
    TRIMMED_ONE_IN = 5  # the average for a spectrum omits the top and bottom fifth at each lag
    LARGEST_LATE_WAVE = 10  # caps `late_wave` where the spike itself has almost no power
    # From a spike's centre: the reach of a fetal QRS, that of a whole spike, and an adult's T wave.
    CENTRE, SPIKE, T_WAVE = samples(0.03), samples(0.1), (samples(0.15), samples(0.3))
    # A minute's beats. Residues of hum and of other hearts have a faint rhythm too, which would
    # become significant in a long enough record.
    MOST_COUNTED = 150
    SLOW_BEATS = 8  # about three seconds, for `slow_variation`
    OUTLIER = 3.0  # log intervals are clipped at this many median absolute deviations
    JUMP = 0.1  # the change of the log interval that counts towards `jumps`
    JITTER_S = 0.06  # several times the variability of a heart, yet under an interval
    # Over this span, a heart's variability far exceeds the error in timing its beats.
    CLOCK_SPAN_S, CLOCK_TOLERANCE_S, FEWEST_SPANS = 5.0, 0.003, 10
    CLOCK_CHANCE = 1.5  # over the root of the count: the share of spans that agree by chance
    ALIKE_HEIGHT, ALIKE_DEVIATIONS = 0.75, 2.5  # a peak this tall could be one of the train's


class Subtracting:
    """Subtracting a train from the leads (`residual.py`)."""

    HALF_WAVE = samples(0.07)  # a spike, with the ringing of the filters
    TAPER = 0.4  # the share of the template that a Tukey window fades, to avoid steps at its ends
    BURST = 2  # a spike is down-weighted above this multiple of the median power
    LIKELY = 2.5  # the log-likelihood ratio at which a peak that was not tracked is subtracted too


class Listing:
    """Finding successive trains by deflation (`trains.py`)."""

    MOST_TRAINS = 6  # bounds the run time; twins plus three motor units need five
    FEWEST_INTERVALS = 5  # with fewer, a train has no rhythm to measure
    # Extra spikes per beat: noise has none, and a motor unit fires faster than a heart.
    SURPLUS = 0.4
    SURE = 0.95  # a less probable fetus may be a mixture of sources, with the real one beneath
    TWIN_PROBABILITY = 0.85  # a second fetus is rare, and so needs better odds than the first
    TWIN_EVIDENCE = 1.5  # the minimum log-likelihood ratio per beat for a twin


class Refitting:
    """Searching again where a filter stops fitting (`following.py`)."""

    SHORTEST_SEARCH = samples(2.5, FS)  # holds five intervals
    # Beats are weak where their evidence, averaged over about 3 s, drops by half that of a clear
    # beat.
    NEIGHBOURS, EVIDENCE_DROP, MARGIN = 7, 3.0, samples(1.5, FS)
    USUAL_QUANTILE = 0.75  # the drop is from the upper quartile, since many beats may be weak
    LONGEST_LOSS = samples(6.0, FS)  # a longer weak stretch, margins included, gets its own search
    STRAY_BEATS = 0.2  # for each beat in runs of a second shape: the most that may be out of place
    MOST_SEARCHES = 8  # a limit on the time that a segment can take
    # The log-likelihood that a local filter must gain to replace the current one. The margin
    # offsets overfitting: the local filter is the best of several, and is fitted to fewer beats.
    LEAST_GAIN = 10.0
    ENOUGH_TO_PROVE = 20  # beats: fewer seldom prove a heart, so a mere doubt doesn't cost them
    FEW_BEATS = 0.2  # for each spike of an artefact: with fewer, the fetus is lost beneath it


class Identifying:
    """Interpreting the classifier's output (`classifier.py`, `fetal_trains.py`)."""

    # A factor on the log-odds. Hard cases are over-represented in the training set, so without it
    # the confidence underestimates the share of true beats in the benchmarks.
    CALIBRATION = 1.3
    LEAST_PROBABILITY = 0.75  # three to one, since a false fetus is far worse than a missed one
    NO_RHYTHM = 1.5  # half the significance that noise can reach
    LITTLE_EVIDENCE = 80.0  # a train's log-likelihood ratio: that of ten clear beats
    FETAL_BPM = NORMAL_BPM[0]  # of two hearts, one that rests above this is not the mother's


class Judging:
    """Accepting beats a few seconds at a time (`judgement.py`)."""

    # The train is already classified, so drop the penalty on its presence.
    IDENTIFIED = FETUS._replace(presence=0.0)
    STEADINESS = (FETUS.steadiness, 0.025)  # for normal and for high heart-rate variability
    FEWEST_BEATS = 5  # in a row
    NEIGHBOURS = 7  # beats that are judged together: about three seconds
    RHYTHM_BEATS, USUAL_BEATS = 11, 141  # beats in about five seconds, and in a minute
    # Logistic steps, each with its middle and width. A rate is off if its log ratio to the usual
    # one passes the first, and beats are clear if their evidence passes the second.
    OFF_RATE, OFF_RATE_WIDTH = 0.18, 0.02
    CLEAR_BEAT, CLEAR_BEAT_WIDTH = 2.0, 0.3
    # Among beats with this much evidence (400 to 1), one with under this share of theirs is weak.
    STRONG_BEAT, WEAK_SHARE = 6.0, 0.5
    UNSEEN_BEAT = -3.4  # thirty times likelier as noise: rhythm alone no longer makes it a beat
    LEAST_CONFIDENCE = 0.75  # averaged over NEIGHBOURS beats
