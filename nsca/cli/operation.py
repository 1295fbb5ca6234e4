"""Commands that operate a store: serve, ui, status and prune."""

import json as json_module
import signal
from contextlib import suppress
from typing import Annotated, Any

from nsca.cli import options
from nsca.cli.options import DEFAULT_READING, DEFAULT_SELECTION, DEFAULT_WORKERS, option, switch
from nsca.cli.terminal import for_terminal, say, show_address, show_table, treat_sigterm_as_ctrl_c
from nsca_core.methods import DEFAULT_METHOD


def serve(
    input: options.Input,
    *,
    store: options.Store,
    cron: Annotated[str, option("EXPR", "When to run, such as '*/15 * * * *'.")],
    timezone: Annotated[str, option("ZONE", "The schedule's, such as Europe/Paris.")] = "UTC",
    method: options.Method = DEFAULT_METHOD,
    fetuses: options.Fetuses = None,
    label: options.NewLabel = None,
    replace: options.Replace = False,
    reading: options.Reading = DEFAULT_READING,
    cohort: options.Selection = DEFAULT_SELECTION,
    cluster: options.Workers = DEFAULT_WORKERS,
) -> int:
    """Process new and changed recordings on a schedule, until stopped."""
    from nsca.cli.launch import checked_parameters, deployment_of
    from nsca.flows import schedule
    from nsca.flows.runtime.server import prefect_server, revive_embedded, ui_address

    ticks, placement = schedule.cron_schedule(cron, timezone), cluster.parameters()
    settings = reading.settings(beats={"fetuses": fetuses}, run=cohort.settings())
    checked = checked_parameters(input, store, method, label, replace, settings)
    with deployment_of(checked) as (name, results, parameters), prefect_server() as url:

        def ready(deployment: object) -> None:
            say(f"Serving {name} at '{cron}' ({timezone}) until Ctrl-C. Watch its runs at:")
            print(ui_address(url, f"deployments/deployment/{deployment}"), flush=True)

        def lost() -> None:
            say(f"The Prefect server at {url} doesn't answer. Nothing runs until it is back.")
            revive_embedded()

        schedule.serve(name, results, ticks, parameters | placement, ready, lost)
    return 0


def ui() -> int:
    """Show past runs in the Prefect UI, until stopped."""
    from nsca.flows.runtime.server import prefect_server, ui_address

    treat_sigterm_as_ctrl_c()
    with prefect_server() as url, suppress(KeyboardInterrupt):
        show_address(ui_address(url))
        while True:
            signal.pause()
    return 0


def status(
    store: options.Store,
    *,
    json: Annotated[bool, switch("Print JSON.")] = False,
    verify: Annotated[bool, switch("Check every chunk. The next run repairs damage.")] = False,
) -> int:
    """Show a store's labels, failures and last runs. Exits with 1 if damage is found."""
    from nsca.storage.store.layout import open_store
    from nsca.storage.store.maintenance import store_status

    state = store_status(open_store(store), verify)
    if json:
        print(json_module.dumps(state, indent=2))
    else:
        _show_status(state)
    return int(bool(state.get("damage")))


def prune(
    store: options.Store,
    *,
    all: Annotated[bool, switch("Remove every intermediate. Results stay current.")] = False,
    dry_run: Annotated[bool, switch("Only say what would be removed.")] = False,
) -> int:
    """Remove the intermediates that no result needs. Safe beside a running flow."""
    from nsca.storage.store import maintenance
    from nsca.storage.store.layout import open_store

    pruned = maintenance.prune(open_store(store), all, dry_run)
    verb = "Would remove" if dry_run else "Removed"
    print(f"{verb} {pruned.datasets} intermediates, {pruned.size / 1e6:.1f} MB.")
    return 0


def _show_status(state: dict[str, Any]) -> None:
    title = "{store}: format {format_version}, {intermediates} intermediates\n"
    print(for_terminal(title.format_map(state)))
    counts = ("records", "ok", "no_fetal_signal", "failed", "outdated", "corrected", "reviewed")
    rows = [
        (name, label["method"] or "", *(str(label[count]) for count in counts), _last_run(label))
        for name, label in state["labels"].items()
    ]
    if rows:
        show_table(("label", "method", *counts, "last run"), rows, counts, prose=("last run",))
    lines = [f"Study: {name}" for name in state["studies"]]
    for name, label in state["labels"].items():
        lines += [f"Failed in {name}: {message}" for message in label["failures"].values()]
        lines += [f"To be rebuilt in {name}: {record}" for record in label["damaged"]]
    if "damage" in state:
        lines += [f"Damaged: {damage}" for damage in state["damage"]]
        verdict = "The next run rebuilds damaged datasets."
        lines.append(verdict if state["damage"] else "Every chunk is sound.")
    if lines:
        print(for_terminal("\n" + "\n".join(lines)))


def _last_run(label: dict[str, Any]) -> str:
    run = label["last_run"]
    if run is None:
        return "No run yet."
    if run["state"] == "failed":
        return f"The scheduled run at {run['started_at']} failed. {run['error']}"
    if run["state"] != "finished":
        return f"A run began at {run['started_at']}, and is still going or was stopped."
    return f"Last run at {run['ended_at']}: {run['new']} new, {run['newly_failed']} newly failed."
