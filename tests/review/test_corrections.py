"""Corrections reach every reader, and nothing loses them."""

import errno
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import nsca
from nsca.storage.corrections import applying
from nsca.storage.corrections.editing import add_edits
from nsca.storage.exports.simulated import write_simulation
from nsca.storage.folders.local import LocalFolder
from nsca.storage.store import datasets
from nsca.storage.store.layout import open_store
from nsca.storage.store.results import Label
from nsca_core.edits import Edit, EditedBeats
from nsca_core.simulation.recording import simulate
from tests.support.corrections import assert_corrected
from tests.support.files import database
from tests.support.plain_runs import update
from tests.support.power import Disk
from tests.support.stores import catalog, result


def test_results_follow_and_say_so_while_scores_stay_automatic(store, path, beats):
    for record in (store.record("a"), result(path, "a")):
        assert_corrected(record, beats)
        np.testing.assert_array_equal(record.automatic_beat_time, beats)
        assert (record.f1, "corrected, with 2 edits" in record.message) == (100, True)
    assert catalog(path).corrections.values.tolist() == [2, 0]
    assert store.catalog().signal_loss["a"] == result(path, "a").signal_loss
    assert store.corrections("a").kind.tolist() == ["remove", "unusable", "reviewed"]


def test_exports_and_reports_use_them_and_a_comparison_does_not(store, path, beats, cli, tmp_path):
    assert "with its corrections" in cli("export", path, "--out", tmp_path).err
    assert len(pd.read_csv(tmp_path / "a.beats.csv")) == store.record("a").fetal_beat_count
    assert len(pd.read_csv(tmp_path / "a.automatic_beats.csv")) == beats.size
    assert set(pd.read_csv(tmp_path / "a.corrections.csv").author) == {"'=me"}
    cli("report", path, "--record", "a", "--out", tmp_path)
    assert "Scores of the automatic beats" in (tmp_path / "records/a.html").read_text()
    shutil.copytree(path / "results/auto", path / "results/copy")
    cli("compare", path, "--out", tmp_path)
    assert pd.read_csv(tmp_path / "records.csv")["signal_loss auto"].max() < 10


def test_undoing_everything_gives_the_automatic_result_back(store, twenty_seconds, path):
    store.correct("a", undo=3)
    assert result(path, "a").equals(result(twenty_seconds / "store", "a"))
    tables = store.catalog(), nsca.open_store(twenty_seconds / "store").catalog()
    pd.testing.assert_frame_equal(*(table.drop(columns="corrections_key") for table in tables))
    assert store.corrections("a").empty


def test_they_survive_a_prune_force_replace_and_a_lost_label(
    store, twenty_seconds, path, beats, cli
):
    cli("prune", path, "--all")
    for flags in ({}, {"force": True}, {"replace": True, "settings": {"peaks": {"low_hz": 15}}}):
        update(twenty_seconds / "in", path, records=["a"], **flags)
        assert_corrected(result(path, "a"), beats)
    assert "have changed since the review" in result(path, "a").message
    shutil.rmtree(path / "results")
    update(twenty_seconds / "in", path)
    assert catalog(path).corrections.values.tolist() == [2, 0]


def test_they_wait_while_the_recording_is_another(store, twenty_seconds, path, beats, tmp_path):
    write_simulation(tmp_path / "other", "a", simulate(duration_s=20, seed=99))
    update(tmp_path / "other", path, replace=True)
    record = result(path, "a")
    assert "3 edits are kept but not applied: the recording has changed" in record.message
    assert (record.corrections, record.reviewed_at, record.signal_loss < 10) == (0, "", True)
    assert not store.corrections("a").applied.any()
    update(twenty_seconds / "in", path, replace=True)
    assert_corrected(result(path, "a"), beats)


def test_they_survive_an_upgrade(format_1):
    store, name = nsca.open_store(format_1), "ward 1/irregular"
    store.correct(name, unusable=[(2, 5)])
    assert store.record(name).signal_loss > 20
    update(format_1.parent / "recordings", format_1, records=[name], replace=True)
    record = result(format_1, name)
    assert (record.corrections, "leads_without_mother" in record) == (1, True)


def test_an_edit_during_a_run_is_saved_read_and_written_later(path, twenty_seconds):
    store = nsca.open_store(path)
    with Label(open_store(str(path)), "auto").locked():
        store.correct("a", unusable=[(2, 9)])
        assert (store.catalog().corrections["a"], store.record("a").corrections) == (1, 1)
        assert result(path, "a").corrections == 0
    assert len(update(twenty_seconds / "in", path).cached) == 2
    assert (result(path, "a").corrections, catalog(path).corrections.values[0]) == (1, 1)


def test_writers_at_once_lose_no_edit(path, beats):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda at: nsca.open_store(path).correct("a", remove=[at]), beats[:8]))
    np.testing.assert_array_equal(result(path, "a").fetal_beat_time, beats[8:])


def test_a_saved_edit_survives_a_power_cut(path, tmp_path, monkeypatch):
    disk, label = Disk(path, monkeypatch), Label(open_store(str(path)), "auto")
    add_edits(label, label.open_record("a"), [Edit("unusable", 2, 9)])
    left = disk.cut(tmp_path / "left")
    disk.close()
    assert nsca.open_store(left).record("a").corrections == 1


