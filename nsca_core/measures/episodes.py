"""Episodes in the fetal heart rate. They describe the trace, and are not diagnoses."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import scipy

from nsca_core.arrays import Floats, Mask, samples
from nsca_core.measures.heart_rate import RATE_HZ, bridged, held
from nsca_core.measures.pauses import is_steady
from nsca_core.measures.rate_limits import NORMAL_BPM
from nsca_core.signals.windows import moving_mean, runs

# FIGO 2015: more than 15 bpm from the baseline and longer than 15 s, but under ten minutes. A
# deceleration of more than three minutes is prolonged.
EXCURSION_BPM, EXCURSION_S, LONGEST_EXCURSION_S, PROLONGED_S = 15.0, 15.0, 600.0, 180.0
ONSET_BPM = 5.0  # an excursion starts this far from the baseline, beyond ordinary variability
RISE_S, NEAR_PEAK = 30.0, 0.9  # an acceleration must get near its peak within this time
LONGEST_BRIDGED_S, LEAST_KNOWN = 15.0, 0.5  # an episode may span short losses, up to half of it
SUSTAINED_S = 60.0  # longer than most accelerations and decelerations
# Irregular: over ten seconds, a quarter of the time lies in intervals that jump by 15 % or more.
JUMP, IRREGULAR_SHARE, IRREGULAR_S = 0.15, 0.25, 10.0


class Episode(NamedTuple):
    """``depth`` is the largest distance from the baseline, or from the normal range, in bpm.

    ``area`` is the integral of that distance, in beats.
    """

    start_s: float
    end_s: float
    kind: str
    depth: float = np.nan
    area: float = np.nan

    @property
    def samples(self) -> slice:
        """Its place in a trace at 4 Hz."""
        return slice(round(self.start_s * RATE_HZ), round(self.end_s * RATE_HZ))

    @property
    def is_prolonged(self) -> bool:
        excursion = self.kind in ("acceleration", "deceleration")
        return excursion and self.end_s - self.start_s > PROLONGED_S


def find_episodes(
    rate: Floats,
    baseline: Floats,
    beats: Floats,
    intervals: Floats,
    arrhythmic: Mask | bool = False,
) -> list[Episode]:
    """The episodes of the smoothed rate, by their start.

    No acceleration or deceleration reaches into the ``arrhythmic`` samples.
    """
    known, rate = np.isfinite(rate), bridged(rate, LONGEST_BRIDGED_S)
    low, high = NORMAL_BPM
    height = np.where(arrhythmic, np.nan, rate - baseline)
    # Ectopic beats can lift the mean rate too. It is a sign of health only in mostly steady ones.
    unsteady = held(rate.size, beats, np.where(is_steady(intervals), 0, intervals)) > 0
    rises = _excursions("acceleration", height, RISE_S)
    found = [
        *(each for each in rises if unsteady[each.samples].mean() < 0.5),
        *_excursions("deceleration", -height, np.inf),
        *_sustained("bradycardia", low - rate, low - baseline),
        *_sustained("tachycardia", rate - high, baseline - high),
    ]
    found = [each for each in found if known[each.samples].mean() >= LEAST_KNOWN]
    spans = (runs(_irregular(beats, intervals, rate)) / RATE_HZ).tolist()
    found += (Episode(a, b, "irregular_rhythm") for a, b in spans if b - a >= IRREGULAR_S)
    return sorted(found)


def seconds_beyond(kind: str, episodes: Iterable[Episode], rate: Floats) -> float:
    """How long the rate is outside the normal range, within the bradycardias or tachycardias."""
    rate = bridged(rate, LONGEST_BRIDGED_S)
    is_beyond = rate < NORMAL_BPM[0] if kind == "bradycardia" else rate > NORMAL_BPM[1]
    return float(sum(is_beyond[e.samples].sum() for e in episodes if e.kind == kind) / RATE_HZ)


def _episode(kind: str, height: Floats, start: int, stop: int) -> Episode:
    part = np.maximum(height[start:stop], 0)
    area = float(part.sum() / RATE_HZ / 60)
    return Episode(start / RATE_HZ, stop / RATE_HZ, kind, float(part.max()), area)


def _excursions(kind: str, height: Floats, rise_s: float) -> Iterator[Episode]:
    for start, stop in runs(height > ONSET_BPM).tolist():
        part = height[start:stop]
        lasts = EXCURSION_S < part.size / RATE_HZ < LONGEST_EXCURSION_S
        if lasts and part.max() > EXCURSION_BPM:
            rise = np.argmax(part >= min(NEAR_PEAK * part.max(), EXCURSION_BPM + ONSET_BPM))
            if rise / RATE_HZ < rise_s:
                yield _episode(kind, height, start, stop)


def _sustained(kind: str, excess: Floats, baseline_excess: Floats) -> Iterator[Episode]:
    """Stretches beyond a rate limit. Brief returns within ordinary variability don't end one."""
    width = samples(SUSTAINED_S, RATE_HZ) + 1

    def is_mostly_over(limit: float) -> Mask:
        is_over = np.nan_to_num(excess, nan=-1) > limit
        return scipy.ndimage.uniform_filter1d(is_over * 1.0, width, mode="mirror") > 0.5

    beyond = is_mostly_over(0) | ((baseline_excess > 0) & is_mostly_over(-EXCURSION_BPM))
    for start, stop in runs(beyond & np.isfinite(excess)).tolist():
        over = (start + np.flatnonzero(excess[start:stop] > 0)).tolist()
        if len(over) >= SUSTAINED_S * RATE_HZ:
            yield _episode(kind, excess, over[0], over[-1] + 1)


def _irregular(beats: Floats, intervals: Floats, rate: Floats) -> Mask:
    jumps = np.abs(np.diff(np.log(intervals), prepend=np.nan)) > JUMP
    jumps &= intervals < IRREGULAR_SHARE * IRREGULAR_S / 2  # one pause is no irregular rhythm
    jumping = held(rate.size, beats, jumps.astype(float)) == 1
    share = moving_mean(jumping.astype(float), samples(IRREGULAR_S, RATE_HZ))
    return (share > IRREGULAR_SHARE) & np.isfinite(rate)
