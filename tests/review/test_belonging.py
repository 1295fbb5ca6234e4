"""Edits stay with their heart and their recording."""

import json
import shutil
import time

import numpy as np
import pytest

import nsca
from nsca.digests import digest
from nsca.storage.exports.simulated import write_simulation
from nsca.storage.store.layout import open_store
from nsca.storage.store.results import Label
from nsca_core.measures.scoring import score
from nsca_core.simulation.recording import FETAL_TEMPO, dipole, simulate
from nsca_core.simulation.rhythms import Pulse
from tests.support.corrections import assert_corrected
from tests.support.files import write_edf
from tests.support.plain_runs import update
from tests.support.stores import catalog, result, statuses

pytestmark = pytest.mark.slow
TWO = {"beats": {"fetuses": 2}}


@pytest.fixture
def folder(twenty_seconds, path, tmp_path):
    """A copy of the recordings, which the store knows at its new place."""
    copy = shutil.copytree(twenty_seconds / "in", tmp_path / "in")
    update(copy, path)
    return copy


def rename(folder, old, new):
    """As WFDB requires it, with the name inside the header too."""
    (folder / new).parent.mkdir(exist_ok=True)
    for file in folder.glob(f"{old}.*"):
        file.rename(folder / f"{new}{file.suffix}")
    header, (before, now) = folder / f"{new}.hea", (name.split("/")[-1] for name in (old, new))
    text = header.read_text().replace(f"{before}.dat", f"{now}.dat")
    header.write_text(now + text.removeprefix(before))


@pytest.mark.parametrize("name", ["ward/a", "c"])
def test_a_renamed_recording_takes_its_edits_along_and_is_listed_once(
    store, folder, path, beats, name
):
    rename(folder, "a", name)
    assert f"renamed files: a to {name}" in update(folder, path).remarks[0]
    assert statuses(path).keys() == {name, "b"}
    assert_corrected(result(path, name), beats)

    store.correct(name, undo=1)
    rename(folder, name, "a")
    update(folder, path)
    assert store.corrections("a").kind.tolist() == ["remove", "unusable"]
    assert (statuses(path).keys(), update(folder, path).remarks) == ({"a", "b"}, [])


def test_two_recordings_that_change_names_change_edits(store, folder, path, beats):
    for old, new in (("a", "x"), ("b", "a"), ("x", "b")):
        rename(folder, old, new)
    update(folder, path)
    assert_corrected(result(path, "b"), beats)
    assert (result(path, "a").corrections, result(path, "a").note_codes) == (0, "")


def test_a_copy_gets_the_edits_only_once_the_original_is_gone(store, folder, path, beats):
    shutil.copytree(folder, folder / "copy")
    update(folder, path)
    assert catalog(path).corrections.values.tolist() == [2, 0, 0, 0]
    for file in [*folder.glob("a.*"), *folder.glob("b.*")]:
        file.unlink()
    update(folder, path)
    assert_corrected(result(path, "copy/a"), beats)
    assert statuses(path).keys() == {"b", "copy/a", "copy/b"}  # a result outlives its file


@pytest.mark.parametrize("edits_again", [False, True])
def test_a_log_restored_from_between_two_renames_erases_no_edit(store, folder, path, edits_again):
    (log,) = path.glob("corrections/auto/*.json")
    rename(folder, "a", "c")
    update(folder, path)
    emptied = log.read_bytes()
    rename(folder, "c", "a")
    update(folder, path)
    if edits_again:
        store.correct("a", unusable=[(2, 3)])
    history = store.corrections("a", history=True)
    log.write_bytes(emptied)
    update(folder, path)
    assert store.corrections("a", history=True).equals(history)


