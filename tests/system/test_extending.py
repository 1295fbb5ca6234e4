"""The changes that the architecture page shows, made to a copy of the source and run."""

import json

import numpy as np
import pytest
import xarray as xr

from tests.support.commands import copy_source, nsca
from tests.support.docs import blocks
from tests.support.stores import result

pytestmark = pytest.mark.slow


def apply(diff, tree):
    for hunk in diff.split("@@ ")[1:]:
        name, *lines = hunk.splitlines()
        old, new = ("".join(f"{x[1:]}\n" for x in lines if x[:1] != other) for other in "+-")
        path = tree / name
        if path.exists():
            assert path.read_text().count(old) == 1, hunk
            new = path.read_text().replace(old, new)
        path.write_text(new)


def test_a_new_index_method_stage_and_format_work_together(api, clean, tmp_path):
    tree, store = copy_source(tmp_path / "tree", compiled=True), tmp_path / "store"
    for diff in blocks("architecture.md", "diff"):
        apply(diff, tree)
    (tmp_path / "in").mkdir()
    clean.signal.T.astype("<f4").tofile(tmp_path / "in/a.f32")

    options = ("--store", store, "--method", "gevd-slope", "--workers", 1)
    ended = nsca("run", tmp_path / "in", *options, PYTHONPATH=str(tree))
    assert ended.status == 0, ended
    record = result(store, "a", "gevd-slope")
    np.testing.assert_allclose(record.fetal_beat_time, clean.fetal_beats, atol=0.02)
    keys = json.loads(record.inputs)
    paths = (store / f"stages/{stage}/{keys[stage][0]}.zarr" for stage in ("clip", "indexes"))
    clip, indexes = map(xr.open_zarr, paths)
    assert json.loads(clip.settings) == {"limit_sd": 8}
    assert list(indexes.data_vars) == ["slope"]
