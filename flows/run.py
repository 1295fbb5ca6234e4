"""The main flow: plan, fan out over the records that need it, and write the catalogue."""

import time
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import partial
from itertools import count
from typing import Annotated, Any

from prefect import flow, get_run_logger
from prefect.context import FlowRunContext
from prefect.runtime import deployment, flow_run
from prefect.states import Completed, Failed, State
from pydantic import Field

from nsca.config import Config
from nsca.errors import Busy
from nsca.flows.artifacts import announce_failure, publish
from nsca.flows.planning.run import Request
from nsca.flows.runtime.cluster import Cluster
from nsca.flows.runtime.contact import POLL_S, Contact
from nsca.flows.runtime.execution import claim_run, execute, guarded
from nsca.flows.runtime.history import served_parameters, skipped
from nsca.flows.runtime.watcher import is_command, watcher
from nsca.flows.update import LabelUpdate
from nsca.labels import check_schedule_survives, check_settings, label_name
from nsca.storage.store.layout import open_store
from nsca.storage.store.results import Label
from nsca_core.methods import DEFAULT_METHOD, METHODS

Method = Annotated[str, Field(json_schema_extra={"enum": [*METHODS]})]  # a drop-down in the UI


def _is_by_operator() -> bool:
    """Whether someone started this run in the UI, as a custom run of the deployment or a retry."""
    context = FlowRunContext.get()
    run = context and context.flow_run
    if not (run and run.deployment_id) or is_command():
        return False
    return not run.auto_scheduled or run.run_count > 1


def _run_name() -> str:
    if _is_by_operator():
        return str(flow_run.name)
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
    workers: Annotated[int, Field(ge=1)] | None = None,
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
        replace: Overwrite a label that was made with other settings. Not the scheduled one.
        settings: Changes to the method's settings, by stage, as in a settings file.
        workers: The number of local Dask workers. By default, one a core.
        scheduler: The address of an existing Dask scheduler, in place of local workers.
        scheduled: Leave files that may still be being written. A tick fails only on new failures.
    """

    def work(contact: Contact) -> State[Any]:
        given, config, by_operator = settings or {}, Config.of(method, settings), _is_by_operator()
        request = Request(
            input, method, given, config, records or (), force, replace, scheduled, by_operator
        )
        results = Label(open_store(store, create=True), label_name(label, method, config))
        if by_operator:
            served = served_parameters(deployment.id)
            check_schedule_survives(results, config, input if replace else None, served)
        is_tick = scheduled and not (by_operator or force)
        with ExitStack() as stack:
            try:
                _lock_label(stack, results, contact, wait=by_operator)
            except Busy:
                if is_tick:
                    return skipped()
                raise
            tags = [f"label:{results.name}", f"method:{method}"]
            claim_run(results.store.url, results.area, tags)
            if not replace:
                check_settings(results, method, given)
            on_cluster = partial(execute, cluster=Cluster(workers, scheduler), contact=contact)
            summary = LabelUpdate(results, request, announce_failure).carry_out(on_cluster)
        watcher().result = summary
        contact.require_server()
        publish(summary)
        unfinished = summary.failed or (summary.waiting and not scheduled)
        has_failed = summary.newly_failed if is_tick else unfinished
        return (Failed if has_failed else Completed)(message=summary.sentence())

    return guarded(work)


def _lock_label(stack: ExitStack, label: Label, contact: Contact, wait: bool) -> None:
    """Take the label's lock onto ``stack``. If another run has it, ``wait`` or raise `Busy`."""
    for attempt in count():
        try:
            stack.enter_context(label.locked())
            return
        except Busy:
            if not wait:
                raise
            if attempt == 0:
                get_run_logger().info("Waiting for another run of the label %s.", label.name)
            time.sleep(POLL_S)
            contact.check()
