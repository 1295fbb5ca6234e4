"""A record's result: the dataset that analysts read, and its row of the catalogue."""

import json
from datetime import UTC, datetime

import numpy as np

from nsca.storage.recordings.discovery import printable
from nsca.storage.recordings.inputs import Header
from nsca.storage.store.arrays import Column, Stream, texts, time_axis
from nsca.storage.store.catalog import FAILED, Row, row_from
from nsca.storage.store.keys import digest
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
    whole: Stitched = workspace.get(graph.stitch)
    others = [workspace.get(node) for node in (graph.measures, graph.score) if node]
    numbers = {name: value for each in others for name, value in attributes_of(each).items()}
    notes = header.notes + whole.remarks(header.leads)
    row = row_from(
        {name: value for name, value in numbers.items() if value is not None}
        | identity(job, graph.key)
        | {
            "status": whole.status,
            "message": " ".join((whole.reason, *notes, *numbers.get("notes", ()))).strip(),
            "duration": whole.duration_s,
            "fetal_beats": float(whole.fetal_beat_time.size),
        }
    )
    length = ecg_length(whole.duration_s)
    pieces = joined_ecg(graph.segments, map(workspace.get, graph.stitch.inputs), whole.polarities)
    ecg = Stream(length, np.float32, pieces)
    columns = {
        "time": time_axis("time", length, WORKING_HZ),
        "fetal_ecg": Column(("time",), ecg, "uV", "Fetal ECG, at its size in the best lead"),
        "lead_fault": Column(
            ("lead",), texts(whole.lead_faults), "1", "What is wrong with the lead"
        ),
    }
    for each in (whole, *others):
        columns |= columns_of(each, header.leads)
    nodes = [node for part in graph.parts for node in part.values()]
    nodes += [node for node in (graph.stitch, graph.measures, graph.score) if node]
    nodes += [
        noise
        for node in graph.parts[0].values()
        if node.stage == "noise"
        for noise in node.inputs[1:]
    ]
    settings = job.config.of_label() | {"ingest": job.subject.ingest.model_dump(mode="json")}
    attrs = {
        **provenance(graph.key, settings, keys_by_stage(nodes)),
        "method": next(iter(job.configs)),
        "fs_hz": WORKING_HZ,
        "source_fs_hz": header.fs,
        "channel_roles": json.dumps(header.roles),
    }
    label.write_record(row, columns, attrs, job.token)
    return row


def failed_row(job: Job, key: str, message: str) -> Row:
    """A failure's row. Where there is a reference, it counts as 0 in a database's mean."""
    scores = dict.fromkeys(("f1", "se", "ppv", "hrm"), 0.0) if job.subject.source.reference else {}
    message = printable(f"{job.subject.source.files[0].path}: {message}")
    return row_from(identity(job, key) | scores | {"status": FAILED, "message": message})


def identity(job: Job, key: str) -> dict[str, str]:
    """What a row says of where it came from."""
    return {
        "record": job.name,
        "source": job.subject.source.printable_url,
        "processed_at": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "key": key,
        "content_key": job.subject.content_key,
        "settings_key": digest(job.config.of_label()),
        "code_key": code_key(),
    }
