"""Jobs over a Dask cluster, in batches, through a bounded window of futures."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace
from typing import Any
from uuid import uuid4

from distributed import KilledWorker, wait
from prefect_dask import DaskTaskRunner

from nsca.storage.errors import Unavailable
from nsca.tasks.batch import process_batch
from nsca.tasks.jobs import Failure, Job, Outcome
from nsca_core.signals.segments import cut

LARGEST_BATCH = 12
BATCHES_A_WORKER = 4  # at least, in what is left: batches shrink so that workers end together
WINDOW_A_WORKER = 2
UNSTAFFED_S = 120.0  # long enough for a nanny or a container to bring a worker back

_LOST_CLUSTER = "The Dask scheduler went away. Finished results are in the store: run again."
_KILLER = Failure(
    "Its worker died twice, most likely for lack of memory. "
    "Raise run.memory_limit_gb, or use fewer --workers or --channels."
)


class FanOut:
    """Iterate to run the jobs. Each is given once, with its outcome, however it was split."""

    def __init__(self, runner: DaskTaskRunner, jobs: Iterable[Job]) -> None:
        self.task_runs, self.lost_workers = 0, False
        self._runner, self._queue = runner, deque(jobs)
        # Jobs that were on a worker when it died. They run alone, to tell culprit from victims.
        self._suspects = deque[Job]()
        self._flying: dict[Any, tuple[list[Job], bool]] = {}
        self._segments_left: dict[str, int] = {}
        self._staffed_at = time.monotonic()
        self._topic = f"nsca-time-limit-{uuid4()}"  # other runs may share the scheduler

    def __iter__(self) -> Iterator[tuple[Job, Outcome]]:
        while self._queue or self._suspects or self._flying:
            self._submit()
            try:
                with self._runner.client.as_current():
                    done = wait(list(self._flying), timeout=5, return_when="FIRST_COMPLETED").done
            except TimeoutError:
                yield from self._past_their_limit()
                continue
            except CancelledError:
                raise Unavailable(_LOST_CLUSTER) from None
            for future in done:
                for job, outcome in self._harvest(future, *self._flying.pop(future)):
                    yield from self._route(job, outcome)
                future.release()  # or Dask would compute it again if its worker died

    def _submit(self) -> None:
        with self._scheduler() as client:  # a worker that has paused for lack of memory is none
            workers = sum(client.sync(client.scheduler.ncores_running).values())
        if workers:
            self._staffed_at = time.monotonic()
        elif time.monotonic() - self._staffed_at > UNSTAFFED_S:
            raise Unavailable("The Dask cluster has no working workers. Start some, and run again.")
        while self._queue and len(self._flying) < WINDOW_A_WORKER * workers:
            size = min(len(self._queue) // (BATCHES_A_WORKER * workers), LARGEST_BATCH)
            size = max(size // len(self._queue[0].configs), 1)
            self._send([self._queue.popleft() for _ in range(size)], alone=False)
        if self._suspects and not self._queue and not self._flying:
            self._send([self._suspects.popleft()], alone=True)

    def _send(self, jobs: list[Job], alone: bool) -> None:
        title = f"batch: {jobs[0].name}" + (f" and {len(jobs) - 1} more" if len(jobs) > 1 else "")
        parameters = {"title": title, "jobs": _Sealed(jobs), "topic": self._topic}
        future = self._runner.submit(process_batch, parameters)
        self._flying[future.wrapped_future] = jobs, alone

    def _harvest(self, future: Any, jobs: list[Job], alone: bool) -> Iterator[tuple[Job, Outcome]]:
        try:
            results = future.result().result()
        except CancelledError:
            raise Unavailable(_LOST_CLUSTER) from None
        except KilledWorker:
            yield from self._after_death(jobs, alone)
            return
        except Exception as error:  # from Prefect or Dask: the tasks catch their own
            failure = Failure(f"Its batch could not run ({type(error).__name__}). Run again.")
            yield from ((job, Outcome(failure=failure)) for job in jobs)
            return
        self.task_runs += 1 + sum(count for _, count in results)
        yield from zip(jobs, (outcome for outcome, _ in results), strict=True)

    def _past_their_limit(self) -> Iterator[tuple[Job, Outcome]]:
        """Take back a batch that has passed a time limit: an outside scheduler would retry it."""
        late = self._late()
        for future, (jobs, alone) in list(self._flying.items()):
            if late & {job.name for job in jobs}:
                del self._flying[future]
                future.cancel()
                for job, outcome in self._after_death(jobs, alone):
                    yield from self._route(job, outcome)

    def _after_death(self, jobs: list[Job], alone: bool) -> Iterator[tuple[Job, Outcome]]:
        self.lost_workers, late = True, self._late()
        for job in jobs:
            if job.name in late:
                yield job, Outcome(failure=_too_slow(job))
            elif alone:
                yield job, Outcome(failure=_KILLER)
            else:
                self._suspects.append(job)

    def _late(self) -> set[str]:
        with self._scheduler() as client:
            return {name for _, name in client.get_events(self._topic)}

    @contextmanager
    def _scheduler(self) -> Iterator[Any]:
        """The client, for a question to the scheduler."""
        if self._runner.client.status != "running":
            raise Unavailable(_LOST_CLUSTER)
        try:
            yield self._runner.client
        except OSError:
            raise Unavailable(_LOST_CLUSTER) from None

    def _route(self, job: Job, outcome: Outcome) -> Iterator[tuple[Job, Outcome]]:
        if outcome.split:
            count = self._segments_left[job.name] = len(cut(outcome.split.duration_s))
            self._queue.extendleft(
                replace(job, header=outcome.split, segment=n) for n in reversed(range(count))
            )
        elif job.segment is None:
            yield job, outcome
        elif job.name not in self._segments_left:
            return  # another of its segments has already failed
        elif outcome.failure or outcome.waiting:
            del self._segments_left[job.name]
            self._queue = deque(each for each in self._queue if each.name != job.name)
            yield job, outcome
        else:
            self._segments_left[job.name] -= 1
            if self._segments_left[job.name] == 0:
                self._queue.appendleft(replace(job, segment=None))


class _Sealed:
    """Jobs that neither Prefect nor Dask looks into: both would copy every field of each."""

    def __init__(self, jobs: list[Job]) -> None:
        self._jobs = jobs

    def __iter__(self) -> Iterator[Job]:
        return iter(self._jobs)


def _too_slow(job: Job) -> Failure:
    message = f"A stage passed the time limit of {job.config.run.time_limit_s:g} s."
    return Failure(f"{message} Raise run.time_limit_s.", lasting=True)
