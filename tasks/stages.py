"""One Prefect task for each stage. Only references to datasets pass through Prefect."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

from prefect import Task, get_run_logger
from prefect.cache_policies import NO_CACHE
from prefect.context import TaskRunContext
from prefect.states import Completed, State

from nsca.tasks.failures import RETRIES, GaveUp, failed_state, failure_from, is_passing
from nsca.tasks.graph import Node
from nsca.tasks.workspace import Workspace

MOST_LINKS = 8  # inputs that the UI draws for one task run


class StageRunner:
    """Runs the tasks of one job, and counts them."""

    def __init__(self, workspace: Workspace, why: str) -> None:
        self.workspace, self.why, self.task_runs = workspace, why, 0
        self.error: BaseException | None = None
        self._references: dict[str, str] = {}

    def run(self, name: str, nodes: Sequence[Node], wanted: Sequence[Node] = ()) -> None:
        """Make sure of the ``wanted`` nodes, by default the last, and of those that they need.

        A node that is stored shows as Cached. One that is neither stored nor needed is passed over.
        """
        needed = {node.key for node in wanted or nodes[-1:]}
        stored = {node.key for node in nodes if self.workspace.has(node)}
        for node in reversed(nodes):
            if node.key in needed - stored:
                needed.update(each.key for each in node.inputs)
        for node in nodes:
            if node.key in needed | stored and node.key not in self._references:
                self._call(name, node)

    def _call(self, name: str, node: Node) -> None:
        inputs = [self._references.get(each.key, each.path) for each in node.inputs[:MOST_LINKS]]
        self.task_runs += 1
        work = partial(self._work, node)
        state = _task_of(node.stage)(name, inputs, work, return_state=True)
        if not state.is_completed():
            raise GaveUp(self.error or RuntimeError(state.message))
        self._references[node.key] = state.result()

    def _work(self, node: Node) -> str | State[Any]:
        tag_task_run(f"stage:{node.stage}")
        try:
            if self.workspace.has(node):
                return Completed(name="Cached", data=node.path)
            if self.why:
                get_run_logger().info("Computing %s again: %s.", node.stage, self.why)
            self.workspace.compute(node)
        except Exception as error:
            self.error = error
            if is_passing(error):
                raise  # for Prefect to retry
            return failed_state(failure_from(error, self.workspace.store.url))
        return node.path


def tag_task_run(tag: str) -> None:
    """Tag the running task, for the UI.

    A tag that a task has from its start is also a concurrency limit. That costs a request for each
    task run, and fails the task if the server is busy.
    """
    if (context := TaskRunContext.get()) and tag not in context.task_run.tags:
        context.task_run.tags.append(tag)


def _run_stage(record: str, inputs: list[str], work: Callable[[], Any]) -> Any:
    """Load the inputs, call the core, and store a dataset; unless the store already has it.

    ``record`` names the task run, and ``inputs`` link it to those that it follows.
    """
    return work()


@cache
def _task_of(stage: str) -> "Task[..., Any]":
    return Task(
        _run_stage,
        name=stage,
        task_run_name=f"{{record}} · {stage}",
        cache_policy=NO_CACHE,  # Prefect's own cache would answer for a dataset that was deleted
        persist_result=False,
        **RETRIES,
    )
