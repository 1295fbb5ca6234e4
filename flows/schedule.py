"""Scheduled reprocessing: a deployment of the main flow, served from this process."""

import asyncio
import io
import time
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout, suppress
from typing import Any, cast
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.deployments.runner import EntrypointType
from prefect.exceptions import TerminationSignal
from prefect.runner import Runner
from prefect.schedules import Cron

from nsca.flows.run import process
from nsca_core.errors import BadSettings

POLL_S, RECONNECT_S = 5, 10


def cron_schedule(cron: str, timezone: str) -> Any:
    try:
        return Cron(cron, timezone=timezone)
    except ValueError:
        raise BadSettings(
            f"{cron!r} is no cron expression. Give five fields, such as '*/15 * * * *' for every "
            "quarter of an hour."
        ) from None


def serve(
    name: str,
    schedule: Any,
    parameters: Mapping[str, Any],
    ready: Callable[[UUID], None],
    lost: Callable[[], None],
) -> None:
    """Register the deployment, and run its ticks until this process is stopped.

    ``lost`` is called whenever the server is out of reach, before trying again.
    """
    deployment: Any = process.to_deployment(
        name,
        schedule=schedule,
        parameters={**parameters, "scheduled": True},
        # A tick that comes while a run is going is cancelled: that run's successor does its work.
        concurrency_limit=ConcurrencyLimitConfig(
            limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW
        ),
        entrypoint_type=EntrypointType.MODULE_PATH,
        tags=["nsca"],
    )
    identity = None
    with suppress(KeyboardInterrupt, TerminationSignal):
        while True:
            try:
                runner = Runner(
                    name, query_seconds=POLL_S, prefetch_seconds=POLL_S, pause_on_shutdown=False
                )
                first, identity = identity is None, cast(UUID, runner.add_deployment(deployment))
                _drop_missed_ticks(identity)
                if first:
                    ready(identity)
                # A runner that loses its server prints tracebacks, and gives up after three polls.
                with redirect_stdout(io.StringIO()):
                    asyncio.run(runner.start())
                return
            except (RuntimeError, ExceptionGroup, httpx.HTTPError):
                if identity is None:
                    raise
                lost()
                time.sleep(RECONNECT_S)


def _drop_missed_ticks(deployment: UUID) -> None:
    """One run catches up on everything, so the ticks that came while nobody served are dropped."""
    late = FlowRunFilter.model_validate(
        {"deployment_id": {"any_": [deployment]}, "state": {"name": {"any_": ["Late"]}}}
    )
    with get_client(sync_client=True) as client:
        while runs := [
            run for run in client.read_flow_runs(flow_run_filter=late) if run.auto_scheduled
        ]:
            for run in runs:
                client.delete_flow_run(run.id)
