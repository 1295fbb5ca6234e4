"""Starting a flow from a command: the checks before it, and the summary after it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from pkgutil import resolve_name
from statistics import fmean
from typing import Any

from nsca.flows.cli.terminal import number, progress_bar, say, show_table
from nsca.flows.runtime.watcher import watching
from nsca.flows.summary import Summary
from nsca.storage.config import Config
from nsca.storage.digest import digest
from nsca.storage.errors import Unavailable
from nsca.storage.folders import absolute
from nsca.storage.recordings.discovery import check_exists
from nsca.storage.store.catalog import FAILED, Row
from nsca.storage.store.labels import check_settings, keep_settings, label_name
from nsca.storage.store.layout import open_store
from nsca.storage.store.results import Label
from nsca.storage.store.swaps import sole

MOST_ROWS = 60


def checked_places(input: str, store: str) -> dict[str, str]:
    """A flow's input and store, as any process finds them. The store is made if it is new."""
    check_exists(input)
    return {"input": absolute(input), "store": open_store(store, create=True).url}


def checked_parameters(
    input: str,
    store: str,
    method: str,
    label: str | None,
    replace: bool,
    settings: Mapping[str, Any],
) -> dict[str, Any]:
    """The main flow's parameters, once all is checked that can be without a server."""
    name = label_name(label, method, Config.of(method, settings))
    places = checked_places(input, store)
    if not replace:
        check_settings(Label(open_store(store), name), method, settings)
    return {**places, "method": method, "label": label, "replace": replace, "settings": settings}


@contextmanager
def deployment_of(parameters: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """A deployment's name and parameters, while no other command may serve it.

    With ``replace``, the label takes these settings now. Its ticks may then replace nothing.
    """
    method, settings = parameters["method"], parameters["settings"]
    store = open_store(parameters["store"])
    label = Label(store, label_name(parameters["label"], method, Config.of(method, settings)))
    name = f"{label.name}-{digest(parameters['input'], store.url)[:6]}"
    with sole(store, f"{label.area}/.{name}.lock", f"`nsca serve` is already serving {name}"):
        if parameters["replace"]:
            with label.locked():
                keep_settings(label, method, settings)
        yield name, {**parameters, "replace": False}


def launch(flow: str, what: str, parameters: Mapping[str, Any]) -> tuple[Any, int]:
    """Run the flow ``module:name`` under a Prefect server. Gives its result and the exit status."""
    from nsca.flows.runtime.server import prefect_server

    with (
        progress_bar(what) as progress,
        prefect_server(meanwhile=lambda: resolve_name(flow)) as url,
        watching(progress) as listener,
    ):
        say(f"Watch it at {url}, or later with `nsca ui`.")
        state = resolve_name(flow)(**parameters, return_state=True)
    if listener.error:
        raise listener.error
    if listener.result is None:
        raise Unavailable(f"The run ended as {state.name}: {state.message} See `nsca ui`.")
    return listener.result, int(not state.is_completed())


def show_summary(summary: Summary) -> None:
    rows = summary.rows
    shown = rows if len(rows) <= MOST_ROWS else (summary.failed + summary.new)[:MOST_ROWS]
    lines = [_line(row) for row in shown]
    waiting = islice(summary.waiting.items(), MOST_ROWS)
    lines += [(name, "waiting", *[""] * 6, why) for name, why in waiting]
    if scored := [row for row in rows if number(row.f1)]:
        means = (number(fmean(getattr(row, name) for row in scored), 2) for name in ("f1", "hrm"))
        lines.append((f"mean of {len(scored)}", *[""] * 5, *means, ""))
    numeric = ("beats", "FHR", "MHR", "quality", "F1", "HRm")
    if lines:
        show_table(("record", "status", *numeric, "message"), lines, numeric, prose=("message",))
    if len(shown) < len(rows):
        say(f"The catalogue lists all {len(rows)} records.")
    if summary.passed_over:
        say(
            f"Passed over {len(summary.passed_over)} text files that hold no samples, "
            f"such as {summary.passed_over[0]}."
        )
    print(f"\n{summary.sentence()}\nResults: {summary.store}/results/{summary.label}")


def _line(row: Row) -> tuple[str, ...]:
    counts = (number(n, 0) for n in (row.fetal_beat_count, row.fetal_rate, row.maternal_rate))
    scores = (number(n, 2) for n in (row.quality, row.f1, row.hrm))
    message = row.message
    if row.status == FAILED and row.outdated:
        message += " Its earlier result is kept, as outdated."
    return (row.record, row.status, *counts, *scores, message)
