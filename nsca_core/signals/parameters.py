"""The parameters of screening the leads and of removing spectral lines."""

import numpy as np


class Screening:
    """Finding flat, clipped and missing stretches, jumps and duplicate leads (`leads.py`)."""

    FLAT_S = 0.5  # a physiological signal never stays constant this long
    CLIPPED_S = 0.004  # nor does it stay this long at its minimum or maximum
    CLIPPED_SAMPLES = 3  # at low rates, since two samples can straddle a true peak
    REPORTED_SHARE = 0.002  # a fault that touches less of a lead is not worth a note
    DUPLICATE_CORRELATION = 0.99999  # of two leads' steps: only a copy reaches it
    # A two-second block contains a QRS complex, which accounts for its largest 2 % of steps.
    SLOPE_BLOCK_S, STEEPEST_SHARE = 2.0, 0.02
    JUMP = 12.0  # a step this many times steeper than that comes from the equipment
    RECURRING = 6  # with more jumps than this in a lead, their threshold is halved
    # A stretch that is this much louder than the rest of its lead is an artefact.
    LARGEST_GAIN = 1e3
    BRIDGED_SPIKE_S = 0.01  # a straight line across a spike this short hides no wave
    NEAR_JUMP = 0.25  # of a jump: the flanks of a spike, where a filter has rounded it
    # Test waves are sought in 2 s of 20 ms means, which cancel hum.
    LEVEL_S, LEVELS_PER_WINDOW = 0.02, 100
    SWITCHES = (3, 20)  # level changes per window: fewer are offset steps, and more are hum
    SMOOTHED_LEVELS = 5  # the length of the running median that removes QRS peaks
    # The limit on kurtosis minus squared skewness: 1 for two levels, 1.5 for a sine.
    TWO_LEVELS = 1.25
    PULSED = 2.0  # the skewness of pulses that last 15 % of the time; briefer ones could be beats
    SHORTEST_PACKET = 4  # the minimum run of zeros, in samples
    EDGE_OF_PACKET = 4.0  # the minimum step into and out of it, relative to the median step
    STOPBAND = 1.4  # times the cutoff: above this, the low-pass attenuates a line by over 20 dB


class Lines:
    """Finding spectral lines, and following them (`lines.py`)."""

    BLOCK_S, MOST_BLOCKS = 2.0, 15  # so the spectrum's bins are half a hertz apart
    GRIDS_HZ = 50.0, 60.0
    MAINS_HZ = np.outer(GRIDS_HZ, (1, 2, 3, 4)).ravel()  # with their first harmonics
    LOWEST_HZ = 7.0  # lower lines don't overlap the QRS band
    # In bins to either side of a line. `BESIDE` spans 6 Hz, so it holds any heart's next harmonic.
    SKIRT, BESIDE = np.r_[-5:-2, 3:6], np.r_[-12:-2, 3:13]
    FAR = np.r_[-24:-14, 15:25]  # beyond the skirt of any hum
    PROMINENCE = 8.0  # the minimum ratio of a line's power to the median of the bins beside it
    # A regular heartbeat also has a comb of harmonics, so a line at a non-mains frequency must be
    # this many times higher than every bin beside it.
    ALONE = 4.0
    FEW_BLOCKS = 3  # chance peaks are higher with few blocks: both limits double at this count
    # The demodulation windows. The short one is for a fluctuating line, recognised by a skirt that
    # is WIDE_SKIRT times the far background.
    STEADY_S, UNSTEADY_S, WIDE_SKIRT = 0.6, 0.1, 6.0
