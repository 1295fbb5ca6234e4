"""What a worker is sent: a batch of jobs, whose tasks it calls one after another.

A submission to Dask costs twenty times as much as a task that is called in the worker. The batch is
not itself a task, so each record gets its own bar in the UI's graph, and its own transaction. In a
large run, a group of records shares one task run instead.
"""

import gc
import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from prefect import get_run_logger
from prefect.context import SettingsContext, SyncClientContext, hydrated_context
from threadpoolctl import threadpool_limits

from nsca.tasks.jobs import Job, Mode, Outcome, PartJob, whole
from nsca.tasks.prefect_tasks import run_alone, tag_task_run, task_named, warn
from nsca.tasks.watchdog import time_limit, working_on
from nsca.tasks.work import Work, publish

# Summed over all leads of a group's records: fifty minutes of four leads, or about 150 MB.
MOST_SAMPLES = 12_000_000
# Prefect's log lines that only repeat a task's state. Every stored line adds to the server's load.
REDUNDANT_LINES = ("Finished in state", "Task run failed with")


@dataclass(frozen=True)
class Batch:
    """Jobs for one worker.

    ``context`` is the flow run's, serialised. If a job times out, its name is published on the Dask
    ``topic`` and the worker exits.
    """

    jobs: Sequence[Job]
    mode: Mode
    context: dict[str, Any]
    topic: str

    def run(self) -> tuple[list[Outcome], int]:
        """Do the jobs. Returns their outcomes in order, and the number of task runs."""
        prepare_worker()
        limit_s = whole(self.jobs[0]).config.run.time_limit_s
        with (
            SettingsContext(**self.context["settings_context"]),
            # Without this, each task run would make a client of its own.
            SyncClientContext.get_or_create(),
            hydrated_context(self.context),
            time_limit(limit_s, self.topic),
        ):
            outcomes: dict[int, Outcome] = {}  # by position in the batch
            task_runs = 0
            is_pooled = self.mode is Mode.POOLED
            if is_pooled:
                for group in _groups(self.jobs):
                    outcomes |= _run_group(group)
                    task_runs += 1
            for position, job in enumerate(self.jobs):
                if position not in outcomes:
                    with_stage_tasks = not (is_pooled and isinstance(job, PartJob))
                    outcomes[position], count = run_alone(job, with_stage_tasks)
                    task_runs += count
        return [outcomes[position] for position in sorted(outcomes)], task_runs


def _groups(jobs: Iterable[Job]) -> Iterator[dict[int, Work]]:
    """As many opened jobs as memory allows, by position, without long or unreadable records."""
    works: dict[int, Work] = {}
    for position, job in enumerate(jobs):
        if isinstance(job, PartJob):
            continue
        working_on(job.name)
        try:
            work = Work(job, warn)
        except Exception:
            continue
        if work.is_long:
            work.close()
            continue
        works[position] = work
        if sum(each.size for each in works.values()) >= MOST_SAMPLES:
            yield works
            works = {}
    if works:
        yield works


def _run_group(works: dict[int, Work]) -> dict[int, Outcome]:
    """Do these jobs in one task run. Returns the outcomes of those that succeeded.

    A job that raises any error is left out, and is then run alone, with its own task runs and
    retries. The other jobs are not affected.
    """
    published: dict[int, Outcome] = {}

    def complete_all() -> None:
        tag_task_run("records")
        for why, count in Counter(work.why for work in works.values()).items():
            if why:
                get_run_logger().info("Computing %d records again: %s.", count, why)
        completed = {}
        for position, work in works.items():
            working_on(work.job.name)
            try:
                completed[position] = work.complete()
            except Exception:
                work.close()
        with suppress(Exception):  # each job is then run alone, which shows which one fails
            publish([works[position] for position in completed])
            published.update(completed)

    first, *others = (work.job.name for work in works.values())
    title = f"{first} and {len(others)} more" if others else first
    task_named("records")(title, [], complete_all, return_state=True)
    for work in works.values():
        work.close()
    return published


@cache
def prepare_worker() -> None:
    """Set up a worker, once. Batches call this, since an external cluster has no preload."""
    import scipy.signal  # noqa: F401 - so that its BLAS and its objects are covered below

    threadpool_limits(1)  # the workers already fill the cores
    gc.freeze()  # or each full collection would walk a million objects of the libraries
    logging.getLogger("prefect.task_runs").addFilter(
        lambda line: not str(line.msg).startswith(REDUNDANT_LINES)
    )
