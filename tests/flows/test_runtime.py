"""The embedded server, the deployment and the terminal."""

import fcntl
import os
import signal
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta

import httpx
import pytest
from distributed.system import MEMORY_LIMIT
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.states import Late, Running
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from nsca.cli.terminal import show_table
from nsca.config import RunSettings
from nsca.flows.runtime import history as record_of_runs
from nsca.flows.runtime import home
from nsca.flows.runtime.cluster import Cluster
from nsca.flows.runtime.home import is_held, locked
from nsca.flows.runtime.watcher import Watcher, watching
from tests.support.api import Api
from tests.support.commands import nsca
from tests.support.stores import catalog


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"host": "localhost:9000", "origin": "http://localhost:9000"}, 200),
        ({"origin": "http://page.example"}, 403),
        ({"host": "page.example", "origin": "http://page.example"}, 403),
    ],
)
def test_the_embedded_server_answers_no_other_sites_page(server, headers, status):
    assert httpx.get(f"{server}/api/health", headers=headers, trust_env=False).status_code == status


def test_no_other_sites_page_gets_a_websocket(server):
    url, options = f"ws{server[4:]}/api/events/out", {"subprotocols": ["prefect"], "proxy": None}
    with connect(url, origin=server, **options) as socket:
        assert socket.subprotocol == "prefect"
    with pytest.raises(InvalidStatus, match="403"):
        connect(url, origin="http://page.example", **options).__enter__()


def test_the_embedded_server_forgets_runs_after_thirty_days(server):
    settings = Api(server, home.secret()).get("admin/settings")
    vacuum = settings["server"]["services"]["db_vacuum"]
    assert (vacuum["retention_period"], "flow_runs" in vacuum["enabled"]) == ("P30D", True)


def test_the_recorder_of_task_runs_sleeps_between_flushes(server):
    settings = Api(server, home.secret()).get("admin/settings")
    assert int(settings["server"]["services"]["task_run_recorder"]["flush_interval"]) > 0


def test_a_run_that_is_submitted_while_the_database_is_locked_is_queued_once(
    serve, server, history, folder, store
):
    identity = serve(folder, "--store", store, "--cron", "0 0 1 1 *").out.split("/")[-1].strip()
    api, path = Api(server, home.secret()), f"deployments/{identity}/create_flow_run"
    database = sqlite3.connect(home.folder() / "prefect/prefect.db", timeout=60)
    with ThreadPoolExecutor(1) as pool, closing(database):
        database.execute("BEGIN IMMEDIATE")
        answer = pool.submit(api.post, path, name="mine")
        time.sleep(2)
        assert not answer.done()
        database.rollback()
    assert answer.result()["name"] == "mine"
    ours = FlowRunFilter(deployment_id={"any_": [identity]}, name={"any_": ["mine"]})
    assert len(history.client.read_flow_runs(flow_run_filter=ours)) == 1


def test_mistakes_about_the_server_are_named(server, tmp_path):
    ended = nsca("ui", NSCA_HOME=str(tmp_path), NSCA_HISTORY_DAYS="0")
    assert (ended.status, "NSCA_HISTORY_DAYS can't be '0'" in ended.err) == (2, True)
    ended = nsca("ui", PREFECT_API_URL=f"{server}/api/wrong")
    assert (ended.status, "usually ends in /api" in ended.err) == (1, True)


def test_serving_closes_dead_ticks_and_drops_missed_ones(serve, folder, store):
    identity = serve(folder, "--store", store, "--cron", "0 0 1 1 *").out.split("/")[-1].strip()
    with get_client(sync_client=True) as client:
        dead = client.create_flow_run_from_deployment(identity)
        client.set_flow_run_state(dead.id, Running(), force=True)
        asked_for = client.create_flow_run_from_deployment(identity, state=Late())
        client.resume_deployment(identity)
        # By itself Prefect looks 100 days ahead, which holds no New Year for most of the year.
        ahead = {"max_runs": 2, "end_time": (datetime.now(UTC) + timedelta(days=400)).isoformat()}
        client.request("POST", f"/deployments/{identity}/schedule", json=ahead)
        ours = FlowRunFilter(deployment_id={"any_": [identity]})
        ticks = [run for run in client.read_flow_runs(flow_run_filter=ours) if run.auto_scheduled]
        client.set_flow_run_state(ticks[0].id, Late(), force=True)
        record_of_runs.clear_ticks(identity)
        states = {run.id: run.state_name for run in client.read_flow_runs(flow_run_filter=ours)}
    assert [states.get(run.id) for run in (dead, asked_for, ticks[0])] == ["Crashed", "Late", None]


