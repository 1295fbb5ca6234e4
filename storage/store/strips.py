"""A stretch of a record's signals, from its result and, if they are kept, its intermediates."""

import json
from functools import cached_property

import numpy as np

from nsca.errors import Damaged
from nsca.storage.folders import Folder
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.layout import stage_path
from nsca_core.arrays import WORKING_HZ, Floats
from nsca_core.pipeline.leads import FILTERED_FOLDER, INNOVATION_FOLDER
from nsca_core.signals.segments import cut

PRUNED = (
    "The recorded leads are not in the store, since its intermediates were pruned. "
    "`nsca run --force` makes them again."
)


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
    keys, pieces = json.loads(record.attrs["inputs"]).get(stage, ()), []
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
