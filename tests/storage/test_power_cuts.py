"""What a run has reported as written survives a power cut."""

import os
from contextlib import closing

import pytest

import nsca
from nsca.storage.folders.local import LocalFolder
from nsca.storage.store.layout import open_store
from nsca.storage.store.maintenance import verify
from tests.support.files import database, truncate
from tests.support.marks import first_quick
from tests.support.plain_runs import update
from tests.support.power import Disk
from tests.support.stores import catalog, result, statuses

RESULTS_ONLY = {"run": {"keep_stages": False}}


@pytest.fixture
def disk(tmp_path, monkeypatch):
    (tmp_path / "disk").mkdir()
    with closing(Disk(tmp_path / "disk", monkeypatch)) as disk:
        yield disk


@pytest.mark.parametrize("keep_names", first_quick([False, True]))
def test_a_finished_run_is_whole_after_a_cut(disk, tmp_path, keep_names):
    folder, store = database(tmp_path / "in/ward", ["a", "bad"]).parent, disk.root / "new/store"
    truncate(folder / "ward/bad.dat")
    update(folder, store)

    left = disk.cut(tmp_path / "left", keep_names) / "new/store"
    assert statuses(left) == {"ward/a": "ok", "ward/bad": "failed"}
    assert result(left, "ward/a").identical(result(store, "ward/a"))
    assert catalog(left).identical(catalog(store))
    assert update(folder, left).sentence() == "0 new, 1 cached, 1 failed (0 newly)."

    # Intermediates aren't synced. Those that the cut emptied are computed again.
    assert any(left.glob("stages/*/*")) == keep_names
    update(folder, left, label="again")
    assert result(left, "ward/a", "again").fetal_ecg.equals(result(store, "ward/a").fetal_ecg)


@pytest.mark.slow
@pytest.mark.parametrize("keep_names", [False, True])
def test_a_cut_at_any_step_of_a_reprocessing_loses_no_result(
    disk, tmp_path, monkeypatch, keep_names
):
    folder, store, cuts = database(tmp_path / "in", ["a"]), disk.root / "store", []
    update(folder, store, settings=RESULTS_ONLY)
    expected = result(store, "a").fetal_beat_time.values.tolist()

    def cutting_after(real):
        def step(*arguments):
            done = real(*arguments)
            cuts.append(disk.cut(tmp_path / f"cut{len(cuts)}", keep_names) / "store")
            return done

        return step

    with monkeypatch.context() as patched:
        for name in ("rename", "replace"):
            patched.setattr(os, name, cutting_after(getattr(os, name)))
        patched.setattr(LocalFolder, "exchange", cutting_after(LocalFolder.exchange))
        update(folder, store, settings=RESULTS_ONLY, force=True)

    assert len(cuts) >= 8
    for left in cuts:
        assert list(verify(open_store(str(left)))) == []
        assert nsca.open_store(left).record("a").fetal_beat_time.values.tolist() == expected
