"""A record's result, from those of its stages: its variables, and its row of the catalogue."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from nsca.storage.recordings.inputs import Header
from nsca.storage.store.arrays import Column, Stream, texts, time_axis
from nsca.storage.store.catalog import Row, row_from
from nsca.storage.store.stages import attributes_of, columns_of
from nsca_core.arrays import WORKING_HZ
from nsca_core.signals.segments import cut
from nsca_core.stages.beats import Beats
from nsca_core.stages.stitch import Stitched, ecg_length, joined_ecg


def record_columns(
    header: Header, whole: Stitched, others: Sequence[Any], beats: Iterable[Beats]
) -> dict[str, Column]:
    """``others`` are the record's further stages. The fetal ECG comes a segment at a time."""
    length = ecg_length(whole.duration_s)
    pieces = joined_ecg(cut(header.duration_s), beats, whole.polarities)
    ecg, faults = Stream(length, np.float32, pieces), texts(whole.lead_faults)
    columns = {
        "time": time_axis("time", length, WORKING_HZ),
        "fetal_ecg": Column(("time",), ecg, "uV", "Fetal ECG, at its size in the best lead"),
        "lead_fault": Column(("lead",), faults, "1", "What is wrong with the lead"),
    }
    for each in (whole, *others):
        columns |= columns_of(each, header.leads)
    return columns


def record_row(
    header: Header, whole: Stitched, others: Sequence[Any], identity: Mapping[str, str]
) -> Row:
    """``identity`` has the fields that say where the row came from."""
    found = {name: value for each in others for name, value in attributes_of(each).items()}
    notes = (whole.reason, *header.notes, *whole.remarks(header.leads), *found.get("notes", ()))
    summary = {
        "status": whole.status,
        "message": " ".join(notes).strip(),
        "duration": whole.duration_s,
        "fetal_beat_count": float(whole.fetal_beat_time.size),
    }
    known = {name: value for name, value in found.items() if value is not None}
    return row_from({**known, **identity, **summary})


def record_attributes(header: Header, method: str) -> dict[str, Any]:
    return {
        "method": method,
        "fs_hz": WORKING_HZ,
        "source_fs_hz": header.fs,
        "channel_roles": json.dumps(header.roles),
    }
