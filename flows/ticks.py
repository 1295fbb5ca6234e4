"""Showing scheduled runs outside the Prefect UI: in the output of `serve`, and in `status`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from nsca.errors import explain
from nsca.flows.runtime.execution import FIXABLE
from nsca.readers.source import printable
from nsca.storage.store.catalog import timestamp
from nsca.storage.store.results import Label


def tell_operator(message: str) -> None:
    """Print a line on the standard error, which `serve` passes on."""
    print(timestamp(), printable(message), file=sys.stderr, flush=True)


@contextmanager
def failure_recorded(label: Label, input: str) -> Iterator[None]:
    """If the tick fails as a whole, make that the label's last run. The caller holds its lock."""
    run = {"state": "failed", "started_at": timestamp(), "input": input}
    try:
        yield
    except FIXABLE as error:
        message = printable(explain(error))
        tell_operator(f"The run failed. {message}")
        with suppress(*FIXABLE):  # the store itself may be the cause
            label.write_document("last-run", {**run, "ended_at": timestamp(), "error": message})
        raise
