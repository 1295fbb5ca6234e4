"""One fetal heart over a whole record, and which of its intervals count as lost signal."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import scipy
from numpy.typing import ArrayLike

from nsca_core.arrays import RATE_HZ, Floats, Integers, Mask, Variable
from nsca_core.measures.heart_rate import NEARLY_AS_LONG, SLOW_BPM, SLOWEST_FETAL_S
from nsca_core.measures.monitor_faults import (
    FALSE_SIGNALS,
    LONG_S,
    NEAR_S,
    UNCONFIRMED,
    Fault,
    stretches_of,
)
from nsca_core.measures.pauses import LONGEST_PAUSE_S, find_pauses, has_room_for_a_sinus_beat
from nsca_core.notes import Note, Notes
from nsca_core.settings import BeatSettings
from nsca_core.signals.windows import holds_any

OK, NO_FETAL_SIGNAL, FAILED = "ok", "no_fetal_signal", "failed"  # the status of a record
# A longer interval is lost signal, unless it is a known pause or its NEIGHBOURS are nearly as long.
LONGEST_FETAL_S, LONGEST_MATERNAL_S = 1.35, 2.0
NEIGHBOURS = 5
LEAST_COVERED = 0.5  # a record with a fetal rate for less of its time gets a note
FAULTS = "Why a sample is left out: " + ", ".join(f"{each} {each.name.lower()}" for each in Fault)


@dataclass(frozen=True)
class FetalHeart:
    """One fetus over the whole record. ``fetuses`` is the number that were found.

    ``choices`` has this fetus's index in each segment's `Beats`, or -1 where it is absent. A
    monitor's trace has rates and no beats.
    """

    fetal_beat_time: Annotated[Floats, Variable("fetal_beat", "s", "Time of each fetal R peak")]
    fetal_beat_confidence: Annotated[
        Floats, Variable("fetal_beat", "1", "Confidence that the beat is true, from 0 to 1")
    ]
    fetal_interval: Annotated[
        Floats, Variable("fetal_beat", "s", "Time since the last beat; NaN after lost signal")
    ]
    maternal_beat_time: Annotated[
        Floats, Variable("maternal_beat", "s", "Time of each maternal R peak")
    ]
    maternal_interval: Annotated[
        Floats, Variable("maternal_beat", "s", "Time since the last beat; NaN after lost signal")
    ]
    duration_s: float
    choices: tuple[int, ...] = ()
    polarities: tuple[int, ...] = ()
    fetuses: int = 1
    reason: str = ""
    leads: int = 0
    notes: Notes = ()
    monitor_fetal_rate: Annotated[
        Floats | None, Variable("rate_time", "bpm", "The monitor's fetal rate, with its faults")
    ] = None
    monitor_fault: Annotated[Integers | None, Variable("rate_time", "1", FAULTS)] = None
    monitor_false_probability: Annotated[
        Floats | None, Variable("rate_time", "1", "Probability that the rate is not the fetus's")
    ] = None
    monitor_maternal_rate: Annotated[
        Floats | None, Variable("rate_time", "bpm", "The monitor's maternal rate")
    ] = None

    @property
    def trace(self) -> Floats:
        """A monitor's fetal rate without its faults; empty for other records."""
        if self.monitor_fetal_rate is None:
            return np.empty(0)
        return np.where(self.monitor_fault == Fault.NONE, self.monitor_fetal_rate, np.nan)

    @property
    def is_false(self) -> Mask:
        """Which samples of a monitor's trace are left out as false, by the network or a person."""
        assert self.monitor_fault is not None
        return np.isin(self.monitor_fault, FALSE_SIGNALS)

    @property
    def possible_bradycardias(self) -> list[Integers]:
        """The samples of each long, slow false signal that nothing else confirms."""
        if self.monitor_fault is None or self.monitor_fetal_rate is None:
            return []
        is_unconfirmed = np.isin(self.monitor_fault, UNCONFIRMED)
        stretches = stretches_of(is_unconfirmed & (self.monitor_fetal_rate < SLOW_BPM), NEAR_S)
        return [each for each in stretches if each.size >= LONG_S * RATE_HZ]

    @property
    def is_trace(self) -> bool:
        """Whether it comes from a monitor's trace, and so has no beats."""
        return self.monitor_fetal_rate is not None

    @property
    def status(self) -> str:
        has_rate = self.fetal_beat_time.size or np.isfinite(self.trace).any()
        return OK if has_rate else NO_FETAL_SIGNAL


def from_beats(beats: Floats, duration_s: float) -> FetalHeart:
    """A heart of which only the beats are known.

    Without the signal, a long interval counts as lost if a sinus beat would fit in it.
    """
    nothing = np.empty(0)
    gaps = np.diff(beats, prepend=np.nan)
    is_long = find_pauses(gaps)
    lengths = fetal_intervals(beats, breaks=nothing)
    lengths[is_long & has_room_for_a_sinus_beat(gaps)] = np.nan
    count = int(np.sum((is_long | np.isnan(lengths))[1:]))
    notes = (Note("long_intervals", {"count": count}),) if count else ()
    confidence = np.ones(beats.size)
    return FetalHeart(beats, confidence, lengths, nothing, nothing, duration_s, notes=notes)


def without_beats(duration_s: float) -> FetalHeart:
    return replace(from_beats(np.empty(0), duration_s), fetuses=0)


def coverage_notes(covered: float) -> Iterator[Note]:
    """A note, if the fetal rate covers only a low share of the time."""
    if covered < LEAST_COVERED:
        yield Note("signal_lost", {"share": min(1 - covered, 0.99)})


def twin_notes(fetuses: int, settings: BeatSettings) -> Iterator[Note]:
    """A note, if the number of fetuses isn't the expected one."""
    if fetuses and fetuses != settings.fetuses:
        yield Note("second_fetus" if fetuses > settings.fetuses else "twin_not_found")


def longest_fetal_s(usual_s: Floats | float) -> Floats:
    """The longest interval that doesn't count as signal loss, given the usual interval."""
    return np.fmin(np.fmax(NEARLY_AS_LONG * usual_s, LONGEST_FETAL_S), SLOWEST_FETAL_S)


def fetal_intervals(beats: Floats, breaks: Floats, pauses: ArrayLike = ()) -> Floats:
    """As `intervals`, for a fetal heart. ``pauses`` lie in intervals that hold no beat."""
    lengths = intervals(beats, LONGEST_PAUSE_S, breaks)
    usual = scipy.ndimage.median_filter(np.nan_to_num(lengths), NEIGHBOURS, mode="mirror")
    return np.where((lengths <= longest_fetal_s(usual)) | holds_any(beats, pauses), lengths, np.nan)


def intervals(beats: Floats, longest_s: float, breaks: Floats) -> Floats:
    """Each beat's distance from the one before, or NaN where that is too long or spans a break."""
    lengths = np.diff(beats, prepend=np.nan)
    return np.where(~holds_any(beats, breaks) & (lengths <= longest_s), lengths, np.nan)
