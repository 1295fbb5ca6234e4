"""Parameters of maternal beat detection and cancellation. Lengths are in samples."""

from nsca_core.arrays import WORKING_HZ, samples
from nsca_core.tracking.lattice import Prior

STEP = 4  # the detector's bands need only every fourth sample
FS = WORKING_HZ / STEP
# From 30 to 215 bpm.
MOTHER = Prior(shortest_s=0.28, longest_s=2.0, peak_width_s=0.03, steadiness=0.04, start=-12.0)


class Detection:
    """Maternal R peak detection (`detection.py`)."""

    # The first band passes an adult QRS and little of a fetal one. The second avoids motion
    # artefacts.
    BANDS_HZ = ((4.0, 22.0), (12.0, 35.0))
    SPACING_S = 2 * MOTHER.peak_width_s  # the minimum distance between candidate peaks
    TEMPLATE_REACH = samples(0.07, FS)  # to either side of the R peak
    QRS_REACH = STEP * TEMPLATE_REACH  # the same at the working rate
    LOADING = 0.1  # diagonal loading: avoids weak spatial directions, which shift with breathing
    REFRACTORY = samples(0.25, FS)  # the shortest maternal interval
    LATEST_T = samples(0.4, FS)  # from the R wave to the peak of the T wave
    LATEST_T_SHARE = 0.7  # the same limit as a share of the interval, for fast rates
    STEEPER = 2.0  # an earlier wave with this many times the squared slope is the true QRS
    MOST_AVERAGED = 64  # beats: enough for that comparison
    # A wave after a beat is ectopic only if it is this many times the median beat's wave at that
    # delay. Otherwise it is a T wave.
    ABOVE_T_WAVE = 3.0
    SAME_COUPLING = samples(0.04, FS)  # coupling intervals of one ectopic focus vary by less
    BLOCK = samples(1.6, FS)  # long enough to hold a beat
    LEVEL_PROBES = 41  # running median, four points a block: it ignores bursts of up to 8 s
    BURST = 2.0  # a lead is damped where its power exceeds this multiple of the running median
    FAST = samples(0.6, FS)  # 100 bpm
    LEAST_MATERNAL_SIZE = 0.2  # of the fetal QRS; anything smaller is a residue of subtracting that
    COMPONENTS = 3  # principal components that are tried: the cardiac dipole has three dimensions
    MOST_CANDIDATES = 6  # leads that are tried singly, the spikiest first
    HEIGHT = 0.5  # of a typical beat: the threshold of the initial peak detection
    HEIGHT_BLOCKS = 7  # the typical beat is the median of this many blocks' maxima: about 11 s
    LENIENT = MOTHER._replace(presence=2.0)  # for the first pass, which only builds a template
    QRS_ABOVE_NOISE = 4.0  # in power: a lead with a weaker average beat is noted as noise only
    # Mean log-likelihood ratios of a beat. Electrode motion gives up to 4, and a clear ECG over 7.
    LEAST_EVIDENCE, CLEAR_EVIDENCE = 5.0, 6.5
    # The lower threshold for a slow, wide train found after removing a fast one.
    HIDDEN_EVIDENCE = 3.0
    LEAST_INDEPENDENCE = 0.3  # from the fast heart; below this, it is a subtraction residue


class Machines:
    """Telling the mother from a louder machine (`machines.py`)."""

    BEFORE, AFTER = samples(0.34), samples(0.54)  # a whole beat, with room for the running median
    SPIKE = -samples(0.1), samples(0.16)  # holds the QRS complex, or a pulse and its decay
    BIN = samples(0.02)  # a mean over this long cancels hum
    SLOW_BINS = 9  # a running median over these keeps a T wave, and removes any further pulse
    FEWEST_SPIKES = 6  # three even and three odd ones, whose difference shows the noise
    # Shares of the spike's height. In two leads or more an adult's anatomy exceeds the first, and
    # in a single lead it nearly always exceeds the second.
    LITTLE_ANATOMY, NO_ANATOMY = 0.035, 0.01
    # Shares of its power. In two, three and more leads, an adult's traits hardly ever fall short.
    ONE_SOURCE = (0.003, 0.004, 0.006)
    CLEARER = 2.0  # a train beneath needs this many times the anatomy of the loudest one
    ADULT_HZ = 22.0  # RMS frequency: most adults' QRS complexes are below, and fetuses' above
    STEADY = 0.004  # the median change of the interval, as a share: an adult's is larger
    RANK = 2  # components of the pulses' variation that are subtracted with them


class Mixture:
    """Change-point detection (`mixture.py`)."""

    HALF_QRS = samples(0.06)  # the part of a beat that is compared
    DECIMATION = 3  # every third sample is enough to compare the shapes of adult QRS complexes
    SHORTEST_POWER = samples(0.04)  # needed to estimate the power on each side of a change
    # On each side of a candidate change: more than one breath, so that breathing averages out.
    COMPARED_BEATS = 7
    FEWEST_BEATS = 3  # in a template
    # The threshold on the distance between two templates, relative to the larger one. The canceller
    # adapts to smaller changes.
    CHANGE = 0.4
    SIGNIFICANT = 2.0  # times the scatter of single beats about their template, in power
    LONGEST_PAUSE = samples(3.0)  # with no beat for longer, detection is taken to have failed
    BEAT_REACH = samples(0.5)  # that time excludes this much on either side of each beat
    MOST_SEARCHES = 8  # a limit on the time that a segment can take
    # A train above 109 bpm and 1.25 times the maternal rate is fetal.
    FAST, FASTEST_RISE = samples(0.55), 1.25


class Cancellation:
    """The average maternal beat and its principal components (`subspace.py`)."""

    BEFORE, AFTER = samples(0.25), samples(0.45)  # from the P wave to the end of the T wave
    BOUNDARY = 0.65  # of an interval: between one beat's T wave and the next one's P wave
    FADE = samples(0.03)  # from one beat's template to the next
    # Shrink the average at lags covered by less than this share of the beats, where a fetal QRS
    # would not average out.
    LEAST_COVERAGE = 0.2
    VARIATION_REACH = samples(0.08)  # to either side of R, with the fade
    LARGEST_NORM = 2.0  # times the median: each beat's norm is clipped to this before the SVD
    # A component may be a fetal QRS that coincides with a few beats, so it is only subtracted if:
    WIDESPREAD = 0.5  # its median score is above this share of the RMS score (breathing),
    # or it is this many times stronger than any between beats (ectopic beats).
    ECTOPIC_STRENGTH = 3.0
