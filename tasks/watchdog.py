"""The time limit. A stage that hangs in compiled code can only be stopped with its process."""

import faulthandler
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

GRACE_S = 10.0

_local = threading.local()


@contextmanager
def time_limit(limit_s: float, topic: str) -> Iterator[None]:
    """End this worker if `progress` isn't called for ``limit_s``. Its nanny starts another.

    Before it exits, it publishes the name given to `working_on` as a Dask event on ``topic``.
    """
    from distributed import get_worker  # imported here, so that planning needs no Dask

    worker = None
    with suppress(ValueError):
        worker = get_worker()
    if worker is None or worker.nanny is None:  # nothing would restart this process
        yield
        return
    done = threading.Event()
    deadline, timed_job = 0.0, ""

    def extend(job: str = "") -> None:
        nonlocal deadline, timed_job
        timed_job = job or timed_job
        if time.monotonic() + limit_s - deadline < limit_s / 100:
            return  # the timer below starts a thread, which is too slow for every call
        deadline = time.monotonic() + limit_s
        # Unlike the thread below, this timer fires even while compiled code holds the GIL.
        faulthandler.dump_traceback_later(limit_s + GRACE_S, exit=True, file=devnull)

    def watch() -> None:
        while not done.wait(deadline - time.monotonic()):
            if time.monotonic() >= deadline:
                worker.log_event(topic, timed_job)
                time.sleep(0.5)  # for the event to reach the scheduler
                os._exit(1)

    with open(os.devnull, "w") as devnull:
        _local.extend = extend
        extend()
        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            done.set()
            _local.extend = None
            faulthandler.cancel_dump_traceback_later()


def working_on(job: str) -> None:
    """Name the record that is being timed, and restart the clock of any enclosing `time_limit`."""
    extend = getattr(_local, "extend", None)
    if extend:
        extend(job)


def progress() -> None:
    """Restart the clock, for the same record."""
    working_on("")
