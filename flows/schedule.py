"""Scheduled reprocessing: a deployment of the main flow, served from this process."""

import asyncio
from collections.abc import Callable, Mapping
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.deployments.runner import EntrypointType
from prefect.exceptions import TerminationSignal
from prefect.runner import Runner
from prefect.schedules import Cron

from nsca.flows.run import process
from nsca_core.errors import BadSettings

POLL_S = 5


def cron_schedule(cron: str, timezone: str) -> Any:
    try:
        return Cron(cron, timezone=timezone)
    except ValueError:
        raise BadSettings(
            f"{cron!r} is no cron expression. Give five fields, such as '*/15 * * * *' for every "
            "quarter of an hour."
        ) from None


def serve(
    name: str, schedule: Any, parameters: Mapping[str, Any], ready: Callable[[UUID], None]
) -> None:
    """Register the deployment, and run its ticks until this process is stopped."""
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
    runner = Runner(name, query_seconds=POLL_S, prefetch_seconds=POLL_S, pause_on_shutdown=False)
    identity: Any = runner.add_deployment(deployment)
    _drop_missed_ticks(identity)
    ready(identity)
    try:
        asyncio.run(runner.start())
    except (KeyboardInterrupt, TerminationSignal):
        return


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
