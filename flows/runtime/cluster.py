"""The Dask cluster of a flow run: local processes on loopback, or an existing scheduler."""

import logging
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Self

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT
from prefect.settings import get_current_settings

from nsca.config import RunSettings
from nsca.errors import Unavailable
from nsca.flows.runtime import forking
from nsca.tasks.keys import installed_code

CONNECT_S = 30

LOCAL_CONFIG = {
    # The flow itself retries the jobs of a dead worker, so that it can find the one that killed it.
    "distributed.scheduler.allowed-failures": 0,
    # Workers hold no data to spill, so one that paused would never resume.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    # Dask's HTTP servers can't be turned off, and would tell anyone what the workers are doing.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.multiprocessing-method": forking.START_METHOD,
    "distributed.nanny.pre-spawn-environ": forking.WORKER_ENVIRONMENT,
}


@dataclass(frozen=True)
class Cluster:
    """Where to run: on ``workers`` local processes (by default one a core), or at ``scheduler``."""

    workers: int | None = None
    scheduler: str | None = None
    local: Future[LocalCluster] | None = None

    @contextmanager
    def started(self, run: RunSettings) -> Iterator[Self]:
        """The same cluster, with any local workers starting in the background."""
        if self.scheduler or self.local:
            yield self
            return
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        with (
            dask.config.set({**LOCAL_CONFIG, "logging.distributed": "critical"}),
            ThreadPoolExecutor(1) as pool,
        ):
            forking.start_fork_server()
            with forking.children_ignore_ctrl_c():
                local = pool.submit(self._start_local, run)
            try:
                yield replace(self, local=local)
            finally:
                if not local.exception():
                    local.result().close()

    @contextmanager
    def client(self, run: RunSettings, needed: Sequence[tuple[str, str]]) -> Iterator[Client]:
        """A connected client. ``needed`` are files, as (folder, path), that workers must see.

        Local workers end with it.
        """
        with ExitStack() as stack:
            local = stack.enter_context(self.started(run)).local
            own = stack.enter_context(local.result()) if local else None
            address, keys = (own.scheduler_address, own.security) if own else (self.scheduler, None)
            try:
                client = Client(address, security=keys, timeout=CONNECT_S, set_as_default=False)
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

    def _start_local(self, run: RunSettings) -> LocalCluster:
        return LocalCluster(
            n_workers=self.workers or CPU_COUNT,
            threads_per_worker=1,
            host="127.0.0.1",
            security=True,  # Dask runs what it is sent, so only holders of a new TLS key get in
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            memory_limit=self.memory_per_worker(run),
            silence_logs=logging.CRITICAL,
            preload=[forking.PRELOAD],
            env=dict(os.environ),  # the fork server began before the Prefect server was chosen
        )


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
