"""Release 1.1.0 wrote `release-1.1.tar.xz`, which is never written again."""

import hashlib
from pathlib import Path

import pytest
import xarray as xr

import nsca
from tests.support.files import unpack
from tests.support.plain_runs import update
from tests.support.stores import catalog

SAMPLE = Path(__file__).with_name("release-1.1.tar.xz")
SHA_256 = "6e47ea1e70948c6a3eedfb768750f8ee5799234b996c9e1f275156202877fb75"


@pytest.fixture
def store(tmp_path):
    return unpack(SAMPLE, tmp_path) / "store"


def assert_whole(store):
    table = catalog(store).to_dataframe()
    assert table.index.tolist() == ["one", "two", "two_fetus2"]
    assert (table.fetus.tolist(), table.corrections.tolist()) == ([1, 1, 2], [2, 0, 1])
    assert (table.subject.tolist(), table.site["two"]) == (["S01", "S02", "S02"], "south")
    edits = nsca.open_store(store).corrections("one")
    assert (edits.kind.tolist(), edits.applied.all()) == (["remove", "add", "reviewed"], True)


def test_the_sample_is_the_one_that_was_released():
    assert hashlib.sha256(SAMPLE.read_bytes()).hexdigest() == SHA_256


def test_it_opens_whole(store, cli, tmp_path):
    assert len([xr.open_zarr(path).load() for path in store.rglob("*.zarr")]) == 4
    assert_whole(store)
    assert cli("status", store, "--verify").status == 0
    assert cli("report", store, "--record", "two_fetus2", "--out", tmp_path).status == 0


def test_its_corrections_and_subjects_outlast_a_new_run(store):
    update(store.parent / "recordings", store, settings={"beats": {"fetuses": 2}}, force=True)
    assert_whole(store)
