"""Writing a record's result under its label, and the row of a record that failed."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from nsca.readers.source import printable
from nsca.storage.store.catalog import FAILED, Row, row_from, timestamp
from nsca.storage.store.conversion import provenance
from nsca.storage.store.records import results_of
from nsca.storage.store.results import Label
from nsca.storage.store.swaps import Draft
from nsca.tasks.graph import Graph
from nsca.tasks.jobs import RecordJob
from nsca.tasks.workspace import Workspace, keys_by_stage
from nsca_core.errors import with_flags
from nsca_core.pipeline.record import Header
from nsca_core.pipeline.run import stages_by_fetus


def draft_results(
    job: RecordJob, header: Header, graph: Graph, workspace: Workspace
) -> Iterator[tuple[Row, Draft]]:
    """Gather the record's stages into a dataset for each fetus. These have yet to be published."""

    def stage(name: str) -> Any:
        if name in graph.ends:
            return workspace.get(graph.ends[name])
        return map(workspace.get, graph.each_segment(name))

    label = Label(workspace.store, job.label, job.token)
    settings = job.config.of_label() | {"ingest": job.files.ingest.model_dump(mode="json")}
    origin = provenance(graph.key, settings, keys_by_stage([*graph.nodes, *graph.outside.values()]))
    identity = {**_identity(job, graph.keys.code), "key": graph.key}
    stages = stages_by_fetus(job.config, header.has_reference)
    keep_leads = job.config.measures.keep_leads
    for result in results_of(header, keep_leads, stages, stage, identity, job.method):
        row = replace(result.row, message=with_flags(result.row.message))
        yield row, label.draft_record(row, result.columns, origin | result.attrs)


def failed_row(job: RecordJob, message: str, code_key: str, failure_key: str = "") -> Row:
    """A failure's row. Where there is a reference, it counts as 0 in a database's mean.

    The record isn't tried again while its ``failure_key`` stays the same.
    """
    source = job.files.source
    scores = dict.fromkeys(("f1", "se", "ppv", "hrm"), 0.0) if source.reference else {}
    message = printable(f"{source.files[0].path}: {message}")
    failure = {"status": FAILED, "message": message, "failure_key": failure_key}
    return row_from(_identity(job, code_key) | scores | failure)


def _identity(job: RecordJob, code_key: str) -> dict[str, str]:
    """What a row says of where it came from."""
    return {
        "record": job.name,
        "source": job.files.source.printable_url,
        "processed_at": timestamp(),
        "content_key": job.files.content_key,
        "settings_key": job.config.label_key(),
        "code_key": code_key,
    }
