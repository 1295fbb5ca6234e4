"""Contractions as peaks of a smoothed uterine activity curve, and their frequency."""

from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Annotated

import numpy as np
import scipy

from nsca_core.arrays import RATE_HZ, Floats, Mask, Variable
from nsca_core.signals.windows import covering, runs

# The curves here are sampled at 1 Hz, so these durations are also numbers of samples.
SHORTEST_RECORD_S = 180  # a contraction, with rest to either side
# The resting tone is a low centile of ten minutes, since the uterus rests for a third of the time
# even in the second stage of labour.
TONE_S, TONE_PERCENT = 601, 30
EDGE = 0.25  # a contraction starts and ends at this share of its height
SHORTEST_S, LONGEST_S, NEAREST_S = 25, 600, 50  # its length, and the distance between two peaks
OWN_SHARE = 1 / 3  # the minimum prominence, relative to the height; a smaller peak is a shoulder
LEAST_KNOWN = 0.75  # the minimum share of a contraction that must have signal
# Tachysystole: over five contractions in ten minutes, averaged over thirty (NICHD 2008).
TACHYSYSTOLE_S, MOST_CONTRACTIONS = 1800.0, 15

TOCO, LEADS = "toco", "leads"  # the sources of contractions
NO_CHANNEL = "there is no uterine channel"
TOO_SHORT = "contractions need three minutes of signal"


@dataclass(frozen=True, eq=False)
class Contractions:
    """What `find_contractions` found.

    Attributes:
        activity: The uterine activity at 4 Hz; NaN where there is no signal. From leads it is the
            envelope of their uterine EMG, in their unit.
        start: The start of each contraction, in seconds from the first sample.
        peak: Its peak.
        end: Its end.
        reason: Why contractions can't be detected in this signal; empty if they can.
    """

    activity: Floats
    start: Floats = field(default_factory=partial(np.empty, 0))
    peak: Floats = field(default_factory=partial(np.empty, 0))
    end: Floats = field(default_factory=partial(np.empty, 0))
    reason: str = ""


@dataclass(frozen=True)
class Uterus:
    """A record's contractions. If it has no ``source`` of them, ``reason`` says why."""

    uterine_activity: Annotated[
        Floats | None,
        Variable("rate_time", "1", "The uterine channel in its unit, or the leads' envelope in uV"),
    ]
    contraction_start: Annotated[Floats, Variable("contraction", "s", "Start of the contraction")]
    contraction_peak: Annotated[Floats, Variable("contraction", "s", "Peak of the contraction")]
    contraction_end: Annotated[Floats, Variable("contraction", "s", "End of the contraction")]
    source: str = ""
    reason: str = ""

    @property
    def known_s(self) -> float:
        """The time in which contractions could be seen."""
        if not self.source or self.uterine_activity is None:
            return 0.0
        return float(np.isfinite(self.uterine_activity).sum()) / RATE_HZ


def unknown_uterus(reason: str = NO_CHANNEL, activity: Floats | None = None) -> Uterus:
    return Uterus(activity, np.empty(0), np.empty(0), np.empty(0), reason=reason)


def above_tone(curve: Floats, known: Mask) -> Floats:
    """The height of a curve over the resting tone, which is taken from its known samples."""
    at = np.flatnonzero(known)
    tone = scipy.ndimage.percentile_filter(curve[at], TONE_PERCENT, min(TONE_S, at.size))
    return curve - np.interp(np.arange(curve.size), at, tone)


def delimit_peaks(curve: Floats, height: Floats, known: Mask, least: float) -> Floats:
    """The start, peak and end of each contraction, as ``(3, contraction)`` in seconds.

    A peak must be ``least`` above the tone, and as far above the troughs on both sides. This
    rejects steps, as when a belt is tightened.
    """
    needed = np.maximum(least, OWN_SHARE * height)
    peaks = scipy.signal.find_peaks(curve, prominence=needed, distance=NEAREST_S)[0]
    peaks = peaks[height[peaks] >= least].tolist()
    troughs = [0, *(a + int(np.argmin(curve[a:b])) for a, b in pairwise(peaks)), curve.size - 1]
    found = []
    for peak, (first, last) in zip(peaks, pairwise(troughs), strict=False):
        tone = curve[peak] - height[peak]
        foot = max(tone, curve[first:peak].min(), curve[peak : last + 1].min())
        level = foot + EDGE * (curve[peak] - foot)
        low = first + np.flatnonzero(curve[first : last + 1] < level)
        start, end = low[low < peak].max(initial=first), low[low > peak].min(initial=last)
        if SHORTEST_S <= end - start <= LONGEST_S and known[start:end].mean() >= LEAST_KNOWN:
            found.append((start, peak, end))
    return np.reshape(found, (-1, 3)).T + 0.5  # the middle of each second


def tachysystole(peaks: Floats) -> Floats:
    """The ``(start, end)`` of each stretch in which the contractions come too often."""
    first = np.flatnonzero(peaks[MOST_CONTRACTIONS:] - peaks[:-MOST_CONTRACTIONS] < TACHYSYSTOLE_S)
    is_in = covering(np.column_stack([first, first + MOST_CONTRACTIONS]), peaks.size)
    return peaks[runs(is_in)]