def test_a_corrupt_log_is_reported_and_never_overwritten(store, path, cli, tmp_path):
    (log,) = path.glob("corrections/auto/*.json")
    log.write_text(spoilt := log.read_text().replace("12.0", "13.0"))
    with pytest.raises(nsca.BadRecord, match="restore it from a backup"):
        store.correct("a", add=[1])
    assert log.read_text() == spoilt
    assert log.name in json.loads(cli("status", path, "--verify", "--json").out)["damage"][0]
    assert cli("export", path, "--out", tmp_path).status == 1
    assert (tmp_path / "b.beats.csv").exists()


@pytest.mark.parametrize(
    ("edits", "said"),
    [
        ({"add": [3, 5000]}, "outside the record"),
        ({"add": [13]}, "marked as unusable"),
        ({"remove": [14]}, "no beat at 14 s"),
        ({"unusable": [(5, 3)]}, "must end after it starts"),
        ({"unusable": [1, 2, 3]}, "pairs of start and end"),
        ({"beats": [1, 1.01]}, "under 0.1 s apart"),
        ({"add": [np.nan]}, "none missing"),
        ({"withdraw": "123"}, "has no edit '123'"),
        ({"add": [3], "author": "Jos\udce9"}, "not valid UTF-8"),
        ({"undo": 4}, "has 3 edits"),
    ],
)
def test_an_edit_that_does_not_fit_saves_nothing(store, edits, said):
    with pytest.raises(ValueError, match=said):
        store.correct("a", **edits)
    assert len(store.corrections("a")) == 3


def test_a_beat_file_is_imported(path, beats, cli, tmp_path):
    np.savetxt(tmp_path / "a.txt", np.rint(1000 * beats[::2]), "%d")
    assert cli("correct", path, "a", tmp_path / "a.txt").status == 0
    np.testing.assert_allclose(result(path, "a").fetal_beat_time, beats[::2], atol=1e-3)
    assert "no record 'c'" in cli("correct", path, "c", tmp_path / "a.txt").err


def test_any_edit_is_withdrawn_and_restored_by_new_entries(store, beats):
    removal, mark, _ = store.corrections("a").id
    store.correct("a", withdraw=removal, author="second")
    assert store.corrections("a").kind.tolist() == ["unusable", "reviewed"]
    assert beats[5] in store.record("a").fetal_beat_time
    store.correct("a", withdraw=[mark], restore=[removal], author="third")
    store.correct("a", restore=[mark], author="third")
    assert_corrected(store.record("a"), beats)
    history = store.corrections("a", history=True)
    assert history.author.tolist() == ["=me"] * 3 + ["second"] + ["third"] * 3
    assert history.target.tolist()[3:] == [removal, mark, removal, mark]


def test_a_new_release_applies_them_again(store, path, twenty_seconds, monkeypatch):
    before = result(path, "a").corrections_key
    monkeypatch.setattr(applying, "code_of", lambda _: "changed")
    update(twenty_seconds / "in", path)
    assert result(path, "a").corrections_key not in (before, "")


def test_status_and_the_table_of_a_run_count_them(path, twenty_seconds, beats, cli):
    with Label(open_store(str(path)), "auto").locked():
        nsca.open_store(path).correct("a", remove=beats[:3], reviewed=True)
    state = json.loads(cli("status", path, "--json").out)["labels"]["auto"]
    assert (state["corrected"], state["reviewed"]) == (1, 1)
    for force in (False, True):
        row = update(twenty_seconds / "in", path, force=force).rows[0]
        assert (row.fetal_beat_count, row.corrections) == (beats.size - 3, 3)


def test_without_the_leads_a_waveform_goes_with_its_beats_and_comes_back(tmp_path):
    folder, path = database(tmp_path / "in", ["a"], duration_s=60), tmp_path / "store"
    update(folder, path, settings={"measures": {"keep_leads": False}})
    store, before = nsca.open_store(path), result(path, "a")
    store.correct("a", unusable=[(0, 5)])
    assert result(path, "a").qrs_duration == before.qrs_duration
    store.correct("a", unusable=[(0, 60)])
    record = result(path, "a")
    assert not {"qrs_duration", "qt_interval"} & record.attrs.keys()
    assert record.average_beat.isnull().all()
    assert "taken out" in json.loads(record.missing_measures)["qt_interval"]
    store.correct("a", undo=2)
    assert result(path, "a").equals(before)
    assert result(path, "a").wave_marks == before.wave_marks


def test_many_edits_in_one_call_are_each_applied_a_few_times(path, monkeypatch):
    calls, real = [], EditedBeats.apply
    monkeypatch.setattr(EditedBeats, "apply", lambda *both: calls.append(real(*both)))
    nsca.open_store(path).correct("a", add=np.arange(1, 19, 0.15))
    assert 120 <= len(calls) <= 3 * 120


@pytest.mark.parametrize("step", ["the log", "its folder", "the dataset"])
def test_on_a_full_disk_an_edit_is_saved_exactly_if_it_is_in_the_log(path, monkeypatch, step):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    owner, name = {
        "the log": (LocalFolder, "write"),
        "its folder": (LocalFolder, "_sync_folders_of"),
        "the dataset": (datasets, "write_array"),
    }[step]
    store = nsca.open_store(path)
    with monkeypatch.context() as patched:
        patched.setattr(owner, name, full)
        with pytest.raises(OSError, match="No space") if step == "the log" else nullcontext():
            store.correct("a", unusable=[(2, 9)])
    assert store.record("a").corrections == len(store.corrections("a")) == (step != "the log")
