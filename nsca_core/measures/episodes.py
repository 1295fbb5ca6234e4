"""Episodes in the fetal heart rate. They describe the trace, and are not diagnoses."""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np
import scipy

from nsca_core.arrays import RATE_HZ, Floats, Mask, samples
from nsca_core.measures.heart_rate import NORMAL_BPM, bridged, held
from nsca_core.measures.pauses import is_steady
from nsca_core.signals import filtering
from nsca_core.signals.windows import moving_mean, running_median, runs

# FIGO 2015: more than 15 bpm from the baseline and longer than 15 s, but under ten minutes. A
# deceleration of more than three minutes is prolonged.
EXCURSION_BPM, EXCURSION_S, LONGEST_EXCURSION_S, PROLONGED_S = 15.0, 15.0, 600.0, 180.0
EARLY_WEEKS, EARLY_BPM = 32.0, 10.0  # NICHD 2008: before then, an acceleration is 10 bpm for 10 s
ONSET_BPM = 5.0  # an excursion starts this far from the baseline, beyond normal variability
JOINED_S = 3.0  # two excursions with less between them are one
# An acceleration must reach its peak within RISE_S. That is where the rate first comes within
# NEAR_PEAK of the highest that it gets in the next AHEAD_S.
RISE_S, NEAR_PEAK, AHEAD_S = 30.0, 0.93, 15.0
CLIMB_S = 2.0  # the Gaussian SD for smoothing the rising edge
# Experts ignore small excursions in a trace with high variability. So the minimum area, in beats,
# is this multiple of the local variability in bpm, capped at CERTAIN_BEATS.
BEATS_PER_BPM = {"acceleration": 1.5, "deceleration": 2.5}
CERTAIN_BEATS = 8.0
TREND_S, AROUND_S = 31, 301  # that variability is the median distance from a running median
LONGEST_BRIDGED_S, LEAST_KNOWN = 15.0, 0.5  # an episode may span short losses, up to half of it
SUSTAINED_S = 60.0  # longer than most accelerations and decelerations
# Irregular: over ten seconds, a quarter of the time lies in intervals that jump by 15 % or more.
JUMP, IRREGULAR_SHARE, IRREGULAR_S = 0.15, 0.25, 10.0

EpisodeKind = Literal[
    "acceleration",
    "deceleration",
    "bradycardia",
    "tachycardia",
    "tachyarrhythmia",
    "bradyarrhythmia",
    "pause",
    "irregular_rhythm",
    "bigeminy",
    "trigeminy",
    "premature_run",
    "sinusoidal",
    "low_variability",
    "tachysystole",
]

ABRUPT_S = 30.0  # from the onset to the nadir: a quicker deceleration is variable
# Variability obscures the start and end of a fall, so its middle is timed. Going from FLANK[0] to
# FLANK[1] of the depth takes 49 % of the time in a smooth fall, and 70 % in a linear one.
FLANK, FLANK_SHARE = (0.15, 0.85), 0.55
NADIR_SMOOTHING_S = 2.0
LATE_S = 20.0  # the nadir of an early deceleration is within this of the contraction's peak
LATEST_ONSET_S = 30.0  # a deceleration that starts later after a contraction's end is unrelated


class Episode(NamedTuple):
    """``depth`` is the largest distance from the baseline, or from the normal range, in bpm.

    ``area`` is the integral of that distance, in beats. A deceleration has a ``timing``, and the
    ``lag_s`` of its nadir after the peak of a contraction.
    """

    start_s: float
    end_s: float
    kind: EpisodeKind
    depth: float = np.nan
    area: float = np.nan
    timing: str = ""
    nadir_s: float = np.nan
    lag_s: float = np.nan

    @property
    def samples(self) -> slice:
        """Its slice of a trace at 4 Hz."""
        return slice(round(self.start_s * RATE_HZ), round(self.end_s * RATE_HZ))

    @property
    def is_prolonged(self) -> bool:
        excursion = self.kind in ("acceleration", "deceleration")
        return excursion and self.end_s - self.start_s > PROLONGED_S

    @property
    def description(self) -> str:
        """Its kind in words, such as "prolonged deceleration"."""
        words = self.kind.replace("_", " ")
        return f"prolonged {words}" if self.is_prolonged else words


