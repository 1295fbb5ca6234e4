"""Batching jobs, splitting long records and retrying, independently of Dask and Prefect."""

from collections import deque
from collections.abc import Collection, Iterator, Sequence

from nsca.tasks.jobs import (
    Ending,
    Failure,
    Job,
    Mode,
    Outcome,
    PartJob,
    RecordJob,
    SegmentDone,
    Split,
    StudyJob,
    whole,
)

# Up to this many jobs, each has its own task runs, which take as long as a 1-minute record does.
# Beyond it they are pooled, since a task run costs the server about 50 ms of CPU.
SMALL_RUN = 50
LARGEST_BATCH = 12
SMALLEST_POOLED_BATCH, LARGEST_POOLED_BATCH = 8, 48
LARGEST_BATCH_BYTES = 64e6  # of files, so that long records are spread over the workers
# The remaining queue is cut into at least this many batches, so that the workers finish together.
BATCHES_PER_WORKER, POOLED_BATCHES_PER_WORKER = 4, 2
IN_FLIGHT_PER_WORKER = 2  # batches

WORKER_DIED_TWICE = Failure(
    "Its worker died twice, most likely for lack of memory. "
    "Raise run.memory_limit_gb, or use fewer --workers or --channels."
)

Ended = Iterator[tuple[RecordJob | StudyJob, Ending]]


class Dispatcher:
    """The job queue of a run. Each job ends exactly once, even if it is split or retried."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._queue = deque(jobs)
        self._mode = Mode.POOLED if len(jobs) > SMALL_RUN else Mode.SEPARATE
        # Jobs whose worker died. Those of a pooled batch are retried in batches of one (singles).
        # The others are retried on an idle cluster (suspects), to find the one that caused it.
        self._singles, self._suspects = deque[Job](), deque[Job]()
        self._segments_left: dict[str, int] = {}

    def __bool__(self) -> bool:
        return bool(self._queue or self._singles or self._suspects)

    def next_batch(self, workers: int, in_flight: int) -> tuple[list[Job], Mode] | None:
        """The next batch to submit, if any. ``in_flight`` counts batches."""
        if in_flight >= IN_FLIGHT_PER_WORKER * workers:
            return None
        if self._queue:
            first = self._queue[0]
            has_many_segments = (
                isinstance(first, PartJob) and len(first.header.segments) > SMALL_RUN
            )
            mode = Mode.POOLED if has_many_segments else self._mode
            return self._take_batch(workers), mode
        if self._singles:
            return [self._singles.popleft()], Mode.SEPARATE
        if self._suspects and not in_flight:
            return [self._suspects.popleft()], Mode.ISOLATED
        return None

    def returned(self, job: Job, outcome: Outcome) -> Ended:
        """Handle a job's outcome, and yield its record's ending if the record is finished."""
        if isinstance(outcome, Split):
            assert isinstance(job, RecordJob)
            count = len(outcome.header.segments)
            self._segments_left[job.name] = count
            self._queue.extendleft(PartJob(job, outcome.header, n) for n in reversed(range(count)))
        elif not isinstance(job, PartJob) or job.segment is None:
            assert not isinstance(outcome, SegmentDone)
            yield whole(job), outcome
        elif job.name not in self._segments_left:
            return  # another of its segments has already failed
        elif isinstance(outcome, SegmentDone):
            self._segments_left[job.name] -= 1
            if self._segments_left[job.name] == 0:
                self._queue.appendleft(PartJob(job.record, job.header, None))
        else:
            del self._segments_left[job.name]
            self._queue = deque(each for each in self._queue if each.name != job.name)
            yield job.record, outcome

    def died(self, jobs: Sequence[Job], mode: Mode, late: Collection[str]) -> Ended:
        """Retry or fail the jobs of a dead worker. ``late`` names those that timed out."""
        for job in jobs:
            if job.name in late:
                yield from self.returned(job, _too_slow(job))
            elif mode is Mode.ISOLATED:
                yield from self.returned(job, WORKER_DIED_TWICE)
            elif mode is Mode.POOLED:
                self._singles.append(job)
            else:
                self._suspects.append(job)

    def _take_batch(self, workers: int) -> list[Job]:
        first, queued = self._queue[0], len(self._queue)
        if self._mode is Mode.POOLED and not isinstance(first, PartJob):
            size = queued // (POOLED_BATCHES_PER_WORKER * workers)
            size = min(max(size, SMALLEST_POOLED_BATCH), LARGEST_POOLED_BATCH)
        else:
            size = min(queued // (BATCHES_PER_WORKER * workers), LARGEST_BATCH)
        if isinstance(first, StudyJob):  # it does the work of one record for each method
            size //= len(first.configs)
        jobs = [self._queue.popleft()]
        while self._queue and len(jobs) < size and sum(map(_bytes, jobs)) < LARGEST_BATCH_BYTES:
            jobs.append(self._queue.popleft())
        return jobs


def _bytes(job: Job) -> int:
    return 0 if isinstance(job, PartJob) else sum(entry.size for entry in job.files.source.files)


def _too_slow(job: Job) -> Failure:
    message = f"A stage passed the time limit of {whole(job).config.run.time_limit_s:g} s."
    return Failure(f"{message} Raise run.time_limit_s.", lasting=True)
