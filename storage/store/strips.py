"""A stretch of a record's signals, from its result and, if they are kept, its intermediates."""

import json
from dataclasses import dataclass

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


@dataclass(frozen=True)
class Strip:
    """Signals at the working rate. Those that the store no longer has are None."""

    start_s: float
    fetal_ecg: Floats
    leads: Floats | None
    without_mother: Floats | None

    @property
    def time(self) -> Floats:
        return self.start_s + np.arange(self.fetal_ecg.size) / WORKING_HZ


def read_strip(store: Folder, record: Dataset, start_s: float, stop_s: float) -> Strip:
    """Only the chunks that hold this stretch are read."""
    length = record.length("fetal_ecg")
    first = min(max(round(start_s * WORKING_HZ), 0), length - 1)
    last = min(max(round(stop_s * WORKING_HZ), first + 1), length)
    leads, without_mother = (
        _of_stage(store, record, *source, first, last)
        for source in ((FILTERED_FOLDER, "signal"), (INNOVATION_FOLDER, "innovation"))
    )
    if without_mother is None and "leads_without_mother" in record:
        without_mother = record.read("leads_without_mother", first, last)
    return Strip(first / WORKING_HZ, record.read("fetal_ecg", first, last), leads, without_mother)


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
