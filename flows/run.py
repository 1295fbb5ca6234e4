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
from nsca.flows.planning.run import Request, make_plan
from nsca.flows.planning.subjects import surveyed
from nsca.flows.runtime.cluster import Cluster
from nsca.flows.runtime.execution import claim_run, execute, guarded
from nsca.flows.runtime.watcher import watcher
from nsca.flows.summary import Summary
from nsca.storage.config import Config
from nsca.storage.store.catalog import Row, timestamp
from nsca.storage.store.labels import check_settings, keep_settings, label_name
from nsca.storage.store.layout import open_store
from nsca.storage.store.maintenance import sweep_scratch
from nsca.storage.store.results import Label
from nsca.tasks.jobs import Job, Outcome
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
        given, config = settings or {}, Config.of(method, settings)
        request = Request(input, method, given, config, records or (), force, replace, scheduled)
        results = Label(open_store(store, create=True), label_name(label, method, config))
        with results.locked():
            tags = [f"label:{results.name}", f"method:{method}"]
            claim_run(results.store.url, results.area, tags)
            if not replace:
                check_settings(results, method, given)
            summary = _Update(results, request).carry_out(Cluster(workers, scheduler))
        watcher().result = summary
        get_run_logger().info("%s", summary.sentence())
        publish(summary)
        red = summary.newly_failed if scheduled else summary.failed or summary.waiting
        return (Failed if red else Completed)(message=summary.sentence())

    return guarded(work)


class _Update:
    """Brings a label up to date with the input. Making one plans it, and changes no result."""

    def __init__(self, label: Label, request: Request) -> None:
        self.label, self.request, self.started_at = label, request, timestamp()
        self.before = label.rows()
        with surveyed(request.input, label.store) as survey:
            self.plan = make_plan(survey, label, self.before, request)
        self.summary = Summary(
            label.store.url,
            label.name,
            cached=[self.plan.rows[name] for name in self.plan.current],
            waiting=self.plan.waiting,
            passed_over=survey.passed_over,
        )

    def carry_out(self, cluster: Cluster) -> Summary:
        label, request, plan = self.label, self.request, self.plan
        keep_settings(label, request.method, request.settings)
        sweep_scratch(label.store)
        note = {"state": "unfinished", "started_at": self.started_at, "input": request.input}
        label.write_note("last-run", note)
        if plan.resolved or plan.refused or plan.jobs:
            label.mark_behind()
        for name in plan.resolved:
            label.forget_failure(name)
        for row in plan.refused:
            self._fail(row)
        self._run_jobs(cluster)
        note |= {"state": "finished", "ended_at": timestamp()}
        label.write_note("last-run", {**note, **self.summary.counts()})
        return self.summary

    def _run_jobs(self, cluster: Cluster) -> None:
        """Run the jobs, and write the catalogue now and then, and however they end."""
        settings = json.dumps(self.request.config.of_label())
        attrs = {"method": self.request.method, "settings": settings}
        outcomes, ended, written_at = execute(self.plan.jobs, cluster), False, time.monotonic()
        try:
            for job, outcome in outcomes:
                self._enter(job, outcome)
                if time.monotonic() - written_at > CATALOG_EVERY_S:
                    self.label.write_catalog(self.plan.rows, attrs, final=False)
                    written_at = time.monotonic()
            ended = True
        finally:
            outcomes.close()  # the cluster stops before the lock is given up, whatever went wrong
            self.label.save_catalog(self.plan.rows, self.before, attrs, ended)

    def _enter(self, job: Job, outcome: Outcome) -> None:
        if outcome.row:
            self.plan.rows[job.name] = outcome.row
            self.summary.new.append(outcome.row)
        elif outcome.failure:
            key = self.plan.failure_keys[job.name] if outcome.failure.lasting else ""
            self._fail(failed_row(job, key, outcome.failure.message))
        else:
            self.summary.waiting[job.name] = outcome.waiting

    def _fail(self, row: Row) -> None:
        old, listed = self.before.get(row.record), self.summary.newly_failed
        if old and _cause(old) == _cause(row):
            row, listed = changed(row, processed_at=old.processed_at), self.summary.cached
        else:
            announce_failure(self.summary, row)
        self.plan.rows[row.record] = self.label.remember_failure(row)
        listed.append(self.plan.rows[row.record])


def _cause(row: Row) -> tuple[str, ...]:
    return row.status, row.message, row.content_key
