"""Runs that an operator starts, retries or cancels. The slow tests do the same in a browser."""

import json
import threading
from contextvars import copy_context

import pytest
from distributed import Client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.exceptions import PrefectHTTPStatusError
from prefect.flow_engine import run_flow
from prefect.states import Cancelling, Late, Pending, Running

from nsca.flows import schedule
from nsca.flows.run import process
from nsca.flows.runtime import cluster, execution
from nsca.flows.runtime.history import skip_ticks_while_busy
from nsca.readers.inputs import LeadReader
from nsca.storage.exports.simulated import write_simulation
from nsca.storage.store.layout import open_store
from nsca.storage.store.results import Label
from nsca_core.simulation.recording import simulate
from tests.support.commands import until
from tests.support.files import truncate
from tests.support.stores import catalog


@pytest.fixture
def deployment(serve, scheduler, folder, store, tmp_path):
    (tmp_path / "nsca.toml").write_text("[run]\nsettle_s = 0\n")
    options = ("--store", store, "--scheduler", scheduler, "--config", tmp_path / "nsca.toml")
    return serve(folder, *options, "--cron", "0 0 1 * *").out.split("/")[-1].strip()


@pytest.fixture
def custom_run(deployment, history):
    def custom_run(**parameters):
        create = history.client.create_flow_run_from_deployment
        run = create(deployment, parameters=parameters, name="my run", state=Pending())
        return run_flow(process, run, run.parameters, return_type="state")

    return custom_run


def test_a_custom_run_keeps_its_name_and_tries_a_failure_again(
    custom_run, tick, folder, store, history
):
    truncate(folder / "a.dat")
    assert tick().is_failed()
    assert tick().is_completed()
    for parameters in ({}, {"records": ["a"], "force": True}):
        assert custom_run(**parameters).is_failed()
        assert history.flow_run.name == "my run"
        assert [(each.name, each.state.name) for each in history.task_runs()] == [("a", "Failed")]


@pytest.mark.parametrize("replace", [False, True])
def test_no_custom_run_breaks_the_schedule(custom_run, folder, store, scheduler, replace):
    refused = custom_run(method="jade", label="auto", replace=replace)
    assert (refused.name, "Choose another `label`" in refused.message) == ("Failed", True)
    assert not (store / "results/auto/label.json").exists()


def test_the_deployment_refuses_values_of_the_wrong_kind(custom_run):
    for name, value in (("workers", -1), ("settings", [1, 2])):
        with pytest.raises(PrefectHTTPStatusError, match=f"Validation failed for field '{name}'"):
            custom_run(**{name: value})


def test_a_custom_run_waits_for_a_label_that_a_tick_gives_up(
    custom_run, tick, folder, store, history
):
    states = []
    with Label(open_store(str(store)), "auto").locked():
        assert tick().name == "Skipped"
        work = copy_context().run, lambda: states.append(custom_run(records=["a"]))
        (waiting := threading.Thread(target=work[0], args=work[1:])).start()
        until(lambda: "Waiting for another run" in history.logs(), 60)
    waiting.join(120)
    assert states[0].is_completed()


def test_ticks_show_outside_the_ui_what_they_did_and_why_they_failed(
    tick, folder, store, cli, capsys
):
    tick()
    assert "2 new, 0 cached, 0 failed." in capsys.readouterr().err
    tick()
    assert "cached" not in capsys.readouterr().err

    def last_run():
        return json.loads(cli("status", store, "--json").out)["labels"]["auto"]["last_run"]

    moved = folder.rename(folder.with_name("elsewhere"))
    assert tick().is_failed()
    assert "The run failed." in capsys.readouterr().err
    assert (last_run()["state"], str(folder) in last_run()["error"]) == ("failed", True)
    assert last_run()["error"] in cli("status", store).out
    moved.rename(folder)
    tick()
    assert last_run()["state"] == "finished"


def test_only_ticks_are_dropped_during_a_run(deployment, history):
    client, ours = history.client, FlowRunFilter(deployment_id={"any_": [deployment]})
    client.resume_deployment(deployment)
    client.request("POST", f"/deployments/{deployment}/schedule", json={"max_runs": 2})
    due, future, *_ = client.read_flow_runs(flow_run_filter=ours)
    going, queued = (client.create_flow_run_from_deployment(deployment) for _ in range(2))
    client.set_flow_run_state(due.id, Late(), force=True)

    def states():
        skip_ticks_while_busy(deployment)
        return [client.read_flow_run(run.id).state_name for run in (due, future, queued)]

    assert states() == ["Late", "Scheduled", "Scheduled"]
    client.set_flow_run_state(going.id, Running(), force=True)
    assert states() == ["Skipped", "Scheduled", "Scheduled"]
    assert client.read_deployment(deployment).global_concurrency_limit is None


@pytest.mark.parametrize("paused", [False, True])
def test_serve_reconnects_and_keeps_the_operators_pause(
    cli, history, folder, store, monkeypatch, paused
):
    seen = []

    def lose_the_server_once(runner, identity):
        seen.append(history.client.read_deployment(identity).paused)
        if paused:
            history.client.pause_deployment(identity)
        return len(seen) == 2

    monkeypatch.setattr(schedule, "_ran_until_stopped", lose_the_server_once)
    monkeypatch.setattr(schedule, "RECONNECT_S", 0)
    ended = cli("serve", folder, "--store", store, "--cron", "0 0 1 1 *")
    assert (seen, "doesn't answer" in ended.err) == ([False, paused], True)


def test_cancel_stops_nsca_run(run, history, store, monkeypatch):
    identities, cancelled, real = [], threading.Event(), LeadReader.read

    def read(*arguments):
        identities.append(history.flow_run.id)
        history.client.set_flow_run_state(identities[0], Cancelling(), force=True)
        cancelled.wait(60)
        return real(*arguments)

    monkeypatch.setattr(LeadReader, "read", read)
    ended = run("--record", "a")
    states = {each.state.name for each in history.task_runs()}
    cancelled.set()
    assert (ended.status, "was cancelled in the Prefect UI" in ended.err) == (130, True)
    assert (history.flow_run.state.name, states) == ("Cancelled", {"Cancelled"})
    assert catalog(store).sizes["record"] == 0


def test_a_record_without_a_fetus_says_so_in_its_state_and_in_the_summary(run, history, tmp_path):
    write_simulation(tmp_path / "alone", "x", simulate("mother-alone", duration_s=12))
    run(input=tmp_path / "alone")
    (record,) = [each for each in history.task_runs() if each.name == "x"]
    assert record.state.name == "NoFetalSignal"
    assert record.state.message.startswith("x: no fetal signal. No train of fetal beats")
    assert "| x | no fetal signal |" in history.latest("summary")


def test_a_cluster_whose_workers_have_all_paused_is_named(run, history, scheduler, monkeypatch):
    monkeypatch.setattr(execution, "NO_WORKERS_S", 0)
    monkeypatch.setattr(cluster, "_check_workers", lambda *_: None)  # they pause after that

    def set_status(status, dask_scheduler):
        for worker in dask_scheduler.workers:
            dask_scheduler.handle_worker_status_change(status, worker, stimulus_id="test")

    with Client(scheduler, set_as_default=False) as client:
        client.run_on_scheduler(set_status, "paused")
        try:
            ended = run()
        finally:
            client.run_on_scheduler(set_status, "running")
    assert (ended.status, "has no working workers" in ended.err) == (1, True)
