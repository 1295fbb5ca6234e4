"""The parameters of tracking beats. Lengths without a unit are samples at the working rate."""

from nsca_core.arrays import samples


class Evidence:
    """The distributions of a peak's height, as a beat and as noise (`evidence.py`)."""

    CLIP = 4.0  # power is clipped at this many local variances: two standard deviations
    CLIPPED_VARIANCE = 0.90  # what the clipping leaves of a Gaussian's variance
    # Noise peaks are Gaussian, plus a heavy tail of artefacts: its weight, and its Cauchy scale.
    ARTEFACTS, ARTEFACT_SCALE = 2e-3, 2.0
    # Beat heights are a Gaussian mixture: the relative spread due to breathing, then the weight and
    # relative spread of outliers.
    HEIGHT_SPREAD, ODD_BEATS, ODD_SPREAD = 0.12, 0.02, 0.25


class Tracking:
    """Choosing the peaks that may be beats (`tracker.py`)."""

    NEIGHBOURS = 15  # beats over which the usual height is taken: a few breaths
    HEIGHT_FLOOR = 0.5  # of the overall beat height: keeps the local one from sinking to the noise
    # A peak that is a thousand times likelier as noise is not a beat, whatever the rhythm.
    EVIDENCE_FLOOR = -7.0
    MOST_PEAKS_A_SECOND = 22  # the time of tracking grows with the cube of this
    HEIGHT_BLOCK_S = 1.3  # long enough to hold a beat
    # Peaks this close are alternative timings of one beat, so their posteriors add.
    SAME_BEAT_S = 0.04


class Shapes:
    """Comparing beats by their shape (`shapes.py`)."""

    WIDER = 0.85  # a QRS with less than this share of another's mean frequency is clearly wider
    ECTOPIC_POWER = 0.4  # of a usual beat's: a ventricular beat is no smaller than that
    ABOVE_BACKGROUND = 4.0  # an ectopic beat also has this many times the signal's median power
    ALIKE = 0.8  # the least correlation between beats from one ectopic focus
    DISTINCT = 0.75  # the correlation of the mean whitened beats of two sources, at most
    # The least power of a cluster's mean, over what noise alone would leave in it.
    ABOVE_CHANCE = 3.0
    LEAST_SEPARATION = 3.5  # of two clusters, in SDs; the halves of one Gaussian lie 2.7 apart
    FEWEST_ALIKE = 3  # artefacts don't repeat their shape over all leads
    PAUSE = 1.4  # an interval this many times the lower quartile is a pause
    MOST_IN_A_PAUSE = 0.7  # the fraction of ectopic beats that must fall in pauses


class Locking:
    """Telling whether a train keeps in step with another (`locking.py`)."""

    LOCK = samples(0.04)  # beats that keep this near to one delay after the mother's are maternal
    WIDEST_WINDOW = 0.2  # of the maternal interval: narrows the window of ±LOCK at fast rates
    # Two hearts at one mean rate still drift apart by more than this over this many beats.
    DRIFT, STRETCH = samples(0.006), 21
    # The largest relative difference between rates that coincide over STRETCH beats.
    COINCIDENT = 0.02
    # A few beats locked 1:1 to the mother's are maternal if the rate jumps at the ends of the run.
    # A fetal heart that really slows to her rate changes its log interval by less than JUMP a beat.
    SHORTEST_LOCK, SAME_DELAY, JUMP = 4, samples(0.025), 0.15
    ON_MATERNAL_QRS = samples(0.08)  # a run this near to her R peaks lies on her QRS


class Twins:
    """Telling twins apart (`twins.py`)."""

    # The reach of a pattern, and how far two may be out of line.
    HALF_QRS, LARGEST_SHIFT = samples(0.04), samples(0.012)
    # Twins give two trains that overlap in time. A single fetus that turns gives two in succession,
    # and an ectopic focus gives a second train that only fills the pauses of the first.
    FEWEST_SIMULTANEOUS, LONGEST_UNBROKEN = 15, 1.3  # beats; and times the median interval
    LEAST_SHARED = 0.5  # of the shorter train
    # The least correlation of two patterns of one heart, and the best pairing's margin over the
    # other.
    SAME_HEART, CLEAR_MARGIN = 0.6, 0.2
    LOOK_ALIKE = 0.95  # twins whose patterns correlate above this are reported as alike
    RECENT_BEATS = 40  # on each side of an interruption


class Splices:
    """Finding where both hearts jump at once (`splices.py`)."""

    NEIGHBOURS = 3  # steady intervals to either side, which predict the one between them
    # A jump is this many times the spread (half the range) of those intervals, and at least so
    # long.
    ABOVE_SPREAD, LEAST_JUMP_S = 3.0, 0.03
    STEADY = 0.1  # the largest spread, as a share of the interval
    SAME_JUMP_S = 0.02  # how far the hearts' jumps may differ, beyond the spread of their intervals
    LONGEST_CUT_S = 1.0  # any longer, and some cut would explain every two jumps
