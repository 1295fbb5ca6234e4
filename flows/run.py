"""The main flow: plan, fan out over the records that need it, and write the catalogue."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from itertools import count
from typing import Annotated, Any

import httpx
from prefect import flow, get_run_logger
from prefect.context import FlowRunContext
from prefect.runtime import deployment, flow_run
from prefect.states import Completed, Failed, State
from pydantic import Field, WithJsonSchema

from nsca.errors import Busy, Unavailable, explain
from nsca.flows.planning.run import Request
from nsca.flows.runtime.cluster import Cluster
from nsca.flows.runtime.contact import POLL_S, Contact
from nsca.flows.runtime.execution import FIXABLE, STOPS, execute, guarded
from nsca.flows.runtime.history import claim_run, served_parameters, skipped
from nsca.flows.runtime.watcher import is_command, watcher
from nsca.flows.summary import Summary
from nsca.flows.ui import announce_failure, show_summary
from nsca.flows.update import LabelUpdate
from nsca.labels import check_schedule_survives, label_name
from nsca.readers.source import printable
from nsca.storage.store.catalog import timestamp
from nsca.storage.store.layout import open_store
from nsca.storage.store.results import Label
from nsca_core.errors import BadSettings
from nsca_core.methods import DEFAULT_METHOD, METHODS, is_own

SERVED_METHOD = "NSCA_SERVED_METHOD"  # `serve` sets this variable for the runs that it starts
Method = Annotated[str, Field(json_schema_extra={"enum": [*METHODS]})]  # a drop-down in the UI
# The UI's form can't edit a free-form object, but shows a JSON editor for a schema with no type.
NO_OBJECT = {"type": ["array", "boolean", "number", "string"]}
Changes = Annotated[dict[str, Any] | None, WithJsonSchema({"not": NO_OBJECT})]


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
    settings: Changes = None,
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
        settings: The tables of a settings file, in JSON, such as {"beats": {"fetuses": 2}}.
        workers: The number of local Dask workers. By default, one a core.
        scheduler: The address of an existing Dask scheduler, in place of local workers.
        scheduled: Leave files that may still be being written. A tick fails only on new failures.
    """

    def work(contact: Contact) -> State[Any]:
        by_operator = _is_by_operator()
        is_tick = scheduled and not (by_operator or force)
        request = Request(
            input, method, settings or {}, records or (), force, replace, scheduled, by_operator
        )
        with ExitStack() as stack:
            update = watcher().update  # a command has planned, to see whether it needs a flow
            if update is None:
                results = _checked_label(request, store, label)
                try:
                    _lock_label(stack, results, contact, wait=by_operator)
                except Busy:
                    if is_tick:
                        return skipped()
                    raise
                if is_tick:
                    stack.enter_context(_failure_recorded(results, input))
                _claim(results, method)
                update = LabelUpdate(results, request)
            else:
                _claim(update.label, method)
            summary = _carry_out(update, Cluster(workers, scheduler), contact)
        if is_tick and not summary.changed_nothing:
            _tell_operator(summary.sentence())
        if is_tick:
            has_failed = bool(summary.newly_failed)
        elif scheduled:  # a file that is still being written is left for the next tick
            has_failed = bool(summary.failed)
        else:
            has_failed = not summary.is_complete
        message = summary.sentence()
        return Failed(message=message) if has_failed else Completed(message=message)

    return guarded(work)


def _checked_label(request: Request, store: str, name: str | None) -> Label:
    """The label to write, after checking the parameters, which can be edited in the UI."""
    method = request.method
    if is_own(method) and deployment.id and method != os.environ.get(SERVED_METHOD):
        # No code may be imported but the method that is served.
        remedy = "Choose a built-in method, or start `nsca serve` with this one."
        raise BadSettings(f"This deployment was not started with the method {method}. {remedy}")
    config = request.config
    label = Label(open_store(store, create=True), label_name(name, method, config))
    if request.by_operator:
        replacing_from = request.input if request.replace else None
        served = served_parameters(deployment.id)
        check_schedule_survives(label, method, config, replacing_from, served)
    return label


def _claim(label: Label, method: str) -> None:
    claim_run(label.store.url, label.area, [f"label:{label.name}", f"method:{method}"])


def _carry_out(update: LabelUpdate, cluster: Cluster, contact: Contact) -> Summary:
    """Do the work, and show in the UI what was done, also if the run is stopped."""
    label, summary = update.label, update.summary
    was_unreported = label.unreported()
    label.mark_unreported()

    def report() -> None:
        if contact.progress:
            bar, _ = contact.progress
            share_left = len(summary.not_reached) / summary.attempted
            contact.progress = bar, 100 * (1 - share_left)
        contact.require_server()
        show_summary(summary, update.request.method, was_unreported)
        label.mark_reported()

    try:
        update.carry_out(partial(execute, cluster=cluster, contact=contact), announce_failure)
    except (*STOPS, Unavailable):
        with suppress(httpx.HTTPError, OSError):
            report()
        raise
    watcher().result = summary
    report()
    return summary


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


def _tell_operator(message: str) -> None:
    """Print a line on the standard error, which `serve` passes on."""
    print(timestamp(), printable(message), file=sys.stderr, flush=True)


@contextmanager
def _failure_recorded(label: Label, input: str) -> Iterator[None]:
    """If the tick fails as a whole, make that the label's last run, which `status` shows.

    The caller holds the label's lock.
    """
    run = {"state": "failed", "started_at": timestamp(), "input": input}
    try:
        yield
    except FIXABLE as error:
        message = printable(explain(error))
        _tell_operator(f"The run failed. {message}")
        with suppress(*FIXABLE):  # the store itself may be the cause
            label.write_document("last-run", {**run, "ended_at": timestamp(), "error": message})
        raise
