"""The parameters of tracking beats. Lengths without a unit are samples at the working rate."""

from nsca_core.arrays import samples
from nsca_core.signals.parameters import Lines

FEWEST_FOR_TEMPLATE = 3  # beats: with fewer, an average or a median is little more than one beat


class Evidence:
    """The distributions of a peak's height, as a beat and as noise (`evidence.py`)."""

    CLIP = 4.0  # power is clipped at this many local variances: two standard deviations
    CLIPPED_VARIANCE = 0.90  # what the clipping leaves of a Gaussian's variance
    # Noise peaks are Gaussian, plus a heavy tail of artefacts: its weight, and its Cauchy scale.
    ARTEFACTS, ARTEFACT_SCALE = 2e-3, 2.0
    # Beat heights are a Gaussian mixture: the relative spread due to breathing, then the weight and
    # relative spread of outliers.
    HEIGHT_SPREAD, ODD_BEATS, ODD_SPREAD = 0.12, 0.02, 0.25
    # The outliers' spread is TALLER times as wide above the expected height. It narrows to 0 below
    # 1 / LOWER of that height, so that a tiny peak is not taken for a beat.
    TALLER, LOWER = 4, 3


class Tracking:
    """Choosing the peaks that may be beats (`tracker.py`)."""

    NEIGHBOURS = 15  # beats over which the usual height is taken: a few breaths
    HEIGHT_FLOOR = 0.5  # of the overall beat height: keeps the local estimate above the noise
    # A peak that is a thousand times likelier as noise is not a beat, whatever the rhythm.
    EVIDENCE_FLOOR = -7.0
    MOST_PEAKS_PER_SECOND = 22  # the tracker's run time is cubic in this
    HEIGHT_BLOCK_S = 1.3  # long enough to hold a beat
    # Peaks this close are alternative timings of one beat, so their posteriors add.
    SAME_BEAT_S = 0.04


class Shapes:
    """Comparing beats by their shape (`shapes.py`)."""

    WIDER = 0.85  # a QRS with less than this share of another's mean frequency is clearly wider
    ECTOPIC_POWER = 0.4  # the minimum power of a ventricular beat, relative to a usual one
    ABOVE_BACKGROUND = 4.0  # an ectopic beat also has this many times the signal's median power
    ALIKE = 0.8  # the least correlation between beats from one ectopic focus
    DISTINCT = 0.75  # the maximum correlation between the mean whitened beats of two sources
    # The minimum power of a cluster's mean, relative to that expected from noise alone.
    ABOVE_CHANCE = 3.0
    LEAST_SEPARATION = 3.5  # of two clusters, in SDs; the halves of one Gaussian lie 2.7 apart
    SHORTEST_RUN = 8  # beats of a second shape in a row: with fewer, no source could be identified
    MOST_ENDS = 64  # places that are tried for the ends of such a run
    # Its mean differs from the other beats' by this share of the larger, which is more than
    # breathing does, and by this many times the power that noise would give.
    CHANGE, CHANGE_ABOVE_NOISE = 0.55, 10.0
    FEWEST_ALIKE = 3  # artefacts don't repeat their shape over all leads
    PAUSE = 1.4  # an interval this many times the lower quartile is a pause
    MOST_IN_A_PAUSE = 0.7  # the fraction of ectopic beats that must fall in pauses


class Anatomy:
    """A heart's traits in an average spike (`anatomy.py`), in samples at the working rate."""

    # Distances from the spike's centre. They hold a QRS complex of up to 80 ms, the P wave before
    # it, and the T wave after it.
    QRS, P_WAVE, T_WAVE = (
        samples(0.04),
        (samples(0.05), samples(0.17)),
        (samples(0.07), samples(0.29)),
    )
    NEIGHBOUR = samples(0.06)  # the reach of the next spike
    LEAST_ROOM = samples(0.12)  # what that leaves at the highest rate
    # Those distances are for a QRS of this frequency or more, and grow down to that of an adult's.
    FETAL_HZ, ADULT_HZ = 30.0, 15.0
    # Polynomials that hold a QRS complex up to some 70 Hz, and a P or a T wave.
    QRS_ORDERS, WAVE_ORDERS = 16, 9
    # A high-pass filter gives every spike smooth tails in its own direction, which these hold.
    TAIL_ORDERS = 3
    # Removing the mains leaves ripples around each spike, which add up at a period of whole cycles.
    RIPPLE_HZ = Lines.GRIDS_HZ
    SLOPE_STEP = 2  # between the samples from which a wave's steepness is taken
    MARGIN = 2.0  # standard deviations of the noise, to either side of a trait's estimate
    SEEN = 4.0  # standard deviations: noise hardly ever gets so far
    # The traits of a fetal beat hardly ever add up to less than this share of its power.
    ABSENT = 0.005


class Locking:
    """Detecting phase locking between two trains (`locking.py`)."""

    LOCK = samples(0.04)  # beats within this of a fixed delay after the maternal ones are maternal
    WIDEST_WINDOW = 0.2  # of the maternal interval: narrows the window of ±LOCK at fast rates
    # Two hearts at one mean rate still drift apart by more than this over this many beats.
    DRIFT, STRETCH = samples(0.006), 21
    OUTLIER_ONE_IN = 10  # the drift ignores the longest and the shortest tenth of the delays
    # The largest relative difference between rates that coincide over STRETCH beats.
    COINCIDENT = 0.02
    LOST_BEAT = 1.5  # maternal cycles: at her rate, a longer interval has lost a beat
    # A few beats locked 1:1 to the mother's are maternal if the rate jumps at the ends of the run.
    # A fetal heart that really slows to that rate changes its log interval by less than JUMP per
    # beat.
    SHORTEST_LOCK, SAME_DELAY, JUMP = 4, samples(0.025), 0.15
    ON_MATERNAL_QRS = samples(0.08)  # a run this close to the maternal R peaks lies on the QRS


class Twins:
    """Telling twins apart (`twins.py`)."""

    # The half-width of a QRS pattern, and the largest misalignment between two patterns.
    HALF_QRS, LARGEST_SHIFT = samples(0.04), samples(0.012)
    # Twins give two trains that overlap in time. A single fetus that turns gives two in succession,
    # and an ectopic focus gives a second train that only fills the pauses of the first.
    FEWEST_SIMULTANEOUS, LONGEST_UNBROKEN = 15, 1.3  # beats; and times the median interval
    LEAST_SHARED = 0.5  # of the shorter train
    # The minimum correlation between two patterns of one heart, and the margin by which the best
    # pairing must beat the other.
    SAME_HEART, CLEAR_MARGIN = 0.6, 0.2
    LOOK_ALIKE = 0.95  # twins whose patterns correlate above this are reported as alike
    RECENT_BEATS = 40  # on each side of an interruption


class Splices:
    """Finding where both hearts jump at once (`splices.py`)."""

    NEIGHBOURS = 3  # steady intervals to either side, which predict the one between them
    # A jump must exceed ABOVE_SPREAD times the spread (half the range) of those intervals, and
    # LEAST_JUMP_S.
    ABOVE_SPREAD, LEAST_JUMP_S = 3.0, 0.03
    STEADY = 0.1  # the largest spread, as a share of the interval
    SAME_JUMP_S = 0.02  # how far the hearts' jumps may differ, beyond the spread of their intervals
    LONGEST_CUT_S = 1.0  # with longer cuts allowed, any two jumps would match by chance
