"""The task that leads one record through its stages, for a run or for a study."""

from contextlib import ExitStack, suppress
from functools import cache
from typing import Any

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.states import Completed, Failed, State

from nsca.storage.errors import StillChanging, Unavailable
from nsca.storage.folders import open_folder
from nsca.storage.recordings.inputs import Header, OpenSource, opened
from nsca.storage.store.results import Label
from nsca.storage.store.stages import attributes_of
from nsca.tasks.failures import RETRIES, GaveUp, failed_state, failure_from, is_passing
from nsca.tasks.graph import Graph, build_graph
from nsca.tasks.jobs import Failure, Job, Outcome
from nsca.tasks.result import write_result
from nsca.tasks.stages import StageRunner, tag_task_run
from nsca.tasks.workspace import Workspace
from nsca_core.errors import BadRecord
from nsca_core.signals.segments import cut

# What the jobs of a long record hand to each other, even if no intermediates are to be kept.
HANDED_OVER = ("ingest", "noise", "beats")


class Attempt:
    """A job in a worker, with how it ended and how many task runs that took.

    It is no dataclass, which Prefect would take apart and copy for each call.
    """

    def __init__(self, job: Job) -> None:
        self.job, self.outcome, self.task_runs = job, Outcome(), 1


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
            raise  # for Prefect to retry
        if isinstance(error, GaveUp):  # the stage's task has logged what there is to log
            return Failed(message=failure.message)
        return failed_state(failure)
    return None


def _work(name: str, attempt: Attempt) -> Outcome:
    job = attempt.job
    with ExitStack() as stack:

        @cache
        def file() -> OpenSource:
            return stack.enter_context(opened(job.subject.source, job.subject.ingest))

        header = job.header or file().header()
        workspace = _workspace(job, header)
        runner = StageRunner(workspace, job.why)
        graphs = {m: build_graph(job, config, header, file) for m, config in job.configs.items()}
        try:
            if job.label is None:
                return _score_methods(name, graphs, runner)
            (graph,) = graphs.values()
            return _process(name, job, Label(workspace.store, job.label), header, graph, runner)
        finally:
            attempt.task_runs += runner.task_runs


def _workspace(job: Job, header: Header) -> Workspace:
    kept: tuple[str, ...] | None = None
    if not job.config.run.keep_stages:
        kept = HANDED_OVER if len(cut(header.duration_s)) > 1 else ()
    # The last job of a long record takes what the jobs before it were forced to compute.
    force = job.force and (job.header is None or job.segment is not None)
    return Workspace(open_folder(job.store), get_run_logger().warning, kept, force)


def _process(
    name: str, job: Job, label: Label, header: Header, graph: Graph, runner: StageRunner
) -> Outcome:
    workspace, long = runner.workspace, len(graph.parts) > 1
    if job.segment is not None:
        runner.run(name, list(graph.parts[job.segment].values()))
        return Outcome()
    if long and job.header is None and not all(map(workspace.has, graph.stitch.inputs)):
        # The file is read once, here. The segments then run side by side, from the store.
        for number, part in enumerate(graph.parts, 1):
            runner.run(f"{name} [{number}]", [part["ingest"]])
        return Outcome(split=header)
    nodes = graph.ends if long else graph.nodes
    runner.run(name, nodes, wanted=[*graph.stitch.inputs, *graph.ends])
    row = write_result(job, label, header, graph, workspace)
    if long and not job.config.run.keep_stages:
        for node in graph.nodes:
            if node.stage in HANDED_OVER:
                workspace.store.delete_tree(node.path)
    return Outcome(row=row)


def _score_methods(name: str, graphs: dict[str, Graph], runner: StageRunner) -> Outcome:
    """A study's job. The methods share the stages that have the same key."""
    scores, failure = {}, None
    for method, graph in graphs.items():
        if graph.score is None:
            raise BadRecord("It has no reference beats, which a study needs. Add a .fqrs file.")
        try:
            runner.run(f"{name} · {method}", graph.nodes, wanted=[graph.score])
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
