"""The changes that the architecture page shows, made to a copy of the source and run."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from nsca_core.simulation.recording import simulate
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


def test_a_new_measure_index_method_stage_and_format_work_together(api, tmp_path):
    tree, store = copy_source(tmp_path / "tree", compiled=True), tmp_path / "store"
    for diff in blocks("architecture.md", "diff"):
        apply(diff, tree)
    (tmp_path / "in").mkdir()
    clean = simulate(duration_s=61, noise_uv=1)
    clean.signal.T.astype("<f4").tofile(tmp_path / "in/a.f32")

    (tmp_path / "nsca.toml").write_text("[measures]\nwindow_s = 60")
    options = ("--store", store, "--method", "gevd-slope", "--workers", 1)
    options += ("--config", tmp_path / "nsca.toml")
    ended = nsca("run", tmp_path / "in", *options, PYTHONPATH=str(tree))
    assert ended.status == 0, ended
    record = result(store, "a", "gevd-slope")
    np.testing.assert_allclose(record.fetal_beat_time, clean.fetal_beats, atol=0.02)
    keys = json.loads(record.inputs)
    paths = (store / f"stages/{stage}/{keys[stage][0]}.zarr" for stage in ("clip", "indexes"))
    clip, indexes = map(xr.open_zarr, paths)
    assert json.loads(clip.settings) == {"limit_sd": 8}
    assert list(indexes.data_vars) == ["slope"]

    for command in ("export", "report"):
        assert nsca(command, store, "--out", tmp_path / command, PYTHONPATH=str(tree)).status == 0
    true_ms = pytest.approx(1000 * np.diff(clean.fetal_beats).mean(), abs=1)
    names = ("catalog", "windows", "dictionary")
    catalog, windows, dictionary = (pd.read_csv(tmp_path / f"export/{n}.csv") for n in names)
    assert (record.mean_interval, catalog.mean_interval[0]) == (true_ms, true_ms)
    assert (windows.columns[-1], windows.mean_interval[0]) == ("mean_interval", true_ms)
    assert dictionary.query("name == 'mean_interval'").unit.tolist() == ["ms", "ms"]
    assert "The mean interval left out" in (tmp_path / "export/methods.md").read_text()
    assert "Mean normal interval" in (tmp_path / "report/records/a.html").read_text()
