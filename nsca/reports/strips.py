"""A few seconds of a record's signals, from its result and, if they are kept, its intermediates."""

import json
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from nsca.storage.errors import Damaged
from nsca.storage.folders import Folder
from nsca.storage.store.datasets import Dataset
from nsca.storage.store.layout import stage_path
from nsca_core.arrays import WORKING_HZ, Floats, samples
from nsca_core.signals.segments import cut

STRIP_S = 6.0


@dataclass(frozen=True)
class Strip:
    start_s: float
    fetal: Floats
    beats: Floats
    lead: str = ""
    input: Floats | None = None
    maternal: Floats | None = None


def best_and_worst(store: Folder, record: Dataset) -> dict[str, Strip]:
    quality, time = record["signal_quality"], record["rate_time"]
    width = min(int(np.searchsorted(time, STRIP_S)), time.size)
    mean = np.convolve(quality, np.full(width, 1 / width), "valid")
    starts = {"best": time[np.argmax(mean)], "worst": time[np.argmin(mean)]}
    return {name: _strip(store, record, float(start_s)) for name, start_s in starts.items()}


def _strip(store: Folder, record: Dataset, start_s: float) -> Strip:
    first, beats = round(start_s * WORKING_HZ), record["fetal_beat_time"]
    fetal = record.read("fetal_ecg", first, first + samples(STRIP_S))
    strip = Strip(start_s, fetal, beats[(beats >= start_s) & (beats < start_s + STRIP_S)])
    segments, inputs = cut(record.attrs["duration"]), json.loads(record.attrs["inputs"])
    number = next(n for n, segment in enumerate(segments) if start_s < segment.own_stop_s)
    first -= round(segments[number].start_s * WORKING_HZ)
    lead = _plainest_lead(record)

    def stored(stage: str, name: str) -> Floats:
        dataset = Dataset(store, stage_path(stage, inputs[stage][number]))
        return dataset.read(name, first, first + fetal.size)[lead]

    with suppress(Damaged, KeyError):  # pruned, or a method that cancels nothing
        leads = stored("peaks", "signal")
        maternal = leads - stored("ekf", "innovation")
        return replace(strip, lead=record["lead"][lead], input=leads, maternal=maternal)
    return strip


def _plainest_lead(record: Dataset) -> int:
    size, noise = np.ptp(record["average_beat"], axis=1), record["average_beat_sd"].mean(axis=1)
    return int(np.argmax(np.nan_to_num(size / (noise + 1e-30))))
