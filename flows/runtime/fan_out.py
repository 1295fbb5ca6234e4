"""Batches of jobs over a Dask cluster, through a bounded window of futures."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any
from uuid import uuid4

from distributed import Client, KilledWorker, wait
from prefect.context import serialize_context

from nsca.errors import Unavailable
from nsca.flows.runtime.dispatch import Dispatcher, Ended
from nsca.tasks.batch import Batch
from nsca.tasks.jobs import Failure, Job, Mode
from nsca.tasks.prefect_tasks import show_failure

NO_WORKERS_S = 120.0  # the timeout with no workers: enough for a nanny or container to restart one

_LOST_CLUSTER = "The Dask scheduler went away. Finished results are in the store: run again."


class FanOut:
    """Iterate to run the jobs. Each is yielded once, with its ending.

    ``check`` is called every few seconds, and stops the run by raising.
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
                raise Unavailable(_LOST_CLUSTER) from None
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
        while sent := self._dispatcher.next_batch(workers, len(self._in_flight)):
            batch = Batch(*sent, self._context, self._topic)
            self._in_flight[self._client.submit(batch.run, key=f"batch-{uuid4()}")] = sent

    def _collect(self, future: Any, jobs: list[Job], mode: Mode) -> Ended:
        try:
            outcomes, task_runs = future.result()
            self.task_runs += task_runs
        except CancelledError:
            raise Unavailable(_LOST_CLUSTER) from None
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
            raise Unavailable(_LOST_CLUSTER)
        try:
            yield self._client
        except OSError:
            raise Unavailable(_LOST_CLUSTER) from None
