"""The Dask cluster of a flow run: local processes on loopback, or an existing scheduler."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT
from prefect.settings import get_current_settings

from nsca.config import RunSettings
from nsca.errors import Unavailable
from nsca.tasks.keys import installed_code

CONNECT_S = 30

LOCAL_CONFIG = {
    # The flow itself retries the jobs of a dead worker, so that it can find the one that killed it.
    "distributed.scheduler.allowed-failures": 0,
    # Workers hold no data to spill, so one that paused would never resume.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.gil.enabled": False,
    # With Dask's default, malloc returns every array's pages to the OS, only to request them again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}


@dataclass(frozen=True)
class Cluster:
    """Where to run: on ``workers`` local processes (by default one a core), or at ``scheduler``."""

    workers: int | None = None
    scheduler: str | None = None

    @contextmanager
    def client(self, run: RunSettings, needed: Sequence[tuple[str, str]]) -> Iterator[Client]:
        """A connected client. ``needed`` are files, as (folder, path), that workers must see."""
        with ExitStack() as stack:
            address = self.scheduler or stack.enter_context(self._local(run)).scheduler_address
            try:
                client = Client(address, timeout=CONNECT_S, set_as_default=False)
            except (OSError, ValueError):
                raise Unavailable(
                    f"No Dask scheduler answers at {address}. Start it, or check --scheduler."
                ) from None
            stack.callback(client.close)
            if self.scheduler:
                _check_workers(client, needed)
            yield client

    def memory_per_worker(self, run: RunSettings) -> int:
        """In bytes. Dask's "auto" would divide by the cores, however few workers there are."""
        if run.memory_limit_gb:
            return int(run.memory_limit_gb * 1e9)
        return MEMORY_LIMIT // (self.workers or CPU_COUNT)

    @contextmanager
    def _local(self, run: RunSettings) -> Iterator[LocalCluster]:
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        with (
            dask.config.set({**LOCAL_CONFIG, "logging.distributed": "critical"}),
            LocalCluster(
                n_workers=self.workers or CPU_COUNT,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                memory_limit=self.memory_per_worker(run),
                silence_logs=logging.CRITICAL,
                preload=["nsca.flows.runtime.worker"],
            ) as cluster,
        ):
            yield cluster


def _check_workers(client: Client, needed: Sequence[tuple[str, str]]) -> None:
    """Refuse workers that have other code, or that can't reach the input, store or server."""
    try:
        client.wait_for_workers(1, timeout=CONNECT_S)
    except TimeoutError:
        raise Unavailable("The Dask scheduler has no workers. Start `dask worker`.") from None
    api = get_current_settings().api.url

    # A nested function is pickled by value, so it also runs where this package is missing.
    def examine(expected: str) -> str:
        try:
            from nsca.flows.runtime.worker import complaint
        except ImportError:
            return "has no nsca-pipeline. Install this version there"
        return complaint(expected, needed, api)

    if max(client.nthreads().values(), default=1) > 1:
        raise Unavailable(
            "A Dask worker has several threads, and a time limit would stop them all. "
            "Start the workers with `dask worker --nthreads 1 --nworkers N`."
        )
    for worker, answer in client.run(examine, installed_code()).items():
        if answer:
            raise Unavailable(f"The Dask worker {worker} {answer}.")
