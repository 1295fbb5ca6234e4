"""One Prefect task for each stage. A task run covers that stage of one record, or of many."""

from collections.abc import Callable
from functools import cache
from typing import Any

from prefect import Task, get_run_logger
from prefect.cache_policies import NO_CACHE
from prefect.context import TaskRunContext
from prefect.states import Failed, State

from nsca.tasks.jobs import Failure

IO_ERROR = "IOError"  # the name of a failed state that is worth a retry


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
    if (context := TaskRunContext.get()) and tag not in context.task_run.tags:
        context.task_run.tags.append(tag)


def failed_state(failure: Failure, retry: bool = False) -> State[Any]:
    """End a task with a plain message. Raising the error would log a traceback."""
    if failure.trace:
        get_run_logger().error("%s\n%s", failure.message, failure.trace)
    elif retry:
        get_run_logger().warning("%s", failure.message)
    return Failed(name=IO_ERROR if retry else "Failed", message=shown_message(failure))


def shown_message(failure: Failure) -> str:
    """A task run's message. That of a fatal failure may hold whole paths, and is the flow's."""
    return (
        "The whole run fails. Its own state gives the cause." if failure.fatal else failure.message
    )


def warn(message: str) -> None:
    get_run_logger().warning("%s", message)
