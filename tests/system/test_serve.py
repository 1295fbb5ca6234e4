"""`nsca serve` with an embedded server of its own, through the death of either."""

import re
import sqlite3
from contextlib import closing

import httpx
import pytest

from tests.support.api import Api
from tests.support.commands import (
    BIN,
    IMPATIENT,
    free_port,
    kill_server,
    listening,
    nsca,
    processes_of,
    running,
    until,
)
from tests.support.files import database

pytestmark = pytest.mark.slow


def test_runs_go_on_after_a_power_cut_and_after_the_server_alone_dies(tmp_path, own_home):
    folder, store, log = database(tmp_path / "in", ["first"]), tmp_path / "store", tmp_path / "log"
    (tmp_path / "nsca.toml").write_text("[run]\nsettle_s = 0\n")
    options = ("--store", store, "--workers", 1, "--config", tmp_path / "nsca.toml")
    command = (BIN / "nsca", "serve", folder, *options, "--cron", "0 0 29 2 *")
    port = free_port()
    api = Api(f"http://127.0.0.1:{port}", "secret")
    own = {"NSCA_HOME": str(own_home), "NSCA_PORT": str(port), "NSCA_PASSWORD": "secret"}

    def deployment():
        return until(
            lambda: re.search(rf"{api.url}/v2/deployments/deployment/(\S+)\n", log.read_text())
        )[1]

    def start_a_run():
        return api.post(f"deployments/{deployment()}/create_flow_run")

    with running(*command, log=log, **own):
        deployment()
        old = {"flow_id": api.post("flows/", name="old")["id"], "parameters": {"store": "old"}}
        for days in "13":
            api.post("flow_runs/", **old, name=days, state={"type": "COMPLETED"})
        start_a_run()
        until((store / "results/auto/.behind").exists)
        for process in processes_of(own_home):
            process.kill()
    until(lambda: not processes_of(own_home))
    with closing(sqlite3.connect(own_home / "prefect/prefect.db")) as history, history:
        history.execute(
            "UPDATE flow_run SET end_time = datetime('now', '-' || name || ' days') "
            "WHERE name IN ('1', '3')"
        )
    for path in folder.iterdir():
        path.unlink()  # runs that have nothing to do end sooner

    with running(*command, log=log, **own, **IMPATIENT, NSCA_HISTORY_DAYS="2"):
        start_a_run()
        assert len(api.flow_runs(store, "CRASHED")) == 1
        with pytest.raises(httpx.HTTPStatusError, match="401"):
            Api(api.url).post("flow_runs/filter")
        assert "Set NSCA_PASSWORD" in nsca("ui", NSCA_HOME=str(own_home)).err
        until(lambda: api.flow_runs(store, "COMPLETED"))
        until(lambda: [run["name"] for run in api.flow_runs("old", "COMPLETED")] == ["1"], 60)

        kill_server(own_home)
        until(lambda: "doesn't answer" in log.read_text() and listening(port))
        start_a_run()
        until(lambda: len(api.flow_runs(store, "COMPLETED")) == 2)
    assert "Traceback" not in log.read_text()
