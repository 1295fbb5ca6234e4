"""What a worker is sent: a batch of jobs, whose tasks it calls one after another.

A submission to Dask costs twenty times as much as a task that is called inside another.
"""

import gc
import logging
from collections.abc import Iterable
from functools import cache

from prefect import task
from prefect.cache_policies import NO_CACHE
from threadpoolctl import threadpool_limits

from nsca.tasks.jobs import Job, Outcome
from nsca.tasks.record import Attempt, process_record
from nsca.tasks.watchdog import time_limit


@task(name="batch", task_run_name="{title}", cache_policy=NO_CACHE, persist_result=False)
def process_batch(title: str, jobs: Iterable[Job], topic: str) -> list[tuple[Outcome, int]]:
    """Each job's outcome and number of task runs. One that takes too long is told on ``topic``."""
    _prepare_worker()
    attempts = [Attempt(job) for job in jobs]
    for attempt in attempts:
        job = attempt.job
        part = "" if job.segment is None else f" [{job.segment + 1}]"
        with time_limit(job.name, job.config.run.time_limit_s, topic):
            process_record(job.name + part, attempt, return_state=True)
    return [(attempt.outcome, attempt.task_runs) for attempt in attempts]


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
