"""The rhythm, beat by beat: labels, normal intervals, and the patterns of premature beats."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from nsca_core.arrays import Floats, Mask
from nsca_core.measures.arrhythmia import find_arrhythmias
from nsca_core.measures.episodes import EXCURSION_S, LONGEST_BRIDGED_S, Episode, EpisodeKind
from nsca_core.measures.heart_rate import NORMAL_BPM
from nsca_core.measures.pauses import (
    LONG,
    NEIGHBOURS,
    SUSTAINED,
    cycles_in,
    find_pauses,
    usual_cycle,
)
from nsca_core.signals.windows import covering, follows, running_median, runs, shifted, widened

ARRHYTHMIAS: tuple[EpisodeKind, ...] = ("tachyarrhythmia", "bradyarrhythmia")
# In order of precedence: a beat gets the first label that applies.
LABELS = ("doubtful", "other_shape", *ARRHYTHMIAS, "premature", "after_pause", "normal")

MINUTE = 141  # intervals in about a minute
# An interval is abnormal if it differs from the local median by CHANGES times the median
# beat-to-beat change. This margin is clipped to between two shares of the median interval.
CHANGES, LEAST_SHARE, MOST_SHARE = 6.0, 0.1, 0.15
PREMATURE = 0.2  # a normal interval is within this share of the local median
RECOVERY = 1.1  # the interval after premature beats is at least this many times the last of them
DIP, DIP_FLANK = 0.2, 0.05  # a dip's peak and edges, as shares above the one-minute median interval

FEWEST_CYCLES, SHORTEST_RUN = 3, 3
# For each pattern, the beats from one premature beat to the next, and the fewest premature beats.
PATTERNS: dict[EpisodeKind, tuple[int, int]] = {
    "premature_run": (1, SHORTEST_RUN),
    "bigeminy": (2, FEWEST_CYCLES),
    "trigeminy": (3, FEWEST_CYCLES),
}
# A pause is compensatory if the beat after it falls on time, to within the sinus rate's drift.
# If it comes earlier, the premature beat has reset the sinus node.
COMPENSATORY = 0.97
SINUS_CYCLES = 5  # normal intervals around a premature beat, whose median is the cycle there


@dataclass(frozen=True)
class Rhythm:
    """Per-beat arrays. A value for an interval is stored at the beat that ends it.

    ``timing`` is the label from the intervals alone, ignoring shape and confidence.
    """

    beats: Floats
    intervals: Floats
    labels: NDArray[Any]
    timing: NDArray[Any]
    pause: Mask
    relabelled: Mask  # by a person

    @property
    def premature(self) -> Mask:
        return self.timing == "premature"

    @property
    def ectopic(self) -> Mask:
        """Ectopic beats. An atypical QRS that comes on time is more likely an artefact."""
        return self.premature | ((self.labels == "other_shape") & (self.pause | self.relabelled))

    @cached_property
    def arrhythmic(self) -> Mask:
        """The intervals of arrhythmias, and the one at each end that may belong to both rhythms."""
        return widened(np.isin(self.timing, ARRHYTHMIAS), 1)

    @property
    def sinus_intervals(self) -> Floats:
        """NaN in pauses and arrhythmias. Premature beats stay, since they soon average out."""
        return np.where(self.pause | self.arrhythmic, np.nan, self.intervals)

    @cached_property
    def normal(self) -> Mask:
        """The normal-to-normal intervals."""
        is_normal = self.labels == "normal"
        intervals = self.sinus_intervals
        usual = running_median(intervals, NEIGHBOURS // 2 + 1)
        is_usual = np.abs(intervals / usual - 1) <= PREMATURE
        is_usual &= ~_brief_dips(self.beats, intervals)
        return is_normal & follows(is_normal) & is_usual

    @cached_property
    def known_s(self) -> float:
        """The time in known intervals, less those whose beats a person has called doubtful."""
        is_rejected = self.relabelled & (self.labels == "doubtful")
        return float(np.nansum(self.intervals[~is_rejected]))

    @property
    def sustained_rates(self) -> Floats:
        """The mean rate of each SUSTAINED consecutive intervals, skipping pauses and losses."""
        intervals = self.intervals[np.isfinite(self.intervals) & ~self.pause]
        if intervals.size < SUSTAINED:
            return np.empty(0)
        return 60 / sliding_window_view(intervals, SUSTAINED).mean(axis=1)

    def part(self, beats: slice) -> "Rhythm":
        return Rhythm(*(getattr(self, each.name)[beats] for each in fields(self)))

    def with_shapes(self, other_shape: Mask) -> "Rhythm":
        is_open = (self.labels != "doubtful") & ~self.relabelled
        return replace(self, labels=np.where(other_shape & is_open, "other_shape", self.labels))

    def episodes(self) -> Iterator[Episode]:
        """Each pause, and each arrhythmia with its distance from the normal range."""
        for end in np.flatnonzero(self.pause):
            yield Episode(float(self.beats[end - 1]), float(self.beats[end]), "pause")
        # An arrhythmia continues across pauses and short losses.
        known = np.flatnonzero(np.isfinite(self.intervals) & ~self.pause)
        for kind, sign, limit in zip(ARRHYTHMIAS, (1, -1), NORMAL_BPM[::-1], strict=True):
            for start, stop in runs(self.timing[known] == kind).tolist():
                run = known[start:stop]
                skipped_s = np.diff(self.beats[run]) - self.intervals[run[1:]]
                for part in np.split(run, 1 + np.flatnonzero(skipped_s > LONGEST_BRIDGED_S)):
                    lengths, span = self.intervals[part], self.beats[[part[0] - 1, part[-1]]]
                    depth = max(sign * (60 / float(np.median(lengths)) - limit), 0.0)
                    area = max(sign * (part.size - limit * float(lengths.sum()) / 60), 0)
                    yield Episode(float(span[0]), float(span[1]), kind, depth, area)


def read_rhythm(
    beats: Floats, intervals: Floats, doubtful: Mask, chosen: NDArray[Any] | None = None
) -> Rhythm:
    """Label the beats by their timing.

    Args:
        beats: Their times in seconds.
        intervals: The time since the beat before; NaN after lost signal.
        doubtful: The beats of low confidence.
        chosen: A person's label for each beat, or an empty string.
    """
    given = np.full(beats.size, "") if chosen is None else chosen
    relabelled = given != ""

    def decided(label: str, found: Mask) -> Mask:
        return np.where(relabelled & (given != "other_shape"), given == label, found)

    pause = find_pauses(intervals)
    doubtful = np.where(relabelled, given == "doubtful", doubtful)
    fast, slow = find_arrhythmias(beats, np.where(pause, np.nan, intervals))
    fast, slow = decided("tachyarrhythmia", fast), decided("bradyarrhythmia", slow)
    early, late = _early_and_late(np.where(widened(fast | slow, 1), np.nan, intervals))
    premature = decided("premature", early & ~doubtful & ~follows(doubtful))
    late = decided("after_pause", late | pause | follows(premature))
    declared = given == "after_pause"
    if declared.any():
        pause |= declared & (cycles_in(intervals) > LONG)
    pause &= late
    fast, slow = (each & np.isfinite(intervals) & ~pause for each in (fast, slow))
    timing = np.select([fast, slow, premature, late], LABELS[2:-1], "normal")
    labels = np.select([relabelled, doubtful], [given, "doubtful"], timing)
    return Rhythm(beats, intervals, labels, timing, pause, relabelled)


def _early_and_late(intervals: Floats) -> tuple[Mask, Mask]:
    """Which beats are premature, and which end a single long interval."""
    before, after = shifted(intervals, 1), shifted(intervals, -1)
    usual = usual_cycle(intervals)
    change = running_median(np.abs(intervals - before), NEIGHBOURS)
    margin = np.clip(CHANGES * change / usual, LEAST_SHARE, MOST_SHARE)
    premature = np.zeros(intervals.size, dtype=bool)
    for start, stop in runs(intervals < (1 - margin) * usual).tolist():
        # A sinus acceleration can shorten the interval as much, but not within one beat.
        sudden = not intervals[start] > (1 - margin[start]) * before[start]
        premature[start:stop] = sudden and not after[stop - 1] < intervals[stop - 1] * RECOVERY
    alone = ~(np.fmax(before, after) > intervals / (1 + margin))
    return premature, (intervals > (1 + margin) * usual) & alone


def _brief_dips(beats: Floats, intervals: Floats) -> Mask:
    """Falls of the rate that are deep, but too brief for a deceleration."""
    excess = intervals / running_median(intervals, MINUTE) - 1
    spans = [
        (start, stop)
        for start, stop in runs(excess > DIP_FLANK).tolist()
        if excess[start:stop].max() > DIP and beats[stop - 1] - beats[start] < EXCURSION_S
    ]
    return covering(np.reshape(spans, (-1, 2)).astype(int), beats.size)


def ectopic_patterns(rhythm: Rhythm) -> Iterator[Episode]:
    """Bigeminy, trigeminy and runs of premature beats."""
    at = np.flatnonzero(rhythm.premature)
    beats = rhythm.beats
    unbroken = np.diff(np.cumsum(np.isnan(rhythm.sinus_intervals))[at]) == 0
    for kind, (step, fewest) in PATTERNS.items():
        for first, last in runs((np.diff(at) == step) & unbroken).tolist():
            if last - first + 1 >= fewest:
                start, end = max(at[first] - 1, 0), min(at[last] + 1, beats.size - 1)
                yield Episode(float(beats[start]), float(beats[end]), kind)


def coupling_intervals(rhythm: Rhythm) -> Floats:
    """The interval of each premature beat that follows a sinus beat; NaN for other beats."""
    is_first = rhythm.premature & ~follows(rhythm.premature)
    return np.where(is_first, rhythm.intervals, np.nan)


def compensation(rhythm: Rhythm) -> Floats:
    """For each single premature beat, its interval and the next one over two sinus cycles.

    It is NaN where no sinus cycle is near, as in a long bigeminy.
    """
    intervals, is_normal = rhythm.intervals, rhythm.normal
    is_single = shifted(rhythm.premature.astype(float), -1) == 0
    both = np.where(is_single, coupling_intervals(rhythm) + shifted(intervals, -1), np.nan)
    cycle = running_median(np.where(is_normal, intervals, np.nan), SINUS_CYCLES)
    return np.where(widened(is_normal, NEIGHBOURS // 2), both / (2 * cycle), np.nan)
