"""Running a flow from a command. The server, the workers and the planning start side by side."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from nsca.cli.checks import label_of
from nsca.cli.terminal import exit_at_once, progress_bar, say
from nsca.collector import collector_paused
from nsca.config import Config, RunSettings
from nsca.errors import Unavailable
from nsca.flows.runtime.forking import start_fork_server
from nsca.flows.runtime.server import explain_loss, prefect_server, ui_address
from nsca.flows.runtime.watcher import Watcher, watching

if TYPE_CHECKING:
    from nsca.flows.summary import Summary
    from nsca.flows.update import LabelUpdate


def run_label(parameters: Mapping[str, Any]) -> tuple["Summary", int]:
    """Run the main flow, unless it would have nothing to compute and nothing to show."""
    label = label_of(parameters)

    @cache
    def planned() -> "LabelUpdate":
        with collector_paused():
            from nsca.flows.planning.run import Request
            from nsca.flows.update import LabelUpdate

        input, method, given = (parameters[name] for name in ("input", "method", "settings"))
        choices = parameters["records"] or (), parameters["force"], parameters["replace"]
        return LabelUpdate(label, Request(input, method, given, Config.of(method, given), *choices))

    with label.locked():
        has_work = parameters["force"] or label.unreported() or not label.document("last-run")
        if not has_work and planned().is_idle:
            summary = planned().carry_out()
            return summary, int(not summary.is_complete)
        return launch("nsca.flows.run:process", "Records", parameters, planned)


def launch(
    flow: str, what: str, parameters: Mapping[str, Any], prepare: Callable[[], Any] = lambda: None
) -> tuple[Any, int]:
    """Run the flow ``module:name`` under a Prefect server. Gives its result and the exit status.

    What ``prepare`` returns is handed to the flow.
    """

    def leave(error: Exception) -> None:
        terminal.close()
        exit_at_once(explain_loss(url, error))

    def make_plan() -> None:
        listener.prepared = prepare()

    def start_workers() -> None:
        with collector_paused():
            from nsca.flows.runtime.cluster import Cluster

            cluster = Cluster(parameters["workers"], parameters["scheduler"])
            run = RunSettings(**parameters["settings"].get("run", {}))
            listener.cluster = workers.enter_context(cluster.started(run))
            resolve_name(flow)

    if not parameters["scheduler"]:
        start_fork_server()
    with ExitStack() as terminal, ExitStack() as workers:
        listener = Watcher(terminal.enter_context(progress_bar(what)), leave)
        with watching(listener), prefect_server(make_plan, start_workers) as url:
            from nsca.flows.runtime.commands import run_in_this_process

            listener.check()
            say(f"Watch it at {ui_address(url)} (for you alone), or later with `nsca ui`.")
            state = run_in_this_process(resolve_name(flow), parameters)
    if listener.error:
        raise listener.error
    if listener.result is None:
        raise Unavailable(f"The run ended as {state.name}: {state.message} See `nsca ui`.")
    return listener.result, int(not state.is_completed())
