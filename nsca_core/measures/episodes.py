"""Episodes in the fetal heart rate. They describe the trace, and are no diagnoses."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nsca_core.arrays import Floats, Mask, samples
from nsca_core.measures.heart_rate import RATE_HZ, held
from nsca_core.signals.windows import moving_mean, runs

# FIGO 2015: more than 15 bpm from the baseline and longer than 15 s, but under ten minutes. An
# acceleration peaks within 30 s of its onset.
EXCURSION_BPM, EXCURSION_S, LONGEST_EXCURSION_S, RISE_S = 15.0, 15.0, 600.0, 30.0
ONSET_BPM = 3.0  # where a trace with ordinary variability has left the baseline
NEAR_PEAK = 0.9  # on a plateau the highest sample is a matter of chance
NORMAL_BPM = (110.0, 160.0)  # FIGO's normal range
SUSTAINED_S = 60.0  # longer than most accelerations and decelerations
# Irregular: over ten seconds, a quarter of the time lies in intervals that jump by 15 % or more.
JUMP, IRREGULAR_SHARE, IRREGULAR_S = 0.15, 0.25, 10.0


class Episode(NamedTuple):
    start_s: float
    end_s: float
    kind: str


def find_episodes(
    rate: Floats, baseline: Floats, beats: Floats, intervals: Floats
) -> list[Episode]:
    """All episodes, by their start, from the smoothed rate. Lost signal ends an episode."""
    found = [
        *_excursions("acceleration", rate - baseline, RISE_S),
        *_excursions("deceleration", baseline - rate, np.inf),
        *_lasting("bradycardia", rate < NORMAL_BPM[0], SUSTAINED_S),
        *_lasting("tachycardia", rate > NORMAL_BPM[1], SUSTAINED_S),
        *_lasting("irregular_rhythm", _irregular(beats, intervals, rate), IRREGULAR_S),
    ]
    return sorted(found)


def _excursions(kind: str, height: Floats, rise_s: float) -> Iterator[Episode]:
    for start, stop in runs(height > ONSET_BPM).tolist():
        part = height[start:stop]
        lasts = EXCURSION_S < part.size / RATE_HZ < LONGEST_EXCURSION_S
        abrupt = np.argmax(part >= NEAR_PEAK * part.max()) / RATE_HZ < rise_s
        if lasts and abrupt and part.max() > EXCURSION_BPM:
            yield Episode(start / RATE_HZ, stop / RATE_HZ, kind)


def _lasting(kind: str, mask: Mask, shortest_s: float) -> Iterator[Episode]:
    for start_s, end_s in (runs(mask) / RATE_HZ).tolist():
        if end_s - start_s >= shortest_s:
            yield Episode(start_s, end_s, kind)


def _irregular(beats: Floats, intervals: Floats, rate: Floats) -> Mask:
    jumps = np.abs(np.diff(np.log(intervals), prepend=np.nan)) > JUMP
    jumping = held(np.arange(rate.size) / RATE_HZ, beats, jumps.astype(float)) == 1
    share = moving_mean(jumping.astype(float), samples(IRREGULAR_S, RATE_HZ))
    return (share > IRREGULAR_SHARE) & np.isfinite(rate)
