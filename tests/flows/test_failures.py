"""Bad records, passing faults, and faults of the disk."""

import errno
import json
import os
import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import wfdb
from prefect import get_client

from nsca.digests import digest
from nsca.readers.inputs import LeadReader, OpenSource
from nsca.storage.exports.simulated import write_simulation
from nsca.storage.folders.local import LocalFolder
from nsca.storage.store.layout import open_store
from nsca.storage.store.results import Label
from nsca.tasks.batch import task_named
from nsca_core import BadRecord, extract
from nsca_core.simulation.recording import simulate
from tests.support.commands import until
from tests.support.files import database, flip_bit, read, truncate
from tests.support.plain_runs import update
from tests.support.stores import catalog, result, stage_of, statuses


def failure_events(store):
    query = {"filter": {"event": {"name": ["nsca.record.failed"]}}}
    with get_client(sync_client=True) as client:
        events = client.request("POST", "/events/filter", json=query).json()["events"]
    ours = f"nsca.record.{digest(str(store), 'auto', 'a')}"
    return [event for event in events if event["resource"]["prefect.resource.id"] == ours]


def test_a_truncated_file_fails_alone_once_and_recovers(run, tick, folder, store, history):
    whole = (folder / "a.dat").read_bytes()
    truncate(folder / "a.dat")
    ended = run()
    cause = "a.dat is cut short: it holds 6000 samples, and its header says 12000"
    assert (ended.status, history.flow_run.state.name) == (1, "Failed")
    assert cause in ended.out
    assert "Traceback" not in ended.err
    assert statuses(store) == {"a": "failed", "b": "ok"}
    assert cause in catalog(store).message.sel(record="a").item()
    assert catalog(store).f1.values.tolist() == [0, 100]
    assert all(each.state.is_final() and each.run_count == 1 for each in history.task_runs())
    keys = {each["key"][:-7] for each in history.query("artifacts") if each["key"]}
    assert keys == {"summary-auto-store", "failures-auto-store", "records-auto-store"}

    first = history.flow_run.id
    assert run().status == 1  # it is remembered, and not tried again
    assert history.flow_run.id == first
    assert tick().is_completed()  # a red run means something new
    assert (history.task_runs(), history.query("artifacts")) == ([], [])
    (event,) = until(lambda: failure_events(store), 30)
    assert event["payload"]["source"] == "a.hea"

    (folder / "a.dat").write_bytes(whole)
    assert run().status == 0
    assert statuses(store) == {"a": "ok", "b": "ok"}
    assert history.latest("failures").startswith("No record is failing now.")


def test_the_latest_artifacts_name_standing_failures_until_they_are_gone(run, folder, history):
    (folder / "empty.edf").touch()
    run("--record", "empty")
    assert run("--record", "a").status == 0
    assert "| empty | failed |" in history.latest("summary")
    assert "The file is empty" in history.latest("failures")

    (folder / "empty.edf").unlink()
    assert "0 new" in run("--record", "a").out
    assert "None of the label's 1 records is flagged for review" in history.latest("summary")
    assert history.latest("failures").startswith("No record is failing now.")


def test_a_name_that_is_too_long_costs_no_other_record(run, cli, folder, store, tmp_path):
    for length in (245, 251):
        (folder / f"{'a' * length}.hea").write_bytes((folder / "a.hea").read_bytes())
    ended = run()
    assert "3 new, 0 cached, 1 failed" in ended.out
    assert "File name too long. Give it a shorter name." in ended.out
    formats = ("--format", "csv", "--format", "wfdb", "--format", "edf")
    assert cli("export", store, *formats, "--out", tmp_path / "out").status == 0
    assert len(list((tmp_path / "out").glob("*.heart_rate.csv"))) == 3


@pytest.mark.usefixtures("after_a_run")
def test_a_failure_keeps_the_earlier_result_as_outdated(run, tick, folder, store):
    expected = result(store, "a").fetal_beat_time
    truncate(folder / "a.dat")
    assert tick().is_failed()
    assert catalog(store).outdated.values.tolist() == [True, False]
    np.testing.assert_array_equal(result(store, "a").fetal_beat_time, expected)
    shutil.rmtree(store / "results/auto/catalog.zarr")
    run()
    assert statuses(store)["a"] == "failed"


def test_taking_a_bad_file_away_resolves_its_failure(run, folder, store):
    (folder / "empty.edf").touch()
    assert run().status == 1
    (folder / "empty.edf").unlink()
    assert run().status == 0
    assert list(statuses(store)) == ["a", "b"]


@pytest.mark.usefixtures("after_a_run")
def test_a_failure_has_a_key_unless_it_is_to_be_retried(run, cli, folder, store, monkeypatch):
    of_result, whole = result(store, "a").key, (folder / "a.dat").read_bytes()
    truncate(folder / "a.dat")
    with monkeypatch.context() as patched:
        failing_writes(patched, errno.EIO, "innovation")
        assert "2 failed" in run("--force").out
    cli("export", store, "--out", out := store.parent / "out")
    table = pd.read_csv(out / "catalog.csv", index_col="record", dtype=str, na_filter=False)
    assert table.key.tolist() == catalog(store).key.values.tolist()
    assert (len(table.key["a"]), table.key["b"]) == (32, "")
    assert table.key["a"] == table.failure_key["a"] != of_result

    summary = update(folder, store)
    assert (summary.attempted, statuses(store)) == (0, {"a": "failed", "b": "ok"})
    (folder / "a.dat").write_bytes(whole)
    assert run().status == 0
    assert catalog(store).key.sel(record="a") == of_result


