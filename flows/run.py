"""The main flow: plan, fan out over the records that need it, and write the catalogue."""

import json
import time
from dataclasses import replace as changed
from datetime import UTC, datetime
from typing import Annotated, Any

from prefect import flow, get_run_logger
from prefect.runtime import flow_run
from prefect.states import Completed, Failed, State
from pydantic import Field

from nsca.flows.artifacts import announce_failure, publish
from nsca.flows.execution import claim_run, execute, guarded
from nsca.flows.labels import check_settings, keep_settings
from nsca.flows.plan import Plan, Request, make_plan
from nsca.flows.runtime.cluster import Cluster
from nsca.flows.subjects import surveyed
from nsca.flows.summary import Summary
from nsca.flows.watcher import watcher
from nsca.storage.config import Config, default_label
from nsca.storage.store.catalog import FAILED, Row
from nsca.storage.store.layout import open_store
from nsca.storage.store.maintenance import sweep_scratch
from nsca.storage.store.results import Label
from nsca.tasks.result import failed_row
from nsca_core.methods import DEFAULT_METHOD, METHODS

Method = Annotated[str, Field(json_schema_extra={"enum": [*METHODS]})]  # a list, in the UI
CATALOG_EVERY_S = 120.0


def _run_name() -> str:
    given = flow_run.parameters
    return f"{given.get('label') or given.get('method')} {datetime.now(UTC):%Y-%m-%d %H:%M:%S}"


@flow(name="nsca-run", flow_run_name=_run_name, persist_result=False)
def process(
    input: str,
    store: str,
    method: Method = DEFAULT_METHOD,
    label: str | None = None,
    records: list[str] | None = None,
    force: bool = False,
    replace: bool = False,
    settings: dict[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduled: bool = False,
) -> State[Any]:
    """Find the fetal beats of every recording that has no current result.

    Args:
        input: The folder of recordings, or an s3:// URL.
        store: The Zarr store: a folder or an s3:// URL.
        method: How the fetal ECG is separated.
        label: The name under which results are kept. By default, the method's.
        records: Only the records with these names. Patterns such as ward-2/* are allowed.
        force: Compute them again, even if their results are current.
        replace: Overwrite a label that was made with other settings.
        settings: Changes to the method's settings, by stage, as in a settings file.
        workers: The number of local Dask workers. By default, one a core.
        scheduler: The address of an existing Dask scheduler, in place of local workers.
        scheduled: Leave files that may still be being written, and fail only on new failures.
    """

    def work() -> State[Any]:
        config = Config.of(method, settings)
        results = Label(open_store(store, create=True), label or default_label(method, config))
        request = Request(method, config, records or (), force, replace, scheduled)
        with results.locked():
            claim_run(
                results.store.url, results.area, [f"label:{results.name}", f"method:{method}"]
            )
            if not replace:
                check_settings(results, method, settings or {})
            summary = _update(results, input, request, settings or {}, Cluster(workers, scheduler))
        watcher().result = summary
        get_run_logger().info("%s", summary.sentence())
        publish(summary)
        red = summary.newly_failed if scheduled else summary.failed or summary.waiting
        return (Failed if red else Completed)(message=summary.sentence())

    return guarded(work)


def _update(
    label: Label, input: str, request: Request, settings: dict[str, Any], cluster: Cluster
) -> Summary:
    """Bring the label up to date with the input."""
    before, attrs = label.rows(), _catalog_attributes(request)
    with surveyed(input, label.store) as survey:
        plan = make_plan(survey, label, before, request)
    keep_settings(label, request.method, settings)
    sweep_scratch(label.store)
    cached = [plan.rows[name] for name in plan.current]
    summary = Summary(label.store.url, label.name, [], cached, [], plan.waiting, survey.passed_over)
    label.write_note("last-run", {"state": "unfinished", "started_at": (started := _now())})
    for name in plan.resolved:
        label.mark_behind()
        label.forget_failure(name)
    for row in plan.refused:
        _fail(label, plan, before, summary, row)
    if plan.jobs:
        label.mark_behind()
    outcomes, ended, written_at = execute(plan.jobs, cluster), False, time.monotonic()
    try:
        for job, outcome in outcomes:
            if outcome.row:
                plan.rows[job.name] = outcome.row
                summary.new.append(outcome.row)
            elif outcome.failure:
                key = plan.failure_keys[job.name] if outcome.failure.lasting else ""
                _fail(label, plan, before, summary, failed_row(job, key, outcome.failure.message))
            else:
                summary.waiting[job.name] = outcome.waiting
            if time.monotonic() - written_at > CATALOG_EVERY_S:
                label.write_catalog(plan.rows, attrs, final=False)
                written_at = time.monotonic()
        ended = True
    finally:
        outcomes.close()  # the cluster stops before the lock is given up, whatever went wrong
        label.save_catalog(plan.rows, before, attrs, ended)
    note = {"state": "finished", "started_at": started, "ended_at": _now(), "input": input}
    label.write_note("last-run", note | summary.counts())
    return summary


def _fail(label: Label, plan: Plan, before: dict[str, Row], summary: Summary, row: Row) -> None:
    old = before.get(row.record)
    known = old is not None and (old.status, old.message, old.content_key) == (
        FAILED,
        row.message,
        row.content_key,
    )
    if old and known:
        row = changed(row, processed_at=old.processed_at)
    else:
        announce_failure(summary, row)
    label.mark_behind()
    row = plan.rows[row.record] = label.remember_failure(row)
    (summary.cached if known else summary.newly_failed).append(row)


def _catalog_attributes(request: Request) -> dict[str, Any]:
    return {"method": request.method, "settings": json.dumps(request.config.of_label())}


def _now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
