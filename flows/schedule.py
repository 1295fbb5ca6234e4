"""Scheduled reprocessing: a deployment of the main flow, served from this process."""

import asyncio
import io
import os
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout, suppress
from contextvars import copy_context
from typing import Any, cast
from uuid import UUID
from zoneinfo import available_timezones

import httpx
from prefect import get_client
from prefect.deployments.runner import EntrypointType, RunnerDeployment
from prefect.exceptions import ObjectNotFound, TerminationSignal
from prefect.runner import Runner
from prefect.schedules import Cron, Schedule

from nsca.flows.run import SERVED_METHOD, process
from nsca.flows.runtime.history import clear_ticks, skip_ticks_while_busy
from nsca.flows.ui import Owner, find_outcomes, link_to_outcomes, show_outcomes
from nsca.storage.store.results import Label
from nsca_core.errors import BadSettings

POLL_S, RECONNECT_S = 5, 10


def cron_schedule(cron: str, timezone: str) -> Schedule:
    if timezone != "UTC" and timezone not in available_timezones():
        raise BadSettings(f"There is no time zone {timezone!r}. Give a name such as Europe/Paris.")
    try:
        return Cron(cron, timezone=timezone)
    except ValueError:
        raise BadSettings(
            f"{cron!r} is not a cron expression. Give five fields, as in '*/15 * * * *' for every "
            "quarter of an hour."
        ) from None


def serve(
    name: str,
    label: Label,
    schedule: Schedule,
    parameters: Mapping[str, Any],
    ready: Callable[[UUID], None],
    lost: Callable[[], None],
) -> None:
    """Register the deployment, and run its ticks (scheduled runs) until this process is stopped.

    Args:
        name: The deployment's name.
        label: The results that it keeps up to date.
        schedule: When its ticks fall due.
        parameters: Those of the main flow.
        ready: Called with the deployment's id, once it is registered.
        lost: Called whenever the server is unreachable, before each attempt to reconnect.
    """
    deployment: Any = process.to_deployment(
        name,
        schedule=schedule,
        parameters={**parameters, "scheduled": True},
        entrypoint_type=EntrypointType.MODULE_PATH,
        tags=["nsca"],
    )
    method = parameters["method"]
    os.environ[SERVED_METHOD] = method
    choices = deployment._parameter_openapi_schema.properties["method"]["enum"]
    if method not in choices:  # a user's own
        choices.append(method)
    runner, deployment_id = _register(deployment, label, paused=False)
    ready(deployment_id)
    with suppress(KeyboardInterrupt, TerminationSignal):
        while not _ran_until_stopped(runner, deployment_id):
            runner, deployment_id = _register_again(deployment, label, deployment_id, lost)
    # Pause the schedule, or late runs would pile up while nothing serves it.
    with suppress(httpx.HTTPError, ObjectNotFound), get_client(sync_client=True) as client:
        client.pause_deployment(deployment_id)


def _register(deployment: RunnerDeployment, label: Label, paused: bool) -> tuple[Runner, UUID]:
    # One run at a time, in the order in which they fall due.
    runner = Runner(
        deployment.name,
        query_seconds=POLL_S,
        prefetch_seconds=POLL_S,
        limit=1,
        pause_on_shutdown=False,
    )
    changes = {"paused": paused, "description": _description(label)}
    deployment_id = cast(UUID, runner.add_deployment(deployment.model_copy(update=changes)))
    clear_ticks(deployment_id)
    return runner, deployment_id


def _description(label: Label) -> str:
    owner = Owner(label.store.url, label.name)
    outcomes = find_outcomes(owner) or show_outcomes(owner, label.rows(), {})
    return f"{link_to_outcomes(outcomes)}\n\n{owner.describe('It keeps these results up to date')}"


def _register_again(
    deployment: RunnerDeployment, label: Label, deployment_id: UUID, lost: Callable[[], None]
) -> tuple[Runner, UUID]:
    """Retry until the server is back. A deployment that an operator paused stays paused."""
    while True:
        lost()
        time.sleep(RECONNECT_S)
        with suppress(RuntimeError, httpx.HTTPError):
            return _register(deployment, label, _is_paused(deployment_id))


def _is_paused(deployment_id: UUID) -> bool:
    with suppress(ObjectNotFound), get_client(sync_client=True) as client:
        return client.read_deployment(deployment_id).paused
    return False


def _ran_until_stopped(runner: Runner, deployment_id: UUID) -> bool:
    """Run until stopped. False if the server went away: a runner gives up after three polls."""
    ended = threading.Event()

    def skip_ticks() -> None:
        while not ended.wait(POLL_S / 2):
            with suppress(httpx.HTTPError, ObjectNotFound):
                skip_ticks_while_busy(deployment_id)

    threading.Thread(target=copy_context().run, args=[skip_ticks], daemon=True).start()
    try:
        with redirect_stdout(io.StringIO()):  # it prints a traceback for each failed poll
            asyncio.run(runner.start())
    except (RuntimeError, ExceptionGroup, httpx.HTTPError):
        return False
    finally:
        ended.set()
    return True
