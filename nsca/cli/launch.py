"""Starting a flow from a command: the checks before it, its server, and its progress bar.

The checks need no server, so a mistake is reported early and changes nothing. Prefect is imported
only once there is work for it.
"""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pkgutil import resolve_name
from typing import Any

from nsca.cli.terminal import exit_at_once, progress_bar, say
from nsca.config import Config
from nsca.digests import digest
from nsca.errors import Unavailable
from nsca.flows.planning.run import Request
from nsca.flows.runtime.processes import start_fork_server
from nsca.flows.runtime.server import explain_loss, prefect_server, ui_address
from nsca.flows.runtime.watcher import Watcher, watching
from nsca.flows.summary import Summary
from nsca.flows.update import LabelUpdate
from nsca.labels import check_settings, label_name, replace_settings
from nsca.readers.discovery import check_exists
from nsca.readers.subjects import cohort_from, read_sheet
from nsca.storage.folders import absolute
from nsca.storage.store.layout import lock_or_refuse, open_store
from nsca.storage.store.results import Label
from nsca_core.methods import is_own
from nsca_core.methods.own.loading import load


def run_label(parameters: Mapping[str, Any]) -> tuple[Summary, int]:
    """Plan a run, and start the main flow unless there is nothing to compute and nothing to show.

    Returns what was done, and the exit status.
    """
    label = _label_of(parameters)
    request = Request(
        parameters["input"],
        parameters["method"],
        parameters["settings"],
        parameters["records"] or (),
        parameters["force"],
        parameters["replace"],
    )
    with label.locked():
        update = LabelUpdate(label, request)
        has_been_shown = label.document("last-run") and not label.unreported()
        if update.is_idle and has_been_shown and not request.force:
            summary = update.carry_out()
            return summary, int(not summary.is_complete)
        return launch("nsca.flows.run:process", "Records", parameters, update)


def launch(
    flow: str, what: str, parameters: Mapping[str, Any], update: LabelUpdate | None = None
) -> tuple[Any, int]:
    """Run a flow under a Prefect server. Returns its result and the exit status.

    Args:
        flow: Its name, as ``module:function``.
        what: What the progress bar counts.
        parameters: The flow's.
        update: A plan for the flow to carry out, which spares a large database a second scan.
    """

    def leave(error: Exception) -> None:
        terminal.close()
        exit_at_once(explain_loss(url, error))

    if not parameters["scheduler"]:
        start_fork_server()  # now, so that it does its imports while the server starts
    with ExitStack() as terminal:
        show_progress = terminal.enter_context(progress_bar(what))
        watcher = Watcher(show_progress, leave, update)
        with watching(watcher), prefect_server() as url:
            from nsca.flows.runtime.history import run_in_this_process

            function = resolve_name(flow)
            watcher.check()
            say(f"Watch it at {ui_address(url)} (for you alone), or later with `nsca ui`.")
            state = run_in_this_process(function, parameters)
    if watcher.error:
        raise watcher.error
    if watcher.result is None:
        raise Unavailable(f"The run ended as {state.name}: {state.message} See `nsca ui`.")
    return watcher.result, int(not state.is_completed())


def checked_places(input: str, store: str) -> dict[str, str]:
    """A flow's input and store as absolute locations. Creates the store if it doesn't exist."""
    check_exists(input)
    return {"input": absolute(input), "store": open_store(store, create=True).url}


def check_importable(*methods: str) -> None:
    for method in filter(is_own, methods):
        load(method)


def checked_parameters(
    input: str, store: str, method: str, label: str | None, replace: bool, settings: dict[str, Any]
) -> dict[str, Any]:
    """The main flow's parameters, after every check that needs no server."""
    config = Config.of(method, settings)
    name = label_name(label, method, config)
    check_importable(method)
    if config.run.subjects:
        sheet = read_sheet(config.run.subjects, config.ingest)
        cohort_from(sheet, (), config.run.subject_columns)
    places = checked_places(input, store)
    if not replace:
        check_settings(Label(open_store(store), name), method, settings)
    return {**places, "method": method, "label": label, "replace": replace, "settings": settings}


def _label_of(parameters: Mapping[str, Any]) -> Label:
    """The label that the main flow writes with these parameters."""
    config = Config.of(parameters["method"], parameters["settings"])
    name = label_name(parameters["label"], parameters["method"], config)
    return Label(open_store(parameters["store"]), name)


@contextmanager
def deployment_of(parameters: Mapping[str, Any]) -> Iterator[tuple[str, Label, dict[str, Any]]]:
    """Yield a deployment's name, label and parameters, under a lock against a second `serve`.

    ``replace`` applies once: the label's settings are overwritten now, not by the scheduled runs.
    """
    method, settings, label = parameters["method"], parameters["settings"], _label_of(parameters)
    name = f"{label.name}-{digest(parameters['input'], label.store.url)[:6]}"
    refusal = f"`nsca serve` is already serving {name}"
    with lock_or_refuse(label.store, f"{label.area}/.{name}.lock", refusal):
        if parameters["replace"]:
            with label.locked():
                replace_settings(label, method, settings)
        yield name, label, {**parameters, "replace": False}
