"""A record's result: the dataset that analysts read, and its row of the catalogue."""

import json
from typing import Any

import numpy as np

from nsca.storage.recordings.inputs import Header
from nsca.storage.recordings.source import printable
from nsca.storage.store.arrays import Column, Stream, texts, time_axis
from nsca.storage.store.catalog import FAILED, Row, row_from, timestamp
from nsca.storage.store.results import Label
from nsca.storage.store.stages import attributes_of, columns_of, provenance
from nsca.tasks.code import code_key
from nsca.tasks.graph import Graph
from nsca.tasks.jobs import Job
from nsca.tasks.workspace import Workspace, keys_by_stage
from nsca_core.arrays import WORKING_HZ
from nsca_core.stages.stitch import Stitched, ecg_length, joined_ecg


def write_result(job: Job, label: Label, header: Header, graph: Graph, workspace: Workspace) -> Row:
    """Gather the record's stages into one dataset. The fetal ECG goes in a segment at a time."""
    whole, *others = (workspace.get(node) for node in graph.ends)
    row = _row(job, graph.key, header, whole, others)
    length = ecg_length(whole.duration_s)
    pieces = joined_ecg(graph.segments, map(workspace.get, graph.stitch.inputs), whole.polarities)
    ecg, faults = Stream(length, np.float32, pieces), texts(whole.lead_faults)
    columns = {
        "time": time_axis("time", length, WORKING_HZ),
        "fetal_ecg": Column(("time",), ecg, "uV", "Fetal ECG, at its size in the best lead"),
        "lead_fault": Column(("lead",), faults, "1", "What is wrong with the lead"),
    }
    for each in (whole, *others):
        columns |= columns_of(each, header.leads)
    label.write_record(row, columns, _attributes(job, header, graph), job.token)
    return row


def _row(job: Job, key: str, header: Header, whole: Stitched, others: list[Any]) -> Row:
    found = {name: value for each in others for name, value in attributes_of(each).items()}
    notes = (whole.reason, *header.notes, *whole.remarks(header.leads), *found.get("notes", ()))
    summary = {
        "status": whole.status,
        "message": " ".join(notes).strip(),
        "duration": whole.duration_s,
        "fetal_beat_count": float(whole.fetal_beat_time.size),
    }
    known = {name: value for name, value in found.items() if value is not None}
    return row_from(known | _identity(job, key) | summary)


def _attributes(job: Job, header: Header, graph: Graph) -> dict[str, Any]:
    noise = graph.parts[0].get("noise")
    recorded = noise.inputs[1:] if noise else ()  # the first input is the segment's own leads
    settings = job.config.of_label() | {"ingest": job.subject.ingest.model_dump(mode="json")}
    return {
        **provenance(graph.key, settings, keys_by_stage([*graph.nodes, *recorded])),
        "method": job.method,
        "fs_hz": WORKING_HZ,
        "source_fs_hz": header.fs,
        "channel_roles": json.dumps(header.roles),
    }


def failed_row(job: Job, key: str, message: str) -> Row:
    """A failure's row. Where there is a reference, it counts as 0 in a database's mean."""
    scores = dict.fromkeys(("f1", "se", "ppv", "hrm"), 0.0) if job.subject.source.reference else {}
    message = printable(f"{job.subject.source.files[0].path}: {message}")
    return row_from(_identity(job, key) | scores | {"status": FAILED, "message": message})


def _identity(job: Job, key: str) -> dict[str, str]:
    """What a row says of where it came from."""
    return {
        "record": job.name,
        "source": job.subject.source.printable_url,
        "processed_at": timestamp(),
        "key": key,
        "content_key": job.subject.content_key,
        "settings_key": job.config.label_key(),
        "code_key": code_key(),
    }
