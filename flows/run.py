"""The main flow: plan, fan out over the records that need it, and write the catalogue."""

import os
import time
from contextlib import ExitStack, suppress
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

from nsca.config import Config
from nsca.errors import Busy, Unavailable
from nsca.flows.planning.run import Request
from nsca.flows.runtime.cluster import Cluster
from nsca.flows.runtime.contact import POLL_S, Contact
from nsca.flows.runtime.execution import STOPS, claim_run, execute, guarded
from nsca.flows.runtime.history import served_parameters, skipped
from nsca.flows.runtime.watcher import is_command, watcher
from nsca.flows.summary import Summary
from nsca.flows.ticks import failure_recorded, tell_operator
from nsca.flows.ui.artifacts import create_artifacts
from nsca.flows.ui.log import announce_failure, log_ending
from nsca.flows.ui.naming import Owner
from nsca.flows.ui.outcomes import show_outcomes
from nsca.flows.update import LabelUpdate
from nsca.labels import check_schedule_survives, label_name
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
        with ExitStack() as stack:
            update = watcher().prepared  # a command has locked the label, and made the plan
            if update is None:
                _check_is_served(method)
                given, config = settings or {}, Config.of(method, settings)
                flags = force, replace, scheduled, by_operator
                request = Request(input, method, given, config, records or (), *flags)
                results = Label(open_store(store, create=True), label_name(label, method, config))
                if by_operator:
                    served = served_parameters(deployment.id)
                    replacing_from = input if replace else None
                    check_schedule_survives(results, method, config, replacing_from, served)
                try:
                    _lock_label(stack, results, contact, wait=by_operator)
                except Busy:
                    if is_tick:
                        return skipped()
                    raise
                if is_tick:
                    stack.enter_context(failure_recorded(results, input))
                _claim(results, method)
                update = LabelUpdate(results, request)
            else:
                _claim(update.label, method)
            summary = _carry_out(update, watcher().cluster or Cluster(workers, scheduler), contact)
        if is_tick and not summary.changed_nothing:
            tell_operator(summary.sentence())
        unfinished = summary.failed if scheduled else not summary.is_complete
        has_failed = summary.newly_failed if is_tick else unfinished
        return (Failed if has_failed else Completed)(message=summary.sentence())

    return guarded(work)


def _check_is_served(method: str) -> None:
    """Refuse to import any method but the served one: parameters can be edited in the UI."""
    if is_own(method) and deployment.id and method != os.environ.get(SERVED_METHOD):
        remedy = "Choose a built-in method, or start `nsca serve` with this one."
        raise BadSettings(f"This deployment was not started with the method {method}. {remedy}")


def _claim(label: Label, method: str) -> None:
    claim_run(label.store.url, label.area, [f"label:{label.name}", f"method:{method}"])


def _carry_out(update: LabelUpdate, cluster: Cluster, contact: Contact) -> Summary:
    """Do the work, and show in the UI what was done, also if the run is stopped."""
    label, summary = update.label, update.summary
    was_unreported = label.unreported()
    label.mark_unreported()

    def report() -> None:
        if contact.progress:
            share_left = len(summary.not_reached) / summary.attempted
            contact.progress = contact.progress[0], 100 * (1 - share_left)
        contact.require_server()
        log_ending(summary)
        pending = dict.fromkeys(summary.not_reached, "its run was stopped") | summary.waiting
        outcomes = show_outcomes(Owner(summary.store, summary.label), summary.catalog, pending)
        if was_unreported or not summary.changed_nothing:
            create_artifacts(summary, update.request.method, outcomes)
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