def test_an_uncorrected_recording_that_is_renamed_is_listed_once(folder, path):
    rename(folder, "b", "c")
    update(folder, path)
    assert statuses(path).keys() == {"a", "c"}


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    """Lead 1 shows only the smaller twin, and lead 2 only the other."""
    truth = simulate("twins", duration_s=30, seed=1)

    def lead(beats, tempo):
        return dipole(Pulse(beats, np.zeros(beats.size, dtype=bool)), 30_000, 1000, tempo)[0]

    hearts = truth.twin_beats, truth.fetal_beats
    alone = [100 * lead(truth.maternal_beats, 1) + 25 * lead(h, FETAL_TEMPO) for h in hearts]
    signal = np.vstack([alone + np.random.default_rng(0).normal(0, 2, (2, 30_000)), truth.signal])
    folder = tmp_path_factory.mktemp("twins")
    write_edf(folder / "t.edf", signal, labels=[f"A{n}" for n in range(1, 7)])
    return folder, hearts


def on_lead(number):
    return {**TWO, "ingest": {"channels": [f"A{number}"]}}


def as_release_1_1(log):
    document = json.loads(log.read_text())
    for edit in document["edits"]:
        del edit["id"], edit["samples_key"], edit["of_twins"], edit["beside_twin"], edit["upon"]
        edit["landmarks_s"] = []
    log.write_text(json.dumps(document | {"revision": digest(*document["edits"])}))


@pytest.mark.parametrize("lead", [1, 2])
@pytest.mark.parametrize("how", ["import", "single edits"])
def test_edits_on_one_twin_follow_it_when_both_are_found(twins, tmp_path, lead, how):
    (folder, hearts), path = twins, tmp_path / "store"
    own, other = hearts[lead - 1], hearts[2 - lead]
    update(folder, path, settings=on_lead(lead))
    store = nsca.open_store(path)
    assert store.catalog().fetuses.tolist() == [1]
    store.correct("t", **{"beats": own} if how == "import" else {"remove": own[9:11]})
    update(folder, path, settings=TWO, replace=True)
    table = store.catalog().sort_values("corrections")
    found = [result(path, name).fetal_beat_time.values for name in table.index]
    assert (table.corrections > 0).tolist() == [False, True]
    assert min(score(found[0], other).f1, score(found[1], own).f1) > 97
    assert "not applied" not in " ".join(table.message)

    update(folder, path, settings=on_lead(lead), replace=True)
    assert store.catalog().corrections.tolist() == [table.corrections.max()]


@pytest.mark.parametrize("is_old", [False, True], ids=["new log", "log of 1.1"])
def test_they_wait_while_only_the_other_twin_is_found(twins, tmp_path, is_old):
    (folder, hearts), path = twins, tmp_path / "store"
    update(folder, path, settings=on_lead(1))
    with Label(open_store(str(path)), "auto").locked():
        nsca.open_store(path).correct("t", remove=hearts[0][9:11])
    if is_old:
        as_release_1_1(next(path.glob("corrections/auto/*.json")))
    update(folder, path, settings=on_lead(2), replace=True)
    assert "2 edits are kept but not applied" in result(path, "t").message
    update(folder, path, settings=on_lead(1), replace=True)
    assert result(path, "t").corrections == 2


def test_a_twin_never_takes_the_name_of_a_stored_recording(tmp_path):
    folder, path = tmp_path / "in", tmp_path / "store"
    write_simulation(folder, "t", simulate("twins", duration_s=30, seed=1))
    write_simulation(folder, "t_fetus2", simulate(duration_s=20, seed=2))
    update(folder, path)
    label, before = Label(open_store(str(path)), "auto"), result(path, "t_fetus2")
    assert (label.rows()["t"].fetuses, label.twin_of(label.rows()["t"])) == (2, "")
    for records in (["t"], None):
        (failure,) = update(folder, path, settings=TWO, replace=True, records=records).failed
        assert "t.hea: The name 't_fetus2' belongs to another recording" in failure.message
        assert result(path, "t_fetus2").fetal_beat_time.equals(before.fetal_beat_time)


