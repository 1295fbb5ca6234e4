"""Whether an edit applies to a result: both must be of the same recording and the same heart."""

import json
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from math import isclose, nan
from typing import Any

import numpy as np

from nsca.digests import digest
from nsca.storage.corrections.log import Correction, Log
from nsca.storage.store.datasets import Dataset
from nsca_core.arrays import Floats
from nsca_core.errors import Argument, BadRecord
from nsca_core.findings.doubts import LOW_CONFIDENCE
from nsca_core.measures.heart import FetalHeart
from nsca_core.measures.scoring import TOLERANCE_S
from nsca_core.signals.peaks import distance_to_nearest

# Landmarks are a sample of a result's beats, saved with each edit. One matches a beat of a
# different heart by chance 1 time in 4, so more than half of 24 match about 1 time in 500.
LANDMARKS, FEWEST_LANDMARKS, SAME_HEART = 24, 4, 0.5
NEARBY_S = 1.0  # a landmark further than this from every beat is in lost signal, and is ignored
CLEARLY_BETTER = 0.25  # in the share of matched beats: a steady rhythm also matches itself, shifted
OF_A_MONITOR = (
    "monitor_fetal_rate",
    "monitor_fault",
    "monitor_false_probability",
    "monitor_maternal_rate",
)


class Automatic:
    """A record's automatic result, before any edits."""

    def __init__(self, record: Dataset) -> None:
        self.attrs = record.attrs
        prefix = "automatic" if "automatic_beat_time" in record else "fetal"
        of_a_monitor: dict[str, Any] = {n: record[n] for n in OF_A_MONITOR if n in record}
        if "automatic_fault" in record:
            of_a_monitor["monitor_fault"] = record["automatic_fault"]
        self.beats = FetalHeart(
            record[f"{prefix}_beat_time"],
            record[f"{prefix}_beat_confidence"],
            record[f"{prefix}_interval"],
            record["maternal_beat_time"],
            record["maternal_interval"],
            record.attrs["duration"],
            leads=record.length("lead_fault"),
            **of_a_monitor,
        )
        self.beats_key = _beats_key(self.beats.fetal_beat_time.astype(float).tobytes())
        self.is_twin: bool = record.attrs.get("fetuses", 1) > 1
        wanted = json.loads(record.attrs["settings"]).get("beats", {}).get("fetuses", 1)
        self._is_beside_twin: bool = self.is_twin and wanted > 1

    @property
    def key(self) -> str:
        """A digest of what a reviewer sees: the recording, its duration and the beats."""
        return digest(self.attrs["content_key"], self.attrs["duration"], self.beats_key)

    @cached_property
    def origin(self) -> dict[str, Any]:
        """The fields by which a `Correction` refers to this result."""
        times, confidence = self.beats.fetal_beat_time, self.beats.fetal_beat_confidence
        blocks = np.array_split(np.arange(times.size), LANDMARKS)
        most_confident = [block[np.argmax(confidence[block])] for block in blocks if block.size]
        return {
            "content_key": self.attrs["content_key"],
            "samples_key": self.attrs.get("samples_key", ""),
            "duration_s": self.attrs["duration"],
            "start_s": self.attrs.get("start", 0.0),
            "beats_key": self.beats_key,
            "landmarks_s": tuple(times[most_confident].round(3).tolist()),
            "of_twins": self.is_twin,
            "beside_twin": self._is_beside_twin,
        }

    def obstacles(self, log: Log) -> dict[str, str]:
        """Why each edit that doesn't apply to this result is held back, by its id."""
        judged = ((group, self.obstacle(group, log)) for group in by_origin(log.edits))
        return {edit.id: why for group, why in judged if why for edit in group}

    def applied(self, log: Log) -> list[Correction]:
        obstacles = self.obstacles(log)
        return [edit for edit in log.standing if edit.id not in obstacles]

    def obstacle(self, group: Sequence[Correction], log: Log) -> str:
        """Why edits that were made on one result don't apply to this one; empty if they do."""
        first = group[0]
        if first.content_key != self.attrs["content_key"]:
            return "the recording has changed since"
        if not isclose(first.start_s, self.attrs.get("start", 0.0), abs_tol=0.002):
            return "the recording is now read from another start"
        if not isclose(first.duration_s, self.attrs["duration"], abs_tol=0.02):
            return "the recording is now read at another sampling rate, or to another end"
        standing = [edit for edit in group if edit.id not in log.withdrawals]
        imported = next((edit.beats_s for edit in reversed(standing) if edit.beats_s), ())
        placed = [time_s for edit in standing for time_s in edit.placed_s]
        if imported and self._is_beside_twin and not first.beside_twin:
            return self._twin_obstacle(imported)  # the import may be of the other twin's beats
        if first.beats_key == self.beats_key:
            return ""
        if first.of_twins or self.is_twin:
            return self._twin_obstacle(imported, first.landmarks_s or (() if imported else placed))
        differs = self._agreement(first.landmarks_s, LOW_CONFIDENCE) <= SAME_HEART
        fits = bool(imported) or not differs or self._agreement(placed, LOW_CONFIDENCE) > SAME_HEART
        return "" if fits else "this result now follows another heart"

    def delay_since(self, edit: Correction) -> float:
        """The median shift of the beat times since the edit was made, in seconds."""
        if edit.beats_key == self.beats_key or edit.upon:
            return 0.0
        beats = self.beats.fetal_beat_time
        delays = -distance_to_nearest(np.array(edit.landmarks_s), beats)
        delays = delays[np.abs(delays) < TOLERANCE_S]
        return float(np.median(delays)) if delays.size >= FEWEST_LANDMARKS else 0.0

    def _twin_obstacle(self, *kinds_of_marks: Sequence[float]) -> str:
        """The obstacle for twins: one set of marks must match the beats, unless all are short."""
        usable = [marks for marks in kinds_of_marks if len(marks) >= FEWEST_LANDMARKS]
        fits = not usable or any(self._agreement(marks, 0) > SAME_HEART for marks in usable)
        return "" if fits else "this result now follows the other twin"

    def _agreement(self, marks: Sequence[float], least_confidence: float) -> float:
        """The share of the marks near confident beats that match a beat; NaN if too few are."""
        beats, times = self.beats.fetal_beat_time, np.array(marks)
        confident = beats[self.beats.fetal_beat_confidence >= least_confidence]
        times = times[np.abs(distance_to_nearest(times, confident)) < NEARBY_S]
        return share_matched(times, beats) if times.size >= FEWEST_LANDMARKS else nan


