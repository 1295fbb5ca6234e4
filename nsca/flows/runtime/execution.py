"""What every flow does: run jobs on the cluster, show progress, and end in a telling state."""

import time
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from typing import Any, TypeVar, cast
from uuid import UUID

import httpx
from prefect import get_run_logger
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.runtime import flow_run
from prefect.states import Failed, State

from nsca.flows.runtime.cluster import Cluster
from nsca.flows.runtime.fan_out import FanOut
from nsca.flows.runtime.history import await_task_runs, claim
from nsca.flows.runtime.watcher import watcher
from nsca.storage.digest import digest
from nsca.storage.errors import Busy, Refused, Unavailable, explain
from nsca.storage.store.layout import MARKER
from nsca.tasks.jobs import Ending, Failure, RecordJob, StudyJob
from nsca_core.errors import BadSettings, with_flags

PROGRESS_EVERY_S = 3.0

Job = TypeVar("Job", RecordJob, StudyJob)


def guarded(work: Callable[[], State[Any]]) -> State[Any]:
    """The state of ``work``; or Failed, with no traceback, for a fault that a user can mend."""
    try:
        return work()
    except (BadSettings, Refused, Busy, Unavailable, OSError) as error:
        watcher().error = error
        message = with_flags(explain(error))
        get_run_logger().error("%s", message)
        return Failed(message=message)


def claim_run(store: str, area: str, tags: list[str]) -> None:
    claim(f"writes:{digest(store, area)[:8]}", UUID(flow_run.id), tags)


def execute(jobs: Sequence[Job], cluster: Cluster) -> Generator[tuple[Job, Ending], None, None]:
    """Run the jobs, and give each with its ending as it ends. With none, no cluster starts."""
    if not jobs:
        return
    first = jobs[0]
    source = first.files.source
    needed = [(first.store, MARKER), (source.root, source.files[0].path)]
    progress, settled = _Progress(len(jobs)), False
    try:
        with cluster.runner(first.config.run, needed) as runner:
            fan_out = FanOut(runner, jobs)
            for done, (job, ending) in enumerate(fan_out, 1):
                if isinstance(ending, Failure) and ending.fatal:
                    raise Unavailable(ending.message)
                yield cast(Job, job), ending
                progress.show(done)
            settled = True  # while the workers still live, and so can send their last events
            _settle(None if fan_out.lost_workers else fan_out.task_runs)
    finally:
        if not settled:
            _settle(None)


def _settle(task_runs: int | None) -> None:
    with suppress(httpx.HTTPError):
        await_task_runs(UUID(flow_run.id), task_runs)


class _Progress:
    """Shown by the command that is watching, and in the UI."""

    def __init__(self, total: int) -> None:
        self._total, self._shown_at = total, time.monotonic()
        self._artifact: Any = create_progress_artifact(0.0, description=f"{total} to process")
        watcher().progress(0, total)

    def show(self, done: int) -> None:
        watcher().progress(done, self._total)
        due = done == self._total or time.monotonic() > self._shown_at + PROGRESS_EVERY_S
        if self._artifact and due:
            try:
                update_progress_artifact(self._artifact, 100 * done / self._total)
            except httpx.HTTPError:
                self._artifact = None  # the work goes on without its server
            self._shown_at = time.monotonic()
