"""What a worker is sent: a batch of jobs, whose tasks it calls one after another.

A submission to Dask costs twenty times as much as a task that is called inside another.
"""

import gc
import logging
from collections.abc import Sequence
from functools import cache

from prefect import task
from prefect.cache_policies import NO_CACHE
from threadpoolctl import threadpool_limits

from nsca.tasks.group import run_together, title_of
from nsca.tasks.jobs import Job, Outcome, whole
from nsca.tasks.record import run_alone
from nsca.tasks.watchdog import time_limit


class Batch:
    """Jobs for one worker. If ``shared``, they share a task run for each stage.

    It is no dataclass, of which Prefect and Dask would copy every field of every job.
    """

    def __init__(self, jobs: Sequence[Job], shared: bool) -> None:
        self.jobs, self.shared = jobs, shared

    @property
    def title(self) -> str:
        return f"batch: {title_of([job.name for job in self.jobs])}"


@task(name="batch", task_run_name="{title}", cache_policy=NO_CACHE, persist_result=False)
def process_batch(title: str, batch: Batch, topic: str) -> "Outcomes":
    """Do the jobs. One that takes too long is named on the Dask ``topic``, and ends the worker."""
    _prepare_worker()
    with time_limit(whole(batch.jobs[0]).config.run.time_limit_s, topic):
        done, task_runs = run_together(batch.jobs) if batch.shared else ({}, 0)
        for position, job in enumerate(batch.jobs):
            if position not in done:
                done[position], count = run_alone(job)
                task_runs += count
    return Outcomes([done[position] for position in sorted(done)], 1 + task_runs)


class Outcomes:
    """How a batch's jobs ended, in their order, and how many task runs the batch took."""

    def __init__(self, each: list[Outcome], task_runs: int) -> None:
        self.each, self.task_runs = each, task_runs


@cache
def _prepare_worker() -> None:
    """Once in each worker, since an outside cluster runs no start-up code of ours."""
    import scipy.signal  # noqa: F401 - so that its BLAS and its objects are covered below

    threadpool_limits(1)  # the workers already fill the cores
    gc.freeze()  # or each full collection would walk a million objects of the libraries
    # The UI shows each task's state anyway, and the server pays for every line that it stores.
    quiet = ("Finished in state Completed", "Finished in state Cached")
    logging.getLogger("prefect.task_runs").addFilter(
        lambda line: not str(line.msg).startswith(quiet)
    )
