"""The places in a record that a reviewer should look at."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from nsca_core.arrays import RATE_HZ, Floats, Mask
from nsca_core.measures.heart_rate import JUMP_BPM, smoothed
from nsca_core.measures.monitor_faults import Fault
from nsca_core.measures.rhythm import LABELS
from nsca_core.measures.scoring import RATE_TOLERANCE_BPM, TOLERANCE_S
from nsca_core.signals.windows import holds_any, in_spans, runs, widened

LOW_CONFIDENCE = 0.8
SHORTEST_S = 2.0  # of signal loss, or of coinciding fetal and maternal rates
NEAR_S, LONGEST_S = 2.0, 6.0  # nearby doubts are merged while they fit on one strip
BEATS_PER_SECOND = 2  # a rough fetal rate, to weight a stretch that has no beats to count


@dataclass(frozen=True)
class Doubt:
    """A stretch to review. ``weight`` is the number of doubtful beats in it."""

    start_s: float
    end_s: float
    reasons: tuple[str, ...]
    weight: float


class Variables(Protocol):
    """A result's variables by name. One that it doesn't have is empty."""

    def get(self, name: str) -> NDArray[Any]: ...


def doubts_of(result: Variables) -> list[Doubt]:
    """The doubts of a result. A jump of the rate is no doubt where a finding explains it."""
    beats = result.get("fetal_beat_time")
    episodes = np.column_stack([result.get("episode_start"), result.get("episode_end")])
    is_irregular = in_spans(beats, episodes[result.get("episode_kind") == "irregular_rhythm"])
    labels = np.array(result.get("fetal_beat_label").tolist(), dtype=str)
    is_abnormal = np.isin(labels, [each for each in LABELS if each not in ("normal", "doubtful")])
    faults = result.get("monitor_fault")
    return find_doubts(
        beats=beats,
        confidence=result.get("fetal_beat_confidence"),
        intervals=result.get("fetal_interval"),
        fetal_bpm=result.get("fetal_heart_rate"),
        maternal_bpm=result.get("maternal_heart_rate"),
        reference=result.get("reference_beat_time"),
        unusable=np.column_stack([result.get("unusable_start"), result.get("unusable_end")]),
        explained=widened(is_irregular | is_abnormal, 2),
        left_out=faults > Fault.LOST if faults.size else False,
    )


def find_doubts(
    beats: Floats,
    confidence: Floats,
    intervals: Floats,
    fetal_bpm: Floats,
    maternal_bpm: Floats,
    reference: Floats,
    unusable: Floats,
    explained: Mask | bool = False,
    left_out: Mask | bool = False,
) -> list[Doubt]:
    """The doubts in order of time. The rates are at 4 Hz, and ``unusable`` is ``(span, 2)``.

    Rate jumps are ignored at beats marked as ``explained`` by a rhythm finding. ``left_out``
    marks the samples of a monitor's trace that were recorded, but are faulty.
    """
    jumps = np.abs(np.diff(60 / intervals, prepend=np.nan)) > JUMP_BPM
    usable = ~in_spans(np.arange(fetal_bpm.size) / RATE_HZ, unusable)
    meeting = np.abs(smoothed(fetal_bpm) - smoothed(maternal_bpm)) < RATE_TOLERANCE_BPM
    disputed = np.empty(0)
    if reference.size and beats.size:
        disputed = np.append(_unmatched(beats, reference), _unmatched(reference, beats))
    points = {
        "low confidence": beats[confidence < LOW_CONFIDENCE],
        "a beat may be missing": _middles_of_gaps(beats, intervals, unusable),
        "a jump in rate": beats[jumps & np.logical_not(explained)],
        "differs from the reference": disputed[~in_spans(disputed, unusable)],
    }
    found = [Doubt(at, at, (why,), 1) for why, times in points.items() for at in times.tolist()]
    found += _lasting(meeting, "meets the mother's rate")
    found += _lasting(np.isnan(fetal_bpm) & usable & np.logical_not(left_out), "signal lost")
    found += _lasting(usable & left_out, "left out as faulty")
    return _joined(sorted(found, key=lambda doubt: doubt.start_s))


def _middles_of_gaps(beats: Floats, intervals: Floats, unusable: Floats) -> Floats:
    """The midpoints of signal losses that are too brief to be listed as "signal lost"."""
    gaps = np.diff(beats)
    is_usable = ~holds_any(beats, unusable.mean(axis=1))[1:]
    is_brief = gaps < SHORTEST_S + 1 / RATE_HZ
    return (beats[:-1] + gaps / 2)[np.isnan(intervals[1:]) & is_brief & is_usable]


def _unmatched(times: Floats, others: Floats) -> Floats:
    return times[~in_spans(times, others[:, None] + [-TOLERANCE_S, TOLERANCE_S])]


def _lasting(holds: Mask, why: str) -> list[Doubt]:
    spans = (runs(holds) / RATE_HZ).tolist()
    return [
        Doubt(a, b, (why,), BEATS_PER_SECOND * (b - a)) for a, b in spans if b - a >= SHORTEST_S
    ]


def _joined(doubts: list[Doubt]) -> list[Doubt]:
    places: list[Doubt] = []
    for doubt in doubts:
        last = places[-1] if places else None
        if last and doubt.start_s <= min(last.end_s + NEAR_S, last.start_s + LONGEST_S):
            reasons = tuple(dict.fromkeys(last.reasons + doubt.reasons))
            end_s = max(last.end_s, doubt.end_s)
            places[-1] = Doubt(last.start_s, end_s, reasons, last.weight + doubt.weight)
        else:
            places.append(doubt)
    return places
