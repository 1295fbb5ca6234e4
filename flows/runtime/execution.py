"""What every flow does: run jobs on the cluster, show progress, and end in the right state."""

import logging
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from typing import Any, TypeVar, cast
from uuid import UUID

import httpx
from prefect import get_run_logger, states
from prefect.artifacts import create_progress_artifact
from prefect.exceptions import CancelledRun, FailedRun, TerminationSignal
from prefect.runtime import flow_run

from nsca.digests import digest
from nsca.errors import Busy, Refused, RunCancelled, Unavailable, explain
from nsca.flows.runtime.cluster import Cluster
from nsca.flows.runtime.contact import Contact, in_contact
from nsca.flows.runtime.fan_out import FanOut
from nsca.flows.runtime.history import await_task_runs, claim, count_task_runs
from nsca.flows.runtime.watcher import is_command, watcher
from nsca.storage.folders import MARKER
from nsca.tasks.jobs import Ending, Failure, RecordJob, StudyJob
from nsca_core.errors import BadSettings, as_field, as_flag

Job = TypeVar("Job", RecordJob, StudyJob)
KEPT = "What was finished is kept."
FIXABLE = (BadSettings, Refused, Busy, Unavailable, OSError)  # errors that a user can fix
STOPS = (RunCancelled, KeyboardInterrupt, TerminationSignal)


def _is_worth_logging(line: logging.LogRecord) -> bool:
    """False for the traceback that Prefect's runner logs for a returned Failed or Cancelled."""
    return not (line.exc_info and isinstance(line.exc_info[1], FailedRun | CancelledRun))


logging.getLogger("prefect.flow_runs").addFilter(_is_worth_logging)


def guarded(work: Callable[[Contact], states.State[Any]]) -> states.State[Any]:
    """Run ``work``. An error that the user can fix becomes a Failed state, with no traceback."""
    try:
        with in_contact(UUID(flow_run.id)) as contact:
            try:
                return work(contact)
            except TerminationSignal:  # this is also how `nsca serve` cancels a run
                contact.require_server()
                contact.check()
                raise
    except FIXABLE as error:
        watcher().error = error
        message = explain(error, as_flag if is_command() else as_field)
        if is_command():  # the terminal gets the path, which the server was never told
            message = message.replace(flow_run.parameters["input"], "The input")
        get_run_logger().error("%s", message)
        return states.Failed(message=message)
    except RunCancelled as error:
        watcher().error = error
        return states.Cancelled(message=f"{error} {KEPT}")
    except KeyboardInterrupt:
        watcher().interrupted = True
        return states.Cancelled(message=f"The run was interrupted. {KEPT}")
    except httpx.HTTPError as error:
        watcher().server_lost(error)  # Prefect would try for minutes to report this state
        raise


def claim_run(store: str, area: str, tags: list[str]) -> None:
    claim(f"writes:{digest(store, area)[:8]}", UUID(flow_run.id), tags)


def execute(
    jobs: Sequence[Job], cluster: Cluster, contact: Contact
) -> Generator[tuple[Job, Ending], None, None]:
    """Run the jobs, and yield each with its ending. Without jobs, no cluster is started."""
    if not jobs:
        return

    def check() -> None:
        watcher().check()
        contact.check()

    first = jobs[0]
    source = first.files.source
    needed = [(first.store, MARKER), (source.root, source.files[0].path)]
    earlier, synced = count_task_runs(contact.flow_run), False  # nonzero for a retried run
    bar = cast(UUID, create_progress_artifact(0.0, description=f"{len(jobs)} to process"))
    contact.progress = bar, 0.0
    watcher().progress(0, len(jobs))
    try:
        with cluster.client(first.config.run, needed) as client:
            fan_out = FanOut(client, jobs, check)
            for done, (job, ending) in enumerate(fan_out, 1):
                if isinstance(ending, Failure) and ending.fatal:
                    raise Unavailable(ending.message)
                yield cast(Job, job), ending
                watcher().progress(done, len(jobs))
                contact.progress = bar, 100 * done / len(jobs)
            synced = True  # now, while the workers are up and can send their last events
            expected = None if fan_out.lost_workers else earlier + fan_out.task_runs
            _sync_history(contact, expected, states.Crashed(message="Its worker died."))
    finally:
        if not synced:
            _sync_history(contact, None, states.Cancelled(message="Its run was stopped."))


def _sync_history(contact: Contact, task_runs: int | None, orphaned: states.State[Any]) -> None:
    with suppress(httpx.HTTPError):
        contact.require_server()
        await_task_runs(contact.flow_run, task_runs, orphaned)
