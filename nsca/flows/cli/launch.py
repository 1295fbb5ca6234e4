"""Running a flow from a command, and showing how it ended."""

from collections.abc import Mapping
from contextlib import ExitStack
from itertools import islice
from pkgutil import resolve_name
from statistics import fmean
from typing import Any

from nsca.flows.cli.terminal import exit_at_once, number, progress_bar, say, show_table
from nsca.flows.runtime.watcher import Watcher, watching
from nsca.flows.summary import Summary
from nsca.storage.errors import Unavailable
from nsca.storage.store.catalog import FAILED, Row

MOST_ROWS = 60


def launch(flow: str, what: str, parameters: Mapping[str, Any]) -> tuple[Any, int]:
    """Run the flow ``module:name`` under a Prefect server. Gives its result and the exit status."""
    from nsca.flows.runtime.server import explain_loss, prefect_server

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
