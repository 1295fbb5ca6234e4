import os
import signal
from contextlib import contextmanager

import numpy as np
import psutil
import pytest
import xarray as xr

from nsca_core import extract
from tests.support.commands import BIN, ROOT, kill_server, nsca, processes_of, running, until
from tests.support.files import database, read
from tests.support.stores import catalog, result, statuses

pytestmark = pytest.mark.slow
NAMES = [f"r{number:02}" for number in range(12)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return database(tmp_path_factory.mktemp("in"), NAMES)


@contextmanager
def run_in_progress(folder, store, *options, **environment):
    """A run, from the moment at which it has written one more result."""
    count = len(list(store.glob("results/auto/records/*")))
    command = (BIN / "nsca", "run", folder, "--store", store, "--workers", 2, *options)
    with running(*command, log=store.with_name("log"), **environment) as process:
        until(lambda: len(list(store.glob("results/auto/records/*"))) > count)
        yield process


def assert_undisturbed(folder, store):
    assert statuses(store) == dict.fromkeys(NAMES, "ok")
    for name in NAMES:
        np.testing.assert_array_equal(
            result(store, name).fetal_ecg, extract(read(folder / name)[1], 1000).fetal_ecg
        )


def fork_server_of(process):
    children = psutil.Process(process.pid).children()
    return next(each for each in children if "forkserver" in " ".join(each.cmdline()))


def workers_of(process):
    return fork_server_of(process).children()


def test_a_run_survives_sigkill_of_a_worker_and_a_prune_beside_it(api, folder, tmp_path, cli):
    store = tmp_path / "store"
    with run_in_progress(folder, store) as process:
        workers_of(process)[0].kill()
        assert cli("prune", store, "--all").status == 0
        assert process.wait(300) == 0
    assert_undisturbed(folder, store)
    (flow_run,) = api.flow_runs(store, "COMPLETED")
    unfinished = {"state": {"type": {"any_": ["RUNNING", "PENDING"]}}}
    ours = {"id": {"any_": [flow_run["id"]]}}
    assert api.post("task_runs/count", task_runs=unfinished, flow_runs=ours) == 0


def test_after_ctrl_c_and_two_sigkills_nothing_is_left_and_nothing_lost(folder, tmp_path, own_home):
    store, home = tmp_path / "store", {"NSCA_HOME": str(own_home)}
    with run_in_progress(folder, store, **home) as process:
        sockets = [
            c for p in processes_of(own_home) for c in p.net_connections() if c.status == "LISTEN"
        ]
        assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(120) == 130
    assert "Traceback" not in (tmp_path / "log").read_text()
    until(lambda: not processes_of(own_home), 5)

    for kill in (os.kill, os.killpg):  # the command alone, and then with its workers
        with run_in_progress(folder, store, **home) as process:
            kill(process.pid, signal.SIGKILL)
            process.wait()
            until(lambda: not processes_of(own_home), 30)
        for root in store.glob("**/zarr.json"):
            if b'"group"' in root.read_bytes():
                xr.open_zarr(root.parent).load()
    assert nsca("run", folder, "--store", store, **home).status == 0
    assert_undisturbed(folder, store)
    assert nsca("status", store, "--verify").status == 0


def test_two_runs_on_one_store_corrupt_nothing(api, folder, tmp_path):
    store = tmp_path / "store"
    command = (BIN / "nsca", "run", folder, "--store", store, "--workers", 1)
    with (
        running(*command, log=tmp_path / "a") as first,
        running(*command, "--label", "twin", log=tmp_path / "b") as second,
    ):
        assert (first.wait(300), second.wait(300)) == (0, 0)
    assert_undisturbed(folder, store)
    np.testing.assert_array_equal(catalog(store, "twin").key, catalog(store).key)
    assert nsca("status", store, "--verify").status == 0


# Loaded by every Python process of the run, as a recording that misbehaves would act in a worker.
SABOTAGE = """
import sys, time

if "forkserver" in sys.orig_argv[-1]:
    from nsca.readers.inputs import OpenSource

    real = OpenSource.leads

    def leads(self, segment):
        if self.source.name == "hangs":
            time.sleep(1000)
        if self.source.name == "hog":
            self.hoard = [b"x" * 2**27 for _ in range(12) if not time.sleep(0.2)], time.sleep(15)
        return real(self, segment)

    OpenSource.leads = leads
"""


def test_a_record_that_hangs_or_exhausts_memory_fails_alone(api, tmp_path):
    folder, store = database(tmp_path / "in", ["good", "hangs", "hog", "last"]), tmp_path / "store"
    (tmp_path / "sitecustomize.py").write_text(SABOTAGE)
    (tmp_path / "nsca.toml").write_text("[run]\ntime_limit_s = 25\nmemory_limit_gb = 1.2\n")
    options = ("--store", store, "--workers", 2, "--config", tmp_path / "nsca.toml")
    ended = nsca("run", folder, *options, PYTHONPATH=f"{tmp_path}{os.pathsep}{ROOT}")
    assert statuses(store) == {"good": "ok", "hangs": "failed", "hog": "failed", "last": "ok"}
    assert "hangs.hea: A stage passed the time limit of 25 s" in ended.out
    assert "hog.hea: Its worker died twice, most likely for lack of memory" in ended.out
    assert (ended.status, "Traceback" in ended.err) == (1, False)


def test_a_server_that_goes_away_is_named_and_loses_no_result(folder, tmp_path, own_home):
    store = tmp_path / "store"
    with run_in_progress(folder, store, NSCA_HOME=str(own_home)) as process:
        kill_server(own_home)
        until((store / "results/auto/catalog.zarr").exists)
        assert process.wait(60) == 1  # Prefect's own retries would take minutes
    log = (tmp_path / "log").read_text()
    assert "doesn't answer. Finished results are in the store" in log
    assert all(
        line.startswith(("Watch it", "Compiling", "Records", "Error:")) for line in log.splitlines()
    )
    assert_undisturbed(folder, store)
