"""Flow runs that a command starts.

Prefect's UI offers Cancel only for the run of a deployment. So these runs are attached to a
deployment that has no schedule and is never served.
"""

from collections.abc import Mapping
from typing import Any, cast

from prefect import Flow, get_client
from prefect.flow_engine import run_flow
from prefect.states import Pending, State

DEPLOYMENT = "command line"
DESCRIPTION = (
    "Runs that were started in a terminal. They can be cancelled here. "
    "To start or retry one, give the command again: nothing serves this deployment."
)


def run_in_this_process(flow: "Flow[..., Any]", parameters: Mapping[str, Any]) -> State[Any]:
    with get_client(sync_client=True) as client:
        deployment = client.create_deployment(
            client.create_flow(flow), DEPLOYMENT, description=DESCRIPTION, paused=True
        )
        run = client.create_flow_run_from_deployment(
            deployment, parameters=flow.serialize_parameters(dict(parameters)), state=Pending()
        )
    return cast(State[Any], run_flow(flow, run, dict(parameters), return_type="state"))
