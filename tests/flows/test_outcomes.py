"""What the Prefect UI tells of a label's records, from run to run."""

import json
import re
import threading

import pytest
from prefect.states import Cancelling

from nsca.flows import ui
from nsca.flows.runtime.dispatch import Dispatcher
from nsca.flows.ui import Owner
from nsca.readers.inputs import OpenSource
from nsca.storage.store.catalog import Row
from tests.support.commands import until
from tests.support.files import database, truncate
from tests.support.stores import statuses


def test_keys_are_valid_and_tell_stores_and_labels_apart():
    owners = [
        Owner(store, label)
        for store in ("/a/store", "/b/store", "s3://b/données", "/" + "x" * 250)
        for label in ("auto", "a.b", "a_b", "é")
    ]
    keys = {owner.key("failures") for owner in owners}
    assert len(keys) == len(owners)
    assert all(re.fullmatch("[a-z0-9-]{1,100}", key) for key in keys)
    assert owners[0].key("failures").startswith("failures-auto-store-")


def test_one_table_has_the_records_of_all_runs_and_the_deployment_links_to_it(
    run, serve, folder, store, history
):
    run("--record", "a")
    table = history.artifact("outcomes")
    truncate(folder / "b.dat")
    run("--record", "b")
    assert history.outcomes("records") == {"b": "failed"}
    assert history.outcomes() == {"a": "ok", "b": "failed"}
    assert (history.artifact("outcomes")["id"], table["flow_run_id"]) == (
        table["id"],
        None,
    )
    identity = serve(folder, "--store", store, "--cron", "0 0 1 1 *").out.split("/")[-1].strip()
    deployment = history.client.request("GET", f"/deployments/{identity}").json()
    assert f"artifacts/artifact/{table['id']})" in deployment["description"]


def test_a_long_table_links_to_its_parts_and_drops_those_that_it_no_longer_needs(
    history, store, monkeypatch
):
    monkeypatch.setattr(ui, "ROWS_PER_TABLE", 2)
    owner, rows = Owner(str(store), "auto"), {name: Row(name, "failed") for name in "abcd"}

    def part(number):
        return history.artifact("outcomes", ending=f"-{number}")

    ui.show_outcomes(owner, rows, {"e": "it may still be being written"})
    assert (
        f"[c to d](../../artifacts/artifact/{part(2)['id']})"
        in (history.artifact("outcomes")["description"])
    )
    assert [(r["record"], r["outcome"]) for r in json.loads(part(3)["data"])] == [("e", "waiting")]
    ui.show_outcomes(owner, rows, {})
    assert part(3) is None


def test_a_second_store_hides_nothing_of_the_first(run, cli, scheduler, store, history, tmp_path):
    other = tmp_path / "other" / "store"
    for name, place in (("first", store), ("second", other)):
        (tmp_path / name).mkdir()
        (tmp_path / name / f"{name}.edf").touch()
        cli("run", tmp_path / name, "--store", place, "--scheduler", scheduler)
    for name, place in (("first", store), ("second", other)):
        failures = history.artifact("failures", place)
        assert f"| {name} | this run |" in failures["data"]
        assert failures["description"].replace("\\", "").endswith("**auto** in store")


@pytest.mark.usefixtures("after_a_run")
def test_a_file_that_is_put_back_is_shown_as_recovered(run, folder, history):
    whole = (folder / "a.dat").read_bytes()
    truncate(folder / "a.dat")
    assert run().status == 1
    (folder / "a.dat").write_bytes(whole)
    ended = run()
    assert ("0 new, 2 cached" in ended.out, "No longer failing: a." in ended.err) == (True, True)
    assert (history.outcomes("records"), history.outcomes()["a"]) == ({"a": "ok"}, "ok")
    assert "| a | its earlier result holds again |" in history.latest("failures")
    until(lambda: "a no longer fails" in history.logs(), 30)
    until(lambda: [(r.name, r.state.name) for r in history.task_runs()] == [("a", "Recovered")], 30)


def all_in_one_batch(dispatcher, *_):
    return [dispatcher._queue.popleft() for _ in range(len(dispatcher._queue))]


def test_a_cancelled_run_lists_what_it_finished(run, folder, store, history, monkeypatch):
    database(folder, ["c"], first_seed=2)
    released, real = threading.Event(), OpenSource.leads

    def leads(self, segment):
        if self.source.name == "c":
            history.client.set_flow_run_state(history.flow_run.id, Cancelling(), force=True)
            released.wait(60)
        return real(self, segment)

    monkeypatch.setattr(Dispatcher, "_take_batch", all_in_one_batch)
    monkeypatch.setattr(OpenSource, "leads", leads)
    ended = run()
    released.set()
    assert (ended.status, history.flow_run.state.name) == (130, "Cancelled")
    assert history.outcomes("records") == statuses(store) == {"a": "ok", "b": "ok"}
    assert history.outcomes() == {"a": "ok", "b": "ok", "c": "waiting"}
    (bar,) = [each for each in history.query("artifacts") if each["type"] == "progress"]
    assert bar["data"] == pytest.approx(200 / 3)
    until(lambda: "The run stopped after 2 of 3 records" in history.logs(), 30)


@pytest.mark.usefixtures("after_a_run")
def test_a_run_that_lost_its_server_is_shown_by_the_next_one(run, store, history):
    (store / "results/auto/.unreported").touch()
    assert "Watch it" in run().err
    assert history.outcomes() == {"a": "ok", "b": "ok"}
    assert "Watch it" not in run().err
