"""What a worker is sent: a batch of jobs, whose tasks it calls one after another.

A submission to Dask costs twenty times as much as a task that is called in the worker. The batch is
not itself a task, so each record gets its own bar in the UI's graph, and its own transaction.
"""

import gc
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from prefect.context import SettingsContext, SyncClientContext, hydrated_context
from threadpoolctl import threadpool_limits

from nsca.tasks.group import run_together
from nsca.tasks.jobs import Job, Mode, Outcome, PartJob, whole
from nsca.tasks.record import run_alone
from nsca.tasks.watchdog import time_limit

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
            by_stage = self.mode is not Mode.POOLED
            done, task_runs = run_together(self.jobs if self.mode.is_joint else (), by_stage)
            for position, job in enumerate(self.jobs):
                if position not in done:
                    done[position], count = run_alone(job, by_stage or not isinstance(job, PartJob))
                    task_runs += count
        return [done[position] for position in sorted(done)], task_runs


@cache
def prepare_worker() -> None:
    """Set up a worker, once. Batches call this, since an external cluster has no preload."""
    import scipy.signal  # noqa: F401 - so that its BLAS and its objects are covered below

    threadpool_limits(1)  # the workers already fill the cores
    gc.freeze()  # or each full collection would walk a million objects of the libraries
    logging.getLogger("prefect.task_runs").addFilter(
        lambda line: not str(line.msg).startswith(REDUNDANT_LINES)
    )
