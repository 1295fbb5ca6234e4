"""A real Prefect server and a real Dask cluster, shared by the tests of flows.

The cluster's workers are threads of this process, so a test can make their I/O fail.
"""

import json
import logging
import shutil
from functools import partial

import pytest
from distributed import LocalCluster
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.sorting import FlowRunSort

from nsca.flows.run import process
from nsca.flows.ui import Owner
from tests.support import plain_runs


@pytest.fixture(scope="session")
def scheduler(server):
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
    ) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def folder(processed, tmp_path):
    return shutil.copytree(processed / "in", tmp_path / "in", copy_function=shutil.copyfile)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def after_a_run(processed, folder, store):
    """The store as a first run of the folder leaves it."""
    shutil.copytree(processed / "store", store)
    assert plain_runs.update(folder, store).new == []  # it only notes where the files now are


@pytest.fixture
def run(cli, folder, store, request, monkeypatch):
    """`nsca run`: through Prefect and Dask for a test that looks at their history, else plainly."""
    cluster = ()
    if "history" in request.fixturenames:
        cluster = ("--scheduler", request.getfixturevalue("scheduler"))
    else:
        monkeypatch.setattr("nsca.cli.launch.launch", plain_runs.launch)

    def run(*options, input=folder):
        return cli("run", input, "--store", store, *cluster, *options)

    return run


@pytest.fixture
def serve(cli, server, monkeypatch):
    """`nsca serve`, stopped as soon as it has registered. The slow tests let it run."""
    monkeypatch.setattr("nsca.flows.schedule._ran_until_stopped", lambda *_: True)
    return partial(cli, "serve")


@pytest.fixture
def tick(scheduler, folder, store):
    """A run as the schedule starts it."""

    def tick(settle_s=0):
        settings = {"run": {"settle_s": settle_s}}
        return process(
            str(folder),
            str(store),
            settings=settings,
            scheduler=scheduler,
            scheduled=True,
            return_state=True,
        )

    return tick


class History:
    """What Prefect's API holds of the latest flow run."""

    def __init__(self, client, store):
        self.client, self.store = client, store

    @property
    def flow_run(self):
        # A tick that another test has scheduled would sort by the time at which it is due.
        started, order = FlowRunFilter(start_time={"is_null_": False}), FlowRunSort.START_TIME_DESC
        return self.client.read_flow_runs(flow_run_filter=started, sort=order, limit=1)[0]

    def task_runs(self):
        return self.client.read_task_runs(
            flow_run_filter=FlowRunFilter(id={"any_": [self.flow_run.id]})
        )

    def stages(self, record):
        """The final state of each stage task of a record."""
        names = ((run.name.split(" · "), run.state.name) for run in self.task_runs())
        return {name[-1]: state for name, state in names if name[0] == record and len(name) > 1}

    def query(self, kind):
        body = {kind: {"flow_run_id": {"any_": [str(self.flow_run.id)]}}}
        return self.client.request("POST", f"/{kind}/filter", json=body).json()

    def artifact(self, kind, store=None, ending=""):
        """The latest of that kind for the label `auto`, if there is one."""
        key = Owner(str(store or self.store), "auto").key(kind) + ending
        query = {"artifacts": {"key": {"any_": [key]}}, "sort": "CREATED_DESC"}
        return next(iter(self.client.request("POST", "/artifacts/filter", json=query).json()), None)

    def latest(self, kind):
        return self.artifact(kind)["data"]

    def outcomes(self, kind="outcomes"):
        return {row["record"]: row["outcome"] for row in json.loads(self.latest(kind))}

    def logs(self):
        return "\n".join(line["message"] for line in self.query("logs"))


@pytest.fixture
def history(server, store):
    with get_client(sync_client=True) as client:
        yield History(client, store)
