"""A batch of jobs in a worker, as Prefect tasks: one for each record, and one for each stage.

A submission to Dask costs twenty times as much as a task that is called in the worker. The batch is
not itself a task, so each record gets its own bar in the UI's graph, and its own transaction. In a
large run, a group of records shares one task run instead.
"""

import gc
import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from contextvars import copy_context
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from prefect import Task, get_run_logger
from prefect.cache_policies import NO_CACHE
from prefect.context import SettingsContext, SyncClientContext, TaskRunContext, hydrated_context
from prefect.states import Completed, Failed, State
from threadpoolctl import threadpool_limits

from nsca.tasks.cache import path_of
from nsca.tasks.jobs import (
    Failure,
    Job,
    Mode,
    Outcome,
    PartJob,
    Rows,
    Waiting,
    failure_from,
    is_transient,
    outcome_of_error,
    whole,
)
from nsca.tasks.watchdog import time_limit, working_on
from nsca.tasks.work import Step, Work, publish
from nsca_core.findings.summary import outcome_sentence
from nsca_core.measures.heart import NO_FETAL_SIGNAL

# Summed over all leads of a group's records: fifty minutes of four leads, or about 150 MB.
MOST_SAMPLES = 12_000_000
# Prefect's log lines that only repeat a task's state. Every stored line adds to the server's load.
REDUNDANT_LINES = ("Finished in state", "Task run failed with")

IO_ERROR = "IOError"  # the name of a failed state that is worth a retry
MOST_LINKS = 8  # inputs that the UI draws for one task run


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


def run_alone(job: Job, with_stage_tasks: bool) -> tuple[Outcome, int]:
    """A job's outcome, and the number of task runs that it took. No error escapes."""
    task = _RecordTask(job, with_stage_tasks)
    title = job.name
    if isinstance(job, PartJob) and job.segment is not None:
        title = f"{job.name} [{job.segment + 1}]"
    working_on(job.name)
    task_named("record")(title, [], task.run, return_state=True)
    return task.outcome, task.task_runs


def show_failure(job: Job, failure: Failure) -> None:
    """Show a failed task run in the UI for a record whose worker died."""
    task_named("record")(job.name, [], partial(_failed_state, failure), return_state=True)


def show_recovery(record: str, message: str) -> None:
    """Show a task run for a record that no longer fails, although no job ran for it."""
    recovered = partial(Completed, name="Recovered", message=message)
    task_named("record")(record, [], recovered, return_state=True)


class _RecordTask:
    """The body of a record's task. It keeps the outcome, since a state holds only a message."""

    def __init__(self, job: Job, with_stage_tasks: bool) -> None:
        self.job, self._with_stage_tasks = job, with_stage_tasks
        self.task_runs = 1
        self.outcome: Outcome = Failure("Its task could not run. Run again.")
        self._error: BaseException | None = None
        self._references: dict[str, str] = {}  # by key, what stage tasks returned: it links them
        self._outside = copy_context()  # from outside the record's task and its transaction

    def run(self) -> State[Any] | None:
        tag_task_run("record")
        try:
            with closing(Work(self.job, warn)) as work:
                while work.steps and self._with_stage_tasks:
                    step = work.steps[0]
                    error = self._run_step(work, step)
                    if error and not work.continues_after(step, error):
                        # The stage's task has already retried and logged the error.
                        return self._end_with(error, logged=True)
                outcome = work.complete()
                publish([work])
                self.outcome = outcome
        except Exception as error:
            return self._end_with(error, logged=False)
        if not isinstance(outcome, Rows):
            return None
        message = " ".join(outcome_sentence(row) for row in outcome.each)
        get_run_logger().info("%s", message)
        name = "NoFetalSignal" if outcome.each[0].status == NO_FETAL_SIGNAL else "Completed"
        return Completed(name=name, message=message)

    def _end_with(self, error: BaseException, logged: bool) -> State[Any]:
        outcome = outcome_of_error(self.job, error)
        self.outcome = outcome
        if isinstance(outcome, Waiting):
            return Completed(name="Waiting", message="The file changed while it was read.")
        if logged:
            return Failed(message=_shown_message(outcome))
        return _failed_state(outcome, retry=is_transient(error))

    def _run_step(self, work: Work, step: Step) -> BaseException | None:
        """Run a step as a task, and return its error, if any."""
        node, linked = step.node, step.node.inputs[:MOST_LINKS]
        inputs = [self._references.get(each.key, path_of(each)) for each in linked]
        self.task_runs += 1
        parent = TaskRunContext.get()

        def call() -> State[Any]:
            # In the record's transaction, one failure would turn finished stages to RolledBack.
            assert parent
            with parent.model_copy():
                stage = partial(self._stage, work, step)
                return task_named(node.stage.name)(step.title, inputs, stage, return_state=True)

        state = self._outside.run(call)
        if not state.is_completed():
            return self._error or RuntimeError(state.message)
        self._references[node.key] = state.result()
        return None

    def _stage(self, work: Work, step: Step) -> str | State[Any]:
        tag_task_run(f"stage:{step.node.stage.name}")
        try:
            cached = work.is_stored(step)
            if work.why and not cached:
                get_run_logger().info("Computing %s again: %s.", step.node.stage.name, work.why)
            work.do(step)
        except Exception as error:
            self._error = error
            return _failed_state(failure_from(error, self.job), is_transient(error))
        return Completed(name="Cached", data=path_of(step.node)) if cached else path_of(step.node)


def _should_retry(task: Any, task_run: Any, state: State[Any]) -> bool:
    return state.name == IO_ERROR


def _run(title: str, inputs: list[str], work: Callable[[], Any]) -> Any:
    """Load the inputs, call the core, and store datasets; unless the store already has them.

    ``title`` names the task run, and ``inputs`` link it to those that it follows.
    """
    return work()


@cache
def task_named(name: str) -> "Task[..., Any]":
    """The task of a stage. "record" is the parent of a record's stages, and "records" a group."""
    return Task(
        _run,
        name=name,
        task_run_name="{title}" if name in ("record", "records") else f"{{title}} · {name}",
        cache_policy=NO_CACHE,  # Prefect's cache would report a hit for a deleted dataset
        persist_result=False,
        retries=3,
        retry_delay_seconds=[0.5, 2, 6],
        retry_condition_fn=_should_retry,
    )


def tag_task_run(tag: str) -> None:
    """Tag the running task, for the UI.

    Prefect checks a tag that is set before the start against its concurrency limits. That costs a
    request for each task run, and fails the task if the server is busy.
    """
    context = TaskRunContext.get()
    if context and tag not in context.task_run.tags:
        context.task_run.tags.append(tag)


def _failed_state(failure: Failure, retry: bool = False) -> State[Any]:
    """End a task with a plain message. Raising the error would log a traceback."""
    if failure.trace:
        get_run_logger().error("%s\n%s", failure.message, failure.trace)
    elif retry:
        get_run_logger().warning("%s", failure.message)
    return Failed(name=IO_ERROR if retry else "Failed", message=_shown_message(failure))


def _shown_message(failure: Failure) -> str:
    """A task run's message. That of a fatal failure may hold whole paths, and is the flow's."""
    if failure.fatal:
        return "The whole run fails. Its own state gives the cause."
    return failure.message


def warn(message: str) -> None:
    get_run_logger().warning("%s", message)
