"""What every flow does: run jobs on the cluster, show progress, and end in the right state."""

import logging
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast
from uuid import UUID, uuid4

import httpx
from distributed import Client, KilledWorker, wait
from prefect import get_run_logger, states
from prefect.artifacts import create_progress_artifact
from prefect.context import serialize_context
from prefect.exceptions import CancelledRun, FailedRun, TerminationSignal
from prefect.runtime import flow_run

from nsca.errors import Busy, Refused, RunCancelled, Unavailable, explain
from nsca.flows.runtime.cluster import Cluster
from nsca.flows.runtime.contact import Contact, in_contact
from nsca.flows.runtime.dispatch import Dispatcher, Ended
from nsca.flows.runtime.history import await_task_runs, count_task_runs
from nsca.flows.runtime.watcher import is_command, watcher
from nsca.storage.folders import MARKER
from nsca.tasks.batch import Batch, show_failure
from nsca.tasks.jobs import Ending, Failure, Job, Mode, RecordJob, StudyJob
from nsca_core.errors import BadSettings, as_field, as_flag

WholeJob = TypeVar("WholeJob", RecordJob, StudyJob)
KEPT = "What was finished is kept."
LOST_CLUSTER = "The Dask scheduler went away. Finished results are in the store: run again."
NO_WORKERS_S = 120.0  # the timeout with no workers: enough for a nanny or container to restart one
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


def execute(
    jobs: Sequence[WholeJob], cluster: Cluster, contact: Contact
) -> Generator[tuple[WholeJob, Ending], None, None]:
    """Run the jobs, and yield each with its ending. Without jobs, no cluster is started."""
    if not jobs:
        return

    def check() -> None:
        watcher().check()
        contact.check()

    first = jobs[0]
    source = first.files.source
    needed = [(first.store, MARKER), (source.root, source.files[0].path)]
    earlier = count_task_runs(contact.flow_run)  # nonzero for a retried run
    synced = False
    bar = cast(UUID, create_progress_artifact(0.0, description=f"{len(jobs)} to process"))
    contact.progress = bar, 0.0
    watcher().progress(0, len(jobs))
    try:
        with cluster.client(first.config.run, needed) as client:
            fan_out = _FanOut(client, jobs, check)
            for done, (job, ending) in enumerate(fan_out, 1):
                if isinstance(ending, Failure) and ending.fatal:
                    raise Unavailable(ending.message)
                yield cast(WholeJob, job), ending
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


class _FanOut:
    """Batches of jobs over a Dask cluster, through a bounded window of futures.

    Iterate to run the jobs. Each is yielded once, with its ending. ``check`` is called every few
    seconds, and stops the run by raising.
    """

    def __init__(self, client: Client, jobs: Sequence[Job], check: Callable[[], None]) -> None:
        self.task_runs, self.lost_workers = 0, False
        self._client, self._dispatcher, self._check = client, Dispatcher(jobs), check
        self._context = serialize_context()
        self._in_flight: dict[Any, tuple[list[Job], Mode]] = {}
        self._had_workers_at = time.monotonic()
        self._topic = f"nsca-time-limit-{uuid4()}"  # other runs may share the scheduler

    def __iter__(self) -> Ended:
        while self._dispatcher or self._in_flight:
            self._check()
            self._submit()
            try:
                with self._client.as_current():
                    done = wait([*self._in_flight], timeout=2, return_when="FIRST_COMPLETED").done
            except TimeoutError:
                yield from self._cancel_timed_out()
                continue
            except CancelledError:
                raise Unavailable(LOST_CLUSTER) from None
            for future in done:
                yield from self._collect(future, *self._in_flight.pop(future))
                future.release()  # or Dask would compute it again if its worker died

    def _submit(self) -> None:
        with self._scheduler() as client:  # this doesn't count workers paused for lack of memory
            workers = sum(client.sync(client.scheduler.ncores_running).values())
        if workers:
            self._had_workers_at = time.monotonic()
        elif time.monotonic() - self._had_workers_at > NO_WORKERS_S:
            raise Unavailable("The Dask cluster has no working workers. Start some, and run again.")
        while jobs_and_mode := self._dispatcher.next_batch(workers, len(self._in_flight)):
            batch = Batch(*jobs_and_mode, self._context, self._topic)
            future = self._client.submit(batch.run, key=f"batch-{uuid4()}")
            self._in_flight[future] = jobs_and_mode

    def _collect(self, future: Any, jobs: list[Job], mode: Mode) -> Ended:
        try:
            outcomes, task_runs = future.result()
            self.task_runs += task_runs
        except CancelledError:
            raise Unavailable(LOST_CLUSTER) from None
        except KilledWorker:
            yield from self._after_death(jobs, mode)
            return
        except Exception as error:  # from Prefect or Dask: the tasks catch their own
            failure = Failure(f"Its batch could not run ({type(error).__name__}). Run again.")
            outcomes = [failure] * len(jobs)
        for job, outcome in zip(jobs, outcomes, strict=True):
            yield from self._dispatcher.returned(job, outcome)

    def _cancel_timed_out(self) -> Ended:
        """Cancel the batches that passed a time limit: an external scheduler would retry them."""
        late = self._timed_out()
        for future, (jobs, mode) in list(self._in_flight.items()):
            if late & {job.name for job in jobs}:
                del self._in_flight[future]
                future.cancel()
                yield from self._after_death(jobs, mode)

    def _after_death(self, jobs: list[Job], mode: Mode) -> Ended:
        self.lost_workers = True
        for job, ending in self._dispatcher.died(jobs, mode, self._timed_out()):
            if isinstance(ending, Failure):
                show_failure(job, ending)
            yield job, ending

    def _timed_out(self) -> set[str]:
        with self._scheduler() as client:
            return {name for _, name in client.get_events(self._topic)}

    @contextmanager
    def _scheduler(self) -> Iterator[Any]:
        """The client, for a request to the scheduler. A lost scheduler raises `Unavailable`."""
        if self._client.status != "running":
            raise Unavailable(LOST_CLUSTER)
        try:
            yield self._client
        except OSError:
            raise Unavailable(LOST_CLUSTER) from None
