"""Keeping Prefect's record of runs whole: every task run in it, and none left Running."""

import time
from uuid import UUID

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import filters
from prefect.client.schemas.objects import TERMINAL_STATES, StateType
from prefect.states import Crashed

PATIENCE_S, QUIET_S = 20.0, 3.0  # without any progress of the server's recorder
UNFINISHED = [kind for kind in StateType if kind not in TERMINAL_STATES]


def await_task_runs(flow_run: UUID, expected: int | None) -> None:
    """Wait for the server, which records task runs late. Then close those whose worker died.

    Where the number of task runs isn't known, wait until no more come.
    """
    query = _task_runs(flow_run, list(TERMINAL_STATES))
    patience_s = QUIET_S if expected is None else PATIENCE_S
    with get_client(sync_client=True) as client:
        count, changed_at = -1, time.monotonic()
        while (expected is None or count < expected) and time.monotonic() - changed_at < patience_s:
            time.sleep(0.3)
            now = client.request("POST", "/task_runs/count", json={"task_runs": query}).json()
            if now != count:
                count, changed_at = now, time.monotonic()
        _close_task_runs(client, flow_run, "Its worker died, or its run was stopped.")


def close_dead_runs(tag: str, own: UUID) -> None:
    """Mark as Crashed the other running flow runs that were writing what this one has locked."""
    running = filters.FlowRunFilter.model_validate(
        {"tags": {"all_": [tag]}, "state": {"type": {"any_": [StateType.RUNNING]}}}
    )
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(flow_run_filter=running):
            if run.id != own:
                client.set_flow_run_state(run.id, Crashed(message="Its process died."), force=True)
                _close_task_runs(client, run.id, "Its run died.")


def claim(tag: str, own: UUID, others: list[str]) -> None:
    """Tag this flow run as the holder of a lock, so that the next holder can tell that it died."""
    close_dead_runs(tag, own)
    with get_client(sync_client=True) as client:
        client.update_flow_run(own, tags=sorted({*client.read_flow_run(own).tags, tag, *others}))


def _task_runs(flow_run: UUID, kinds: list[StateType]) -> dict[str, object]:
    return {
        "flow_run_id": {"any_": [str(flow_run)]},
        "state": {"type": {"any_": [k.value for k in kinds]}},
    }


def _close_task_runs(client: SyncPrefectClient, flow_run: UUID, why: str) -> None:
    unfinished = filters.TaskRunFilter.model_validate(_task_runs(flow_run, UNFINISHED))
    for run in client.read_task_runs(task_run_filter=unfinished):
        client.set_task_run_state(run.id, Crashed(message=why), force=True)
