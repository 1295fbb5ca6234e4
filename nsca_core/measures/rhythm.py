"""The rhythm, beat by beat: each beat's label, and the intervals that count for variability."""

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
        is_normal, intervals = self.labels == "normal", self.sinus_intervals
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
    """Label the beats by their timing. An interval of NaN is lost signal.

    ``chosen`` has a person's label for some of the beats, and is empty for the others.
    """
    given = np.full(beats.size, "") if chosen is None else chosen
    relabelled = given != ""

    def decided(label: str, found: Mask) -> Mask:
        return np.where(relabelled & (given != "other_shape"), given == label, found)

    pause, doubtful = find_pauses(intervals), np.where(relabelled, given == "doubtful", doubtful)
    fast, slow = map(
        decided, ARRHYTHMIAS, find_arrhythmias(beats, np.where(pause, np.nan, intervals))
    )
    early, late = _early_and_late(np.where(widened(fast | slow, 1), np.nan, intervals))
    premature = decided("premature", early & ~doubtful & ~follows(doubtful))
    late = decided("after_pause", late | pause | follows(premature))
    if (declared := given == "after_pause").any():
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
