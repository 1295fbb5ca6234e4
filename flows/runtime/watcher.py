"""How a flow tells the command that started it what happens. Under a schedule, nobody listens."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any


@dataclass
class Watcher:
    show: Callable[[int, int], None] = lambda done, total: None
    server_lost: Callable[[Exception], None] = lambda error: None
    result: Any = None
    error: Exception | None = None
    interrupted: bool = False

    def progress(self, done: int, total: int) -> None:
        if self.interrupted:
            raise KeyboardInterrupt
        self.show(done, total)


_current: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def watcher() -> Watcher:
    return _current.get() or Watcher()


def is_command() -> bool:
    """Whether a command started this flow."""
    return _current.get() is not None


@contextmanager
def watching(listener: Watcher) -> Iterator[Watcher]:
    """Listen to the flow that is run inside. Ctrl-C ends it with a `KeyboardInterrupt`.

    That has to be noted, and raised again: pydantic turns one that it meets into its own error.
    """

    def interrupt(*_: object) -> None:
        listener.interrupted = True
        raise KeyboardInterrupt

    token, before = _current.set(listener), signal.getsignal(signal.SIGINT)
    if before is signal.default_int_handler:  # a job in the background ignores it
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield listener
    finally:
        signal.signal(signal.SIGINT, before)
        _current.reset(token)
        if listener.interrupted:
            raise KeyboardInterrupt
