"""Nothing stale passes as current, and nothing is overwritten or lost unasked."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import nsca
from nsca.cli.launch import deployment_of
from nsca.config import Config
from nsca.labels import check_schedule_survives
from nsca.storage.exports.simulated import write_simulation
from nsca.storage.store.layout import open_store
from nsca.storage.store.results import Label
from nsca_core.simulation.recording import simulate
from tests.support import plain_runs
from tests.support.files import contents, database, truncate, write_fhr
from tests.support.labours import hump, time_of
from tests.support.plain_runs import update
from tests.support.stores import catalog, result, statuses

FIRST, SECOND = (f"{__name__.rpartition('.')[2]}_methods:{name}" for name in ("first", "second"))
METHODS = """
import numpy as np
def first(signal, fs): return np.arange(0.2, signal.shape[1] / fs, 0.4)
def second(signal, fs): return np.arange(0.2, signal.shape[1] / fs, 0.5)
"""


@pytest.fixture
def folder(processed, tmp_path):
    return shutil.copytree(processed / "in", tmp_path / "in")


@pytest.fixture
def store(processed, folder, tmp_path):
    """The store of the folder, which knows where the files now are."""
    shutil.copytree(processed / "store", tmp_path / "store")
    update(folder, tmp_path / "store")
    return tmp_path / "store"


@pytest.fixture
def own_methods(tmp_path, monkeypatch):
    (tmp_path / f"{FIRST.partition(':')[0]}.py").write_text(METHODS)
    monkeypatch.syspath_prepend(tmp_path)


def replace_recording(folder, name):
    for path in folder.glob(f"{name}.*"):
        path.unlink()
    database(folder, [name], first_seed=40)


def test_every_reader_is_told_of_a_failure_until_the_file_is_back(cli, folder, store, tmp_path):
    nsca.open_store(store).correct("a", unusable=[(2, 3)])
    before, whole = result(store, "a"), (folder / "a.dat").read_bytes()
    cli("export", store, "--out", out := tmp_path / "out")
    truncate(folder / "a.dat")
    update(folder, store)

    with pytest.raises(nsca.BadRecord, match=r"a failed.*cut short"):
        nsca.open_store(store).record("a")
    plain = result(store, "a")
    assert (plain.status, plain.outdated, plain.earlier_status) == ("failed", True, "ok")
    assert ("cut short" in plain.message, plain.equals(before)) == (True, True)
    assert "only in the catalogue: a." in cli("export", store, "--out", out).err
    assert list(out.glob("a.*")) == []
    assert cli("status", store, "--verify").status == 0

    (folder / "a.dat").write_bytes(whole)
    assert update(folder, store).attempted == 0
    assert result(store, "a").identical(before)
    assert nsca.open_store(store).record("a").corrections == 1


def test_a_failure_that_an_earlier_release_stored_is_told_too(format_1):
    with pytest.raises(nsca.BadRecord, match="cut short"):
        nsca.open_store(format_1).record("spoilt")


def test_a_second_twin_is_as_stale_as_the_first(cli, tmp_path):
    folder, store, twins = tmp_path / "in", tmp_path / "store", {"beats": {"fetuses": 2}}
    write_simulation(folder, "t", simulate("twins", duration_s=20))
    update(folder, store, settings=twins)
    whole = (folder / "t.dat").read_bytes()
    truncate(folder / "t.dat")
    update(folder, store, settings=twins)
    nsca.open_store(store).correct("t_fetus2", unusable=[(2, 3)])
    assert result(store, "t_fetus2").status == "failed"
    with pytest.raises(nsca.BadRecord, match="cut short"):
        nsca.open_store(store).record("t_fetus2")
    assert nsca.open_store(store).table("beats").empty

    (folder / "t.dat").write_bytes(whole)
    assert update(folder, store, settings=twins).attempted == 0
    second = result(store, "t_fetus2")
    assert (second.status, second.outdated, second.corrections) == ("ok", False, 1)

    truncate(folder / "t.dat")
    update(database(folder, ["a"]), store, settings=twins)
    for path in folder.glob("t.*"):
        path.unlink()
    update(folder, store, settings=twins)
    assert not catalog(store).outdated.any()


@pytest.mark.parametrize("junk", ["Sorry, this file could not be downloaded\n", "<html></html>"])
def test_a_recording_that_is_overwritten_with_junk_fails(clean, tmp_path, junk):
    (folder := tmp_path / "in").mkdir()
    store, settings = tmp_path / "store", {"ingest": {"fs_hz": 1000}}
    np.savetxt(folder / "r.csv", clean.signal[:, :8000].T, "%.2f", ",")
    (folder / "r.txt").write_text("Notes on this recording.")
    update(folder, store, settings=settings)
    (folder / "r.csv").write_text(junk)
    for newly_failed in (1, 0):
        summary = update(folder, store, settings=settings)
        assert (len(summary.newly_failed), statuses(store)) == (newly_failed, {"r": "failed"})
    assert "no table of numbers" in result(store, "r").message


def test_a_changed_files_result_is_outdated_before_its_job_ends(folder, store, monkeypatch):
    def interrupted(jobs):
        raise KeyboardInterrupt
        yield

    replace_recording(folder, "b")
    with monkeypatch.context() as patched:
        patched.setattr(plain_runs, "execute", interrupted)
        with pytest.raises(KeyboardInterrupt):
            update(folder, store)
    update(folder, store, records=["a"])
    assert nsca.open_store(store).catalog().outdated.to_dict() == {"a": False, "b": True}
    assert set(nsca.open_store(store).table("beats").record) == {"a"}
    assert result(store, "b").outdated
    update(folder, store)
    assert not result(store, "b").outdated


@pytest.mark.usefixtures("own_methods")
def test_one_users_method_replaces_anothers_only_when_told(cli, folder, store, tmp_path):
    update(folder, store, FIRST, "mine")
    before = contents(store / "results/mine/records")
    with pytest.raises(nsca.BadSettings, match=f"made with the method {FIRST}, not {SECOND}"):
        update(folder, store, SECOND, "mine")
    assert contents(store / "results/mine/records") == before

    update(folder, store, SECOND, "mine", records=["a"], replace=True)
    assert catalog(store, "mine").outdated.values.tolist() == [False, True]
    assert nsca.open_store(store).record("b", "mine").outdated
    assert "are outdated: b." in cli("compare", store, "--out", tmp_path / "out").out


@pytest.mark.usefixtures("own_methods")
def test_a_replaced_methods_result_stays_outdated_when_its_broken_file_goes(folder, store):
    update(folder, store, FIRST, "mine")
    truncate(folder / "b.dat")
    update(folder, store, SECOND, "mine", replace=True)
    for path in folder.glob("b.*"):
        path.unlink()
    update(folder, store, SECOND, "mine")
    assert catalog(store, "mine").outdated.values.tolist() == [False, True]


@pytest.mark.usefixtures("own_methods")
def test_a_custom_run_cannot_give_the_scheduled_label_another_users_method(folder, store):
    served = {"input": str(folder), "store": str(store), "label": "mine", "settings": {}}
    label = Label(open_store(str(store)), "mine")
    with pytest.raises(nsca.BadSettings, match="The schedule keeps the label"):
        check_schedule_survives(label, SECOND, Config.of(SECOND), None, served | {"method": FIRST})


def test_a_label_whose_document_is_corrupt_still_keeps_its_settings(folder, store):
    truncate(store / "results/auto/label.json")
    with pytest.raises(nsca.BadSettings, match=r"made with peaks\.low_hz"):
        update(folder, store, settings={"peaks": {"low_hz": 5}})
    assert update(folder, store).attempted == 0
    assert json.loads((store / "results/auto/label.json").read_text())["method"] == "auto"


def test_results_are_outdated_as_soon_as_serve_replaces_their_settings(folder, store):
    places = {"input": str(folder), "store": str(store), "label": "auto"}
    with deployment_of(places | {"method": "pica", "settings": {}, "replace": True}):
        assert nsca.open_store(store).catalog().outdated.all()
        assert result(store, "a").outdated


@pytest.mark.parametrize("again", [True, False], ids=["with the sheet", "without"])
def test_a_renamed_recording_keeps_its_subject_and_its_accelerations(tmp_path, again):
    (folder := tmp_path / "in").mkdir()
    time, store = time_of(20), tmp_path / "store"
    bpm = 140 + np.sin(time / 5) + sum(13 * hump(time, at, 20) for at in (300, 600, 900))
    path = write_fhr(folder / "first.fhr", bpm, 0 * bpm)
    (tmp_path / "s.csv").write_text("record,subject,GA\nfirst,S1,28\n*,,40\n")
    sheet = {"run": {"subjects": str(tmp_path / "s.csv")}}

    def known(settings):
        update(folder, store, settings=settings)
        table = nsca.open_store(store).catalog()
        return table[["subject", "gestational_age", "accelerations"]].to_records().tolist()

    assert known(sheet) == [("first", "S1", 28, 3)]
    for name in ("second", "third", "third"):
        path = path.rename(folder / f"{name}.fhr")
        assert known(sheet if again else None) == [(name, "S1", 28, 3)]
    (tmp_path / "s.csv").write_text("record,subject,GA\nfirst,S1,28\nthird,S3,36\n")
    assert known(sheet) == [("third", "S3", 36, 0)]


def test_a_copy_inherits_the_subject_only_once_the_original_is_gone(folder, store, tmp_path):
    (tmp_path / "s.csv").write_text("record,subject\na,S1\n")
    shutil.copy(folder / "a.hea", folder / "copy.hea")
    update(folder, store, settings={"run": {"subjects": str(tmp_path / "s.csv")}})
    assert nsca.open_store(store).catalog().subject.to_dict() == {"a": "S1", "b": "", "copy": ""}
    (folder / "a.hea").unlink()
    update(folder, store)
    assert nsca.open_store(store).catalog().subject["copy"] == "S1"


def test_a_renamed_recording_is_not_read_without_its_own_settings(folder, tmp_path):
    store, part = tmp_path / "parts", {"start_s": 3}
    update(folder, store, settings={"records": {"a": part}}, records=["a"])
    (folder / "ward").mkdir()
    for path in list(folder.glob("a.*")):
        path.rename(folder / "ward" / path.name)
    (failed,) = update(folder, store, settings={"records": {"a": part}}, records=["ward/a"]).failed
    assert "match only its former name" in failed.message
    update(folder, store, settings={"records": {"ward/a": part}}, records=["ward/a"])
    assert nsca.open_store(store).catalog().start.to_dict() == {"ward/a": 3}


def test_the_sheet_of_a_second_input_leaves_the_subjects_of_the_first(folder, store, tmp_path):
    other = database(tmp_path / "other", ["c"], first_seed=5)
    for input, row in ((folder, "a,S1,28,7"), (other, "c,S3,,east"), (folder, "b,S2,30,")):
        (tmp_path / "s.csv").write_text(f"record,subject,GA,site\n{row}\n")
        run = {"subjects": str(tmp_path / "s.csv"), "subject_columns": ["site"]}
        update(input, store, settings={"run": run})
        table = nsca.open_store(store).catalog()
        if input == other:
            assert (table.gestational_age["a"], table.site.tolist()) == (28, ["7", "", "east"])
    assert table.subject.tolist() == ["", "S2", "S3"]


def test_imported_beats_may_count_from_the_part_or_from_the_recording(cli, folder, tmp_path):
    store = tmp_path / "parts"
    update(folder, store, settings={"ingest": {"start_s": 3.2}}, records=["a"])
    true = nsca.read(folder / "a").reference
    expected = true[true >= 3.2] - 3.2
    pd.DataFrame({"time_s": expected}).to_csv(tmp_path / "part.csv", index=False)
    for file in (folder / "a.fqrs", tmp_path / "part.csv"):
        assert cli("correct", store, "a", file).status == 0
        beats = nsca.open_store(store).record("a").fetal_beat_time
        np.testing.assert_allclose(beats, expected, atol=1e-3)

    (tmp_path / "other.csv").write_text("time_s\n4\n5\n6\n")
    assert "Give --times-from" in cli("correct", store, "a", tmp_path / "other.csv").err
    cli("correct", store, "a", tmp_path / "other.csv", "--times-from", "recording")
    np.testing.assert_allclose(nsca.open_store(store).record("a").fetal_beat_time, [0.8, 1.8, 2.8])
