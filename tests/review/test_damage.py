"""People's work is damaged or lost: that is reported, and what is left of it is kept."""

import json
import shutil

import pytest

import nsca
from nsca.digests import digest
from tests.support.corrections import assert_corrected
from tests.support.plain_runs import update
from tests.support.stores import catalog, result

pytestmark = pytest.mark.slow


def damage_in(path, cli):
    ended = cli("status", path, "--verify", "--json")
    found = json.loads(ended.out)["damage"]
    assert ended.status == bool(found)
    return " ".join(found)


@pytest.mark.parametrize("force", [False, True])
def test_a_missing_log_is_damage_and_a_run_recovers_it_with_its_authors(
    store, path, twenty_seconds, beats, cli, force
):
    history = store.corrections("a", history=True)
    shutil.rmtree(path / "corrections")
    assert "The log of corrections of a" in damage_in(path, cli)
    assert_corrected(store.record("a"), beats)
    assert (
        "recovered from the result" in update(twenty_seconds / "in", path, force=force).remarks[0]
    )
    assert_corrected(result(path, "a"), beats)
    assert (store.corrections("a", history=True).equals(history), damage_in(path, cli)) == (
        True,
        "",
    )


def test_a_lost_log_that_turns_up_again_is_taken_whole(store, path, twenty_seconds, tmp_path, cli):
    before = store.corrections("a", history=True)
    (path / "corrections").rename(tmp_path / "away")
    update(twenty_seconds / "in", path)
    shutil.copytree(tmp_path / "away", path / "corrections", dirs_exist_ok=True)
    assert (damage_in(path, cli), update(twenty_seconds / "in", path).remarks) == ("", [])
    assert store.corrections("a", history=True).equals(before)


def test_an_edit_on_a_record_without_its_log_adds_to_the_earlier_ones(store, path, beats):
    shutil.rmtree(path / "corrections")
    store.correct("a", remove=[beats[1]])
    store.correct("a", undo=1)
    assert_corrected(result(path, "a"), beats)


def test_an_older_backup_of_the_log_erases_no_later_edit(store, path, twenty_seconds, beats, cli):
    (log,) = path.glob("corrections/auto/*.json")
    backup = log.read_bytes()
    store.correct("a", withdraw=store.corrections("a").id[1], add=[beats[5] + 0.01])
    latest, history = result(path, "a").fetal_beat_time, store.corrections("a", history=True)
    log.write_bytes(backup)
    assert "is older than its result" in damage_in(path, cli)
    update(twenty_seconds / "in", path, force=True)
    assert result(path, "a").fetal_beat_time.equals(latest)
    assert store.corrections("a", history=True).equals(history)


def test_a_result_with_a_corrupt_log_is_not_computed_again(store, path, twenty_seconds, beats):
    (log,) = path.glob("corrections/auto/*.json")
    log.write_text("{")
    summary = update(twenty_seconds / "in", path, force=True)
    assert (len(summary.new), "is corrupt" in summary.failed[0].message) == (1, True)
    assert_corrected(result(path, "a"), beats)
    log.unlink()
    assert not update(twenty_seconds / "in", path, force=True).failed
    assert_corrected(result(path, "a"), beats)


def test_a_backup_of_the_corrections_alone_restores_everything(
    store, path, twenty_seconds, beats, tmp_path
):
    shutil.copytree(path / "corrections", tmp_path / "new/corrections")
    update(twenty_seconds / "in", tmp_path / "new")
    assert_corrected(result(tmp_path / "new", "a"), beats)
    assert nsca.open_store(tmp_path / "new").corrections("a").equals(store.corrections("a"))


def test_somebody_elses_folder_of_corrections_is_no_store(twenty_seconds, tmp_path, cli):
    (tmp_path / "corrections").mkdir()
    (tmp_path / "corrections/thesis.tex").touch()
    assert "is not a store" in cli("run", twenty_seconds / "in", "--store", tmp_path).err


@pytest.mark.parametrize(
    "spoil", [lambda text: text[:40], lambda text: "[]", lambda text: text.replace("S01", "S09")]
)
def test_a_corrupt_copy_of_the_subjects_is_damage_and_the_catalogue_keeps_them(
    path, twenty_seconds, tmp_path, cli, spoil
):
    (tmp_path / "sheet.csv").write_text("record,subject,weight\na,S01,61.5\nb,S02,\n")
    with_sheet = {"run": {"subjects": str(tmp_path / "sheet.csv"), "subject_columns": ["weight"]}}
    update(twenty_seconds / "in", path, settings=with_sheet)
    before, file = catalog(path)[["subject", "weight"]], path / "results/auto/subjects.json"
    file.write_text(spoil(file.read_text()))
    assert "subjects.json is corrupt" in damage_in(path, cli)
    assert "is corrupt" in update(twenty_seconds / "in", path, records=["a"], force=True).remarks[0]
    assert catalog(path)[["subject", "weight"]].equals(before)
    update(twenty_seconds / "in", path, settings=with_sheet)
    assert damage_in(path, cli) == ""


def test_an_author_that_release_1_1_saved_in_another_encoding_breaks_nothing(
    store, path, cli, tmp_path
):
    (log,) = path.glob("corrections/auto/*.json")
    document = json.loads(log.read_text())
    document["edits"].append(document["edits"][-1] | {"author": "Jos\udce9"})
    del document["edits"][-1]["id"]
    log.write_text(json.dumps(document | {"revision": digest(*document["edits"])}))
    assert cli("export", path, "--out", tmp_path).status == 0
    assert "Jos?" in (tmp_path / "a.corrections.csv").read_text()
