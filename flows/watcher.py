"""How a flow tells the command that started it what happens. Under a schedule, nobody listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any


@dataclass
class Watcher:
    progress: Callable[[int, int], None] = lambda done, total: None
    result: Any = None
    error: Exception | None = None


_current: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def watcher() -> Watcher:
    return _current.get() or Watcher()


@contextmanager
def watching(progress: Callable[[int, int], None]) -> Iterator[Watcher]:
    listener = Watcher(progress)
    token = _current.set(listener)
    try:
        yield listener
    finally:
        _current.reset(token)
