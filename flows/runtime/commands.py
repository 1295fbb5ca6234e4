"""Flow runs that a command starts.

Prefect's UI offers Cancel only for the run of a deployment. So these runs are attached to a
deployment that has no schedule and is never served.
"""

from collections.abc import Mapping
from posixpath import basename
from typing import Any, cast

from prefect import Flow, get_client
from prefect.flow_engine import run_flow
from prefect.states import Pending, State

from nsca.config import without_folders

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
        shown = flow.serialize_parameters(_without_input(parameters))
        run = client.create_flow_run_from_deployment(deployment, parameters=shown, state=Pending())
    return cast(State[Any], run_flow(flow, run, dict(parameters), return_type="state"))


def _without_input(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that the server records. The input's path may name a patient."""
    shown = {name: value for name, value in parameters.items() if name != "input"}
    if "noises" in shown:
        shown["noises"] = [basename(noise) for noise in shown["noises"]]
    return shown | {"settings": without_folders(parameters["settings"])}
