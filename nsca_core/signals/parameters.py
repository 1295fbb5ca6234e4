"""The parameters of screening the leads and of removing spectral lines."""

import numpy as np


class Screening:
    """Finding flat, clipped and missing stretches, jumps and duplicate leads (`leads.py`)."""

    FLAT_S = 0.5  # a physiological signal never stays constant this long
    CLIPPED_S = 0.004  # nor does it stay this long at its minimum or maximum
    REPORTED_SHARE = 0.002  # a fault that touches less of a lead is not worth a note
    DUPLICATE_CORRELATION = 0.99999  # of two leads' steps: only a copy reaches it
    # A block of two seconds holds a QRS complex, which gives its largest 2 % of sample-to-sample
    # steps.
    SLOPE_BLOCK_S, STEEPEST_SHARE = 2.0, 0.02
    JUMP = 12.0  # a step this many times steeper than that comes from the equipment
    RECURRING = 6  # with more jumps than this in a lead, their threshold is halved
    # A stretch that is this much louder than the rest of its lead is an artefact.
    LARGEST_GAIN = 1e3
    BRIDGED_SPIKE_S = 0.01  # a straight line across a spike this short hides no wave
    NEAR_JUMP = 0.25  # of a jump: the flanks of a spike, where a filter has rounded it
    LEVEL_S, LEVELS_A_WINDOW = 0.02, 100  # a test wave is sought in 2 s of means, which lack hum
    SWITCHES = (3, 20)  # in that window: one or two are a change of the offset, and more are hum
    SMOOTHED_LEVELS = 5  # a running median of so many takes out the peak of a QRS complex
    TWO_LEVELS = 1.25  # halfway from two levels to a sine
    PULSED = 2.0  # the skewness of pulses that last 15 % of the time; briefer ones could be beats
    SHORTEST_PACKET, EDGE_OF_PACKET = 4, 4.0  # in samples; times the usual step between samples
    STOPBAND = 1.4  # times its edge: from here on the low-pass filter takes over 20 dB off a line


class Lines:
    """Finding spectral lines, and following them (`lines.py`)."""

    BLOCK_S, MOST_BLOCKS = 2.0, 15  # so the spectrum's bins are half a hertz apart
    MAINS_HZ = np.outer((50.0, 60.0), (1, 2, 3, 4)).ravel()  # with their first harmonics
    LOWEST_HZ = 7.0  # below this a line is out of the way of any QRS complex
    # In bins to either side of a line. `BESIDE` spans 6 Hz, so it holds any heart's next harmonic.
    SKIRT, BESIDE = np.r_[-5:-2, 3:6], np.r_[-12:-2, 3:13]
    FAR = np.r_[-24:-14, 15:25]  # beyond the skirt of any hum
    PROMINENCE = 8.0  # times the usual power beside it: a line that high is no chance
    # A steady heart's spectrum is a comb of lines, so any other line than the mains has to be this
    # many times higher than every bin beside it.
    ALONE = 4.0
    FEW_BLOCKS = 3  # with so few, chance peaks are higher, and both limits are doubled
    # The window that follows a line. The short one is for a line whose skirt shows that it
    # fluctuates.
    STEADY_S, UNSTEADY_S, WIDE_SKIRT = 0.6, 0.1, 6.0
