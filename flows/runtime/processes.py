"""Child processes: their environment, their signals, and the fork server.

Local workers are forked from one process, which does the slow imports for all of them. That is
only safe on Linux. Elsewhere each worker is spawned, and does its own imports.
"""

import atexit
import os
import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from multiprocessing import forkserver, resource_tracker

START_METHOD = "forkserver" if sys.platform == "linux" else "spawn"
PRELOAD = "nsca.flows.runtime.preload"
WORKER_ENVIRONMENT: Mapping[str, str] = {
    # With Dask's default, malloc returns every array's pages to the OS, only to request them again.
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    **dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"),
}


def start_fork_server() -> None:
    """Start the fork server if it isn't running, without waiting. It ends with this process."""
    if START_METHOD == "forkserver":
        # It must import the same code as this process, and nothing from the working folder.
        path = {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}
        forkserver.set_forkserver_preload([PRELOAD])
        with environment({**WORKER_ENVIRONMENT, **path}), children_ignore_ctrl_c():
            forkserver.ensure_running()


@atexit.register
def _end_fork_server() -> None:
    """Kill the fork server, which would otherwise finish its imports with our pipes still open."""
    pid = getattr(forkserver._forkserver, "_forkserver_pid", None)
    if pid:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)


@contextmanager
def environment(changes: Mapping[str, str]) -> Iterator[None]:
    """Set these variables for the processes that start inside, and put them back afterwards."""
    before = {name: os.environ[name] for name in changes if name in os.environ}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name in changes:
            os.environ.pop(name, None)
        os.environ.update(before)


@contextmanager
def children_ignore_ctrl_c() -> Iterator[None]:
    """Ctrl-C reaches a terminal's whole process group, and only the flow should handle it.

    The threads and processes that are started inside inherit this thread's mask.
    """
    resource_tracker.ensure_running()  # first, since starting it unblocks SIGINT
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
