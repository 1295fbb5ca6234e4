"""The Dask cluster of a flow run: local processes on loopback, or an existing scheduler."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import dask
import httpx
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT
from prefect.settings import get_current_settings

from nsca.config import RunSettings
from nsca.errors import Unavailable
from nsca.flows.runtime import processes
from nsca.storage.folders import open_folder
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
    "distributed.worker.multiprocessing-method": processes.START_METHOD,
    "distributed.nanny.pre-spawn-environ": processes.WORKER_ENVIRONMENT,
    "logging.distributed": "critical",
}


@dataclass(frozen=True)
class Cluster:
    """Where to run: on ``workers`` local processes (by default one a core), or at ``scheduler``."""

    workers: int | None = None
    scheduler: str | None = None

    @contextmanager
    def client(self, run: RunSettings, needed: Sequence[tuple[str, str]]) -> Iterator[Client]:
        """A connected client. Local workers start and end with it.

        ``needed`` are the files, as (folder, path), that the workers of a scheduler must see.
        """
        with ExitStack() as stack:
            address, security = self.scheduler, None
            if not self.scheduler:
                stack.enter_context(dask.config.set(LOCAL_CONFIG))
                local = stack.enter_context(self._start_local(run))
                address, security = local.scheduler_address, local.security
            try:
                client = Client(address, security=security, timeout=CONNECT_S, set_as_default=False)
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
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        processes.start_fork_server()
        with processes.children_ignore_ctrl_c():
            return LocalCluster(
                n_workers=self.workers or CPU_COUNT,
                threads_per_worker=1,
                host="127.0.0.1",
                security=True,  # Dask runs what it is sent, so only holders of a new TLS key get in
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                memory_limit=self.memory_per_worker(run),
                silence_logs=logging.CRITICAL,
                preload=[processes.PRELOAD],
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
            from nsca.flows.runtime.cluster import worker_problem
        except ImportError:
            return "has no nsca-pipeline. Install this version there"
        return worker_problem(expected, needed, api)

    if max(client.nthreads().values(), default=1) > 1:
        raise Unavailable(
            "A Dask worker has several threads, and a time limit would stop them all. "
            "Start the workers with `dask worker --nthreads 1 --nworkers N`."
        )
    for worker, answer in client.run(examine, installed_code()).items():
        if answer:
            raise Unavailable(f"The Dask worker {worker} {answer}.")


def worker_problem(expected_code: str, needed: Sequence[tuple[str, str]], api: str | None) -> str:
    """Why this worker can't take part, with the remedy; empty if it can."""
    if installed_code() != expected_code:
        return "has another version of nsca-pipeline or of its libraries. Install the same there"
    for folder, path in needed:
        try:
            found = open_folder(folder).stat(path)
        except OSError:
            found = None
        if found is None:
            return f"can't reach {folder}. Mount it at the same path, or use s3:// with credentials"
    try:
        httpx.get(f"{api}/health", timeout=10)
    except httpx.HTTPError:
        return f"can't reach the Prefect server at {api}. Set PREFECT_API_URL to a shared server"
    return ""
