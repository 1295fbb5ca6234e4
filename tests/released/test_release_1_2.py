"""Release 1.2.0 wrote `release-1.2.tar.xz`, which is never written again."""

import hashlib
import json
import shutil
from pathlib import Path

import pytest
import xarray as xr

import nsca
from tests.released.sample_edits import METHOD
from tests.support.files import unpack
from tests.support.plain_runs import update
from tests.support.stores import catalog, result

SAMPLE = Path(__file__).with_name("release-1.2.tar.xz")
SHA_256 = "13c0cb2705a8e786087baef7e75b3c6c0ff10d361a98ce055b63051e633d7f8e"
HISTORY = ["remove", "unusable", "label", "mark", "unmark", "withdraw", "withdraw", "restore"]


@pytest.fixture
def store(tmp_path):
    return unpack(SAMPLE, tmp_path) / "store"


def assert_whole(store):
    table = catalog(store).to_dataframe()
    assert (table.record_kind.tolist(), table.corrections.tolist()) == (["ecg", "trace"], [4, 1])

    history = nsca.open_store(store).corrections("ecg", "auto", history=True)
    assert history.kind.tolist() == HISTORY
    assert history.kind[history.withdrawn].tolist() == ["remove"]
    ecg = result(store, "ecg")
    marks = json.loads(ecg.wave_marks)
    assert (marks["t_end"], "p_onset" in marks) == (pytest.approx(0.25, abs=0.005), False)
    assert ecg.fetal_beat_label.values[10] == "premature"
    assert ecg.fetal_heart_rate.sel(rate_time=slice(15.5, 16.5)).isnull().all()

    trace = result(store, "trace")
    assert (trace.episode_timing.values.tolist(), trace.contractions) == (["late"], 1)
    assert trace.fetal_heart_rate.sel(rate_time=slice(61, 89)).isnull().all()
    assert trace.reviewed_at

    mine = result(store, "ecg", "mine")
    assert (mine.method, mine.automatic_beat_time.size, mine.fetal_beat_count) == (METHOD, 50, 49)


def test_the_sample_is_the_one_that_was_released():
    assert hashlib.sha256(SAMPLE.read_bytes()).hexdigest() == SHA_256


def test_it_opens_whole(store, cli, tmp_path):
    datasets = [xr.open_zarr(path).load() for path in store.rglob("*.zarr")]
    assert [each.software_version for each in datasets] == ["1.2.0"] * 5
    assert_whole(store)
    assert cli("status", store, "--verify").status == 0
    for command, label in (("report", "auto"), ("export", "auto"), ("export", "mine")):
        assert cli(command, store, "--label", label, "--out", tmp_path / label).status == 0


def test_its_edits_outlast_a_new_run(store):
    update(store.parent / "recordings", store, force=True)
    update(store.parent / "recordings", store, METHOD, "mine", records=["ecg"], force=True)
    assert_whole(store)


@pytest.mark.slow
def test_a_lost_log_is_rebuilt_from_the_beats_and_gives_way_to_the_original(store, tmp_path):
    (store / "corrections").rename(tmp_path / "backup")
    before = result(store, "ecg").load()
    summary = update(store.parent / "recordings", store)
    assert "without their authors" in summary.remarks[0]
    after = result(store, "ecg")
    assert after.fetal_beat_time.values == pytest.approx(before.fetal_beat_time.values, abs=0.005)
    assert after.fetal_beat_label.values[10] == "premature"
    assert set(nsca.open_store(store).corrections("ecg", "auto").author) == {"(recovered)"}

    shutil.copytree(tmp_path / "backup", store / "corrections", dirs_exist_ok=True)
    assert update(store.parent / "recordings", store).remarks == []
    assert_whole(store)


@pytest.mark.slow
def test_edits_made_on_a_rebuilt_log_outlast_the_return_of_the_original(store, tmp_path):
    (store / "corrections").rename(tmp_path / "backup")
    opened = nsca.open_store(store)
    opened.correct("ecg", "auto", unusable=[(2, 3)])
    before = opened.record("ecg", "auto")
    shutil.copytree(tmp_path / "backup", store / "corrections", dirs_exist_ok=True)
    after = opened.record("ecg", "auto")
    assert after.fetal_beat_time.equals(before.fetal_beat_time)
    assert after.corrections == before.corrections == 5


@pytest.mark.slow
def test_a_log_that_comes_back_after_its_record_was_renamed_doubles_no_edit(store, tmp_path):
    recordings = store.parent / "recordings"
    (store / "corrections").rename(tmp_path / "backup")
    (recordings / "trace.fhr").rename(recordings / "renamed.fhr")
    update(recordings, store)
    shutil.copytree(tmp_path / "backup", store / "corrections", dirs_exist_ok=True)
    update(recordings, store)
    renamed = result(store, "renamed")
    assert (renamed.corrections, renamed.unusable_start.values.tolist()) == (1, [60])


def test_a_stretch_of_its_trace_can_be_made_usable_again(store):
    opened = nsca.open_store(store)
    opened.correct("trace", "auto", withdraw=opened.corrections("trace", "auto").id)
    assert result(store, "trace").fetal_heart_rate.sel(rate_time=slice(61, 89)).notnull().all()
