"""A fetus's result, from those of its stages: its variables, and its row of the catalogue."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nsca.storage.store.arrays import Column, Stream, texts, time_axis
from nsca.storage.store.catalog import Row, row_from, twin_name
from nsca.storage.store.conversion import attributes_of, columns_of
from nsca_core.arrays import WORKING_HZ
from nsca_core.pipeline.record import Header
from nsca_core.signals.segments import cut
from nsca_core.stages.measures import Measures
from nsca_core.stages.stitch import Stitched, ecg_length, joined_ecg
from nsca_core.stages.waveform import joined_leads


@dataclass(frozen=True)
class Result:
    """What is stored of one fetus. The row's fields are attributes of the dataset too."""

    row: Row
    columns: dict[str, Column]
    attrs: dict[str, Any]


def results_of(
    header: Header,
    keep_leads: bool,
    stages: Mapping[int, Sequence[str]],
    stage: Callable[[str], Any],
    identity: Mapping[str, str],
    method: str,
) -> list[Result]:
    """The result of the first fetus, and that of a twin if one was asked for and found.

    ``stages`` names the record's stages for each fetus. ``stage`` gives a stage's result by its
    name, or an iterator over the segments' results. ``identity`` has the fields that say where
    the rows came from.
    """
    results = []
    for fetus, names in stages.items():
        whole, *others = map(stage, names)
        if fetus > max(whole.fetuses, 1):
            break
        name = identity["record"] if fetus == 1 else twin_name(identity["record"])
        row = _row(header, whole, others, {**identity, "record": name, "fetus": fetus})
        columns = _signals(header, whole, stage, keep_leads)
        for each in (whole, *others):
            columns |= columns_of(each, header.leads)
        attrs = {
            "method": method,
            "fs_hz": WORKING_HZ,
            "source_fs_hz": header.fs,
            "channel_roles": json.dumps(header.roles),
            **measure_attributes(others[0]),
        }
        results.append(Result(row, columns, attrs))
    return results


def measure_attributes(measures: Measures) -> dict[str, str]:
    return {
        "wave_marks": json.dumps(measures.wave_marks),
        "missing_measures": json.dumps(measures.missing),
    }


def _signals(
    header: Header, whole: Stitched, stage: Callable[[str], Any], keep_leads: bool
) -> dict[str, Column]:
    """The long ones come a segment at a time."""
    length, segments = ecg_length(whole.duration_s), cut(header.duration_s)
    ecg = Stream(length, np.float32, joined_ecg(segments, stage("beats"), whole))
    columns = {
        "time": time_axis("time", length, WORKING_HZ),
        "fetal_ecg": Column(("time",), ecg, "uV", "Fetal ECG, at its size in the best lead"),
        "lead_fault": Column(
            ("lead",), texts(whole.lead_faults), "1", "What is wrong with the lead"
        ),
    }
    if keep_leads:
        pieces = joined_leads(segments, stage("waveform"))
        leads = Stream(length, np.float32, pieces, (len(header.leads),))
        title = "Abdominal leads less the maternal ECG, from 0.7 to 150 Hz"
        columns["leads_without_mother"] = Column(("lead", "time"), leads, "uV", title)
    return columns


def _row(
    header: Header, whole: Stitched, others: Iterable[Any], identity: Mapping[str, Any]
) -> Row:
    found = {name: value for each in others for name, value in attributes_of(each).items()}
    notes = (whole.reason, *header.notes, *whole.remarks(header.leads), *found.get("notes", ()))
    summary = {
        "status": whole.status,
        "message": " ".join(notes).strip(),
        "duration": whole.duration_s,
        "fetal_beat_count": float(whole.fetal_beat_time.size),
        "recorded_at": header.recorded_at,
        "fetuses": float(whole.fetuses),
    }
    known = {n: value for n, value in (found | found["numbers"]).items() if value is not None}
    return row_from({**known, **identity, **summary})
