"""Taking a lock in a store: either fail at once if it is held, or wait for it."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from nsca.errors import Busy
from nsca.storage.folders import Folder


@contextmanager
def lock_or_refuse(folder: Folder, lock: str, cause: str) -> Iterator[None]:
    """Hold a lock, or raise `Busy` with a message that starts with ``cause``."""
    with ExitStack() as stack:
        try:
            stack.enter_context(folder.lock(lock))
        except BlockingIOError:
            raise Busy(
                f"{cause} in {folder.url}. Wait for it to end, or choose another --label."
            ) from None
        yield


@contextmanager
def awaited(folder: Folder, lock: str, timeout_s: float) -> Iterator[None]:
    """Hold a lock that others hold only briefly, and wait for it if need be."""
    deadline = time.monotonic() + timeout_s
    with ExitStack() as stack:
        while True:
            try:
                stack.enter_context(folder.lock(lock))
                break
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise Busy(
                        f"{folder.url}/{lock} is held by another program. Try again."
                    ) from None
                time.sleep(0.05)
        yield
