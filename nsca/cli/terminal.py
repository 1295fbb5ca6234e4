"""The terminal: results on stdout, and messages and progress on stderr."""

import math
import os
import shutil
import signal
import sys
import textwrap
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

FAILURE, USAGE, INTERRUPTED, CLOSED_PIPE = 1, 2, 130, 141  # exit statuses
UNLIMITED = 100_000  # columns
LOG_EVERY_S = 10.0


def say(message: str) -> None:
    print(for_terminal(message), file=sys.stderr, flush=True)


def exit_at_once(message: str) -> NoReturn:
    """Skip the exit handlers: without its server, Prefect retries each unsent event for seconds."""
    say(f"Error: {message}")
    os._exit(1)


def treat_sigterm_as_ctrl_c() -> None:
    """For a command that runs until it is stopped, so that it cleans up either way."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)


def show_address(url: str) -> None:
    """Print where a browser finds a local server. The address may log its visitor in."""
    print(url, flush=True)
    say("Open that address in a browser, and keep it to yourself. Ctrl-C stops this command.")


def for_terminal(text: str) -> str:
    """The text without control characters, which a terminal would act on."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def number(value: float, decimals: int = 1) -> str:
    return "" if math.isnan(value) else f"{value:.{decimals}f}"


def show_table(
    titles: Sequence[str],
    rows: Iterable[Sequence[str]],
    numeric: Collection[str] = (),
    prose: Collection[str] = (),
) -> None:
    """Print a table, without the columns that are empty.

    Where a terminal is too narrow for it, the ``prose`` columns go under their row. A file or a
    pipe gets plain rows, with tabs between the cells.
    """
    cells = [[" ".join(for_terminal(cell).splitlines()) for cell in row] for row in rows]
    used = [n for n in range(len(titles)) if any(row[n] for row in cells)]
    if not sys.stdout.isatty():
        for row in (titles, *cells):
            print(*(row[n] for n in used), sep="\t")
        return
    width = shutil.get_terminal_size().columns
    head, rule, *lines = _lines(titles, cells, used, numeric)
    below = [n for n in used if titles[n] in prose and len(rule) > width]
    if below:
        head, rule, *lines = _lines(titles, cells, [n for n in used if n not in below], numeric)
    print(head, rule, sep="\n")
    for line, row in zip(lines, cells, strict=True):
        print(line)
        for text in filter(None, (row[n] for n in below)):
            print(textwrap.indent(textwrap.fill(text, max(width - 4, 20)), "    "))


def _lines(
    titles: Sequence[str], rows: list[list[str]], columns: list[int], numeric: Collection[str]
) -> list[str]:
    """The titles, a rule, and a line for each row."""
    from rich.box import SIMPLE_HEAD
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for title in (titles[n] for n in columns):
        table.add_column(title, justify="right" if title in numeric else "left", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(row[n]) for n in columns))
    console = Console(width=UNLIMITED, color_system=None)
    with console.capture() as captured:
        console.print(table)
    return [line.rstrip() for line in captured.get().splitlines()]


@contextmanager
def progress_bar(what: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a callback of (done, total). It draws a bar on a terminal, and elsewhere logs lines."""
    if not sys.stderr.isatty():
        logged_at = time.monotonic()

        def log(done: int, total: int) -> None:
            nonlocal logged_at
            if time.monotonic() - logged_at > LOG_EVERY_S:
                say(f"{what}: {done} of {total}")
                logged_at = time.monotonic()

        yield log
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Starting", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total, description=what)
