"""Reading a stored result: its unit, labels, episodes, contractions and signals."""

import json
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nsca.errors import Damaged
from nsca.storage.folders import Folder
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.layout import stage_path
from nsca.storage.store.upgrade import NOT_GIVEN
from nsca_core.arrays import COUNTS, MICROVOLTS, WORKING_HZ, Floats, Mask
from nsca_core.findings.summary import note_codes
from nsca_core.measures.episodes import Episode
from nsca_core.signals.segments import cut
from nsca_core.stages.inputs import FILTERED_FOLDER, INNOVATION_FOLDER
from nsca_core.uterus.contractions import Uterus

PRUNED = (
    "The recorded leads are not in the store, since its intermediates were pruned. "
    "`nsca run --force` makes them again."
)
EPISODE_FIELDS = ("start", "end", "kind", "depth", "area", "timing", "nadir", "lag")


def kind_of(record: Dataset) -> str:
    return str(record.attrs["record_kind"])


def unit_of(attrs: Mapping[str, Any]) -> str:
    """The unit of a result's signals."""
    return COUNTS if "no_unit" in note_codes(attrs) else MICROVOLTS


def unit_symbol(attrs: Mapping[str, Any]) -> str:
    return symbol_of(unit_of(attrs))


def symbol_of(unit: str) -> str:
    return unit.replace(MICROVOLTS, "µV")


def labels_of(record: Dataset, beats: Mask | slice = slice(None)) -> NDArray[Any]:
    """The label of each of these beats."""
    return np.array(record["fetal_beat_label"][beats].tolist(), dtype=str)


def stored_episodes(record: Dataset) -> list[Episode]:
    """The episodes and the spells, sorted by start time."""
    episodes = [record[f"episode_{name}"].tolist() for name in EPISODE_FIELDS]
    spells = [record.get(f"spell_{name}").tolist() for name in ("start", "end", "kind")]
    return sorted([*map(Episode, *episodes), *map(Episode, *spells)])


def stored_contractions(record: Dataset) -> Floats:
    """A row for each contraction: its start, peak and end in seconds."""
    return np.column_stack([record.get(f"contraction_{name}") for name in ("start", "peak", "end")])


def uterus_of(record: Dataset) -> Uterus:
    start, peak, end = stored_contractions(record).T
    source = record.attrs.get("contraction_source", "")
    reason = "" if source else why_missing(record.attrs, "contractions")
    return Uterus(record.get("uterine_activity"), start, peak, end, source, reason)


def why_missing(attrs: Mapping[str, Any], measure: str) -> str:
    return str(json.loads(attrs["missing_measures"]).get(measure, NOT_GIVEN))


class Strip:
    """A stretch of a record at the working rate.

    Each signal is read on first use, from only the chunks needed. It is None if it was pruned.
    """

    def __init__(self, store: Folder, record: Dataset, start_s: float, stop_s: float) -> None:
        length = record.length("fetal_ecg")
        first = min(max(round(start_s * WORKING_HZ), 0), length - 1)
        last = min(max(round(stop_s * WORKING_HZ), first + 1), length)
        self._store, self._record, self._span = store, record, (first, last)
        self.start_s = first / WORKING_HZ
        self.fetal_ecg: Floats = record.read("fetal_ecg", first, last)

    @cached_property
    def leads(self) -> Floats | None:
        return _of_stage(self._store, self._record, FILTERED_FOLDER, "signal", *self._span)

    @cached_property
    def without_mother(self) -> Floats | None:
        found = _of_stage(self._store, self._record, INNOVATION_FOLDER, "innovation", *self._span)
        if found is None and "leads_without_mother" in self._record:
            return self._record.read("leads_without_mother", *self._span)
        return found

    @property
    def time(self) -> Floats:
        return self.start_s + np.arange(self.fetal_ecg.size) / WORKING_HZ


def _of_stage(
    store: Folder, record: Dataset, stage: str, name: str, first: int, last: int
) -> Floats | None:
    """A signal from sample ``first`` to ``last``, joined from the segments of a stage."""
    keys = json.loads(record.attrs["inputs"]).get(stage, ())
    pieces = []
    for segment, key in zip(cut(record.attrs["duration"]), keys, strict=False):
        origin, start, stop = (
            round(time_s * WORKING_HZ)
            for time_s in (segment.start_s, segment.own_start_s, segment.own_stop_s)
        )
        start, stop = max(start, first), min(stop, last)
        if start < stop:
            try:
                dataset = Dataset(store, stage_path(stage, key))
                piece = dataset.read(name, start - origin, stop - origin)
            except Damaged:
                return None
            pieces.append(np.pad(piece, [(0, 0), (0, stop - start - piece.shape[1])]))
    return np.hstack(pieces) if pieces else None
