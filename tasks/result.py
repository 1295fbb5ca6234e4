"""Writing a record's result under its label, and the row of a record that failed."""

from collections.abc import Iterator

from nsca.readers.source import printable
from nsca.storage.folders import Folder
from nsca.storage.store.catalog import Row, row_from, timestamp
from nsca.storage.store.conversion import provenance
from nsca.storage.store.records import results_of
from nsca.storage.store.results import Label
from nsca.storage.store.swaps import Draft
from nsca.tasks.cache import keys_by_stage
from nsca.tasks.jobs import RecordJob
from nsca.tasks.keys import Keys
from nsca_core.errors import as_flag
from nsca_core.measures.heart import FAILED
from nsca_core.pipeline.run import Run


def draft_results(
    job: RecordJob, run: Run, keys: Keys, store: Folder
) -> Iterator[tuple[Row, Draft]]:
    """Gather the record's stages into a dataset for each fetus. These have yet to be published."""
    label, key = Label(store, job.label, job.token), keys.of_result(job.files)
    settings = job.config.label_settings() | {"ingest": job.files.ingest.model_dump(mode="json")}
    origin = provenance(key, settings, keys_by_stage([*run.nodes, *run.shared.values()]))
    for result in results_of(run, job.method, {**_identity(job, keys.code), "key": key}, as_flag):
        yield result.row, label.draft_record(result.row, result.columns, origin | result.attrs)


def failed_row(job: RecordJob, message: str, code_key: str, failure_key: str = "") -> Row:
    """A failed record's row. If it has a reference, its scores are 0, so that means include it.

    The record isn't tried again while its ``failure_key`` stays the same. That is also the row's
    ``key``, as in release 1.0, and it never equals the key of a result.
    """
    source = job.files.source
    scores = (
        dict.fromkeys(("f1", "se", "ppv", "hrm", "success_rate"), 0.0) if source.reference else {}
    )
    message = source.without_places(message.replace(f"{job.store}/", ""))
    message = printable(f"{source.files[0].path}: {message}")
    failure = {"status": FAILED, "message": message, "key": failure_key, "failure_key": failure_key}
    return row_from(_identity(job, code_key) | scores | failure)


def _identity(job: RecordJob, code_key: str) -> dict[str, str]:
    """A row's provenance fields."""
    return {
        "record": job.name,
        "source": job.files.source.printable_url,
        "processed_at": timestamp(),
        "content_key": job.files.content_key,
        "samples_key": job.files.samples_key,
        "reference_key": job.files.reference_key or "",
        "settings_key": job.config.label_key(),
        "code_key": code_key,
    }