def test_edits_follow_a_file_whose_old_name_is_reused_in_a_later_run(store, folder, path, beats):
    time.sleep(1)  # dates are kept to the second
    rename(folder, "a", "monday")
    write_simulation(folder, "a", simulate(duration_s=20, seed=7))
    update(folder, path, records=["monday"])
    update(folder, path)
    assert_corrected(result(path, "monday"), beats)
    assert result(path, "a").note_codes == ""


def test_edits_that_are_waiting_follow_a_renamed_file_too(store, folder, path):
    for file in folder.glob("a.*"):
        file.unlink()
    write_simulation(folder, "a", simulate(duration_s=20, seed=7))
    update(folder, path)
    rename(folder, "a", "c")
    update(folder, path)
    assert statuses(path).keys() == {"b", "c"}
    assert "3 edits are kept but not applied" in result(path, "c").message


def test_a_withdrawal_during_the_move_goes_along(store, folder, path, monkeypatch):
    delete, unusable = Label.delete_record, store.corrections("a").id[1]

    def withdraw_first(label, name):
        if name == "a":
            store.correct("a", withdraw=unusable)
        delete(label, name)

    rename(folder, "a", "c")
    monkeypatch.setattr(Label, "delete_record", withdraw_first)
    update(folder, path)
    assert store.corrections("c").kind.tolist() == ["remove", "reviewed"]


@pytest.mark.parametrize("area", ["results", "corrections"])
def test_a_backup_from_before_a_rename_revives_no_edit(store, folder, path, tmp_path, area):
    backup = shutil.copytree(path / area, tmp_path / "backup")
    rename(folder, "a", "c")
    update(folder, path)
    store.correct("c", withdraw=store.corrections("c").id[1])
    shutil.rmtree(path / area)
    backup.rename(path / area)
    update(folder, path)
    assert statuses(path).keys() == {"b", "c"}
    assert store.corrections("c").kind.tolist() == ["remove", "reviewed"]


def test_a_copy_gets_no_edits_that_wait_for_their_own_result(store, folder, path, beats, tmp_path):
    shutil.copytree(folder, folder / "copy")
    shutil.copytree(path / "corrections", tmp_path / "new/corrections")
    for records in (["copy/a"], ["a"]):
        update(folder, tmp_path / "new", records=records)
    assert_corrected(result(tmp_path / "new", "a"), beats)


def corrected_heart(path, edits):
    """The beats of the only record with edits, all of which are applied."""
    table = nsca.open_store(path).catalog().query("corrections > 0")
    assert table.corrections.tolist() == [edits]
    return result(path, table.index[0]).fetal_beat_time.values


def test_edits_upon_imported_beats_stay_with_those(twins, tmp_path):
    (folder, (own, _)), path = twins, tmp_path / "store"
    update(folder, path, settings=on_lead(1))
    nsca.open_store(path).correct("t", beats=own)
    update(folder, path, settings=on_lead(2), replace=True)
    nsca.open_store(path).correct("t", remove=[own[10]], unusable=[(20, 21)])
    update(folder, path, settings=TWO, replace=True)
    assert score(corrected_heart(path, edits=3), own).ppv == 100


def test_an_import_of_the_other_twin_stays_until_that_has_a_result(twins, tmp_path):
    (folder, hearts), path = twins, tmp_path / "store"
    update(folder, path)
    found = result(path, "t").fetal_beat_time.values
    other, own = sorted(hearts, key=lambda heart: score(found, heart).f1)
    nsca.open_store(path).correct("t", beats=other)
    for settings in ({"ingest": {"channels": [f"A{n}" for n in range(1, 6)]}}, TWO):
        update(folder, path, settings=settings, replace=True)
        assert score(corrected_heart(path, edits=1), other).f1 == 100
    (rest,) = nsca.open_store(path).catalog().query("corrections == 0").index
    assert score(result(path, rest).fetal_beat_time.values, own).f1 > 97