def find_episodes(
    rate: Floats,
    baseline: Floats,
    beats: Floats,
    intervals: Floats,
    arrhythmic: Mask | bool = False,
    acceleration_bpm: float = EXCURSION_BPM,
) -> list[Episode]:
    """The episodes of a heart rate, by their start.

    Args:
        rate: The smoothed rate at 4 Hz; NaN where it is lost.
        baseline: Its baseline.
        beats: The times of any beats, from which an irregular rhythm is told.
        intervals: The time since the beat before.
        arrhythmic: The samples that can be no part of an acceleration or a deceleration.
        acceleration_bpm: The least height of an acceleration.
    """
    known = np.isfinite(rate)
    rate = bridged(rate, LONGEST_BRIDGED_S)
    low, high = NORMAL_BPM
    height = np.where(arrhythmic, np.nan, rate - baseline)
    # Ectopic beats can also raise the mean rate, so an acceleration needs mostly steady intervals.
    unsteady = held(rate.size, beats, np.where(is_steady(intervals), 0, intervals)) > 0
    variability = _variability(rate)
    rises = _excursions("acceleration", height, variability, acceleration_bpm)
    found = [
        *(each for each in rises if unsteady[each.samples].mean() < 0.5),
        *_excursions("deceleration", -height, variability, EXCURSION_BPM),
        *_sustained("bradycardia", low - rate, low - baseline),
        *_sustained("tachycardia", rate - high, baseline - high),
    ]
    found = [each for each in found if known[each.samples].mean() >= LEAST_KNOWN]
    spans = (runs(_irregular(beats, intervals, rate)) / RATE_HZ).tolist()
    found += (Episode(a, b, "irregular_rhythm") for a, b in spans if b - a >= IRREGULAR_S)
    return sorted(found)


def acceleration_limit(gestational_age: float) -> float:
    """The minimum height of an acceleration in bpm, which is also its minimum duration in s."""
    return EARLY_BPM if gestational_age < EARLY_WEEKS else EXCURSION_BPM


def seconds_beyond(kind: str, episodes: Iterable[Episode], rate: Floats) -> float:
    """How long the rate is outside the normal range, within the bradycardias or tachycardias."""
    rate = bridged(rate, LONGEST_BRIDGED_S)
    is_beyond = rate < NORMAL_BPM[0] if kind == "bradycardia" else rate > NORMAL_BPM[1]
    return float(sum(is_beyond[e.samples].sum() for e in episodes if e.kind == kind) / RATE_HZ)


def episode_of(kind: EpisodeKind, height: Floats, start: int, stop: int) -> Episode:
    part = np.fmax(height[start:stop], 0)
    area = float(part.sum() / RATE_HZ / 60)
    return Episode(start / RATE_HZ, stop / RATE_HZ, kind, float(part.max()), area)


def _variability(rate: Floats) -> Floats:
    """The local variability in bpm, for each second."""
    each_second = rate[:: round(RATE_HZ)]
    return running_median(np.abs(each_second - running_median(each_second, TREND_S)), AROUND_S)


def _excursions(
    kind: EpisodeKind, height: Floats, variability: Floats, limit: float
) -> list[Episode]:
    """``limit`` is the minimum height in bpm. The minimum duration and the onset scale with it."""
    scale = limit / EXCURSION_BPM
    found: list[Episode] = []
    spans = runs(height > scale * ONSET_BPM)
    for start, stop in spans[np.diff(spans)[:, 0] > scale * EXCURSION_S * RATE_HZ].tolist():
        each = episode_of(kind, height, start, stop)
        least_area = BEATS_PER_BPM[kind] * variability[int((each.start_s + each.end_s) / 2)]
        is_large = each.depth > limit and each.area >= scale**2 * min(least_area, CERTAIN_BEATS)
        is_gradual = kind == "acceleration" and _rise_s(height, start, stop, limit) >= RISE_S
        if is_large and not is_gradual and each.end_s - each.start_s < LONGEST_EXCURSION_S:
            if found and each.start_s - found[-1].end_s <= JOINED_S:
                each = episode_of(kind, height, found.pop().samples.start, stop)
            found.append(each)
    return found