def share_matched(times: Floats, beats: Floats) -> float:
    return float(
        np.sum(np.abs(distance_to_nearest(times, beats)) < TOLERANCE_S) / (times.size or 1)
    )


def in_record_time(beats: Floats, record: Dataset, times_from: str | None) -> Floats:
    """Imported beats, counted from the start of a record that may be a part of its recording.

    Reference files count from the start of the ``recording``, and exported lists from that of the
    ``part``. Unless ``times_from`` says which, the record's own beats have to tell.
    """
    start_s, duration_s = record.attrs.get("start", 0.0), record.attrs["duration"]
    shifted = beats - start_s
    readings = {"part": beats, "recording": shifted[(shifted >= 0) & (shifted <= duration_s)]}
    if times_from or not start_s:
        return readings[times_from or "part"]
    own = Automatic(record).beats.fetal_beat_time
    shares = {name: share_matched(own, each) if each.size else 0 for name, each in readings.items()}
    worse, better = sorted(shares, key=shares.__getitem__)
    if shares[better] > max(SAME_HEART, shares[worse] + CLEARLY_BETTER):
        return readings[better]
    if beats.max(initial=0) > duration_s and shares["recording"] > SAME_HEART:
        return readings["recording"]
    raise BadRecord(
        f"The record starts {start_s:g} s into its recording, and it isn't clear where these times "
        "count from. Give ",
        Argument("times_from"),
        " as part or as recording.",
    )


def by_origin(edits: Iterable[Correction]) -> list[list[Correction]]:
    """Group the edits by the result, or the imported beats, on which they were made."""
    groups: dict[object, list[Correction]] = {}
    origins: dict[str, object] = {}
    for edit in edits:
        own = edit.content_key, edit.start_s, edit.duration_s, edit.beats_key, edit.beside_twin
        origins[edit.id] = origins.get(edit.upon, own)
        groups.setdefault(origins[edit.id], []).append(edit)
    return list(groups.values())


@lru_cache(maxsize=4)  # hashing a day's beats takes 0.1 s
def _beats_key(beats: bytes) -> str:
    return digest(np.frombuffer(beats).round(3).tolist())
