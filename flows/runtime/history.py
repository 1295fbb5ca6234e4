"""Keeping Prefect's history complete: every run and task run recorded, and none left Running."""

import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from functools import partial
from posixpath import basename
from typing import Any, TypeVar, cast
from uuid import UUID

from prefect import Flow, get_client, runtime
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import filters
from prefect.client.schemas.objects import TERMINAL_STATES, FlowRun, StateType
from prefect.flow_engine import run_flow
from prefect.states import Cancelled, Crashed, Pending, State

from nsca.config import without_folders
from nsca.digests import digest

# How long to wait for the next task run to be recorded, if their number is known and if it isn't.
TIMEOUT_S, QUIET_S = 20.0, 3.0
UNFINISHED = [kind for kind in StateType if kind not in TERMINAL_STATES]
UNDER_WAY = {"type": {"any_": [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]}}
COMMAND_LINE = "command line"
COMMAND_LINE_DESCRIPTION = (
    "Runs that were started in a terminal. They can be cancelled here. "
    "To start or retry one, give the command again: nothing serves this deployment."
)

Run = TypeVar("Run")


def run_in_this_process(flow: "Flow[..., Any]", parameters: Mapping[str, Any]) -> State[Any]:
    """Run a command's flow, under a deployment that has no schedule and is never served.

    Prefect's UI offers Cancel only for the run of a deployment.
    """
    with get_client(sync_client=True) as client:
        deployment = client.create_deployment(
            client.create_flow(flow),
            COMMAND_LINE,
            description=COMMAND_LINE_DESCRIPTION,
            paused=True,
        )
        shown = flow.serialize_parameters(_without_input(parameters))
        run = client.create_flow_run_from_deployment(deployment, parameters=shown, state=Pending())
    return cast(State[Any], run_flow(flow, run, dict(parameters), return_type="state"))


def _without_input(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that the server records. The input's path may name a patient."""
    shown = {name: value for name, value in parameters.items() if name != "input"}
    if "noises" in shown:
        shown["noises"] = [basename(noise) for noise in shown["noises"]]
    return shown | {"settings": without_folders(parameters["settings"])}


def count_task_runs(flow_run: UUID) -> int:
    """The number of finished task runs that the server has recorded so far."""
    query = {"task_runs": _task_runs(flow_run, list(TERMINAL_STATES))}
    with get_client(sync_client=True) as client:
        return int(client.request("POST", "/task_runs/count", json=query).json())


def await_task_runs(flow_run: UUID, expected: int | None, orphaned: State[Any]) -> None:
    """Wait until the server has recorded ``expected`` task runs or, with None, records no more.

    Those that are still unfinished then get the state ``orphaned``.
    """
    timeout_s = QUIET_S if expected is None else TIMEOUT_S
    count, changed_at = -1, time.monotonic()
    while (expected is None or count < expected) and time.monotonic() - changed_at < timeout_s:
        time.sleep(0.2)
        recorded = count_task_runs(flow_run)
        if recorded != count:
            count, changed_at = recorded, time.monotonic()
    with get_client(sync_client=True) as client:
        _close_task_runs(client, flow_run, orphaned)


def claim_run(store: str, area: str, tags: list[str]) -> None:
    """Tag the running flow as the writer of an area of a store, whose lock it holds.

    Earlier writers that are still Running must have crashed, and are closed.
    """
    own, writer = UUID(runtime.flow_run.id), f"writes:{digest(store, area)[:8]}"
    with get_client(sync_client=True) as client:
        for run in _flow_runs(client, tags={"all_": [writer]}, state=UNDER_WAY):
            if run.id != own:
                _close_flow_run(client, run.id)
        client.update_flow_run(own, tags=sorted({*client.read_flow_run(own).tags, writer, *tags}))


def clear_ticks(deployment: UUID) -> None:
    """Before serving: close the runs whose process has died, and drop the missed ticks."""
    ours = {"any_": [deployment]}
    with get_client(sync_client=True) as client:
        for run in _flow_runs(client, deployment_id=ours, state=UNDER_WAY):
            _close_flow_run(client, run.id)
        for run in _flow_runs(client, deployment_id=ours, state={"name": {"any_": ["Late"]}}):
            if run.auto_scheduled:  # one run catches up on them all
                client.delete_flow_run(run.id)


def skip_ticks_while_busy(deployment: UUID) -> None:
    """Skip the ticks that fall due during a run. A run that an operator asked for stays queued."""
    ours, due = {"any_": [deployment]}, {"before_": datetime.now(UTC)}
    scheduled = {"type": {"any_": [StateType.SCHEDULED]}}
    with get_client(sync_client=True) as client:
        if not _flow_runs(client, deployment_id=ours, state=UNDER_WAY):
            return
        queued = {"state": scheduled, "next_scheduled_start_time": due}
        for run in _flow_runs(client, deployment_id=ours, **queued):
            if run.auto_scheduled and run.run_count == 0:
                client.set_flow_run_state(run.id, skipped(), force=True)


def served_parameters(deployment: str) -> dict[str, Any]:
    """The parameters that the deployment's ticks get."""
    with get_client(sync_client=True) as client:
        return client.read_deployment(deployment).parameters


def skipped() -> State[Any]:
    return Cancelled(name="Skipped", message="Another run was active. The next tick catches up.")


def _flow_runs(client: SyncPrefectClient, **conditions: Any) -> list[FlowRun]:
    wanted = filters.FlowRunFilter.model_validate(conditions)
    return _all_pages(partial(client.read_flow_runs, flow_run_filter=wanted))


def _all_pages(read: Callable[..., list[Run]]) -> list[Run]:
    """The server returns at most 200 runs for each request."""
    runs = list[Run]()
    while page := read(offset=len(runs)):
        runs += page
    return runs


def _close_flow_run(client: SyncPrefectClient, flow_run: UUID) -> None:
    client.set_flow_run_state(flow_run, Crashed(message="Its process died."), force=True)
    _close_task_runs(client, flow_run, Crashed(message="Its run died."))


def _task_runs(flow_run: UUID, kinds: list[StateType]) -> dict[str, object]:
    return {
        "flow_run_id": {"any_": [str(flow_run)]},
        "state": {"type": {"any_": [kind.value for kind in kinds]}},
    }


def _close_task_runs(client: SyncPrefectClient, flow_run: UUID, state: State[Any]) -> None:
    unfinished = filters.TaskRunFilter.model_validate(_task_runs(flow_run, UNFINISHED))
    for run in _all_pages(partial(client.read_task_runs, task_run_filter=unfinished)):
        client.set_task_run_state(run.id, state.fresh_copy(), force=True)