def failing_writes(monkeypatch, code, where, times=10**6):
    real, left = LocalFolder.write, iter(range(times))

    def write(self, path, data):
        if where in path and next(left, None) is not None:
            raise OSError(code, os.strerror(code), f"{self.url}/{path}")
        real(self, path, data)

    monkeypatch.setattr(LocalFolder, "write", write)


def test_a_passing_fault_is_retried_and_succeeds(run, history, monkeypatch):
    failing_writes(monkeypatch, errno.EIO, "innovation", times=2)
    assert run("--record", "a").status == 0
    assert {each.name: each.run_count for each in history.task_runs() if each.run_count > 1} == {
        "a · cancellation": 3
    }
    assert {each.state.name for each in history.task_runs()} == {"Completed"}


def test_a_bad_record_in_a_pooled_batch_gets_task_runs_of_its_own(
    run, folder, store, history, monkeypatch
):
    monkeypatch.setattr("nsca.flows.runtime.dispatch.SMALL_RUN", 1)
    database(folder, ["broken", "c", "d"], first_seed=2)
    truncate(folder / "broken.dat")
    reads, real = Counter(), OpenSource.leads

    def leads(self, segment):
        reads[self.source.name] += 1
        if self.source.name == "c":
            raise BadRecord("It turns out bad.")
        return real(self, segment)

    monkeypatch.setattr(OpenSource, "leads", leads)
    assert "3 new, 0 cached, 2 failed" in run().out
    assert reads == {"a": 1, "b": 1, "c": 2, "d": 1}
    states = {each.name: each.state.is_failed() for each in history.task_runs()}
    assert {name for name in states if states[name]} == {"broken", "c", "c · ingest"}
    assert {name for name in states if not states[name]} == {"a and 3 more"}
    assert {each.state.name for each in history.task_runs()} == {"Completed", "Failed"}
    (table,) = [each for each in history.query("artifacts") if each["type"] == "table"]
    assert [row["record"] for row in json.loads(table["data"])] == ["a", "b", "broken", "c", "d"]
    expected = extract(read(folder / "d")[1], 1000).fetal_ecg
    np.testing.assert_array_equal(result(store, "d").fetal_ecg, expected)


def test_a_large_run_has_one_task_run_for_a_batch_or_a_segment(
    run, folder, store, history, monkeypatch
):
    monkeypatch.setattr("nsca.flows.runtime.dispatch.SMALL_RUN", 1)
    truncate(database(folder, ["broken"]) / "broken.dat")
    write_simulation(folder, "x", simulate(duration_s=500, fs=250, leads=1, seed=4))
    assert "3 new, 0 cached, 1 failed" in run().out
    states = {each.name: each.state.name for each in history.task_runs()}
    long = ["x", "x [1]", "x [2]", "x [1] · ingest", "x [2] · ingest"]
    assert states == dict.fromkeys(["a and 1 more", *long], "Completed") | {"broken": "Failed"}
    for name, fs in (("b", 1000), ("x", 250)):
        expected = extract(wfdb.rdrecord(str(folder / name)).p_signal.T, fs).fetal_ecg
        np.testing.assert_array_equal(result(store, name).fetal_ecg, expected)


def test_a_fault_that_outlasts_the_retries_is_tried_by_the_next_run(run, history, monkeypatch):
    monkeypatch.setattr(task_named("cancellation"), "retry_delay_seconds", 0)
    with monkeypatch.context() as patched:
        failing_writes(patched, errno.EIO, "innovation")
        ended = run("--record", "a")
    assert ended.status == 1
    assert "Input/output error. Check the disk or the network" in ended.out
    assert max(each.run_count for each in history.task_runs()) == 4
    assert history.stages("a") == {
        "ingest": "Completed",
        "uterus": "Completed",
        "peaks": "Completed",
        "cancellation": "IOError",
    }
    until(lambda: "a failed." in history.logs(), 30)
    assert "Traceback" not in history.logs()
    assert run("--record", "a").status == 0


@pytest.mark.parametrize(
    ("code", "where", "remedy"),
    [(errno.ENOSPC, "fetal_ecg", "Free some space"), (errno.EACCES, "", "Check the permissions")],
    ids=["full", "unwritable"],
)
def test_a_store_that_takes_no_writes_loses_nothing(
    run, folder, store, monkeypatch, code, where, remedy
):
    run()
    expected = result(store, "a")
    database(folder, ["c"], first_seed=5)
    with monkeypatch.context() as patched:
        failing_writes(patched, code, where)
        ended = run("--force")
    assert ended.status == 1
    assert remedy in ended.err
    assert result(store, "a").identical(expected)
    assert "1 new, 2 cached" in run().out


