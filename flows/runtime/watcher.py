"""State shared between a flow and the command that started it, if there is one."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any


@dataclass
class Watcher:
    """The command sets the first three fields, and reads how the flow ended from the others."""

    show: Callable[[int, int], None] = lambda done, total: None
    server_lost: Callable[[Exception], None] = lambda error: None
    update: Any = None  # the `LabelUpdate` that the command has planned, under the label's lock
    result: Any = None
    error: Exception | None = None
    interrupted: bool = False

    def check(self) -> None:
        if self.interrupted:
            raise KeyboardInterrupt

    def progress(self, done: int, total: int) -> None:
        self.check()
        self.show(done, total)


_current: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def watcher() -> Watcher:
    return _current.get() or Watcher()


def is_command() -> bool:
    """Whether a command started this flow."""
    return _current.get() is not None


@contextmanager
def watching(listener: Watcher) -> Iterator[Watcher]:
    """Attach ``listener`` to the flow that runs inside. Ctrl-C raises `KeyboardInterrupt`.

    The interrupt is recorded and raised again later, since pydantic can wrap it in its own error,
    and Python drops one that lands in a finalizer or in a callback of the garbage collector.
    """

    def interrupt(*_: object) -> None:
        listener.interrupted = True
        raise KeyboardInterrupt

    def unless_interrupt(dropped: Any) -> None:
        if dropped.exc_type is not KeyboardInterrupt:
            report_dropped(dropped)

    report_dropped, sys.unraisablehook = sys.unraisablehook, unless_interrupt
    token, before = _current.set(listener), signal.getsignal(signal.SIGINT)
    if before is signal.default_int_handler:  # a background job ignores SIGINT
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield listener
    finally:
        signal.signal(signal.SIGINT, before)
        sys.unraisablehook = report_dropped
        _current.reset(token)
        listener.check()