def test_serve_replaces_a_labels_settings_only_when_told(run, serve, folder, store):
    run()
    options = (folder, "--store", store, "--cron", "0 0 1 1 *", "--channels", "1,2,3")
    assert "overwrite them all, give --replace" in serve(*options).err
    identity = serve(*options, "--replace").out.split("/")[-1].strip()
    with get_client(sync_client=True) as client:
        assert client.read_deployment(identity).parameters["replace"] is False
    assert "2 new" in run("--channels", "1,2,3").out
    assert not catalog(store).outdated.any()


def test_a_second_serve_of_one_deployment_is_refused(cli, server, folder, store, monkeypatch):
    command, second = ("serve", folder, "--store", store, "--cron", "0 0 1 1 *"), []

    def meanwhile(*_):
        second.append(cli(*command))
        return True

    monkeypatch.setattr("nsca.flows.schedule._ran_until_stopped", meanwhile)
    assert cli(*command).status == 0
    assert (second[0].status, "is already serving auto-" in second[0].err) == (1, True)


def test_a_ctrl_c_that_a_library_swallows_still_interrupts():
    before, steps = signal.signal(signal.SIGINT, signal.default_int_handler), []

    def flow():
        with watching(Watcher(lambda done, total: steps.append(done))) as listener:
            listener.progress(1, 2)
            with suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
            listener.progress(2, 2)

    with pytest.raises(KeyboardInterrupt):
        flow()
    signal.signal(signal.SIGINT, before)
    assert steps == [1]


def test_a_ctrl_c_that_lands_in_a_finalizer_is_silent_and_still_interrupts(monkeypatch):
    class Slow:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    before, dropped = signal.signal(signal.SIGINT, signal.default_int_handler), []
    monkeypatch.setattr("sys.unraisablehook", dropped.append)
    with pytest.raises(KeyboardInterrupt), watching(Watcher()):
        Slow()
    signal.signal(signal.SIGINT, before)
    assert dropped == []


@pytest.mark.parametrize(("columns", "lines"), [(200, 4), (40, 6)])
def test_messages_go_under_their_row_in_a_narrow_terminal(capsys, monkeypatch, columns, lines):
    monkeypatch.setitem(os.environ, "COLUMNS", str(columns))
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    rows = [("a", "1", "Ten letters " * 5), ("b", "22", "")]
    show_table(("record", "beats", "message"), rows, numeric=["beats"], prose=["message"])
    shown = capsys.readouterr().out.splitlines()
    assert (len(shown), shown[-1].split()) == (lines, ["b", "22"])
    assert max(map(len, shown)) <= columns
    assert " ".join(shown).count("letters") == 5


def test_locks_work_where_a_shared_one_needs_a_readable_file(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", fcntl.lockf)  # as NFS does
    with locked(tmp_path / "lock", fcntl.LOCK_SH), locked(tmp_path / "other"):
        assert not is_held(tmp_path / "third")


def test_fewer_workers_get_more_memory_each():
    one, two = (Cluster(workers).memory_per_worker(RunSettings()) for workers in (1, 2))
    assert (one, two) == (MEMORY_LIMIT, MEMORY_LIMIT // 2)


def test_a_port_that_is_taken_and_a_password_that_comes_too_late_are_named(server, tmp_path):
    port = server.rpartition(":")[2]
    ended = nsca("ui", NSCA_HOME=str(tmp_path), NSCA_PORT=port)
    assert (ended.status, f"Port {port} can't be used" in ended.err) == (1, True)
    ended = nsca("ui", NSCA_PASSWORD="secret")
    assert (ended.status, "already running, with another password" in ended.err) == (2, True)
