"""What a worker does: a batch of jobs, each a task that calls the tasks of its stages.

A submission to Dask costs twenty times as much as a task that is called inside another.
"""

import gc
import logging
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from functools import cache
from typing import Any

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.states import Completed, Failed, State
from threadpoolctl import threadpool_limits

from nsca.storage.errors import Busy, StillChanging, Unavailable
from nsca.storage.folders import open_folder
from nsca.storage.recordings.inputs import Header, OpenSource, opened
from nsca.storage.store.results import Label
from nsca.storage.store.stages import attributes_of
from nsca.tasks.failures import RETRIES, GaveUp, failure_from, is_passing
from nsca.tasks.graph import Graph, build_graph
from nsca.tasks.jobs import Failure, Job, Outcome
from nsca.tasks.result import write_result
from nsca.tasks.stages import StageRunner, tag_task_run
from nsca.tasks.watchdog import time_limit
from nsca.tasks.workspace import Workspace
from nsca_core.errors import BadRecord
from nsca_core.signals.segments import cut

# What the jobs of a long record hand to each other, even if no intermediates are to be kept.
HANDED_OVER = ("ingest", "noise", "beats")


class Attempt:
    """A job in a worker, with how it ended and how many task runs that took."""

    def __init__(self, job: Job) -> None:
        self.job, self.outcome, self.task_runs = job, Outcome(), 1


@task(name="batch", task_run_name="{title}", cache_policy=NO_CACHE, persist_result=False)
def process_batch(title: str, jobs: Iterable[Job]) -> list[tuple[Outcome, int]]:
    """Run jobs one after another. Gives each one's outcome and number of task runs."""
    _prepare_worker()
    attempts = [Attempt(job) for job in jobs]
    for attempt in attempts:
        job = attempt.job
        part = "" if job.segment is None else f" [{job.segment + 1}]"
        with time_limit(job.name, job.config.run.time_limit_s):
            process_record(job.name + part, attempt, return_state=True)
    return [(attempt.outcome, attempt.task_runs) for attempt in attempts]


@task(
    name="record",
    task_run_name="{record}",
    cache_policy=NO_CACHE,
    persist_result=False,
    **RETRIES,
)
def process_record(record: str, attempt: Attempt) -> State[Any] | None:
    """Lead one record through its stages. Whatever goes wrong becomes its outcome."""
    job = attempt.job
    tag_task_run("record")
    try:
        attempt.outcome = _work(record, attempt)
    except Exception as error:
        cause = _changed_files(job) or (error.cause if isinstance(error, GaveUp) else error)
        if isinstance(cause, StillChanging):
            attempt.outcome = Outcome(waiting="it changed while it was read")
            return Completed(name="Waiting", message="The file changed while it was read.")
        failure = failure_from(cause, job.store)
        attempt.outcome = Outcome(failure=failure)
        if is_passing(error):
            raise
        expected = isinstance(cause, OSError | BadRecord | Busy | Unavailable) or isinstance(
            error, GaveUp
        )
        get_run_logger().error("%s", failure.message, exc_info=not expected)
        return Failed(message=failure.message)
    return None


def _work(name: str, attempt: Attempt) -> Outcome:
    job = attempt.job
    with ExitStack() as stack:

        @cache
        def file() -> OpenSource:
            return stack.enter_context(opened(job.subject.source, job.subject.ingest))

        header = job.header or file().header()
        long = len(cut(header.duration_s)) > 1
        kept = None if job.config.run.keep_stages else HANDED_OVER if long else ()
        force = job.force and (job.header is None or job.segment is not None)
        workspace = Workspace(open_folder(job.store), get_run_logger().warning, kept, force)
        runner = StageRunner(workspace, job.why)
        graphs = {m: build_graph(job, config, header, file) for m, config in job.configs.items()}
        try:
            if job.label is None:
                return _score_methods(name, graphs, runner)
            (graph,) = graphs.values()
            return _process(name, job, Label(workspace.store, job.label), header, graph, runner)
        finally:
            attempt.task_runs += runner.task_runs


def _process(
    name: str, job: Job, label: Label, header: Header, graph: Graph, runner: StageRunner
) -> Outcome:
    workspace, long = runner.workspace, len(graph.parts) > 1
    ends = [node for node in (graph.stitch, graph.measures, graph.score) if node]
    if job.segment is not None:
        runner.run(name, list(graph.parts[job.segment].values()))
        return Outcome()
    if long and job.header is None and not all(map(workspace.has, graph.stitch.inputs)):
        # The file is read once, here. The segments then run side by side, from the store.
        for number, part in enumerate(graph.parts, 1):
            runner.run(f"{name} [{number}]", [part["ingest"]])
        return Outcome(split=header)
    nodes = [] if long else list(graph.parts[0].values())
    runner.run(name, nodes + ends, wanted=[*graph.stitch.inputs, *ends])
    row = write_result(job, label, header, graph, workspace)
    if long and not job.config.run.keep_stages:
        for node in (part[stage] for part in graph.parts for stage in HANDED_OVER if stage in part):
            workspace.store.delete_tree(node.path)
    return Outcome(row=row)


def _score_methods(name: str, graphs: dict[str, Graph], runner: StageRunner) -> Outcome:
    """A study's job. The methods share the stages that have the same key."""
    scores, failure = {}, None
    for method, graph in graphs.items():
        if graph.score is None:
            raise BadRecord("It has no reference beats, which a study needs. Add a .fqrs file.")
        nodes = [node for part in graph.parts for node in part.values()]
        try:
            runner.run(f"{name} · {method}", [*nodes, graph.stitch, graph.score])
            scores[method] = attributes_of(runner.workspace.get(graph.score))
        except GaveUp as error:  # one method's refusal must not cost the others their scores
            if not isinstance(error.cause, BadRecord):
                raise
            failure = Failure(f"{method}: {error}", lasting=True)
    return Outcome(scores=scores, failure=failure)


def _changed_files(job: Job) -> Exception | None:
    """A change of the recording's files, which would explain any other error."""
    try:
        with suppress(OSError):
            job.subject.source.check_unchanged()
    except (StillChanging, Unavailable) as change:
        return change
    return None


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