def _rise_s(height: Floats, start: int, stop: int, limit: float) -> float:
    """The time to the first peak. A rise out of a dip counts from ONSET_BPM above the dip."""
    half, part = samples(AHEAD_S / 2, RATE_HZ), height[start:stop]
    ahead = scipy.ndimage.maximum_filter1d(part, 2 * half + 1, origin=-half, mode="nearest")
    peak = np.argmax((part > limit) & (part >= NEAR_PEAK * ahead))
    before = np.nan_to_num(height[max(start - samples(RISE_S, RATE_HZ), 0) : start + 1])
    climb = scipy.ndimage.gaussian_filter1d(before, CLIMB_S * RATE_HZ, mode="nearest")
    climb = climb[np.flatnonzero(np.diff(climb) <= 0).max(initial=0) :]
    earlier = np.sum(climb > climb[0] + ONSET_BPM) if climb[0] < -ONSET_BPM else 0
    return float(earlier + peak) / RATE_HZ


def _sustained(kind: EpisodeKind, excess: Floats, baseline_excess: Floats) -> Iterator[Episode]:
    """Stretches beyond a rate limit. Brief returns within ordinary variability don't end one."""
    width = samples(SUSTAINED_S, RATE_HZ) + 1

    def is_mostly_over(limit: float) -> Mask:
        is_over = np.nan_to_num(excess, nan=-1) > limit
        return scipy.ndimage.uniform_filter1d(is_over.astype(float), width, mode="mirror") > 0.5

    beyond = is_mostly_over(0) | ((baseline_excess > 0) & is_mostly_over(-EXCURSION_BPM))
    for start, stop in runs(beyond & np.isfinite(excess)).tolist():
        over = (start + np.flatnonzero(excess[start:stop] > 0)).tolist()
        if len(over) >= SUSTAINED_S * RATE_HZ:
            yield episode_of(kind, excess, over[0], over[-1] + 1)


def _irregular(beats: Floats, intervals: Floats, rate: Floats) -> Mask:
    jumps = np.abs(np.diff(np.log(intervals), prepend=np.nan)) > JUMP
    jumps &= intervals < IRREGULAR_SHARE * IRREGULAR_S / 2  # ignore isolated pauses
    jumping = held(rate.size, beats, jumps.astype(float)) == 1
    share = moving_mean(jumping.astype(float), samples(IRREGULAR_S, RATE_HZ))
    return (share > IRREGULAR_SHARE) & np.isfinite(rate)


def timed(fall: Episode, depth: Floats, peaks: Floats, ends: Floats) -> Episode:
    """A deceleration with its nadir, its lag and its timing: early, late or variable (NICHD 2008).

    It has no timing if it is prolonged, if its fall is lost, or if it is gradual and no
    contraction is near. ``depth`` is the baseline less the rate, and ``peaks`` and ``ends`` are
    the times of the contractions.
    """
    first = max(fall.samples.start - samples(ABRUPT_S, RATE_HZ), 0)
    part = depth[first : fall.samples.stop]
    lost = np.isnan(part)
    start = fall.samples.start - first
    curve = filtering.bridged(part[None], lost[None])[0]
    curve = scipy.ndimage.gaussian_filter1d(curve, NADIR_SMOOTHING_S * RATE_HZ)
    deepest = start + int(np.argmax(curve[start:]))
    # A monotonic fit, so that a brief dip on the way down doesn't end the fall early.
    top = int(np.argmin(curve[: start + 1]))
    flank = scipy.optimize.isotonic_regression(curve[top : deepest + 1]).x
    onset, bottom = top + np.searchsorted(flank, np.multiply(FLANK, curve[deepest]))
    below = np.maximum(curve[start:] - FLANK[1] * curve[deepest], 0)
    nadir_s = fall.start_s + float(np.average(np.arange(below.size), weights=below)) / RATE_HZ

    nearest = int(np.searchsorted(peaks, nadir_s + LATE_S, "right")) - 1
    is_near = nearest >= 0 and fall.start_s <= ends[nearest] + LATEST_ONSET_S
    lag_s = nadir_s - float(peaks[nearest]) if is_near else np.nan
    if fall.is_prolonged or lost[onset : bottom + 1].mean() > LEAST_KNOWN:
        timing = ""
    elif min((bottom - onset) / RATE_HZ, nadir_s - fall.start_s) < FLANK_SHARE * ABRUPT_S:
        timing = "variable"
    elif is_near:
        timing = "late" if lag_s > LATE_S else "early"
    else:
        timing = ""
    return fall._replace(timing=timing, nadir_s=nadir_s, lag_s=lag_s)