def test_a_vanished_input_is_named_and_loses_nothing(run, tick, folder, store, monkeypatch):
    run()
    real = LeadReader.read
    monkeypatch.setattr(LeadReader, "read", lambda *a: (real(*a), shutil.rmtree(folder))[0])
    assert f"{folder} has vanished" in run("--force", "--record", "a").err
    assert f"There is no {folder}" in tick().message
    folder.mkdir()  # as a mount point is without its disk
    assert "that its disk is mounted" in tick().message
    assert statuses(store) == {"a": "ok", "b": "ok"}


def test_a_folder_that_cannot_be_listed_is_a_failure(run, folder, monkeypatch):
    database(folder / "locked", ["c"])
    real = os.scandir

    def scandir(path):
        if str(path).endswith("locked"):
            raise PermissionError(errno.EACCES, "Permission denied", path)
        return real(path)

    monkeypatch.setattr(os, "scandir", scandir)
    ended = run()
    assert (ended.status, "2 new" in ended.out) == (1, True)
    assert "locked: Permission denied" in ended.out


def test_a_file_that_is_still_being_written_waits(run, tick, folder, store, monkeypatch):
    assert tick(settle_s=600).message == "0 new, 0 cached, 0 failed, 2 waiting."
    real = LeadReader.read
    monkeypatch.setattr(LeadReader, "read", lambda *a: (real(*a), (folder / "a.dat").touch())[0])
    assert tick().message == "1 new, 0 cached, 0 failed, 1 waiting."
    assert statuses(store) == {"b": "ok"}
    assert len(list(store.glob("stages/ingest/*"))) == 1


def test_a_fault_of_the_program_is_placed_but_never_quoted(run, history, monkeypatch):
    patient = "Wilhelmina"
    monkeypatch.setattr(LeadReader, "read", lambda *_: int(patient))
    ended = run("--record", "a")
    assert "a.hea: nsca met an unexpected ValueError" in ended.out
    until(lambda: "in leads" in history.logs(), 30)
    states = "".join(each.state.message or "" for each in history.task_runs())
    assert patient not in ended.out + history.logs() + states


def test_a_second_run_of_a_label_is_told_so(run, store):
    with Label(open_store(str(store), create=True), "auto").locked():
        ended = run()
    assert ended.status == 1
    assert "Another run is writing the label 'auto'" in ended.err


@pytest.mark.usefixtures("after_a_run")
def test_verify_finds_damage_and_the_next_run_rebuilds_it(run, cli, store):
    expected = [result(store, name).fetal_ecg for name in "ab"]
    assert cli("status", store, "--verify").status == 0
    flip_bit(stage_of(store, "a", "beats") / "fetal_ecg/c.0")
    flip_bit(store / "results/auto/records/a.zarr/fetal_ecg/c.0")
    (store / "results/auto/records/b.zarr/fetal_beat_time/c.0").unlink()
    flip_bit(store / "results/auto/catalog.zarr/f1/c.0")
    ended = cli("status", store, "--verify", "--json")
    assert (ended.status, len(json.loads(ended.out)["damage"])) == (1, 4)
    assert "2 new" in run().out
    np.testing.assert_array_equal([result(store, name).fetal_ecg for name in "ab"], expected)
    assert "Every chunk is sound" in cli("status", store, "--verify").out
    state = json.loads(cli("status", "--store", store, "--json").out)
    assert state["labels"]["auto"]["last_run"]["new"] == 2


@pytest.mark.usefixtures("after_a_run")
def test_prune_keeps_what_results_need_and_what_is_not_ours(run, cli, store):
    run("--method", "jade", "--label", "auto", "--replace")
    (store / "stages/ekf/notes.txt").write_text("mine")
    before = set(store.glob("stages/*/*.zarr"))
    assert "Would remove 20 intermediates" in cli("prune", store, "--dry-run").out
    assert set(store.glob("stages/*/*.zarr")) == before
    cli("prune", store)
    assert len(list(store.glob("stages/*/*.zarr"))) == 22
    assert stage_of(store, "a", "ekf").exists()
    cli("prune", store, "--all")
    assert list(store.glob("stages/*/*")) == [store / "stages/ekf/notes.txt"]
    assert "0 new, 2 cached" in run("--method", "jade", "--label", "auto").out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--method", "gevd-color"], "Did you mean 'gevd-colour'"),
        (["--noise", "wgn"], "--noise and --snr go together"),
        (["--noise", "pink", "--snr", "0"], "Give wgn, ngn"),
        (["--label", "../up"], "can't name a folder"),
        (["--label", "a.zarr"], "can't name a folder"),
        (["--snr", "0"], "--noise and --snr go together"),
        (["--workers", "2", "--scheduler", "tcp://127.0.0.1:1"], "Give only one"),
        (["--config", "absent.toml"], "absent.toml: No such file"),
        (["--fs", "-1"], "for --fs. Must be > 0"),
        (["--wrokers", "2"], "wrokers"),
    ],
)
def test_wrong_usage_is_refused_before_any_work(run, store, options, message):
    ended = run(*options)
    assert ended.status == 2
    assert message in ended.err
    assert not store.exists()
