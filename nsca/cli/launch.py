"""Running a flow from a command, and showing how it ended."""

from collections.abc import Mapping
from contextlib import ExitStack
from pkgutil import resolve_name
from typing import Any

from nsca.cli.terminal import exit_at_once, progress_bar, say
from nsca.errors import Unavailable
from nsca.flows.runtime.server import explain_loss, prefect_server
from nsca.flows.runtime.watcher import Watcher, watching


def launch(flow: str, what: str, parameters: Mapping[str, Any]) -> tuple[Any, int]:
    """Run the flow ``module:name`` under a Prefect server. Gives its result and the exit status."""

    def leave(error: Exception) -> None:
        terminal.close()
        exit_at_once(explain_loss(url, error))

    with ExitStack() as terminal:
        listener = Watcher(terminal.enter_context(progress_bar(what)), leave)
        with prefect_server(meanwhile=lambda: resolve_name(flow)) as url, watching(listener):
            from nsca.flows.runtime.commands import run_in_this_process

            say(f"Watch it at {url}, or later with `nsca ui`.")
            state = run_in_this_process(resolve_name(flow), parameters)
    if listener.error:
        raise listener.error
    if listener.result is None:
        raise Unavailable(f"The run ended as {state.name}: {state.message} See `nsca ui`.")
    return listener.result, int(not state.is_completed())
